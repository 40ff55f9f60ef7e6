"""One damped step of a pulse within its limits, and its second-order corrections.

Plain bounds are met by a primal-dual active set: a control that would cross one is held there by a
stiff penalty. A table of limits has a barrier instead.
"""

from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, take_doubles
from qgen._core.algebra.vectors cimport add_scaled, dot, longest
from qgen._core.kkt.border cimport factorise, solve
from qgen._core.ocp.banded cimport Banded, add_to_diagonal, clear_banded, take_banded
from qgen._core.ocp.evaluation cimport evaluate
from qgen._core.ocp.limits cimport most_rows
from qgen._core.ocp.lq cimport Linearised
from qgen._core.ocp.model cimport Iterate, Model
from qgen._core.ocp.problem cimport INEQUALITY, ControlProblem, residual_size, unknown_count
from qgen._core.optimisers.barrier cimport (
    add_barrier_gradient, add_barrier_hessian, add_disc_corrections, measure_barrier, pull_inside,
    restrain_duals, step_duals, stiffen_crossed,
)
from qgen._core.optimisers.sqp.state cimport Sqp

cdef enum:
    ACTIVE_SET_ROUNDS = 4  # of changing which limits hold, in one step
    ROUNDNESS_ROUNDS = 3  # of correcting for discs and inequalities, before any trial

cdef extern from *:
    const double ACTIVE_PENALTY "1e7"  # beside the Hessian's diagonal

# Vectors of residuals hold each target's in turn.
ctypedef struct Direction:
    double bound_penalty  # that holds a control at its bound
    double share  # of the change, that the limits let the last trial take
    double* duals  # of the limits
    double* active  # see Sqp
    Banded added  # to the Hessian, by the damping, the active bounds and the barrier
    double* masses  # of each input: the damping of its value
    double* tensions  # of each control: the damping of its change from step to step
    double* diagonal  # scratch
    double* change  # of the unknowns
    double* moved  # the residuals' linear change
    double* errors  # what the last trial's residuals had beyond that
    double* normal_change  # the response to a force along the normal
    double* normal_moved
    double* multipliers
    double* corrections  # forces that turn the change along the discs' rims
    double* escape  # a force that leads off a saddle
    double* kept


cdef inline void lay_out_direction(
    Direction* step, Arena* arena, const ControlProblem* problem
) noexcept nogil:
    cdef Py_ssize_t unknowns = unknown_count(problem), inputs = problem.controls + problem.statics
    cdef Py_ssize_t residuals = problem.target_count * residual_size(problem)
    step.added, step.duals = take_banded(arena, problem), take_doubles(arena, most_rows(problem))
    step.masses, step.tensions = take_doubles(arena, inputs), take_doubles(arena, inputs)
    step.diagonal, step.kept = take_doubles(arena, unknowns), take_doubles(arena, unknowns)
    step.change, step.moved = take_doubles(arena, unknowns), take_doubles(arena, residuals)
    step.normal_change = take_doubles(arena, unknowns)
    step.normal_moved = take_doubles(arena, residuals)
    step.errors, step.multipliers = take_doubles(arena, residuals), take_doubles(arena, residuals)
    step.corrections, step.escape = take_doubles(arena, unknowns), take_doubles(arena, unknowns)


cdef inline bint evaluate_with_barrier(Model* model, Iterate* point) noexcept nogil:
    measure_barrier(model, point)
    return evaluate(model, point)


cdef inline void set_damping(
    const Model* model, Direction* step, double mass, double tension
) noexcept nogil:
    """For inputs that are each measured in their natural size, over a time from 0 to 1. A static
    unknown is damped like a control that jumps to it at the start and back at the end."""
    cdef double steps = model.problem.steps, size
    cdef Py_ssize_t j
    for j in range(model.problem.controls + model.problem.statics):
        size = model.problem.scales[j] * model.problem.scales[j]
        step.masses[j], step.tensions[j] = mass / (steps * size), tension * steps / size
        if j >= model.lq.controls:
            step.masses[j], step.tensions[j] = mass / size + 2 * step.tensions[j], 0


cdef inline double damping_energy(
    const Model* model, const Direction* step, const double* z
) noexcept nogil:
    cdef Py_ssize_t m = model.lq.controls, k, j
    cdef double sum = 0, value, before
    for j in range(m):
        before = 0
        for k in range(model.lq.steps):
            value = z[k * m + j]
            sum += step.masses[j] * value * value + step.tensions[j] * (value - before) ** 2
            before = value
        sum += step.tensions[j] * before * before
    for j in range(model.problem.statics):
        sum += step.masses[m + j] * z[model.played + j] ** 2
    return sum / 2


cdef inline double way_to_bound(
    const Model* model, const Direction* step, Py_ssize_t index
) noexcept nogil:
    """From the base, to the bound that is active."""
    cdef const double* bounds = model.limits.upper if step.active[index] > 0 else model.limits.lower
    return bounds[index] - model.base.z[index]


cdef inline void penalise_active_bounds(Model* model, Direction* step) noexcept nogil:
    cdef Py_ssize_t m = model.lq.controls, index
    cdef double* added = step.added.diagonal
    cdef double stiffness
    step.bound_penalty = 0
    if not longest(step.active, model.played):
        return
    model.numerics.solver.diagonal(model, step.diagonal)
    for index in range(model.played):
        if step.active[index]:
            stiffness = step.diagonal[index] + added[index * m + index % m]
            step.bound_penalty = max(step.bound_penalty, ACTIVE_PENALTY * stiffness)
    for index in range(model.played):
        if step.active[index]:
            added[index * m + index % m] += step.bound_penalty


cdef inline bint factorise_damped(Model* model, Direction* step) noexcept nogil:
    cdef Py_ssize_t m = model.lq.controls, k, j
    clear_banded(&step.added)
    for j in range(model.problem.controls + model.problem.statics):
        step.diagonal[j] = step.masses[j] + 2 * step.tensions[j]
    add_to_diagonal(&step.added, step.diagonal)
    step.added.is_diagonal = False
    for k in range(1, model.lq.steps):
        for j in range(m):
            step.added.beside[(k * m + j) * m + j] = -step.tensions[j]
    add_barrier_hessian(model, step.duals, &step.added)
    penalise_active_bounds(model, step)
    return factorise(model, &step.added)


cdef inline void find_change(Model* model, Direction* step) noexcept nogil:
    """Minimise the quadratic model, in which the residuals have their known errors."""
    cdef Py_ssize_t size = model.residual_size, index, at
    cdef const Linearised* target
    cdef double excess
    for index in range(model.unknowns):
        step.change[index] = step.corrections[index] - model.lq.gradient[index]
        if step.active[index]:
            step.change[index] += step.bound_penalty * way_to_bound(model, step, index)
    memset(step.moved, 0, model.residuals * sizeof(double))
    for index in range(model.problem.target_count):
        target, at = model.lq.targets + index, index * size
        add_scaled(step.moved + at, -target.penalty, model.base.residuals + at, size)
        add_scaled(step.moved + at, -target.penalty, step.errors + at, size)
        excess = dot(target.normal, step.errors + at, size) + target.second_order / 2
        add_scaled(step.moved + at, -target.stiffening * excess, target.normal, size)
    solve(model, step.change, step.moved)


cdef inline double gain_of_active_bounds(const Model* model, const Direction* step) noexcept nogil:
    """What their penalty adds to a step's predicted gain. It lets a control cross its bound a
    little, but trial points are clipped to the bounds."""
    cdef double sum = 0, way, beyond
    cdef Py_ssize_t index
    for index in range(model.played):
        if step.active[index]:
            way = way_to_bound(model, step, index)
            beyond = step.change[index] - way
            sum += step.bound_penalty * beyond * (way - beyond)
    return sum / 2


cdef inline Py_ssize_t heed_limits(
    const Model* model, Direction* step, bint is_final
) noexcept nogil:
    """Make active the bounds that would be crossed and release the others, or else stiffen the
    barrier of each limit that would be crossed. Returns how many there are."""
    cdef Py_ssize_t changes = 0, index
    cdef double side
    if model.numerics.has_rows:
        return stiffen_crossed(model, step.change, NULL if is_final else step.duals)
    for index in range(model.played):
        side = step.change[index] > model.limits.upper[index] - model.base.z[index]
        side -= step.change[index] < model.limits.lower[index] - model.base.z[index]
        changes += side != step.active[index]
        step.active[index] = side
    return changes


cdef inline bint try_change(Model* model, Direction* step) noexcept nogil:
    cdef double* trial = model.trial.z
    cdef Py_ssize_t index
    for index in range(model.unknowns):
        trial[index] = model.base.z[index] + step.change[index]
        if step.active[index] or not model.numerics.has_rows:
            trial[index] = min(
                max(trial[index], model.limits.lower[index]), model.limits.upper[index]
            )
    step.share = pull_inside(model)
    return evaluate_with_barrier(model, &model.trial)


cdef inline double shortened(const Direction* step, double gain) noexcept nogil:
    """What is left of a predicted gain in the share of the step that was taken."""
    return gain * step.share * (2 - step.share)


cdef inline void forget_errors(const Model* model, Direction* step) noexcept nogil:
    cdef Py_ssize_t index
    memset(step.errors, 0, model.residuals * sizeof(double))
    memset(step.corrections, 0, model.unknowns * sizeof(double))
    for index in range(model.problem.target_count):
        model.lq.targets[index].second_order = 0


cdef inline bint correct_for_roundness(const Model* model, Direction* step) noexcept nogil:
    """Discs and inequalities are round, so their errors follow from the change itself. False if
    there are none."""
    cdef Py_ssize_t size = model.residual_size, index, at
    cdef bint has_inequalities = model.inequalities and model.lq.is_curved
    cdef Linearised* target
    memset(step.corrections, 0, model.unknowns * sizeof(double))
    for index in range(model.problem.target_count * has_inequalities):
        if model.problem.targets[index].role == INEQUALITY:
            target = model.lq.targets + index
            target.second_order = 0
            for at in range(index * size, (index + 1) * size):
                target.second_order += (step.moved[at] + step.errors[at]) ** 2
    cdef bint has_discs = add_disc_corrections(model, step.duals, step.change, step.corrections)
    return has_discs or has_inequalities


cdef inline void learn_errors(const Model* model, Direction* step) noexcept nogil:
    """From the trial, so that the next change can make up for them."""
    memset(step.errors, 0, model.residuals * sizeof(double))
    add_scaled(step.errors, 1 / step.share, model.trial.residuals, model.residuals)
    add_scaled(step.errors, -1 / step.share, model.base.residuals, model.residuals)
    add_scaled(step.errors, -1, step.moved, model.residuals)
    correct_for_roundness(model, step)


cdef inline void keep_trial(const Model* model, Direction* step) noexcept nogil:
    memcpy(step.kept, model.trial.z, model.unknowns * sizeof(double))


cdef inline void recall_trial(Model* model, const Direction* step) noexcept nogil:
    memcpy(model.trial.z, step.kept, model.unknowns * sizeof(double))
    evaluate_with_barrier(model, &model.trial)


cdef inline void add_barrier(Model* model, Sqp* sqp, double weight) noexcept nogil:
    """To the model that has just been linearised."""
    model.barrier_weight = weight
    add_barrier_gradient(model)
    restrain_duals(model, sqp.duals)


cdef inline void recall_duals(const Model* model, Direction* step, const Sqp* sqp) noexcept nogil:
    memcpy(step.duals, sqp.duals, model.limits.count * sizeof(double))


cdef inline void move_to_trial(Model* model, Direction* step, Sqp* sqp) noexcept nogil:
    step_duals(model, step.change, step.duals, sqp.duals)
    model.base, model.trial = model.trial, model.base
