"""The memory of an initial-value problem, and the potential's gradient at a single state."""

from libc.math cimport sqrt
from libc.string cimport memset

from qgen._core.algebra.arena cimport Arena, allocate, take_doubles
from qgen._core.algebra.lanes cimport Complex, inner, lanes, pair, plus_times, scaled, squared_norm
from qgen._core.algebra.levels cimport N
from qgen._core.algebra.matrices cimport Matrix, set_identity
from qgen._core.propagators.dense.exponential cimport StageChain
from qgen._core.interface cimport Flow, Terms
from qgen._core.intrinsic.brakets cimport Brakets, jet_size, lay_out_brakets
from qgen._core.potentials.chain_rule cimport add_derivatives
from qgen._core.potentials.tables cimport Table, lay_out_tables, set_times, tabulate

ctypedef struct FlowWorkspace:
    const Flow* flow
    Table* tables
    Matrix identity
    Matrix work[6]
    StageChain propagator
    lanes hessian[4 * N * N]  # scratch. The potential's comes with its gradient, and is not used.
    # For a user's Lagrangian:
    Brakets* brakets
    double* jet
    double* rates  # (2, brakets, 2): the brakets' two rates, and those of the slopes by them


cdef inline void lay_out(FlowWorkspace* work, Arena* arena, const Flow* flow) noexcept nogil:
    """With no workspace, it only measures."""
    cdef Table* tables = lay_out_tables(arena, &flow.terms, 1, 1, 1)
    cdef Py_ssize_t size = jet_size(&flow.lagrangian)
    cdef double* jet = take_doubles(arena, size + 4 * flow.lagrangian.count)
    cdef Brakets* brakets = NULL
    if flow.lagrangian.kernel:
        brakets = lay_out_brakets(arena, &flow.lagrangian)
    if work:
        work.flow, work.tables, work.brakets = flow, tables, brakets
        work.jet, work.rates = jet, jet + size


cdef inline void* create(const Flow* flow) noexcept nogil:
    cdef Arena arena = Arena(NULL, sizeof(FlowWorkspace))
    lay_out(NULL, &arena, flow)
    if not allocate(&arena, sizeof(FlowWorkspace)):
        return NULL
    cdef FlowWorkspace* work = <FlowWorkspace*> arena.memory
    lay_out(work, &arena, flow)
    set_identity(&work.identity)
    return work


cdef inline void add_multiple(
    Complex* target, Complex factor, const Complex* vector
) noexcept nogil:
    cdef Py_ssize_t r
    for r in range(N):
        target[r] = plus_times(target[r], factor, vector[r])


cdef inline void make_tangent(Complex* vector, const Complex* ket) noexcept nogil:
    add_multiple(vector, scaled(-1, inner(ket, vector, N)), ket)


cdef inline void find_force(
    FlowWorkspace* work, double time, const Complex* state, Complex* force
) noexcept nogil:
    """grad V, tangent at the state. V ignores the state's length, which is left as it is."""
    cdef const Terms* terms = &work.flow.terms
    cdef Complex ket[N]
    cdef Py_ssize_t index
    memset(ket, 0, sizeof(ket))
    memset(force, 0, sizeof(ket))
    memset(work.hessian, 0, sizeof(work.hessian))
    add_multiple(ket, pair(1 / sqrt(squared_norm(state, N)), 0), state)
    set_times(work.tables, terms, 1, time * work.flow.constants.time_unit, 0)
    for index in range(terms.count):
        tabulate(work.tables + index, terms.items + index, ket, 0, 1e-100)
        add_derivatives(
            work.tables + index, terms.items + index, 0, NULL, &work.identity, ket,
            <lanes*> force, work.hessian, 2 * N,
        )
    make_tangent(force, ket)


cdef inline void gradient(
    void* work, double time, const double* ket, double* tangent
) noexcept nogil:
    find_force(<FlowWorkspace*> work, time, <const Complex*> ket, <Complex*> tangent)
