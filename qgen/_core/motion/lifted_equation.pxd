"""The continuous lifted equation, in the lab frame.

Its state is the unitary U, the Hamiltonian H, its rate H' and the momentum M. The first column of
U is the ket.
"""

from derived.motion.equations cimport bend_factors
from qgen._core.algebra.lanes cimport Complex, conjugate, minus, pair, real_product, times
from qgen._core.algebra.levels cimport N
from qgen._core.algebra.matrices cimport Matrix, add_matrix, apply, multiply
from qgen._core.interface cimport Constants
from qgen._core.motion.workspace cimport FlowWorkspace, find_force

ctypedef struct LiftedJet:
    Matrix U
    Matrix H
    Matrix rate
    Matrix M


cdef inline double product(const Matrix* left, const Matrix* right) noexcept nogil:
    return real_product(left, right, 2 * N * N) / 2


cdef inline void find_factors(
    const FlowWorkspace* work, const LiftedJet* jet, double* factors, double* values
) noexcept nogil:
    cdef Constants given = work.flow.constants
    bend_factors(
        product(&jet.H, &jet.H), product(&jet.H, &jet.rate), product(&jet.rate, &jet.rate),
        product(&jet.H, &jet.M), product(&jet.rate, &jet.M),
        given.time_unit, given.length_unit, given.tension, factors, values,
    )


cdef inline void lifted_rates(
    void* workspace, double time, const double* state, double* result
) noexcept nogil:
    cdef FlowWorkspace* work = <FlowWorkspace*> workspace
    cdef const LiftedJet* jet = <const LiftedJet*> state
    cdef LiftedJet* rates = <LiftedJet*> result
    cdef Complex ket[N]
    cdef Complex force[N]
    cdef Complex minus_i = pair(0, -1)
    cdef double factors[3]
    cdef double values[3]
    cdef Py_ssize_t r, s
    apply(ket, &jet.U, work.identity.at[0])
    find_force(work, time, ket, force)
    find_factors(work, jet, factors, values)
    multiply(&rates.U, False, 1, &jet.H, &jet.U)
    rates.H = jet.rate
    # What is constant in the body frame turns as -i [H, .] in the lab.
    multiply(&rates.rate, False, 1, &jet.H, &jet.rate)
    multiply(&rates.rate, True, -1, &jet.rate, &jet.H)
    for r in range(N):
        for s in range(N):
            rates.U.at[r][s] = times(minus_i, rates.U.at[r][s])
            rates.rate.at[r][s] = times(minus_i, rates.rate.at[r][s])
            rates.M.at[r][s] = times(
                minus_i,
                minus(times(force[r], conjugate(ket[s])), times(ket[r], conjugate(force[s]))),
            )
    add_matrix(&rates.rate, True, factors[0], &jet.H)
    add_matrix(&rates.rate, True, factors[1], &jet.rate)
    add_matrix(&rates.rate, True, factors[2], &jet.M)


cdef inline void lifted_conserved(
    void* work, const double* state, double* values, double* moment
) noexcept nogil:
    """L and the energy, less V; and the moment, which vanishes where H is free."""
    cdef double factors[3]
    cdef double found[3]
    find_factors(<FlowWorkspace*> work, <const LiftedJet*> state, factors, found)
    values[0], values[1] = found[0], found[1]
    add_matrix(<Matrix*> moment, False, found[2], &(<const LiftedJet*> state).rate)
