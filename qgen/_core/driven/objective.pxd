"""The augmented Lagrangian of a pulse, as an Objective for Newton's method."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, allocate
from qgen._core.algebra.lanes cimport get_lane
from qgen._core.algebra.levels cimport N
from qgen._core.driven.controls cimport add_barrier_derivatives, barrier, move
from qgen._core.driven.path cimport differentiate_potentials, differentiate_steps, roll_out
from qgen._core.driven.riccati cimport factorise_riccati, solve_riccati
from qgen._core.driven.smoothness cimport add_smoothness_derivatives, smoothness_term
from qgen._core.driven.targets cimport (
    add_target_derivatives, add_target_error, keep_target_frames, measure_target,
    update_multipliers,
)
from qgen._core.driven.workspace cimport DriveWorkspace, lay_out
from qgen._core.interface cimport Constrained, Drive, Objective
from qgen._core.potentials.tables cimport tabulate


cdef inline const double* deviation(DriveWorkspace* work, const double* controls) noexcept nogil:
    cdef Py_ssize_t index
    if not work.drive.reference:
        return controls
    for index in range(work.count):
        work.correction[index] = controls[index] - work.drive.reference[index]
    return work.correction


cdef inline double evaluate(Objective* objective) noexcept nogil:
    cdef DriveWorkspace* work = <DriveWorkspace*> objective
    cdef const Drive* drive = work.drive
    cdef Py_ssize_t index, column
    cdef double value = smoothness_term(&drive.smoothness, deviation(work, work.trial)), part
    objective.parts[0], objective.scale = value, fabs(value)
    objective.parts[1 + drive.terms.count] = objective.noise = work.constrained.infidelity = 0
    roll_out(work)
    for index in range(drive.terms.count):
        part = 0
        for column in range(drive.columns):
            part += tabulate(
                work.tables + index * drive.columns + column, drive.terms.items + index,
                work.bases.at[column], N * N, objective.smoothing,
            )
        objective.parts[1 + index] = part
        objective.scale += fabs(part)
        objective.noise += 64 * DBL_EPSILON * sqrt(drive.steps) * fabs(part)
        value += part
    for index in range(drive.target_count):
        value += measure_target(work, index)
    part = barrier(work)
    objective.noise += 32 * DBL_EPSILON * (objective.scale + fabs(part)) + 1e-26
    # Rounding in the recursion grows with the penalty, which is what it has to cancel.
    objective.least_shift = 1e-7 + 1e-13 * work.constrained.penalty
    return value + part


cdef inline void linearise(Objective* objective) noexcept nogil:
    cdef DriveWorkspace* work = <DriveWorkspace*> objective
    cdef const Drive* drive = work.drive
    cdef Py_ssize_t row, index, states = work.riccati.states
    work.base, work.trial = work.trial, work.base
    memset(work.costates, 0, (drive.steps + 1) * work.ambient * sizeof(double))
    for index in range(drive.target_count):
        memset(
            work.riccati.at[drive.targets[index].node - 1].curvature, 0,
            states * states * sizeof(double),
        )
    for row in range(work.length if drive.terms.count else 0):
        differentiate_potentials(work, row)
    for index in range(drive.target_count):
        add_target_derivatives(work, index)
    for index in range(drive.steps * work.ambient - 1, -1, -1):
        work.costates[index] += work.costates[index + work.ambient]
    for row in range(work.length):
        differentiate_steps(work, row)
    add_smoothness_derivatives(
        &drive.smoothness, 1, deviation(work, work.base), objective.gradient,
        work.riccati.at.direct, work.riccati.at.coupling,
    )
    add_barrier_derivatives(work)
    keep_target_frames(work)


cdef inline bint factorise(Objective* objective, double shift) noexcept nogil:
    cdef DriveWorkspace* work = <DriveWorkspace*> objective
    return factorise_riccati(&work.riccati, shift * objective.mass)


cdef inline void substitute(Objective* objective, double* vector) noexcept nogil:
    solve_riccati(&(<DriveWorkspace*> objective).riccati, vector)


cdef inline void correct(Objective* objective, const double* step, double length) noexcept nogil:
    """The pulses that meet a target form a curved set, and a stiff penalty punishes leaving it."""
    cdef DriveWorkspace* work = <DriveWorkspace*> objective
    cdef Py_ssize_t index
    memset(work.correction, 0, work.count * sizeof(double))
    for index in range(work.drive.target_count):
        add_target_error(work, index)
    solve_riccati(&work.riccati, work.correction)
    for index in range(work.count):
        work.correction[index] += length * step[index]
    move(objective, work.correction, 1)


cdef inline void keep(Objective* objective) noexcept nogil:
    cdef DriveWorkspace* work = <DriveWorkspace*> objective
    memcpy(work.kept, work.base, 3 * work.count * sizeof(double))


cdef inline void recall(Objective* objective) noexcept nogil:
    cdef DriveWorkspace* work = <DriveWorkspace*> objective
    memcpy(work.trial, work.kept, 3 * work.count * sizeof(double))


cdef inline void read(Constrained* f, double* controls, double* kets) noexcept nogil:
    """The trial point, and the path of its first column."""
    cdef DriveWorkspace* work = <DriveWorkspace*> f
    cdef Py_ssize_t node
    memcpy(controls, work.trial, work.count * sizeof(double))
    for node in range(work.drive.steps + 1):
        get_lane(kets + 2 * N * node, work.bases + node % work.length, node // work.length, 2 * N)


cdef inline Constrained* create(const Drive* drive) noexcept nogil:
    """A new workspace, or NULL if there is no memory for it."""
    cdef DriveWorkspace measured
    cdef Arena arena = Arena(NULL, sizeof(DriveWorkspace))
    lay_out(&measured, &arena, drive)
    if not allocate(&arena, sizeof(DriveWorkspace)):
        return NULL
    cdef DriveWorkspace* work = <DriveWorkspace*> arena.memory
    lay_out(work, &arena, drive)

    cdef Objective* objective = &work.constrained.objective
    cdef double m = drive.controls, width = work.riccati.states + 2 * m
    objective.size = work.count
    objective.cost = drive.steps * (
        100 * N * N * N * (m + 1) + 4 * m * width * width + 50 * N * N * drive.terms.count + 2000
    )
    objective.mass = 1.0 / drive.steps
    objective.longest_step = 2
    objective.least_shift = 1e-7
    objective.evaluate = evaluate
    objective.linearise = linearise
    objective.factorise = factorise
    objective.substitute = substitute
    objective.move = move
    objective.correct = correct
    objective.keep = keep
    objective.recall = recall
    work.constrained.update_multipliers = update_multipliers
    return &work.constrained
