"""The memory for a dense Hessian by the controls, and for one group of members on the way to it."""

from qgen._core.algebra.arena cimport Arena, take_doubles
from qgen._core.algebra.dense cimport Block
from qgen._core.algebra.vectors cimport padded

cdef enum:
    DEPTH = 64  # rows that one matrix product takes at a time

ctypedef struct Dense:
    Py_ssize_t size  # of one column, with its derivatives by parameters
    Py_ssize_t span  # unknowns in a stretch of steps
    # For each member of a group and each step.
    double* turns  # (size, padded size): minus the transposed propagator
    double* pushes  # (controls, columns, size): the state's derivatives by the step's controls
    double* pulls  # and the earlier costate's
    double* costates  # (members, columns, size)
    # One member's tangents.
    Block older  # (columns * size, unknowns), at the start of the stretch
    Block newer  # (size, columns * span + size): those of the stretch, and then its propagator
    Block next_newer
    Block crossed  # (columns * size, span): minus the pulls, carried back to that start
    Block left
    Block right
    Block jacobian  # (targets * states, unknowns), at fixed phases
    Block curvature  # of the dynamics and the potentials
    Block hessian  # with the targets' costs
    double* costs  # each target's penalty and stiffening, as `hessian` has them
    bint is_stale
    Block panel
    Block factor
    double* inverses
    double* vector
    double* row


cdef inline Block take_block(Arena* arena, Py_ssize_t rows, Py_ssize_t columns) noexcept nogil:
    """With room for tiles to overhang, and an odd number of cache lines in a row."""
    cdef Py_ssize_t stride = padded(columns + 16, 16) + 8
    return Block(take_doubles(arena, (rows + 4) * stride), stride)


cdef inline void lay_out_dense(
    Dense* work, Arena* arena, Py_ssize_t steps, Py_ssize_t m, Py_ssize_t spread,
    Py_ssize_t columns, Py_ssize_t size, Py_ssize_t targets, Py_ssize_t states, bint has_potentials,
) noexcept nogil:
    cdef Py_ssize_t unknowns = steps * m
    work.size, work.span = size, m * (1 if has_potentials else max(2, (12 + size // 8) // m))
    work.turns = take_doubles(arena, spread * steps * size * padded(size, 4))
    work.pushes = take_doubles(arena, spread * unknowns * columns * size)
    work.pulls = take_doubles(arena, spread * unknowns * columns * size)
    work.costates = take_doubles(arena, spread * columns * size)
    work.older = take_block(arena, columns * size, unknowns)
    work.newer = take_block(arena, size, columns * work.span + size)
    work.next_newer = take_block(arena, size, columns * work.span + size)
    work.crossed = take_block(arena, columns * size, work.span)
    work.left = take_block(arena, size, size)
    work.right = take_block(arena, max(size, states) + DEPTH, unknowns)
    work.jacobian = take_block(arena, targets * states, unknowns)
    work.curvature = take_block(arena, unknowns, unknowns)
    work.hessian = take_block(arena, unknowns, unknowns)
    work.panel = take_block(arena, unknowns, unknowns)
    work.factor = take_block(arena, unknowns, unknowns)
    work.costs, work.inverses = take_doubles(arena, 2 * targets), take_doubles(arena, unknowns)
    work.vector = take_doubles(arena, work.hessian.stride)
    work.row = take_doubles(arena, 2 * work.hessian.stride + work.newer.stride)
