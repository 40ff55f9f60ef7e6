"""The Hessian by the pulse's coordinates as one dense matrix. Its cost is cubic in their number,
but only linear in the members and in the size of a state. Without a basis they are the controls."""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, take, take_doubles
from qgen._core.algebra.blocks cimport clear, combine_rows, copy, row_dot, take_block, transpose
from qgen._core.algebra.dense cimport (
    Block, corner, eliminate_rows, product, substitute_back, substitute_forward, subtract_product,
)
from qgen._core.algebra.lanes cimport LANES
from qgen._core.algebra.vectors cimport add_scaled, padded
from qgen._core.kkt.blocks cimport (
    StageBlock, StageBlocks, block_transition, condense, lay_out_blocks,
)
from qgen._core.kkt.coordinates cimport (
    DEPTH, add_banded_in_span, add_felt_curvature, add_spectral, cross_felt_step,
)
from qgen._core.ocp.banded cimport Banded
from qgen._core.ocp.lq cimport LQ, Linearised, input_row, mixed_row
from qgen._core.ocp.model cimport KktSolver, Model, to_residual
from qgen._core.ocp.noise cimport NoiseWork, first_error, noise_states
from qgen._core.ocp.problem cimport targets_of_a_member
from qgen._core.ocp.waveform cimport (
    add_from_coordinates, coordinates_before, has_matrix, to_coordinates,
)

ctypedef struct Condensed:
    StageBlocks blocks
    Block tangents  # (states, coordinates): one member's dx, at the end of a block
    Block minus_S  # (states, span)
    Block minus_pulls  # see coordinates.pxd
    Block transition
    Block scratch
    Block jacobian  # (residuals, coordinates), at fixed phases
    Block curvature  # of the dynamics and the potentials
    Block hessian  # with the costs of the controls and of the targets
    double* costs  # each target's penalty and stiffening, as `hessian` has them
    bint is_stale
    Block panel
    Block factor
    double* inverses
    double* vector
    double* rows  # two


cdef inline Py_ssize_t coordinate_count(const Model* model) noexcept nogil:
    return model.problem.waveform.coordinates


cdef inline Py_ssize_t block_length(const LQ* lq) noexcept nogil:
    """A transition carries a block's own tangents at each step, and all earlier ones once. The sum
    of the two is least at about the root of half the steps."""
    cdef Py_ssize_t length = max(2, (12 + lq.size // 8) // lq.controls)
    if lq.has_transition and lq.size > 64:
        return max(2, min(length, <Py_ssize_t> sqrt(lq.steps / 2.0)))
    return length


cdef inline void lay_out_condensed(Model* model, Arena* arena) noexcept nogil:
    cdef Condensed unplaced
    model.factorisation = take(arena, sizeof(Condensed))
    cdef Condensed* work = <Condensed*> model.factorisation if arena.memory else &unplaced
    cdef const LQ* lq = &model.lq
    cdef Py_ssize_t count = coordinate_count(model)
    cdef Py_ssize_t length = 1 if has_matrix(lq) else block_length(lq)
    cdef Py_ssize_t rows = max(lq.size, model.residual_size, model.played * has_matrix(lq))
    lay_out_blocks(&work.blocks, arena, model.problem, lq, length)
    work.tangents = take_block(arena, max(lq.states, noise_states(model)), count)
    work.minus_pulls = take_block(arena, lq.steps * lq.signals * has_matrix(lq), count)
    work.minus_S = take_block(arena, lq.states, work.blocks.span)
    work.transition = take_block(arena, lq.size * lq.has_transition, lq.size)
    work.scratch = take_block(arena, rows + DEPTH, count)
    work.jacobian = take_block(arena, model.residuals, count)
    work.curvature, work.hessian = take_block(arena, count, count), take_block(arena, count, count)
    work.panel, work.factor = take_block(arena, count, count), take_block(arena, count, count)
    work.costs = take_doubles(arena, 2 * model.problem.target_count)
    work.inverses = take_doubles(arena, count)
    work.vector = take_doubles(arena, work.hessian.stride)
    work.rows = take_doubles(arena, 2 * work.hessian.stride)


cdef inline void cross_block(Model* model, const StageBlock* block) noexcept nogil:
    """Add the Hessian between its controls and the earlier ones, and carry the tangents over it."""
    cdef Condensed* work = <Condensed*> model.factorisation
    cdef LQ* lq = &model.lq
    cdef Py_ssize_t m = lq.controls, first = block.first, size = lq.size, column, k, j, a
    cdef Block tangents
    if has_matrix(lq):
        cross_felt_step(lq, block.start, work.tangents, work.minus_pulls, work.scratch)
        return
    condense(&work.blocks, lq, block, corner(work.curvature, first, first))
    if lq.is_curved:
        clear(work.minus_S, lq.states, work.blocks.span)
        for k in range(block.start, block.end):
            for j in range(m):
                for a in range(lq.states):
                    corner(work.minus_S, a, k * m + j - first).entries[0] = -mixed_row(lq, k, j)[a]
        subtract_product(
            corner(work.curvature, 0, first), work.tangents, work.minus_S, first, block.count,
            lq.states, False,
        )
    if lq.has_transition:
        transpose(work.transition, block_transition(&work.blocks, lq), size, size)
        for column in range(lq.columns):
            tangents = corner(work.tangents, column * size, 0)
            product(work.scratch, work.transition, tangents, size, first, size)
            copy(tangents, work.scratch, size, first)
    for k in range(block.start, block.end):
        transpose(corner(work.tangents, 0, k * m), Block(input_row(lq, k, 0), lq.row), m, lq.states)


cdef inline void write_jacobian(Model* model, Py_ssize_t index, Py_ssize_t count) noexcept nogil:
    """Of a target at the node that the tangents have reached, which so many coordinates act on."""
    cdef Condensed* work = <Condensed*> model.factorisation
    cdef const Linearised* target = model.lq.targets + index
    cdef Block rows = corner(work.jacobian, index * model.residual_size, 0)
    cdef Py_ssize_t stride = rows.stride, row, at
    clear(rows, model.residual_size, coordinate_count(model))
    for at in range(0 if target.has_jacobian else count):
        transpose(Block(model.lq.scratch, 0), corner(work.tangents, 0, at), model.lq.states, 1)
        to_residual(model, index, model.lq.scratch, model.vectors)
        transpose(corner(rows, 0, at), Block(model.vectors, 0), 1, model.states)
    for row in range(model.states * target.has_jacobian):
        for at in range(target.starts[row], target.starts[row + 1]):
            add_scaled(
                corner(rows, row, 0).entries, target.values[at],
                corner(work.tangents, target.columns[at], 0).entries, count,
            )
    for at in range(target.pair_count):
        memset(work.rows, 0, 2 * stride * sizeof(double))
        for row in range(2):
            combine_rows(
                work.rows + row * stride, work.tangents,
                target.pairs + (2 * at + row) * model.lq.row, model.lq.states, count,
            )
        add_scaled(work.rows, -2, work.rows, count)
        # The right factor is the same two rows, in the other order.
        subtract_product(
            work.curvature, Block(work.rows, stride), Block(work.rows + stride, -stride), count,
            count, 2, True,
        )


cdef inline void absorb_noise(Model* model, Py_ssize_t member) noexcept nogil:
    cdef Condensed* work = <Condensed*> model.factorisation
    cdef NoiseWork* noise = <NoiseWork*> model.noise_work
    cdef const LQ* lq = &noise.lq
    cdef Py_ssize_t count = coordinate_count(model), errors = model.residual_size - model.states, k
    cdef Block rows = corner(work.jacobian, first_error(model, member), 0)
    if lq.signals == lq.controls and not lq.waveform.span.entries:  # the matrix is the identity
        transpose(rows, noise.jacobian, count, errors)
    else:
        product(
            work.scratch, noise.jacobian, lq.waveform.felt, errors, count, lq.steps * lq.signals
        )
        copy(rows, work.scratch, errors, count)
    clear(work.tangents, lq.states, count)
    for k in range(lq.steps * lq.is_curved):
        cross_felt_step(lq, k, work.tangents, work.minus_pulls, work.scratch)


cdef inline void absorb_condensed(Model* model, Py_ssize_t member) noexcept nogil:
    cdef Condensed* work = <Condensed*> model.factorisation
    cdef Py_ssize_t first_target = member * targets_of_a_member(model.problem), place, index
    cdef Py_ssize_t count = coordinate_count(model)
    cdef const StageBlock* block
    work.is_stale = True
    if member == 0 and model.lq.is_curved:
        clear(work.curvature, count, count)
        clear(work.minus_pulls, model.lq.steps * model.lq.signals * has_matrix(&model.lq), count)
    clear(work.tangents, model.lq.states, count)
    for place in range(work.blocks.count):
        block = work.blocks.each + place
        cross_block(model, block)
        for index in range(block.first_target, block.end_target):
            write_jacobian(model, first_target + index, coordinates_before(&model.lq, block.end))
    if model.noise_work:
        absorb_noise(model, member)
    if member == model.problem.members - 1 and model.lq.is_curved and has_matrix(&model.lq):
        add_felt_curvature(&model.lq, work.minus_pulls, work.curvature)


cdef inline void add_outer_product(
    Model* model, Block jacobian, Block rows, double factor, const double* left,
    const double* right, Py_ssize_t size,
) noexcept nogil:
    """rows += factor left right^T jacobian, for vectors of that size."""
    cdef double* row = (<Condensed*> model.factorisation).rows
    cdef Py_ssize_t count = coordinate_count(model), entry
    if factor:
        combine_rows(row, jacobian, right, size, count)
        for entry in range(size):
            add_scaled(corner(rows, entry, 0).entries, factor * left[entry], row, count)


cdef inline void write_cost(Model* model, Py_ssize_t index, Block rows) noexcept nogil:
    """Minus a target's Hessian by its residual, times its Jacobian."""
    cdef const Linearised* target = model.lq.targets + index
    cdef Py_ssize_t size = model.residual_size, entry
    cdef Block jacobian = corner((<Condensed*> model.factorisation).jacobian, index * size, 0)
    clear(rows, size, coordinate_count(model))
    for entry in range(size):
        add_scaled(
            corner(rows, entry, 0).entries, -target.penalty - target.curvatures[entry],
            corner(jacobian, entry, 0).entries, coordinate_count(model),
        )
    for entry in range(target.phases):
        add_outer_product(
            model, jacobian, rows, target.penalty, target.directions + entry * model.states,
            target.duals + entry * model.states, model.states,
        )
    add_outer_product(model, jacobian, rows, -target.stiffening, target.normal, target.normal, size)


cdef inline void add_banded(Model* model, Block matrix, const Banded* added) noexcept nogil:
    cdef Py_ssize_t m = added.controls, p, i, first
    if model.problem.waveform.span.entries:
        add_banded_in_span(&model.lq, matrix, added, (<Condensed*> model.factorisation).scratch)
        return
    for p in range(added.played):
        first = p - p % m
        for i in range(m):
            if first + i >= p:
                corner(matrix, p, first + i).entries[0] += added.diagonal[p * m + i]
            if first:
                corner(matrix, first - m + i, p).entries[0] += added.beside[p * m + i]


cdef inline void copy_upper(Block target, Block source, Py_ssize_t count) noexcept nogil:
    """In whole tiles, and with the padding cleared."""
    cdef Py_ssize_t row, first
    for row in range(count):
        first = row - row % 16
        copy(corner(target, row, first), corner(source, row, first), 1, count - first)
        memset(corner(target, row, count).entries, 0, 16 * sizeof(double))


cdef inline void gather(Model* model) noexcept nogil:
    """The Hessian without anything added. It is kept for as long as the targets' costs stay."""
    cdef Condensed* work = <Condensed*> model.factorisation
    cdef Py_ssize_t size = model.residual_size, count = coordinate_count(model)
    cdef Py_ssize_t held = 0, index, done
    cdef const Linearised* target
    for index in range(model.problem.target_count):
        target = model.lq.targets + index
        work.is_stale |= work.costs[2 * index] != target.penalty
        work.is_stale |= work.costs[2 * index + 1] != target.stiffening
        work.costs[2 * index], work.costs[2 * index + 1] = target.penalty, target.stiffening
    if not work.is_stale:
        return
    work.is_stale = False
    if model.lq.is_curved:
        copy_upper(work.hessian, work.curvature, count)
        add_banded(model, work.hessian, &model.lq.hessian)
    else:
        clear(work.hessian, count, count)
    for index in range(model.problem.target_count):
        write_cost(model, index, corner(work.scratch, held, 0))
        held += size
        if held < DEPTH and index < model.problem.target_count - 1:
            continue
        done = 0
        while done < held:
            subtract_product(
                work.hessian, corner(work.jacobian, (index + 1) * size - held + done, 0),
                corner(work.scratch, done, 0), count, count, min(held - done, 2 * DEPTH), True,
            )
            done += 2 * DEPTH
        held = 0


cdef inline bint factorise_condensed(Model* model, const Banded* added) noexcept nogil:
    cdef Condensed* work = <Condensed*> model.factorisation
    cdef Py_ssize_t count = coordinate_count(model)
    gather(model)
    copy_upper(work.panel, work.hessian, count)
    add_banded(model, work.panel, added)
    add_spectral(&model.problem.instrument, count, work.panel, added, work.scratch)
    return eliminate_rows(work.panel, work.factor, work.inverses, count, count, True)


cdef inline void load_vector(Model* model, const double* u) noexcept nogil:
    cdef Condensed* work = <Condensed*> model.factorisation
    memset(work.vector, 0, work.hessian.stride * sizeof(double))
    to_coordinates(&model.lq, u, work.vector)


cdef inline void push_by_rows(Model* model, const double* u, double* residuals) noexcept nogil:
    cdef Condensed* work = <Condensed*> model.factorisation
    cdef Py_ssize_t count = padded(coordinate_count(model), LANES), index
    load_vector(model, u)
    for index in range(model.residuals):
        residuals[index] = row_dot(corner(work.jacobian, index, 0).entries, work.vector, count)


cdef inline void pull_by_rows(Model* model, const double* residuals, double* u) noexcept nogil:
    cdef Condensed* work = <Condensed*> model.factorisation
    combine_rows(work.vector, work.jacobian, residuals, model.residuals, coordinate_count(model))
    add_from_coordinates(&model.lq, work.vector, u)


cdef inline void solve_condensed(Model* model, double* u, double* residuals) noexcept nogil:
    cdef Condensed* work = <Condensed*> model.factorisation
    cdef Py_ssize_t count = coordinate_count(model)
    pull_by_rows(model, residuals, u)
    load_vector(model, u)
    substitute_forward(work.factor, work.inverses, count, count, True, work.vector)
    substitute_back(work.factor, count, count, True, work.vector)
    memset(u, 0, model.played * sizeof(double))
    add_from_coordinates(&model.lq, work.vector, u)
    push_by_rows(model, u, residuals)


cdef inline void read_diagonal(Model* model, double* sizes) noexcept nogil:
    """With a basis, that of some coordinate stands for a control's."""
    cdef Py_ssize_t p, at
    gather(model)
    for p in range(model.played):
        at = p % coordinate_count(model)
        sizes[p] = fabs(corner((<Condensed*> model.factorisation).hessian, at, at).entries[0])


cdef inline KktSolver condensed_solver() noexcept nogil:
    return KktSolver(
        lay_out_condensed, absorb_condensed, factorise_condensed, solve_condensed, push_by_rows,
        pull_by_rows, read_diagonal,
    )
