"""For offset-free control: prediction errors are put down to an unknown constant Hamiltonian."""

from qgen._core.algebra.kets cimport add_hamiltonian, amplitude, length
from qgen._core.mpc.state cimport Loop

cdef extern from *:
    const double OBSERVER_GAIN "0.5"


cdef inline void learn(
    Loop* loop, const amplitude* predicted, const amplitude* error, bint ignores_kicks
) noexcept nogil:
    """Add a share of the innovation to the estimated Hamiltonian.

    A constant disturbance shows in every sample, and a kick in only one. If it `ignores_kicks`, an
    innovation far above the last two is scaled down: cancelling it would apply a Hamiltonian whose
    clearance no plan has checked.
    """
    cdef double innovation = length(error, loop.levels), gain = OBSERVER_GAIN
    cdef double* earlier = loop.clock.innovations
    cdef double credible = 2 * min(earlier[0], earlier[1])
    if ignores_kicks and innovation > credible:
        gain *= credible / innovation
    earlier[0], earlier[1] = innovation, earlier[0]
    add_hamiltonian(loop.disturbance, gain, predicted, error, loop.levels)
