"""A pulse's problem as an Objective for Newton's method: what its two users have in common.

They are the augmented Lagrangian of a plan, and the horizon of a controller.
"""

from libc.string cimport memcpy

from qgen._core.algebra.arena cimport Arena, take_doubles
from qgen._core.interface cimport Objective
from qgen._core.ocp.banded cimport Banded, add_to_diagonal, clear_banded, take_banded
from qgen._core.ocp.evaluation cimport evaluate
from qgen._core.ocp.model cimport Model
from qgen._core.ocp.problem cimport ControlProblem, unknown_count

cdef extern from *:
    const double LEAST_SHIFT "1e-7"
    const double LONGEST_STEP "2.0"  # in one control's natural size

ctypedef struct PulseObjective:
    Objective objective
    Model* model
    Banded added  # to the Hessian, by the shift and the limits
    double* shifts  # of each input
    double* kept


cdef inline double evaluate_action(Objective* objective) noexcept nogil:
    cdef Model* model = (<PulseObjective*> objective).model
    model.smoothing = objective.smoothing
    objective.parts = model.trial.parts
    objective.scale = model.trial.scale if evaluate(model, &model.trial) else 0
    return model.trial.objective


cdef inline void move_base_to_trial(Model* model) noexcept nogil:
    model.base, model.trial = model.trial, model.base
    memcpy(model.trial.z, model.base.z, model.unknowns * sizeof(double))


cdef inline void begin_added(PulseObjective* pulse, double shift) noexcept nogil:
    cdef Py_ssize_t j
    clear_banded(&pulse.added)
    for j in range(pulse.model.problem.controls + pulse.model.problem.statics):
        pulse.shifts[j] = shift * pulse.objective.mass
    if shift:
        add_to_diagonal(&pulse.added, pulse.shifts)


cdef inline void step_from_base(Model* model, const double* step, double length) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(model.unknowns):
        model.trial.z[index] = model.base.z[index] + length * step[index]


cdef inline void keep_base(Objective* objective) noexcept nogil:
    cdef PulseObjective* pulse = <PulseObjective*> objective
    memcpy(pulse.kept, pulse.model.base.z, objective.size * sizeof(double))


cdef inline void recall_base(Objective* objective) noexcept nogil:
    cdef PulseObjective* pulse = <PulseObjective*> objective
    memcpy(pulse.model.trial.z, pulse.kept, objective.size * sizeof(double))


cdef inline void lay_out_objective(
    PulseObjective* pulse, Arena* arena, const ControlProblem* problem
) noexcept nogil:
    cdef Objective* objective = &pulse.objective
    cdef double levels = problem.levels, inputs = problem.controls + problem.statics
    objective.size, objective.mass = unknown_count(problem), 1.0 / problem.steps
    objective.cost = problem.steps * (inputs + levels) * (400 * levels ** 2 + 4 * inputs ** 2)
    objective.least_shift, objective.longest_step = LEAST_SHIFT, LONGEST_STEP
    objective.keep, objective.recall = keep_base, recall_base
    objective.scratch = take_doubles(arena, 2 * objective.size)
    pulse.added, pulse.kept = take_banded(arena, problem), take_doubles(arena, objective.size)
    pulse.shifts = take_doubles(arena, problem.controls + problem.statics)


cdef inline void attach_model(PulseObjective* pulse, Model* model) noexcept nogil:
    pulse.model, pulse.objective.gradient = model, model.lq.gradient
