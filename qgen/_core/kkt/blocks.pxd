"""Partial condensing: a block of steps becomes one stage, so that solvers use matrix products.

No inverse of an A is taken, since under strong loss it would have no digits.
"""

from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, take, take_doubles
from qgen._core.algebra.blocks cimport clear, row_dot, take_block
from qgen._core.algebra.dense cimport Block, corner, product
from qgen._core.algebra.vectors cimport add_scaled
from qgen._core.ocp.lq cimport LQ, input_row, mixed_row, transposed_transition
from qgen._core.ocp.problem cimport ControlProblem, targets_of_a_member

ctypedef struct StageBlock:
    Py_ssize_t start  # its first node
    Py_ssize_t end  # and its last
    Py_ssize_t first  # of its controls, among the unknowns
    Py_ssize_t count
    Py_ssize_t first_target  # those at its last node, among one member's
    Py_ssize_t end_target

ctypedef struct StageBlocks:
    Py_ssize_t count
    StageBlock* each
    Py_ssize_t span  # the most controls in one
    Block tangents  # (size, columns * span + size): by the block's controls, and by its first dx
    Block next_tangents
    double* row


cdef inline void lay_out_blocks(
    StageBlocks* blocks, Arena* arena, const ControlProblem* problem, const LQ* lq,
    Py_ssize_t length,
) noexcept nogil:
    """Of so many steps, but each node that has a target ends one."""
    cdef Py_ssize_t m = problem.controls, start = 0, target = 0, first_target, node
    cdef Py_ssize_t rows = lq.size * lq.has_transition
    blocks.count, blocks.span = 0, length * m
    blocks.each = <StageBlock*> take(arena, problem.steps * sizeof(StageBlock))
    for node in range(1, problem.steps + 1):
        if node - start < length and node < problem.steps and not problem.has_target[node]:
            continue
        first_target = target
        while target < targets_of_a_member(problem) and problem.targets[target].node == node:
            target += 1
        if arena.memory:
            blocks.each[blocks.count] = StageBlock(
                start, node, start * m, (node - start) * m, first_target, target
            )
        blocks.count, start = blocks.count + 1, node
    blocks.tangents = take_block(arena, rows, rows and lq.columns * blocks.span + rows)
    blocks.next_tangents = take_block(arena, rows, rows and lq.columns * blocks.span + rows)
    blocks.row = take_doubles(arena, blocks.span + rows)


cdef inline Block block_transition(const StageBlocks* blocks, const LQ* lq) noexcept nogil:
    """The A of the block that was condensed last."""
    return corner(blocks.tangents, 0, lq.columns * blocks.span)


cdef inline void condense_mixed(
    StageBlocks* blocks, const LQ* lq, double* mixed, Py_ssize_t earlier, Block inner
) noexcept nogil:
    """For one control's row of S: add its Hessian with the block's earlier controls to a column,
    and carry it back to the block's start."""
    cdef Py_ssize_t size = lq.size, column, row
    cdef double* met = blocks.row
    cdef double* carried = blocks.row + blocks.span
    cdef const double* entries
    memset(met, 0, earlier * sizeof(double))
    for column in range(lq.columns):
        memset(carried, 0, size * sizeof(double))
        for row in range(size):
            entries = corner(blocks.tangents, row, 0).entries
            add_scaled(met, mixed[row], entries + column * blocks.span, earlier)
            add_scaled(carried, mixed[row], entries + lq.columns * blocks.span, size)
        memcpy(mixed, carried, size * sizeof(double))
        mixed += size
    for row in range(earlier):
        inner.entries[row * inner.stride] += met[row]


cdef inline void exchange_inputs(
    StageBlocks* blocks, const LQ* lq, Py_ssize_t k, Py_ssize_t earlier, bint into_tangents
) noexcept nogil:
    """Between one step's B and its columns of the tangents."""
    cdef Py_ssize_t stride = blocks.tangents.stride, j, column, row
    cdef double* inputs
    cdef double* entries
    for j in range(lq.controls):
        for column in range(lq.columns):
            inputs = input_row(lq, k, j) + column * lq.size
            entries = blocks.tangents.entries + column * blocks.span + earlier + j
            for row in range(lq.size):
                if into_tangents:
                    entries[row * stride] = inputs[row]
                else:
                    inputs[row] = entries[row * stride]


cdef inline void condense_in_a_moving_frame(
    const LQ* lq, const StageBlock* block, Block inner
) noexcept nogil:
    cdef Py_ssize_t m = lq.controls, k, later, i, j
    cdef double* entries
    for k in range(block.start, block.end):
        for i in range(m):
            entries = corner(inner, (k - block.start) * m + i, 0).entries - block.first
            for later in range(k + 1, block.end):
                for j in range(m):
                    entries[later * m + j] += row_dot(
                        input_row(lq, k, i), mixed_row(lq, later, j), lq.row
                    )


cdef inline void condense(
    StageBlocks* blocks, LQ* lq, const StageBlock* block, Block inner
) noexcept nogil:
    """Carry the controls' rows of B to the block's end, and those of S back to its start, in
    place. Add the Hessian between its different steps to the upper triangle of `inner`."""
    cdef Py_ssize_t size = lq.size, width = lq.columns * blocks.span + size, earlier, k, j
    if not lq.has_transition:
        if lq.is_curved:
            condense_in_a_moving_frame(lq, block, inner)
        return
    clear(blocks.tangents, size, width)
    for j in range(size):
        corner(block_transition(blocks, lq), j, j).entries[0] = 1
    for k in range(block.start, block.end):
        earlier = (k - block.start) * lq.controls
        for j in range(lq.controls * lq.is_curved):
            condense_mixed(blocks, lq, mixed_row(lq, k, j), earlier, corner(inner, 0, earlier + j))
        product(
            blocks.next_tangents, transposed_transition(lq, k), blocks.tangents, size, width, size
        )
        blocks.tangents, blocks.next_tangents = blocks.next_tangents, blocks.tangents
        exchange_inputs(blocks, lq, k, earlier, True)
    for k in range(block.start, block.end):
        exchange_inputs(blocks, lq, k, (k - block.start) * lq.controls, False)
