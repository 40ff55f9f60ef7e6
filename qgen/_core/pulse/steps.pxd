"""One damped step of a pulse within its limits, and the corrections that bend it along a target.

Plain bounds are met by a primal-dual active set: a control that would cross one is pinned there.
Limits that couple controls have a barrier instead.
"""

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, take_doubles
from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.pulse.barrier cimport (
    Limits, add_barrier_hessian, add_bends, pull_inside, revise_duals,
)
from qgen._core.pulse.engine cimport evaluate, factorise, respond, stiffness, take_costs
from qgen._core.pulse.model cimport CEILING, DURATION, Device, Linearised, Model, state_size

cdef enum:
    PINNING_ROUNDS = 4  # of changing which controls are at their bounds, in one step
    BENDING_ROUNDS = 3

# Vectors of residuals hold each target's in turn.
ctypedef struct Step:
    Py_ssize_t size  # of a vector of residuals
    bint is_curved
    double spring  # that holds a control at its bound
    double tie  # the spring between the stretches of time of two steps
    double share  # of the change, that the limits let the last trial take
    double* duals  # of the limits
    double* pinned  # for each unknown: -1 at its lower bound, 1 at its upper, or 0
    double* blocks  # what the damping, the springs and the barrier add to the Hessian
    double* links
    double* masses  # of each control: the damping of its value
    double* tensions  # and of its change from step to step
    double* change  # of the controls
    double* moved  # the residuals' linear change
    double* errors  # what the last trial's residuals had beyond that
    double* normal_change  # the response to a force along the normal
    double* normal_moved
    double* multipliers
    double* bends  # forces that bend the change along the discs' rims
    double* push  # a force that leads off a saddle
    double* kept


cdef inline size_t lay_out_step(Step* step, char* memory, const Device* device) noexcept nogil:
    """Returns its size in bytes."""
    cdef Py_ssize_t m = device.generators.controls, unknowns = device.steps * m
    cdef Arena arena = Arena(memory, 0)
    step.size = device.target_count * state_size(device)
    step.blocks, step.links = take_doubles(&arena, unknowns * m), take_doubles(&arena, unknowns * m)
    step.duals = take_doubles(&arena, device.limits.count)
    step.masses, step.tensions = take_doubles(&arena, m), take_doubles(&arena, m)
    step.change, step.moved = take_doubles(&arena, unknowns), take_doubles(&arena, step.size)
    step.normal_change = take_doubles(&arena, unknowns)
    step.normal_moved = take_doubles(&arena, step.size)
    step.errors, step.multipliers = take_doubles(&arena, step.size), take_doubles(&arena, step.size)
    step.bends = take_doubles(&arena, unknowns)
    step.push, step.kept = take_doubles(&arena, unknowns), take_doubles(&arena, unknowns)
    return arena.used


cdef inline double bound(const Model* model, Py_ssize_t index, bint is_upper) noexcept nogil:
    return model.device.bounds[is_upper * model.unknowns + index]


cdef inline void set_damping(
    const Model* model, Step* step, double mass, double tension
) noexcept nogil:
    """For controls that are each measured in their natural size, over a time from 0 to 1."""
    cdef double steps = model.device.steps, size
    cdef Py_ssize_t j
    for j in range(model.recursion.controls):
        size = model.device.scales[j] * model.device.scales[j]
        step.masses[j], step.tensions[j] = mass / (steps * size), tension * steps / size


cdef inline double damping_energy(
    const Model* model, const Step* step, const double* u
) noexcept nogil:
    cdef Py_ssize_t m = model.recursion.controls, count = model.unknowns, index
    cdef double sum = 0, jump
    for index in range(count + m):
        jump = (u[index] if index < count else 0) - (u[index - m] if index >= m else 0)
        sum += step.tensions[index % m] * jump * jump
        sum += step.masses[index % m] * u[index] * u[index] if index < count else 0
    return sum / 2


cdef inline void add_springs(const Model* model, Step* step) noexcept nogil:
    """Far stiffer than anything else. They hold pinned controls, and keep the steps equal."""
    cdef Py_ssize_t m = model.recursion.controls, index, k
    cdef bint is_stretch
    cdef double own
    step.spring = step.tie = 0
    for index in range(model.unknowns):
        is_stretch = model.device.aim == DURATION and index % m == m - 1
        if step.pinned[index] or is_stretch:
            own = stiffness(model, step.is_curved, index) + step.blocks[index * m + index % m]
            step.spring = max(step.spring, 1e7 * own * fabs(step.pinned[index]))
            step.tie += 1e3 * model.device.steps * own * is_stretch
    for index in range(model.unknowns):
        step.blocks[index * m + index % m] += step.spring * fabs(step.pinned[index])
    for k in range(1, model.device.steps if step.tie else 0):
        step.blocks[k * m * m - 1] += step.tie
        step.blocks[(k + 1) * m * m - 1] += step.tie
        step.links[(k + 1) * m * m - 1] -= step.tie


cdef inline bint factorise_damped(Model* model, Step* step) noexcept nogil:
    cdef Py_ssize_t m = model.recursion.controls, index, j
    memset(step.blocks, 0, model.unknowns * m * sizeof(double))
    memset(step.links, 0, model.unknowns * m * sizeof(double))
    for index in range(model.unknowns):
        j = index % m
        step.blocks[index * m + j] = step.masses[j] + 2 * step.tensions[j]
        step.links[index * m + j] = -step.tensions[j]
    add_barrier_hessian(
        &model.device.limits, model.base.u, model.base.slacks, step.duals, m, step.blocks,
        step.links,
    )
    take_costs(model, step.is_curved)
    add_springs(model, step)
    return factorise(model, step.is_curved, step.blocks, step.links)


cdef inline void find_change(Model* model, Step* step) noexcept nogil:
    """Minimise the quadratic model, in which the residuals have their known errors."""
    cdef Py_ssize_t size = model.states, index, at
    cdef const Linearised* target
    cdef double excess
    for index in range(model.unknowns):
        step.change[index] = step.bends[index] - model.gradient[index]
        if step.pinned[index]:
            step.change[index] += step.spring * (
                bound(model, index, step.pinned[index] > 0) - model.base.u[index]
            )
    memset(step.moved, 0, step.size * sizeof(double))
    for index in range(model.device.target_count):
        target, at = model.linearised + index, index * size
        add_scaled(step.moved + at, -target.penalty, model.base.residuals + at, size)
        add_scaled(step.moved + at, -target.penalty, step.errors + at, size)
        excess = dot(target.normal, step.errors + at, size) + target.bend / 2
        add_scaled(step.moved + at, -target.stiffening * excess, target.normal, size)
    respond(model, step.change, step.moved)


cdef inline double spring_work(const Model* model, const Step* step) noexcept nogil:
    """What the springs add to a step's predicted gain. Their give is cut off in a trial."""
    cdef double sum = 0, gap, give
    cdef Py_ssize_t m = model.recursion.controls, index, k
    for index in range(model.unknowns):
        if step.pinned[index]:
            gap = bound(model, index, step.pinned[index] > 0) - model.base.u[index]
            give = step.change[index] - gap
            sum += step.spring * give * (gap - give)
    for k in range(1, model.device.steps if step.tie else 0):
        give = step.change[k * m + m - 1] - step.change[k * m - 1]
        sum -= step.tie * give * give
    return sum / 2


cdef inline Py_ssize_t heed_limits(const Model* model, Step* step, bint is_final) noexcept nogil:
    """Pin what would cross its bound and release what pulls away, or else stiffen the barrier of
    each limit that would be crossed. Returns how many there are."""
    cdef Py_ssize_t changes = 0, index
    cdef double side
    if model.device.has_barrier:
        return revise_duals(
            &model.device.limits, model.barrier_weight, model.base.u, model.base.slacks,
            step.change, NULL if is_final else step.duals, True,
        )
    for index in range(model.unknowns):
        side = step.change[index] > bound(model, index, True) - model.base.u[index]
        side -= step.change[index] < bound(model, index, False) - model.base.u[index]
        changes += side != step.pinned[index]
        step.pinned[index] = side
    return changes


cdef inline void level_stretch(const Model* model, double* u) noexcept nogil:
    cdef Py_ssize_t m = model.recursion.controls, k
    cdef double mean = 0
    for k in range(model.device.steps):
        mean += u[k * m + m - 1] / model.device.steps
    for k in range(model.device.steps):
        u[k * m + m - 1] = mean


cdef inline bint try_change(Model* model, Step* step) noexcept nogil:
    cdef const double* base = model.base.u
    cdef double* trial = model.trial.u
    cdef Py_ssize_t index
    for index in range(model.unknowns):
        trial[index] = base[index] + step.change[index]
        if step.pinned[index] or not model.device.has_barrier:
            trial[index] = min(
                max(trial[index], bound(model, index, False)), bound(model, index, True)
            )
    if model.device.aim == DURATION:
        level_stretch(model, trial)
    step.share = pull_inside(&model.device.limits, model.base.slacks, trial)
    for index in range(model.unknowns if step.share < 1 else 0):
        trial[index] = base[index] + step.share * (trial[index] - base[index])
    return evaluate(model, &model.trial)


cdef inline double shortened(const Step* step, double gain) noexcept nogil:
    """What is left of a predicted gain in the share of the step that was taken."""
    return gain * step.share * (2 - step.share)


cdef inline void forget_errors(const Model* model, Step* step) noexcept nogil:
    cdef Py_ssize_t index
    memset(step.errors, 0, step.size * sizeof(double))
    memset(step.bends, 0, model.unknowns * sizeof(double))
    for index in range(model.device.target_count):
        model.linearised[index].bend = 0


cdef inline bint learn_bends(const Model* model, Step* step) noexcept nogil:
    """From the change itself, since discs and ceilings are round. False if there are none."""
    cdef Py_ssize_t size = model.states, index, at
    cdef const Limits* limits = &model.device.limits
    memset(step.bends, 0, model.unknowns * sizeof(double))
    add_bends(limits, model.base.u, model.base.slacks, step.duals, step.change, step.bends)
    for at in range(step.size if model.ceilings and step.is_curved else 0):
        index = at // size
        if model.device.targets[index].kind == CEILING:
            model.linearised[index].bend *= at % size > 0
            model.linearised[index].bend += (step.moved[at] + step.errors[at]) ** 2
    return limits.first_disc < limits.count or (model.ceilings and step.is_curved)


cdef inline void learn_errors(const Model* model, Step* step) noexcept nogil:
    """From the trial, so that the next change can make up for them."""
    memset(step.errors, 0, step.size * sizeof(double))
    add_scaled(step.errors, 1 / step.share, model.trial.residuals, step.size)
    add_scaled(step.errors, -1 / step.share, model.base.residuals, step.size)
    add_scaled(step.errors, -1, step.moved, step.size)
    learn_bends(model, step)


cdef inline void keep_trial(const Model* model, Step* step) noexcept nogil:
    memcpy(step.kept, model.trial.u, model.unknowns * sizeof(double))


cdef inline void recall_trial(Model* model, const Step* step) noexcept nogil:
    memcpy(model.trial.u, step.kept, model.unknowns * sizeof(double))
    evaluate(model, &model.trial)
