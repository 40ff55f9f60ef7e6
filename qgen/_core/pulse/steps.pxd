"""One damped step of a pulse within its bounds, and the corrections that bend it along a target.

Bounds are met by a primal-dual active set: a control that would cross one is pinned there.
"""

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, take_doubles
from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.pulse.block_riccati cimport row_dot
from qgen._core.pulse.hessian cimport factorise, respond
from qgen._core.pulse.model cimport Device, Linearised, Model
from qgen._core.pulse.sweeps cimport evaluate

cdef enum:
    PINNING_ROUNDS = 4  # of changing which controls are at their bounds, in one step

# Vectors of residuals hold each target's in turn.
ctypedef struct Step:
    Py_ssize_t size  # of a vector of residuals
    bint is_curved
    double spring  # that holds a control at its bound
    double* pinned  # for each unknown: -1 at its lower bound, 1 at its upper, or 0
    double* diagonal
    double* beside
    double* masses  # of each control: the damping of its value
    double* tensions  # and of its change from step to step
    double* change  # of the controls
    double* moved  # the residuals' linear change
    double* errors  # what the last trial's residuals had beyond that
    double* normal_change  # the response to a force along the normal
    double* normal_moved
    double* multipliers
    double* push  # a force that leads off a saddle
    double* kept


cdef inline size_t lay_out_step(Step* step, char* memory, const Device* device) noexcept nogil:
    """Returns its size in bytes."""
    cdef Py_ssize_t m = device.generators.controls, unknowns = device.steps * m
    cdef Arena arena = Arena(memory, 0)
    step.size = device.target_count * 2 * device.generators.levels * device.columns
    step.diagonal, step.beside = take_doubles(&arena, unknowns), take_doubles(&arena, m)
    step.masses, step.tensions = take_doubles(&arena, m), take_doubles(&arena, m)
    step.change, step.moved = take_doubles(&arena, unknowns), take_doubles(&arena, step.size)
    step.normal_change = take_doubles(&arena, unknowns)
    step.normal_moved = take_doubles(&arena, step.size)
    step.errors, step.multipliers = take_doubles(&arena, step.size), take_doubles(&arena, step.size)
    step.push, step.kept = take_doubles(&arena, unknowns), take_doubles(&arena, unknowns)
    return arena.used


cdef inline double bound(const Model* model, Py_ssize_t index, bint is_upper) noexcept nogil:
    cdef Py_ssize_t m = model.recursion.controls
    return model.device.bounds[is_upper * m + index % m]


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


cdef inline bint factorise_damped(Model* model, Step* step) noexcept nogil:
    """A pinned control is held by a spring that is far stiffer than anything else."""
    cdef Py_ssize_t m = model.recursion.controls, index
    cdef const double* row
    cdef double stiffest = 0, penalty = 0
    for index in range(model.device.target_count):
        penalty += model.linearised[index].penalty + fabs(model.linearised[index].stiffening)
    for index in range(model.unknowns):
        step.diagonal[index] = step.masses[index % m] + 2 * step.tensions[index % m]
        row = model.recursion.Y + index * model.recursion.row
        if step.pinned[index]:
            stiffest = max(
                stiffest,
                penalty * row_dot(&model.recursion, row, row) + step.diagonal[index]
                + step.is_curved * fabs(model.recursion.direct[index * m + index % m]),
            )
    step.spring = 1e7 * stiffest
    for index in range(model.unknowns):
        step.diagonal[index] += step.spring * fabs(step.pinned[index])
    for index in range(m):
        step.beside[index] = -step.tensions[index]
    return factorise(model, step.is_curved, step.diagonal, step.beside)


cdef inline void find_change(Model* model, Step* step) noexcept nogil:
    """Minimise the quadratic model, in which the residuals have their known errors."""
    cdef Py_ssize_t size = model.states, index, at
    cdef const Linearised* target
    for index in range(model.unknowns):
        step.change[index] = -model.gradient[index]
        if step.pinned[index]:
            step.change[index] += step.spring * (
                bound(model, index, step.pinned[index] > 0) - model.base.u[index]
            )
    memset(step.moved, 0, step.size * sizeof(double))
    for index in range(model.device.target_count):
        target, at = model.linearised + index, index * size
        add_scaled(step.moved + at, -target.penalty, model.base.residuals + at, size)
        add_scaled(step.moved + at, -target.penalty, step.errors + at, size)
        add_scaled(
            step.moved + at, -target.stiffening * dot(target.normal, step.errors + at, size),
            target.normal, size,
        )
    respond(model, step.change, step.moved)


cdef inline double spring_work(const Model* model, const Step* step) noexcept nogil:
    """What the pins add to a step's predicted gain. A spring's give is cut off at the bound."""
    cdef double sum = 0, gap, stretch
    cdef Py_ssize_t index
    for index in range(model.unknowns):
        if step.pinned[index]:
            gap = bound(model, index, step.pinned[index] > 0) - model.base.u[index]
            stretch = step.change[index] - gap
            sum += stretch * (gap - stretch)
    return step.spring * sum / 2


cdef inline Py_ssize_t update_pins(const Model* model, Step* step) noexcept nogil:
    """Pin what would cross its bound, and release what pulls away. Returns how many changed."""
    cdef Py_ssize_t changes = 0, index
    cdef double side
    for index in range(model.unknowns):
        side = step.change[index] > bound(model, index, True) - model.base.u[index]
        side -= step.change[index] < bound(model, index, False) - model.base.u[index]
        changes += side != step.pinned[index]
        step.pinned[index] = side
    return changes


cdef inline bint try_change(Model* model, const Step* step) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(model.unknowns):
        model.trial.u[index] = min(
            max(model.base.u[index] + step.change[index], bound(model, index, False)),
            bound(model, index, True),
        )
    return evaluate(model, &model.trial)


cdef inline void learn_errors(const Model* model, Step* step) noexcept nogil:
    """From the trial, so that the next change can make up for them."""
    memcpy(step.errors, model.trial.residuals, step.size * sizeof(double))
    add_scaled(step.errors, -1, model.base.residuals, step.size)
    add_scaled(step.errors, -1, step.moved, step.size)


cdef inline void keep_trial(const Model* model, Step* step) noexcept nogil:
    memcpy(step.kept, model.trial.u, model.unknowns * sizeof(double))


cdef inline void recall_trial(Model* model, const Step* step) noexcept nogil:
    memcpy(model.trial.u, step.kept, model.unknowns * sizeof(double))
    evaluate(model, &model.trial)
