"""Riccati's recursion: the LDL^T of the Hessian by the controls, in time linear in the steps.

It eliminates a block of steps at a time. Its state is every member's dx, and then the controls of
the step before, which the costs and the limits couple to the next.
"""

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, take, take_doubles
from qgen._core.algebra.blocks cimport (
    add_row, combine_rows, copy, dot_rows, row_dot, take_block, transpose,
)
from qgen._core.algebra.dense cimport (
    Block, corner, eliminate_rows, product, substitute_back, substitute_forward, subtract_multiple,
    subtract_product,
)
from qgen._core.algebra.lanes cimport LANES
from qgen._core.algebra.vectors cimport padded
from qgen._core.kkt.blocks cimport (
    StageBlock, StageBlocks, block_transition, condense, lay_out_blocks,
)
from qgen._core.kkt.cost_to_go cimport add_target_cost
from qgen._core.ocp.banded cimport Banded
from qgen._core.ocp.lq cimport LQ, input_row, mixed_row
from qgen._core.ocp.model cimport KktSolver, Model, add_from_residual, to_residual
from qgen._core.ocp.problem cimport targets_of_a_member

ctypedef struct Riccati:
    StageBlocks blocks
    Py_ssize_t states
    Py_ssize_t row  # the same, padded
    Py_ssize_t first_state  # a panel's columns are the block's controls, padding, and the state
    Py_ssize_t stride
    bint has_own_rows  # if not, B and S are the LQ's
    double* B  # (controls of all steps, row), condensed
    double* S
    # For each block.
    double* transitions  # (members, size, padded size)
    double* minus_B  # (states, first_state)
    double* inner  # (span, first_state): the Hessian between its different steps
    double* factors  # (span, stride)
    double* inverses
    Block cost_to_go
    Block panel
    Block crossed  # (states, first_state)
    Block scratch
    double* vector
    double* spare  # two of one member's dx


cdef inline Py_ssize_t controls_in_a_block(Py_ssize_t states) noexcept nogil:
    """Longer blocks make larger matrix products, but their own elimination costs their cube."""
    return 48 if states > 200 else 32 if states > 48 else 16 if states > 24 else 8


cdef inline void lay_out_riccati(Model* model, Arena* arena) noexcept nogil:
    cdef Riccati unplaced
    model.factorisation = take(arena, sizeof(Riccati))
    cdef Riccati* system = <Riccati*> model.factorisation if arena.memory else &unplaced
    cdef const LQ* lq = &model.lq
    cdef Py_ssize_t m = lq.controls, states = model.problem.members * lq.states
    lay_out_blocks(
        &system.blocks, arena, model.problem, lq, max(1, controls_in_a_block(states) // m)
    )
    cdef Py_ssize_t span = system.blocks.span, count = system.blocks.count
    system.states, system.row = states, padded(states, LANES)
    system.first_state = padded(span, 2 * LANES)
    # An odd number of cache lines, so that a column does not crowd into few of the cache's sets.
    system.stride = padded(system.first_state + states + m + 2 * LANES - 8, 16) + 8
    system.has_own_rows = lq.has_transition or lq.inputs > m
    system.B = take_doubles(arena, model.played * system.row) if system.has_own_rows else lq.B
    system.S = take_doubles(arena, model.played * system.row) if system.has_own_rows else lq.S
    system.transitions = take_doubles(
        arena, lq.has_transition * count * model.problem.members * lq.size * padded(lq.size, 4)
    )
    system.minus_B = take_doubles(arena, count * states * system.first_state)
    system.inner = take_doubles(arena, model.played * system.first_state * (span > m))
    system.factors = take_doubles(arena, model.played * system.stride)
    system.inverses = take_doubles(arena, model.played)
    system.cost_to_go = Block(take_doubles(arena, (states + m + 4) * system.stride), system.stride)
    system.panel = Block(take_doubles(arena, (span + 4) * system.stride), system.stride)
    system.crossed = Block(take_doubles(arena, states * system.first_state), system.first_state)
    system.scratch = take_block(arena, states * lq.has_transition, max(states, span))
    system.vector = take_doubles(arena, system.stride)
    system.spare = take_doubles(arena, 2 * lq.states)


cdef inline Block minus_inputs(const Riccati* system, Py_ssize_t place) noexcept nogil:
    return Block(system.minus_B + place * system.states * system.first_state, system.first_state)


cdef inline Block transition_of(
    const Model* model, Py_ssize_t place, Py_ssize_t member
) noexcept nogil:
    cdef Py_ssize_t size = model.lq.size, index = place * model.problem.members + member
    cdef double* first = (<Riccati*> model.factorisation).transitions
    return Block(first + index * size * padded(size, 4), padded(size, 4))


cdef inline void absorb_member(Model* model, Py_ssize_t member) noexcept nogil:
    cdef Riccati* system = <Riccati*> model.factorisation
    cdef LQ* lq = &model.lq
    cdef Py_ssize_t m = lq.controls, x0 = system.first_state, offset = member * lq.states
    cdef Py_ssize_t place, k, j, a, p
    cdef const StageBlock* block
    cdef const double* inputs
    cdef double* column
    if member == 0 and lq.is_curved and system.blocks.span > m:
        memset(system.inner, 0, model.played * x0 * sizeof(double))
    for place in range(system.blocks.count):
        block = system.blocks.each + place
        condense(&system.blocks, lq, block, Block(system.inner + block.first * x0, x0))
        if lq.has_transition:
            copy(
                transition_of(model, place, member), block_transition(&system.blocks, lq), lq.size,
                lq.size,
            )
        for k in range(block.start, block.end):
            for j in range(m):
                p, inputs = k * m + j, input_row(lq, k, j)
                column = corner(minus_inputs(system, place), offset, p - block.first).entries
                for a in range(lq.states):
                    column[a * x0] = -inputs[a]
                if system.has_own_rows:
                    memcpy(system.B + p * system.row + offset, inputs, 8 * lq.states)
                    memcpy(system.S + p * system.row + offset, mixed_row(lq, k, j), 8 * lq.states)


cdef inline void subtract_in_strips(
    Block target, Block left, Block right, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t depth
) noexcept nogil:
    """A strip of `right` stays in the cache while it meets every row."""
    cdef Py_ssize_t column = 0
    while column < columns:
        subtract_product(
            corner(target, 0, column), left, corner(right, 0, column), rows, 2 * LANES, depth, False
        )
        column += 2 * LANES


cdef inline void carry_rows_back(
    Model* model, Py_ssize_t place, Block source, Py_ssize_t width, Block transposed
) noexcept nogil:
    """Write the transpose of A^T source, for the A of a block."""
    cdef Riccati* system = <Riccati*> model.factorisation
    cdef Py_ssize_t size = model.lq.size, index
    for index in range(system.states // size):
        product(
            corner(system.scratch, index * size, 0),
            transition_of(model, place, index // model.lq.columns), corner(source, index * size, 0),
            size, width, size,
        )
    transpose(transposed, system.scratch, system.states, width)


cdef inline void add_local_terms(
    Model* model, const StageBlock* block, const Banded* matrix
) noexcept nogil:
    cdef Riccati* system = <Riccati*> model.factorisation
    cdef Py_ssize_t m = matrix.controls, stride = system.stride, step, j, i, p
    cdef const double* diagonal = matrix.diagonal + block.first * m
    cdef const double* beside = matrix.beside + block.first * m
    cdef double* panel = system.panel.entries
    for step in range(block.end - block.start):
        for j in range(m):
            p = step * m + j
            if matrix.is_diagonal:
                panel[p * stride + p] += diagonal[p * m + j]
                continue
            for i in range(j, m):
                panel[p * stride + step * m + i] += diagonal[p * m + i]
            for i in range(m):
                if step:
                    panel[((step - 1) * m + i) * stride + p] += beside[p * m + i]
                else:
                    panel[p * stride + system.first_state + system.states + i] += beside[p * m + i]


cdef inline void fill_panel(Model* model, Py_ssize_t place, const Banded* added) noexcept nogil:
    """With the rows of a block's controls, in the Hessian by those and by the state at its start.
    The cost-to-go is carried back to that start."""
    cdef Riccati* system = <Riccati*> model.factorisation
    cdef const StageBlock* block = system.blocks.each + place
    cdef Py_ssize_t m = model.lq.controls, states = system.states, x0 = system.first_state
    cdef Py_ssize_t stride = system.stride, count = block.count, last = count - m, p, a
    cdef double* panel = system.panel.entries
    cdef Block by_state = corner(system.panel, 0, x0), inputs = minus_inputs(system, place)
    memset(panel, 0, padded(count, 4) * stride * sizeof(double))
    copy(corner(by_state, last, 0), corner(system.cost_to_go, states, 0), m, states + m)
    subtract_in_strips(by_state, inputs, system.cost_to_go, count, states + m, states)
    if count < system.blocks.span:
        memset(system.crossed.entries, 0, states * x0 * sizeof(double))
    transpose(system.crossed, by_state, count, states)
    subtract_product(system.panel, inputs, system.crossed, count, count, states, True)
    for p in range(m):
        for a in range(p, m):
            panel[(last + p) * stride + last + a] += panel[(last + a) * stride + x0 + states + p]
    if model.lq.has_transition:
        carry_rows_back(model, place, system.crossed, count, by_state)
        for p in range(2):
            carry_rows_back(model, place, system.cost_to_go, states, system.cost_to_go)
    for p in range(count):
        for a in range(m):
            panel[p * stride + x0 + states + a] = 0
    add_local_terms(model, block, added)
    if not model.lq.is_curved:
        return
    add_local_terms(model, block, &model.lq.hessian)
    for p in range(count):
        add_row(panel + p * stride + x0, system.S + (block.first + p) * system.row, system.row)
    for p in range(last):
        add_row(panel + p * stride, system.inner + (block.first + p) * x0, x0)


cdef inline bint eliminate_block(Model* model, const StageBlock* block) noexcept nogil:
    """Factorise the panel's rows, and leave their Schur complement as the cost-to-go."""
    cdef Riccati* system = <Riccati*> model.factorisation
    cdef Py_ssize_t m = model.lq.controls, states = system.states, x0 = system.first_state, a, j
    cdef Block factor = Block(system.factors + block.first * system.stride, system.stride)
    cdef Block cost_to_go = system.cost_to_go
    if not eliminate_rows(
        system.panel, factor, system.inverses + block.first, block.count, x0 + states + m, True
    ):
        return False
    for a in range(states):
        for j in range(m):
            corner(cost_to_go, a, states + j).entries[0] = 0
    memset(corner(cost_to_go, states, 0).entries, 0, (m + 3) * system.stride * sizeof(double))
    subtract_product(
        cost_to_go, corner(factor, 0, x0), corner(system.panel, 0, x0), states + m, states + m,
        block.count, False,
    )
    return True


cdef inline bint factorise_riccati(Model* model, const Banded* added) noexcept nogil:
    cdef Riccati* system = <Riccati*> model.factorisation
    cdef Py_ssize_t own = targets_of_a_member(model.problem), place, index, member, offset
    cdef Py_ssize_t rows = system.states + model.lq.controls + 4
    cdef const StageBlock* block
    memset(system.cost_to_go.entries, 0, rows * system.stride * sizeof(double))
    for place in range(system.blocks.count - 1, -1, -1):
        block = system.blocks.each + place
        for index in range(block.first_target, block.end_target):
            for member in range(model.problem.members):
                offset = member * model.lq.states
                add_target_cost(
                    model, member * own + index, corner(system.cost_to_go, offset, offset),
                    system.spare,
                )
        fill_panel(model, place, added)
        if not eliminate_block(model, block):
            return False
    return True


cdef inline void carry_state(
    Model* model, Py_ssize_t place, bint backwards, double* x
) noexcept nogil:
    cdef Riccati* system = <Riccati*> model.factorisation
    cdef Py_ssize_t size = model.lq.size, index
    for index in range(system.states // size):
        (combine_rows if backwards else dot_rows)(
            system.spare, transition_of(model, place, index // model.lq.columns), x + index * size,
            size, size,
        )
        memcpy(x + index * size, system.spare, size * sizeof(double))


cdef inline void sweep_back(
    Model* model, const double* residuals, double* u, bint substitutes
) noexcept nogil:
    """Add the forces on the residuals to those on the controls. If it `substitutes`, apply the
    inverse of L D too."""
    cdef Riccati* system = <Riccati*> model.factorisation
    cdef Py_ssize_t m = model.lq.controls, own = targets_of_a_member(model.problem)
    cdef Py_ssize_t place, index, member, p
    cdef const StageBlock* block
    cdef double* vector = system.vector
    cdef double* x = vector + system.first_state
    cdef double* previous = x + system.states
    memset(vector, 0, system.stride * sizeof(double))
    for place in range(system.blocks.count - 1, -1, -1):
        block = system.blocks.each + place
        for index in range(block.first_target, block.end_target):
            for member in range(model.problem.members):
                p = member * own + index
                add_from_residual(
                    model, p, residuals + p * model.residual_size, x + member * model.lq.states
                )
        for p in range(block.first, block.first + block.count):
            vector[p - block.first] = u[p] + row_dot(system.B + p * system.row, x, system.row)
        for p in range(m):
            vector[block.count - m + p] += previous[p]
            previous[p] = 0
        if model.lq.has_transition:
            carry_state(model, place, True, x)
        if substitutes:
            substitute_forward(
                Block(system.factors + block.first * system.stride, system.stride),
                system.inverses + block.first, block.count, system.first_state + system.states + m,
                True, vector,
            )
        memcpy(u + block.first, vector, block.count * sizeof(double))


cdef inline void sweep_forward(
    Model* model, double* u, double* residuals, bint substitutes
) noexcept nogil:
    """Write the residuals' change under that of the controls. If it `substitutes`, the inverse of
    L^T is first applied to those."""
    cdef Riccati* system = <Riccati*> model.factorisation
    cdef Py_ssize_t m = model.lq.controls, own = targets_of_a_member(model.problem)
    cdef Py_ssize_t place, index, member, p
    cdef const StageBlock* block
    cdef double* vector = system.vector
    cdef double* x = vector + system.first_state
    memset(vector, 0, system.stride * sizeof(double))
    for place in range(system.blocks.count):
        block = system.blocks.each + place
        if substitutes:
            memset(vector, 0, system.first_state * sizeof(double))
            memcpy(vector, u + block.first, block.count * sizeof(double))
            substitute_back(
                Block(system.factors + block.first * system.stride, system.stride), block.count,
                system.first_state + system.states + m, True, vector,
            )
            memcpy(u + block.first, vector, block.count * sizeof(double))
        if model.lq.has_transition:
            carry_state(model, place, False, x)
        for p in range(block.first, block.first + block.count):
            subtract_multiple(x, -u[p], system.B + p * system.row, 0, system.states, True)
        memcpy(x + system.states, u + block.first + block.count - m, m * sizeof(double))
        for index in range(block.first_target, block.end_target):
            for member in range(model.problem.members):
                p = member * own + index
                to_residual(
                    model, p, x + member * model.lq.states, residuals + p * model.residual_size
                )


cdef inline void solve_riccati(Model* model, double* u, double* residuals) noexcept nogil:
    sweep_back(model, residuals, u, True)
    sweep_forward(model, u, residuals, True)


cdef inline void push_by_sweep(Model* model, const double* u, double* residuals) noexcept nogil:
    sweep_forward(model, <double*> u, residuals, False)


cdef inline void pull_by_sweep(Model* model, const double* residuals, double* u) noexcept nogil:
    sweep_back(model, residuals, u, False)


cdef inline void estimate_diagonal(Model* model, double* sizes) noexcept nogil:
    cdef Riccati* system = <Riccati*> model.factorisation
    cdef Py_ssize_t m = model.lq.controls, k, j, p
    cdef double penalty = 0
    for p in range(model.problem.target_count):
        penalty += model.lq.targets[p].penalty + fabs(model.lq.targets[p].stiffening)
    for k in range(model.lq.steps):
        for j in range(m):
            p = k * m + j
            sizes[p] = fabs(model.lq.hessian.diagonal[p * m + j]) + penalty * row_dot(
                system.B + p * system.row, system.B + p * system.row, system.row
            )


cdef inline KktSolver riccati_solver() noexcept nogil:
    return KktSolver(
        lay_out_riccati, absorb_member, factorise_riccati, solve_riccati, push_by_sweep,
        pull_by_sweep, estimate_diagonal,
    )
