"""How a state's columns lie in the lanes of vectors.

They fill some groups of lanes, and repeat within one if they are few. So the tangents by several
inputs can share a group.
"""

from libc.string cimport memset

from qgen._core.algebra.arena cimport Arena, take
from qgen._core.algebra.lanes cimport LANES, Complex, each, lanes
from qgen._core.ocp.problem cimport ControlProblem, input_count

ctypedef struct Packing:
    Py_ssize_t levels
    Py_ssize_t columns
    Py_ssize_t width  # the columns, padded
    Py_ssize_t groups
    Py_ssize_t sharing  # inputs in a group
    Py_ssize_t tangent_groups
    lanes* masks  # for each of those inputs, 1 in its lanes


cdef inline void lay_out_packing(
    Packing* packing, Arena* arena, const ControlProblem* problem
) noexcept nogil:
    cdef Py_ssize_t lane
    packing.levels, packing.columns, packing.width = problem.levels, problem.columns, 1
    while packing.width < problem.columns:
        packing.width += min(packing.width, <Py_ssize_t> LANES)
    packing.groups, packing.sharing = max(1, packing.width // LANES), max(1, LANES // packing.width)
    packing.tangent_groups = (input_count(problem) - 1) // packing.sharing + 1
    packing.tangent_groups *= packing.groups
    packing.masks = <lanes*> take(arena, packing.sharing * sizeof(lanes))
    for lane in range(LANES if arena.memory else 0):
        each(packing.masks + lane // packing.width)[lane] = 1


cdef inline void add_to_lanes(
    const Packing* packing, Complex* kets, const double* state
) noexcept nogil:
    cdef Py_ssize_t levels = packing.levels, lane, column, row
    cdef Complex* group
    for lane in range(packing.groups * LANES):
        column, group = lane % packing.width, kets + lane // LANES * levels
        for row in range(levels if column < packing.columns else 0):
            each(&group[row].re)[lane % LANES] += state[2 * column * levels + row]
            each(&group[row].im)[lane % LANES] += state[(2 * column + 1) * levels + row]


cdef inline void to_lanes(
    const Packing* packing, Complex* kets, const double* state
) noexcept nogil:
    memset(kets, 0, packing.groups * packing.levels * sizeof(Complex))
    add_to_lanes(packing, kets, state)


cdef inline void from_lanes(
    const Packing* packing, double* state, const Complex* kets
) noexcept nogil:
    cdef Py_ssize_t levels = packing.levels, column, row
    cdef const Complex* group
    for column in range(packing.columns):
        group = kets + column // LANES * levels
        for row in range(levels):
            state[2 * column * levels + row] = each(&group[row].re)[column % LANES]
            state[(2 * column + 1) * levels + row] = each(&group[row].im)[column % LANES]


cdef inline const double* tangent_of(
    const Packing* packing, const void* groups, Py_ssize_t stride, Py_ssize_t j, Py_ssize_t column
) noexcept nogil:
    """The first double of one input's tangent of one column, in groups of `stride` lanes."""
    cdef Py_ssize_t group = j // packing.sharing * packing.groups + column // LANES
    return each(<const lanes*> groups + group * stride) + (
        j % packing.sharing * packing.width + column % LANES
    )
