"""For offset-free control: prediction errors are put down to an unknown constant Hamiltonian."""

from qgen._core.algebra.kets cimport add_hamiltonian, amplitude, length
from qgen._core.loop.state cimport Loop

cdef extern from *:
    const double OBSERVER_GAIN "0.5"


cdef inline void learn(
    Loop* loop, const amplitude* predicted, const amplitude* error, bint ignores_kicks
) noexcept nogil:
    """A Hamiltonian shows in two samples running, and a kick in one. Taken for a Hamiltonian, a
    kick would be cancelled by a push that no plan has checked."""
    cdef double surprise = length(error, loop.levels), gain = OBSERVER_GAIN
    if ignores_kicks and surprise > 2 * loop.clock.surprise:
        gain *= 2 * loop.clock.surprise / surprise
    loop.clock.surprise = surprise
    add_hamiltonian(loop.disturbance, gain, predicted, error, loop.levels)
