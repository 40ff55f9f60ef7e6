"""The fourth-order equation: from inner products to the derived factors, and on to vectors."""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from derived.motion.equations cimport conserved_factors, projective_factors, sphere_factors
from qgen._core.algebra.kets cimport amplitude, from_bloch_vector
from qgen._core.algebra.lanes cimport Complex, conjugate, inner, pair, squared_norm, times
from qgen._core.algebra.levels cimport N
from qgen._core.algebra.vectors cimport dot3
from qgen._core.interface cimport Constants
from qgen._core.motion.own_equation cimport own_conserved, own_rates
from qgen._core.motion.workspace cimport FlowWorkspace, add_multiple, find_force


cdef inline void find_bloch_force(
    FlowWorkspace* work, double time, const double* n, double* result
) noexcept nogil:
    """grad V on the Bloch sphere. A tangent ket t moves the Bloch vector by 2 Re <psi|sigma|t>."""
    cdef Complex psi[N]
    cdef Complex force[N]
    cdef amplitude qubit[2]
    from_bloch_vector(qubit, n)
    memset(psi, 0, sizeof(psi))
    memcpy(psi, qubit, sizeof(qubit))
    find_force(work, time, psi, force)
    cdef Complex up = times(conjugate(psi[0]), force[1]), down = times(conjugate(psi[1]), force[0])
    cdef double length = sqrt(squared_norm(psi, 2)) / 2
    result[0] = (up.re + down.re) / length
    result[1] = (up.im - down.im) / length
    result[2] = (inner(psi, force, 1).re - inner(psi + 1, force + 1, 1).re) / length


cdef inline void sphere_rates(
    void* work, double time, const double* n, double* rates
) noexcept nogil:
    """The state is a qubit's Bloch vector and its first three derivatives."""
    cdef Constants given = (<FlowWorkspace*> work).flow.constants
    cdef const double* v = n + 3
    cdef const double* a = n + 6
    cdef const double* j = n + 9
    cdef double force[3]
    cdef double factors[5]
    cdef Py_ssize_t r, source
    find_bloch_force(<FlowWorkspace*> work, time, n, force)
    sphere_factors(
        dot3(v, v), dot3(v, a), dot3(v, j), dot3(a, a), dot3(a, j), dot3(j, j),
        dot3(n, force), dot3(a, force), given.time_unit, given.length_unit, given.tension, factors,
    )
    memcpy(rates, v, 9 * sizeof(double))
    for r in range(3):
        rates[9 + r] = factors[4] * force[r]
        for source in range(4):
            rates[9 + r] += factors[source] * n[3 * source + r]


cdef inline void projective_rates(
    void* work, double time, const double* state, double* rates
) noexcept nogil:
    """The state is the kets psi, v, A and B."""
    cdef Constants given = (<FlowWorkspace*> work).flow.constants
    cdef const Complex* kets = <const Complex*> state
    cdef const Complex* v = kets + N
    cdef const Complex* A = kets + 2 * N
    cdef const Complex* B = kets + 3 * N
    cdef Complex force[N]
    cdef double factors[4][10]
    cdef Py_ssize_t row, source
    if (<FlowWorkspace*> work).brakets:
        own_rates(<FlowWorkspace*> work, time, state, rates)
        return
    find_force(<FlowWorkspace*> work, time, kets, force)
    projective_factors(
        squared_norm(v, N), squared_norm(A, N), squared_norm(B, N),
        inner(v, A, N), inner(v, B, N), inner(A, B, N), inner(A, force, N),
        given.time_unit, given.length_unit, given.tension, factors,
    )
    memset(rates, 0, 4 * sizeof(force))
    for row in range(4):
        for source in range(5):
            add_multiple(
                <Complex*> rates + row * N,
                pair(factors[row][2 * source], factors[row][2 * source + 1]),
                kets + source * N if source < 4 else &force[0],
            )


cdef inline void conserved(
    void* work, double time, const double* state, double* values, double* kets
) noexcept nogil:
    """From psi, v, A and B to L and the energy, less V, and to the moment and the momentum."""
    cdef Constants given = (<FlowWorkspace*> work).flow.constants
    cdef const Complex* v = <const Complex*> state + N
    cdef const Complex* A = v + N
    cdef const Complex* B = A + N
    cdef double factors[2][3]
    cdef Py_ssize_t row, source
    if (<FlowWorkspace*> work).brakets:
        own_conserved(<FlowWorkspace*> work, time, state, values, kets)
        return
    conserved_factors(
        squared_norm(v, N), squared_norm(A, N), squared_norm(B, N),
        inner(v, A, N), inner(v, B, N), inner(A, B, N),
        given.time_unit, given.length_unit, given.tension, values, factors,
    )
    memset(kets, 0, 2 * N * sizeof(Complex))
    for row in range(2):
        for source in range(3):
            add_multiple(<Complex*> kets + row * N, pair(factors[row][source], 0), v + source * N)
