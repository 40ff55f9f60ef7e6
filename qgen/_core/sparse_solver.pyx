"""Local solves for a device of any size, in stretches, so that many starts can race."""

from libc.math cimport INFINITY
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

import numpy

from derived.solver.outcomes cimport ITERATION_LIMIT, NOT_FINITE
from qgen._core.algebra.lanes cimport LANES
from qgen._core.descriptions cimport doubles
from qgen._core.interface cimport capsule
from qgen._core.mpc.device cimport create, describe
from qgen._core.mpc.state cimport LoopKind
from qgen._core.optimisers.run cimport HISTORY_COLUMNS, Run, new_run
from qgen._core.pulse.constraint cimport set_costs
from qgen._core.pulse.descent cimport Descent, add_barrier, shortfall
from qgen._core.pulse.description cimport read_device
from qgen._core.pulse.engine cimport evaluate, linearise, respond
from qgen._core.pulse.layout cimport create_model, measure_model
from qgen._core.pulse.model cimport ACTION, Device, Model, path_size
from qgen._core.pulse.stages cimport FIRST_GAP, SHARP, advance, settle
from qgen._core.pulse.steps cimport Step, factorise_damped, find_change, lay_out_step

lanes = LANES
# A device's horizon is here, so that it shares the series and its instruction sets.
cdef LoopKind DEVICE = LoopKind(describe, create)
device_kind = capsule(&DEVICE)


cdef class Start:
    """One local solve. Other threads may read its figures while it runs."""

    cdef Descent descent
    cdef Run run
    cdef object others
    cdef readonly object pulse, best_pulse, history
    cdef readonly int outcome

    @property
    def iterations(self):
        return self.run.iterations

    @property
    def is_smoothing(self):
        return self.descent.is_smoothing

    @property
    def action(self):
        return self.descent.action

    @property
    def best_action(self):
        """That of `best_pulse`. It is infinite until the targets have been met."""
        return self.descent.best_action

    @property
    def shortfall(self):
        """The squared residual of `pulse`."""
        return self.descent.shortfall


cdef class SparseSolver:
    """One device. Several threads may each advance a start of it at once."""

    cdef Device device
    cdef list kept
    cdef size_t step_size
    cdef Py_ssize_t unknowns, residuals
    cdef readonly size_t memory  # that each thread needs

    def __cinit__(self, squared_distance, source):
        cdef Step step
        self.kept = read_device(&self.device, squared_distance, source)
        self.step_size = lay_out_step(&step, NULL, &self.device) + 64
        self.unknowns = self.device.steps * self.device.generators.controls
        self.residuals = step.size
        self.memory = measure_model(&self.device, self.step_size)

    cdef Model* workspace(self, Step* step, const double* u, double smoothing) except NULL:
        cdef Model* model = create_model(&self.device, self.step_size)
        if not model:
            raise MemoryError
        lay_out_step(step, <char*> model.spare, &self.device)
        memcpy(model.base.u, u, self.unknowns * sizeof(double))
        model.smoothing = smoothing
        return model

    def start(self, pulse, double metric, Py_ssize_t most_iterations, double warm_gap=0):
        """From a pulse within the limits. See `metric` and `gap` in Descent."""
        cdef Py_ssize_t index
        cdef Start start = Start()
        cdef Descent* descent = &start.descent
        start.pulse, start.best_pulse = numpy.array(pulse, order="C"), numpy.array(pulse, order="C")
        start.history = numpy.zeros((most_iterations, HISTORY_COLUMNS))
        start.others = numpy.zeros(
            self.unknowns + self.residuals + self.device.limits.count + self.device.target_count
        )
        start.outcome = ITERATION_LIMIT
        start.run = new_run(most_iterations, doubles(start.history, -1), NULL)
        descent.u = doubles(start.pulse, self.unknowns)
        descent.best = doubles(start.best_pulse, self.unknowns)
        descent.pinned = doubles(start.others, -1)
        descent.multipliers = descent.pinned + self.unknowns
        descent.duals = descent.multipliers + self.residuals
        descent.ceiling_multipliers = descent.duals + self.device.limits.count
        for index in range(self.unknowns if self.device.has_barrier else 0):
            descent.pinned[index] = (
                self.device.bounds[index] == self.device.bounds[self.unknowns + index]
            )
        descent.is_warm = warm_gap > 0
        if self.device.limits.count or self.device.headroom or self.device.aim != ACTION:
            descent.gap = warm_gap or FIRST_GAP
        descent.best_action = descent.action = descent.shortfall = descent.milestone = INFINITY
        descent.damping, descent.metric, descent.goal_weight = 0.1, metric, 1
        descent.smoothing = 1e-2 if self.device.terms.kinked else SHARP
        return start

    def advance(self, Start start, Py_ssize_t iterations, bytearray cancelled, bint only_reach):
        cdef Step step
        cdef Model* model = self.workspace(&step, start.descent.u, start.descent.smoothing)
        start.run.limit = min(start.run.iterations + iterations, len(start.history))
        start.run.cancelled, step.pinned = cancelled, start.descent.pinned
        with nogil:
            if evaluate(model, &model.base):
                start.outcome = advance(model, &step, &start.descent, &start.run, only_reach)
            else:
                start.outcome = NOT_FINITE
            free(model)

    def settle(self, Start start, Py_ssize_t iterations):
        """Put a start that was cut short onto its targets."""
        cdef Step step
        cdef Model* model = self.workspace(&step, start.descent.u, start.descent.smoothing)
        step.pinned = start.descent.pinned
        with nogil:
            if evaluate(model, &model.base):
                settle(model, &step, &start.descent, iterations)
            free(model)

    def parts(self, pulse):
        """Of the action, with no kink rounded off."""
        cdef Step step
        cdef Model* model = self.workspace(&step, doubles(pulse, self.unknowns), 0)
        cdef bint is_known = evaluate(model, &model.base)
        parts = [
            model.base.parts[index] if is_known else INFINITY
            for index in range(2 + self.device.terms.count)
        ]
        free(model)
        return parts

    def path(self, pulse):
        """The states at the nodes, as they are laid out in the model. NaN if it is too strong."""
        cdef Step step
        path = numpy.full(path_size(&self.device), numpy.nan)
        cdef double* entries = doubles(path, -1)
        cdef Model* model = self.workspace(&step, doubles(pulse, self.unknowns), 0)
        if evaluate(model, &model.base):
            memcpy(entries, model.base.path, path_size(&self.device) * sizeof(double))
        free(model)
        return path

    def linearise(self, pulse, double penalty, double shift, pinned, force, double barrier=0):
        """With every hard target under a penalty: the value, Newton's step for the Hessian plus
        `shift` with the `pinned` controls taken to their bounds, and the response to a force."""
        cdef Step step
        cdef Descent descent
        cdef Py_ssize_t index
        multipliers, change = numpy.zeros(self.residuals), numpy.empty(self.unknowns)
        response = numpy.array(force, float).ravel()
        cdef Model* model = self.workspace(&step, doubles(pulse, self.unknowns), 0)
        try:
            memset(&descent, 0, sizeof(Descent))
            descent.penalty = descent.exact_penalty = penalty
            descent.multipliers = doubles(multipliers, -1)
            step.pinned, step.is_curved = doubles(pinned, self.unknowns), True
            evaluate(model, &model.base)
            set_costs(model, &descent)
            for index in range(self.residuals):
                step.multipliers[index] = (
                    model.linearised[index // model.states].penalty * model.base.residuals[index]
                )
            linearise(model, step.multipliers)
            descent.duals = step.duals
            add_barrier(model, &descent, barrier)
            for index in range(self.device.generators.controls):
                step.masses[index] = shift
            if not factorise_damped(model, &step):
                raise ValueError("not positive definite")
            find_change(model, &step)
            memcpy(doubles(change, -1), step.change, self.unknowns * sizeof(double))
            respond(model, doubles(response, self.unknowns), doubles(multipliers, -1))
            hard = shortfall(model, &model.base) if model.has_hard_targets else 0
            value = model.base.action + penalty * hard / 2
            return value + (barrier and barrier * model.base.barrier), change, response
        finally:
            free(model)
