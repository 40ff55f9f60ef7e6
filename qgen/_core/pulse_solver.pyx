"""The optimal control problem of a pulse, as Python sees it: its optimisers, and its functions."""

from libc.math cimport INFINITY, NAN
from libc.stdlib cimport free
from libc.string cimport memcpy

import numpy

from derived.solver.outcomes cimport ITERATION_LIMIT, NOT_FINITE, Outcome
from qgen._core.algebra.arena cimport Arena
from qgen._core.algebra.lanes cimport LANES
from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.descriptions cimport doubles
from qgen._core.interface cimport Objective, capsule
from qgen._core.kkt.border cimport add_pull_back
from qgen._core.mpc.device cimport create, describe
from qgen._core.mpc.lifted cimport create as create_lifted, describe as describe_lifted
from qgen._core.mpc.state cimport LoopKind
from qgen._core.ocp.evaluation cimport evaluate, linearise
from qgen._core.ocp.layout cimport create_model, measure_model
from qgen._core.ocp.model cimport Model, Numerics
from qgen._core.ocp.numerics cimport read_discretised
from qgen._core.ocp.problem cimport ControlProblem, path_size, residual_size, unknown_count
from qgen._core.ocp.targets cimport squared_residual
from qgen._core.optimisers.augmented_lagrangian cimport Augmented, centre_duals, lay_out_augmented
from qgen._core.optimisers.multipliers cimport meet_targets
from qgen._core.optimisers.pulse_objective cimport attach_model
from qgen._core.optimisers.run cimport HISTORY_COLUMNS, Run, new_run, raise_if_pending
from qgen._core.optimisers.sqp.direction cimport Direction, evaluate_with_barrier, lay_out_direction
from qgen._core.optimisers.sqp.stages cimport advance, begin_start, settle
from qgen._core.optimisers.sqp.state cimport Sqp

lanes = LANES
# The horizons whose plans are pulses are here, so that they share this module's instruction sets.
cdef LoopKind DEVICE = LoopKind(describe, create)
cdef LoopKind LIFTED = LoopKind(describe_lifted, create_lifted)
device_kind, lifted_kind = capsule(&DEVICE), capsule(&LIFTED)


cdef class Start:
    """One local solve by the SQP. Other threads may read its figures while it runs."""

    cdef Sqp sqp
    cdef Run run
    cdef object others
    cdef readonly object pulse, best_pulse, history
    cdef readonly int outcome

    @property
    def iterations(self):
        return self.run.iterations

    @property
    def is_optimising(self):
        return self.sqp.is_optimising

    @property
    def objective(self):
        return self.sqp.objective

    @property
    def best_objective(self):
        """That of `best_pulse`. It is infinite until the targets have been met."""
        return self.sqp.best_objective

    @property
    def violation(self):
        """The squared residuals of `pulse`."""
        return self.sqp.violation


cdef class PulseSolver:
    """One problem with its numerics. Several threads may use it at once. A `pulse` is its
    unknowns."""

    cdef ControlProblem problem
    cdef Numerics numerics
    cdef list kept
    cdef size_t spare  # bytes, for either optimiser
    cdef Py_ssize_t unknowns
    cdef object rows  # how many limits there are, once that is known
    cdef readonly size_t memory  # that each thread needs

    def __cinit__(self, source):
        cdef Direction step
        cdef Augmented f
        cdef Arena first = Arena(NULL, 0), second = Arena(NULL, 0)
        self.kept = read_discretised(&self.problem, &self.numerics, source)
        lay_out_direction(&step, &first, &self.problem)
        lay_out_augmented(&f, &second, &self.problem)
        self.spare, self.unknowns = max(first.used, second.used), unknown_count(&self.problem)
        self.memory = measure_model(&self.problem, &self.numerics, self.spare)

    cdef Model* workspace(self, const double* z) except NULL:
        """With that pulse as its base and its trial. free() releases it."""
        cdef Model* model = create_model(&self.problem, &self.numerics, self.spare)
        if not model:
            raise MemoryError
        memcpy(model.base.z, z, self.unknowns * sizeof(double))
        memcpy(model.trial.z, z, self.unknowns * sizeof(double))
        return model

    cdef Model* resume(self, Start start, Direction* step) except NULL:
        cdef Model* model = self.workspace(start.sqp.z)
        cdef Arena arena = Arena(<char*> model.spare, 0)
        cdef Py_ssize_t index
        lay_out_direction(step, &arena, &self.problem)
        step.active, model.smoothing = start.sqp.active, start.sqp.smoothing
        for index in range(model.played if self.numerics.has_rows else 0):
            step.active[index] = model.limits.lower[index] == model.limits.upper[index]
        return model

    cdef Model* augment(self, pulse, Augmented* f) except NULL:
        cdef Model* model = self.workspace(doubles(pulse, self.unknowns))
        cdef Arena arena = Arena(<char*> model.spare, 0)
        lay_out_augmented(f, &arena, &self.problem)
        attach_model(&f.pulse, model)
        return model

    def start(self, pulse, double metric, Py_ssize_t most_iterations, double warm_gap=0):
        """For the SQP, from a pulse within the limits. See `metric` and `gap` in Sqp."""
        cdef Start start = Start()
        cdef Sqp* sqp = &start.sqp
        cdef Py_ssize_t targets = self.problem.target_count
        cdef Py_ssize_t residuals = targets * residual_size(&self.problem)
        cdef Model* model
        start.pulse, start.best_pulse = numpy.array(pulse, order="C"), numpy.array(pulse, order="C")
        sqp.z, sqp.best = doubles(start.pulse, self.unknowns), doubles(start.best_pulse, -1)
        if self.rows is None:
            model = self.workspace(sqp.z)
            self.rows = model.limits.count
            free(model)
        start.history = numpy.zeros((most_iterations, HISTORY_COLUMNS))
        start.others = numpy.zeros(self.unknowns + residuals + targets + self.rows)
        start.outcome = ITERATION_LIMIT
        start.run = new_run(most_iterations, doubles(start.history, -1), NULL)
        sqp.active = doubles(start.others, -1)
        sqp.multipliers = sqp.active + self.unknowns
        sqp.inequality_multipliers = sqp.multipliers + residuals
        sqp.duals = sqp.inequality_multipliers + targets
        begin_start(&self.problem, sqp, metric, warm_gap, self.rows > 0)
        return start

    def advance(self, Start start, Py_ssize_t iterations, bytearray cancelled, bint until_feasible):
        cdef Direction step
        cdef Model* model = self.resume(start, &step)
        start.run.limit = min(start.run.iterations + iterations, len(start.history))
        start.run.cancelled = cancelled
        with nogil:
            if evaluate_with_barrier(model, &model.base):
                start.outcome = advance(model, &step, &start.sqp, &start.run, until_feasible)
            else:
                start.outcome = NOT_FINITE
            free(model)

    def settle(self, Start start, Py_ssize_t iterations):
        """Put a start that was cut short onto its targets."""
        cdef Direction step
        cdef Model* model = self.resume(start, &step)
        with nogil:
            if evaluate_with_barrier(model, &model.base):
                settle(model, &step, &start.sqp, iterations)
            free(model)

    def minimise(self, pulse, double penalty, Py_ssize_t limit, bytearray cancelled):
        """By the augmented Lagrangian, in place, from strictly within the limits. The first
        `penalty` is a multiple of the pulse's action.

        Returns the outcome, the action's parts, the history, the violation and the path.
        """
        history, path = numpy.empty((limit, HISTORY_COLUMNS)), numpy.empty(path_size(&self.problem))
        cdef double* z = doubles(pulse, self.unknowns)
        cdef Run run = new_run(limit, doubles(history, -1), cancelled)
        cdef Augmented f
        cdef Objective* objective = &f.pulse.objective
        cdef Model* model = self.augment(pulse, &f)
        cdef Outcome outcome
        try:
            with nogil:
                outcome = meet_targets(&f, &run, penalty)
                objective.smoothing = 0
                objective.evaluate(objective)
                memcpy(z, model.trial.z, self.unknowns * sizeof(double))
            raise_if_pending()
            memcpy(doubles(path, -1), model.trial.path, path.nbytes)
            parts = [objective.parts[index] for index in range(2 + self.problem.terms.count)]
            return <int> outcome, parts, history[:run.iterations], f.violation, path
        finally:
            free(model)

    def values(self, pulse):
        """The action's parts with no kink rounded off, and each target's infidelity. They are
        infinite if the pulse is too strong."""
        cdef Py_ssize_t index
        cdef double jet[3]
        parts = numpy.full(2 + self.problem.terms.count, INFINITY)
        infidelities = numpy.full(self.problem.target_count, INFINITY)
        cdef double* found = doubles(infidelities, -1)
        cdef double* found_parts = doubles(parts, -1)
        cdef Model* model = self.workspace(doubles(pulse, self.unknowns))
        with nogil:
            if evaluate(model, &model.base):
                memcpy(found_parts, model.base.parts, (2 + self.problem.terms.count) * 8)
                for index in range(self.problem.target_count):
                    self.problem.targets[index].kind.infidelity(
                        squared_residual(model, &model.base, index), jet
                    )
                    found[index] = jet[0]
            free(model)
        return parts, infidelities

    def noise_share(self, pulse, Py_ssize_t target):
        """Of a target's infidelity, and that infidelity. Both are NaN for too strong a pulse."""
        cdef Model* model = self.workspace(doubles(pulse, self.unknowns))
        cdef const double* residual = model.base.residuals + target * model.residual_size
        cdef double whole[3]
        cdef double coherent[3]
        whole[0] = coherent[0] = NAN
        if evaluate(model, &model.base):
            kind = self.problem.targets[target].kind
            kind.infidelity(squared_residual(model, &model.base, target), whole)
            kind.infidelity(dot(residual, residual, model.states), coherent)
        free(model)
        return whole[0] - coherent[0], whole[0]

    def infidelity_at(self, double squared):
        """That of the last target, if its residual has that squared length."""
        cdef double jet[3]
        self.problem.targets[self.problem.target_count - 1].kind.infidelity(squared, jet)
        return jet[0]

    def infidelity_gradient(self, pulse, Py_ssize_t target):
        """NaN if the pulse is too strong."""
        cdef double jet[3]
        cdef Py_ssize_t size = residual_size(&self.problem)
        gradient = numpy.zeros(self.unknowns)
        forces = numpy.zeros((self.problem.target_count, size))
        cdef double* force = doubles(forces[target], size)
        cdef double* found = doubles(gradient, -1)
        cdef Model* model = self.workspace(doubles(pulse, self.unknowns))
        cdef bint is_known
        with nogil:
            is_known = evaluate(model, &model.base)
            if is_known:
                self.problem.targets[target].kind.infidelity(
                    squared_residual(model, &model.base, target), jet
                )
                add_scaled(force, 2 * jet[1], model.base.residuals + target * size, size)
                model.slope_errors[0] = model.slope_errors[1]
                linearise(model, NULL)
                add_pull_back(model, force - target * size, found)
            free(model)
        return gradient if is_known else gradient + numpy.nan

    def path(self, pulse):
        """The states at the nodes, as they are laid out in the model. NaN if it is too strong."""
        path = numpy.full(path_size(&self.problem), numpy.nan)
        cdef double* entries = doubles(path, -1)
        cdef Model* model = self.workspace(doubles(pulse, self.unknowns))
        if evaluate(model, &model.base):
            memcpy(entries, model.base.path, path_size(&self.problem) * sizeof(double))
        free(model)
        return path

    def expansion(self, pulse, double penalty=0, double barrier=0, double shift=0, force=None):
        """The value and the gradient of the objective, with a penalty on the targets that are not
        weighted and a barrier on the limits. Given a force, also its product with the inverse of
        the Hessian plus `shift`."""
        cdef Augmented f
        cdef Objective* objective = &f.pulse.objective
        gradient = numpy.full(self.unknowns, numpy.nan)
        cdef double* found = doubles(gradient, -1)
        cdef Model* model = self.augment(pulse, &f)
        cdef double value
        try:
            with nogil:
                f.penalty, f.barrier = penalty, barrier
                model.limits.count *= barrier > 0
                centre_duals(&f)
                value = objective.evaluate(objective)
                if value < INFINITY:
                    objective.linearise(objective)
                    memcpy(found, objective.gradient, self.unknowns * sizeof(double))
            if force is None:
                return value, gradient
            if not (value < INFINITY and objective.factorise(objective, shift / objective.mass)):
                raise ValueError("not positive definite")
            response = numpy.array(force, float).ravel()
            objective.substitute(objective, doubles(response, self.unknowns))
            return value, gradient, response
        finally:
            free(model)
