"""Local solves of a driven problem, by Newton's method on Riccati's recursion."""

from libc.stdlib cimport free
from libc.string cimport memcpy

import numpy

from derived.solver.outcomes cimport Outcome
from qgen._core.descriptions cimport doubles, read_drive
from qgen._core.interface cimport Constrained, Drive, DriveKernel, Objective, contents
from qgen._core.optimisers.multipliers cimport meet_targets
from qgen._core.optimisers.run cimport HISTORY_COLUMNS, Run, new_run, raise_if_pending


cdef class PulseSolver:
    """One drive in one dimension's kernel. Several threads may solve it at once."""

    cdef const DriveKernel* kernel
    cdef Drive drive
    cdef Py_ssize_t levels
    cdef list kept

    def __cinit__(self, kernel, squared_distance, source):
        self.kernel, self.levels = <const DriveKernel*> contents(kernel), len(source.initial)
        self.kept = read_drive(&self.drive, squared_distance, source)

    cdef Constrained* workspace(self, const double* controls) except NULL:
        cdef Constrained* f = self.kernel.create(&self.drive)
        if not f:
            raise MemoryError
        self.kernel.write(f, controls)
        return f

    def solve(
        self, controls, double penalty, double barrier, Py_ssize_t limit, bytearray cancelled
    ):
        """Minimise in place. The first `penalty` and `barrier` are multiples of the guess's action.

        Returns the outcome, the action's parts, the history, the exact targets' infidelity and
        the first column's path.
        """
        history = numpy.empty((limit, HISTORY_COLUMNS))
        kets = numpy.empty((self.drive.steps + 1, self.levels), complex)
        cdef double* path = doubles(kets, -1)
        cdef double* u = doubles(controls, self.drive.steps * self.drive.controls)
        cdef Run run = new_run(limit, doubles(history, -1), cancelled)
        cdef Constrained* f = self.workspace(u)
        cdef Outcome outcome
        cdef double scale
        try:
            with nogil:
                f.objective.evaluate(&f.objective)
                scale = max(0.1, f.objective.scale)
                f.penalty, f.barrier = penalty * scale, barrier * scale
                self.kernel.write(f, u)
                outcome = meet_targets(f, &run, 1e-11 * min(1.0, scale), self.drive.terms.kinked)
                f.objective.smoothing = 0
                f.objective.evaluate(&f.objective)
                self.kernel.read(f, u, path)
            raise_if_pending()
            parts = [f.objective.parts[index] for index in range(2 + self.drive.terms.count)]
            return <int> outcome, parts, history[:run.iterations], f.infidelity, kets
        finally:
            free(f)

    def linearise(self, controls, double penalty, double barrier, double shift, vector):
        """The value and the gradient, with exact targets under a penalty. The vector is replaced
        by its product with the inverse of the Hessian plus `shift`."""
        cdef Py_ssize_t size = self.drive.steps * self.drive.controls
        cdef double* u = doubles(controls, size)
        cdef Constrained* f = self.workspace(u)
        cdef Objective* objective = &f.objective
        try:
            f.penalty, f.barrier = penalty, barrier
            self.kernel.write(f, u)
            value, gradient = objective.evaluate(objective), numpy.empty(size)
            objective.linearise(objective)
            if not objective.factorise(objective, shift / objective.mass):
                raise ValueError("not positive definite")
            objective.substitute(objective, doubles(vector, size))
            memcpy(doubles(gradient, size), objective.gradient, size * sizeof(double))
            return value, gradient
        finally:
            free(f)
