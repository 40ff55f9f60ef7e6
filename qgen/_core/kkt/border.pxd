"""The linear system in all unknowns. A KktSolver eliminates the controls, and the static unknowns
are left with a small dense Schur complement. Here residuals are taken at their best phases."""

from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, take_doubles
from qgen._core.algebra.dense cimport (
    Block, corner, eliminate_rows, substitute_back, substitute_forward,
)
from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.ocp.banded cimport Banded
from qgen._core.ocp.lq cimport (
    LQ, Linearised, apply_cost, carry, input_row, mixed_row, remove_phases,
)
from qgen._core.ocp.model cimport Border, Model, to_residual
from qgen._core.ocp.noise cimport NoiseWork, first_error, linearise_noise, noise_states
from qgen._core.ocp.problem cimport targets_of_a_member
from qgen._core.ocp.waveform cimport pull_back_forces


cdef inline void lay_out_border(Model* model, Arena* arena) noexcept nogil:
    cdef Border* border = &model.border
    cdef Py_ssize_t count = model.problem.statics, own = targets_of_a_member(model.problem)
    border.jacobian = take_doubles(arena, count * model.residuals)
    border.moved = take_doubles(arena, count * model.residuals)
    border.responses = take_doubles(arena, count * model.played)
    border.schur = Block(take_doubles(arena, count * count), count)
    border.factor = Block(take_doubles(arena, count * count), count)
    border.inverses = take_doubles(arena, count)
    border.forces = take_doubles(arena, (count > 0) * (model.residuals + model.unknowns))
    border.sweep = take_doubles(
        arena, (count > 0) * ((1 + own) * model.lq.row + noise_states(model))
    )


cdef inline void apply_pairs(
    const LQ* lq, const Linearised* target, const double* x, double* force
) noexcept nogil:
    cdef Py_ssize_t a
    memset(force, 0, lq.states * sizeof(double))
    for a in range(2 * target.pair_count):
        add_scaled(
            force, dot(target.pairs + (a ^ 1) * lq.row, x, lq.states), target.pairs + a * lq.row,
            lq.states,
        )


cdef inline void sweep_border(
    Model* model, LQ* lq, Py_ssize_t member, Py_ssize_t which, Py_ssize_t own
) noexcept nogil:
    """A static unknown acts in every step. Going forward gives its Jacobian, and its Hessian with
    later inputs. Going back gives that with earlier ones. The LQ has so many targets of its own."""
    cdef Py_ssize_t first = member * own, source = lq.signals + which, index = 0, k, i
    cdef double* jacobian = model.border.jacobian + which * model.residuals
    cdef double* x = model.border.sweep
    cdef double* forces = x + lq.row
    memset(x, 0, lq.states * sizeof(double))
    for k in range(lq.steps):
        for i in range(lq.inputs * lq.is_curved):
            lq.by_inputs[k * lq.inputs + i] = dot(mixed_row(lq, k, i), x, lq.states)
        carry(lq, k, False, x)
        add_scaled(x, 1, input_row(lq, k, source), lq.states)
        while index < own and model.problem.targets[index].node == k + 1:
            to_residual(model, first + index, x, jacobian + (first + index) * model.residual_size)
            apply_pairs(lq, lq.targets + first + index, x, forces + index * lq.row)
            index += 1
    if not lq.is_curved:
        return
    memset(x, 0, lq.states * sizeof(double))
    for k in range(lq.steps - 1, -1, -1):
        while index and model.problem.targets[index - 1].node == k + 1:
            index -= 1
            add_scaled(x, 1, forces + index * lq.row, lq.states)
        for i in range(lq.inputs):
            lq.by_inputs[k * lq.inputs + i] += dot(input_row(lq, k, i), x, lq.states)
        carry(lq, k, True, x)
        add_scaled(x, 1, mixed_row(lq, k, source), lq.states)
    pull_back_forces(lq, lq.by_inputs, model.lq.hessian.border + which * model.unknowns)


cdef inline void sweep_noise(Model* model, Py_ssize_t member, Py_ssize_t which) noexcept nogil:
    cdef NoiseWork* noise = <NoiseWork*> model.noise_work
    sweep_border(model, &noise.lq, member, which, 0)
    memcpy(
        model.border.jacobian + which * model.residuals + first_error(model, member),
        corner(noise.jacobian, model.lq.steps * model.lq.signals + which, 0).entries,
        (model.residual_size - model.states) * sizeof(double),
    )


cdef inline void hand_over(Model* model, Py_ssize_t member) noexcept nogil:
    """Take what is needed of one member's stages, which the propagator may then overwrite."""
    cdef Py_ssize_t which
    if model.noise_work:
        linearise_noise(model, member)
    for which in range(model.problem.statics):
        sweep_border(model, &model.lq, member, which, targets_of_a_member(model.problem))
        if model.noise_work:
            sweep_noise(model, member, which)
    model.numerics.solver.absorb(model, member)


cdef inline void at_best_phases(const Model* model, double* residuals) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(model.problem.target_count):
        remove_phases(model.lq.targets + index, residuals + index * model.residual_size)


cdef inline void find_border_forces(
    Model* model, const Banded* added, Py_ssize_t which, double* z, double* residuals
) noexcept nogil:
    """The Hessian's row for a static unknown, as forces on the unknowns and on the residuals."""
    cdef Py_ssize_t count = model.unknowns, index, at
    memcpy(z, added.border + which * count, count * sizeof(double))
    add_scaled(z, 1, model.lq.hessian.border + which * count, count)
    for index in range(model.problem.target_count):
        at = index * model.residual_size
        apply_cost(
            model.lq.targets + index, model.border.jacobian + which * model.residuals + at,
            residuals + at,
        )


cdef inline bint factorise(Model* model, const Banded* added) noexcept nogil:
    """The Hessian plus `added`. False if that is not positive definite."""
    cdef Border* border = &model.border
    cdef Py_ssize_t count = model.problem.statics, size = model.residuals, played = model.played
    cdef Py_ssize_t which, other, index
    cdef double* z = border.forces + size
    cdef double* response
    cdef double* moved
    if not model.numerics.solver.factorise(model, added):
        return False
    for which in range(count):
        response, moved = border.responses + which * played, border.moved + which * size
        find_border_forces(model, added, which, z, border.forces)
        for index in range(played):
            response[index] = -z[index]
        for index in range(size):
            moved[index] = -border.forces[index]
        model.numerics.solver.solve(model, response, moved)
        add_scaled(moved, 1, border.jacobian + which * size, size)
        for other in range(which + 1):
            corner(border.schur, other, which).entries[0] = (
                z[played + other] + dot(z, border.responses + other * played, played)
                + dot(border.forces, border.moved + other * size, size)
            )
    return eliminate_rows(border.schur, border.factor, border.inverses, count, count, False)


cdef inline void solve(Model* model, double* z, double* residuals) noexcept nogil:
    """From forces on the unknowns and on the residuals to their changes, in place."""
    cdef Border* border = &model.border
    cdef Py_ssize_t count = model.problem.statics, size = model.residuals, played = model.played
    cdef Py_ssize_t which
    cdef double* change = z + played
    at_best_phases(model, residuals)
    for which in range(count):
        change[which] += dot(border.responses + which * played, z, played)
        change[which] += dot(border.moved + which * size, residuals, size)
    substitute_forward(border.factor, border.inverses, count, count, False, change)
    substitute_back(border.factor, count, count, False, change)
    model.numerics.solver.solve(model, z, residuals)
    for which in range(count):
        add_scaled(z, change[which], border.responses + which * played, played)
        add_scaled(residuals, change[which], border.moved + which * size, size)
    at_best_phases(model, residuals)


cdef inline void push_forward(Model* model, const double* z, double* residuals) noexcept nogil:
    """Multiply by the residuals' Jacobian."""
    cdef Py_ssize_t size = model.residuals, which
    model.numerics.solver.push_forward(model, z, residuals)
    for which in range(model.problem.statics):
        add_scaled(residuals, z[model.played + which], model.border.jacobian + which * size, size)
    at_best_phases(model, residuals)


cdef inline void add_pull_back(Model* model, const double* forces, double* z) noexcept nogil:
    """Add the gradient of forces . residuals, at fixed phases."""
    cdef Py_ssize_t size = model.residuals, which
    model.numerics.solver.add_pull_back(model, forces, z)
    for which in range(model.problem.statics):
        z[model.played + which] += dot(model.border.jacobian + which * size, forces, size)
