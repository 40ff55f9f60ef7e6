"""The memory of an intrinsic problem, and the ways in and out of its layout.

The path is cut into LANES chunks of equal length, which advance side by side. Row t of lane l
holds node l * rows + t, and rows -1 and `rows` repeat the neighbouring chunks' nodes.
"""

from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, take, take_doubles
from qgen._core.algebra.band cimport B, TAIL, WIDTH, Factor, Panel
from qgen._core.algebra.frames cimport TangentFrame, embed, make_frame
from qgen._core.algebra.lanes cimport LANES, Complex, each, get_lane, largest, set_lane, splat
from qgen._core.algebra.levels cimport N
from qgen._core.algebra.narrow_band cimport IS_NARROW, NarrowFactor
from qgen._core.interface cimport Chain, Objective
from qgen._core.intrinsic.action cimport Edge, Row, Sums
from qgen._core.intrinsic.own_lagrangian cimport OwnTerm, lay_out_own
from qgen._core.potentials.tables cimport (
    Table, lay_out_tables, load_weights, node_on_path, set_times,
)

cdef extern from *:
    """
    #ifndef TAKES_LAGRANGIAN
    #define TAKES_LAGRANGIAN 1
    #endif
    """
    const bint TAKES_LAGRANGIAN  # a new dimension builds a third sooner without

ctypedef struct Derivatives:  # of one node, laid out as one lane of Sums
    double gradient[B]
    double hessian[B][WIDTH]

ctypedef struct ChainWorkspace:
    Objective objective
    const Chain* chain
    Py_ssize_t length  # rows in a lane
    TangentFrame* trial
    TangentFrame* base
    TangentFrame* kept
    Edge* edges
    Row* rows
    Sums* sums  # for the three rows that a term touches
    Derivatives* derivatives
    Table* tables
    OwnTerm own
    double penalty  # of the speed limit, which has no term while this is 0
    Py_ssize_t span[2]  # the first and last node of the path
    Panel* panels  # the three that elimination is working on
    void* factors  # for each node a Factor, a NarrowFactor, or a QubitFactor, which is smaller


cdef inline bint has_own(const Chain* chain) noexcept nogil:
    """Whether it has a user's Lagrangian."""
    return TAKES_LAGRANGIAN and chain.lagrangian.kernel != NULL


cdef inline void lay_out(ChainWorkspace* work, Arena* arena, const Chain* chain) noexcept nogil:
    cdef Py_ssize_t length = (chain.nodes + LANES - 1) // LANES, index
    cdef Py_ssize_t vector_size = chain.nodes * B + TAIL
    work.chain = chain
    work.length = length
    work.trial = <TangentFrame*> take(arena, (length + 2) * sizeof(TangentFrame)) + 1
    work.base = <TangentFrame*> take(arena, (length + 2) * sizeof(TangentFrame)) + 1
    work.kept = <TangentFrame*> take(arena, (length + 2) * sizeof(TangentFrame)) + 1
    work.edges = <Edge*> take(arena, (length + 1) * sizeof(Edge)) + 1
    work.rows = <Row*> take(arena, length * sizeof(Row))
    work.sums = <Sums*> take(arena, 3 * sizeof(Sums))
    work.derivatives = <Derivatives*> take(arena, (chain.nodes + 2) * sizeof(Derivatives))
    work.panels = <Panel*> take(arena, 3 * sizeof(Panel))
    work.factors = take(
        arena, chain.nodes * (sizeof(NarrowFactor) if IS_NARROW else sizeof(Factor))
    )
    work.objective.parts = take_doubles(arena, 1 + chain.terms.count)
    work.objective.gradient = take_doubles(arena, vector_size)
    work.objective.scratch = take_doubles(arena, 2 * vector_size)
    work.tables = lay_out_tables(arena, &chain.terms, 1, chain.nodes, length)
    if has_own(chain):
        lay_out_own(&work.own, arena, &chain.lagrangian, length)
    work.span[0] = chain.has_outer_nodes[0]
    work.span[1] = chain.nodes - 1 - chain.has_outer_nodes[1]
    for index in range(chain.terms.count if arena.memory else 0):
        work.tables[index].span = work.span


cdef inline void set_clock(Objective* objective, double time) noexcept nogil:
    cdef ChainWorkspace* work = <ChainWorkspace*> objective
    cdef double step = work.chain.constants.time_unit
    cdef Py_ssize_t row, lane
    set_times(work.tables, &work.chain.terms, 1, time, step)
    for row in range(work.length if has_own(work.chain) else 0):
        for lane in range(LANES):
            each(&work.own.rows[row].time)[lane] = time + step * node_on_path(
                lane * work.length + row, work.span
            )


cdef inline void reweigh(Objective* objective) noexcept nogil:
    cdef ChainWorkspace* work = <ChainWorkspace*> objective
    cdef Py_ssize_t index
    for index in range(work.chain.terms.count):
        load_weights(work.tables + index, work.chain.terms.items + index)


cdef inline void write(
    Objective* objective, const double* path, const double* ghosts
) noexcept nogil:
    """Set the trial point."""
    cdef ChainWorkspace* work = <ChainWorkspace*> objective
    cdef Complex ket[N]
    cdef Py_ssize_t row, lane, node
    for row in range(-1, work.length + 1):
        for lane in range(LANES):
            node = lane * work.length + row
            set_lane(
                ket, lane,
                ghosts if node < 0
                else path + 2 * N * node if node < work.chain.nodes
                else ghosts + 2 * N,
                2 * N,
            )
        make_frame(work.trial + row, ket)


cdef inline bint read(Objective* objective, double* path) noexcept nogil:
    cdef ChainWorkspace* work = <ChainWorkspace*> objective
    cdef Py_ssize_t row, lane, node
    cdef double longest = 0
    for row in range(work.length):
        longest = max(longest, largest(work.edges[row].sigma))
        for lane in range(LANES):
            node = lane * work.length + row
            if node < work.chain.nodes:
                get_lane(path + 2 * N * node, work.trial[row].ket, lane, 2 * N)
    return not longest > work.chain.longest_sigma


cdef inline void export(Objective* objective, double* band, double* frames) noexcept nogil:
    """The base point's panels (nodes, B, 3 B), and its frames (nodes, N, N): ket, then E^T."""
    cdef ChainWorkspace* work = <ChainWorkspace*> objective
    cdef Complex unit[N - 1]
    cdef Complex column[N]
    cdef Py_ssize_t node, lane, row, r
    for node in range(work.chain.nodes):
        lane, row = node // work.length, node % work.length
        memcpy(band + node * B * WIDTH, work.derivatives[node].hessian, B * WIDTH * sizeof(double))
        get_lane(frames + 2 * N * N * node, work.base[row].ket, lane, 2 * N)
        for r in range(N - 1):
            memset(unit, 0, sizeof(unit))
            unit[r].re = splat(1)
            embed(work.base + row, unit, column)
            get_lane(frames + 2 * N * (N * node + r + 1), column, lane, 2 * N)
