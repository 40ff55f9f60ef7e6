"""Local solves of the intrinsic boundary-value problem."""

from libc.stdlib cimport free
from libc.string cimport memcpy

import numpy

from derived.solver.outcomes cimport INTERRUPTED, TOO_COARSE, Outcome
from qgen._core.descriptions cimport doubles, read_chain
from qgen._core.interface cimport Chain, ChainKernel, Objective, contents
from qgen._core.optimisers.newton cimport descend
from qgen._core.optimisers.run cimport HISTORY_COLUMNS, Run, new_run, raise_if_pending


cdef class Planner:
    """One chain in one dimension's kernel. Several threads may solve it at once."""

    cdef const ChainKernel* kernel
    cdef Chain chain
    cdef Py_ssize_t path_size
    cdef list kept

    def __cinit__(self, kernel, chain):
        self.kernel = <const ChainKernel*> contents(kernel)
        self.kept = read_chain(&self.chain, chain)
        self.path_size = 2 * self.chain.nodes * self.chain.levels

    cdef Objective* workspace(self, const double* path) except NULL:
        cdef Objective* f = self.kernel.create(&self.chain)
        if not f:
            raise MemoryError
        if path:
            self.kernel.write(f, path, self.chain.ghosts)
        return f

    def solve(self, paths, Py_ssize_t limit, bytearray cancelled):
        """Minimise from each path, in place. The GIL is given up once for them all, since taking
        it back can cost as much as a small solve.

        Returns a history for each, and a row of its outcome, its iterations and the action's parts.
        """
        cdef Py_ssize_t count = len(paths), width = 3 + self.chain.terms.count, index
        histories, ends = numpy.empty((count, limit, HISTORY_COLUMNS)), numpy.zeros((count, width))
        cdef double* path = doubles(paths, count * self.path_size)
        cdef double* history = doubles(histories, -1)
        cdef double* end = doubles(ends, -1)
        cdef Run run = new_run(limit, NULL, cancelled)
        cdef Objective* f = self.workspace(NULL)
        cdef Outcome outcome
        cdef double unpolled
        with nogil:
            for index in range(count):
                end[index * width] = <int> INTERRUPTED
            for index in range(count):
                unpolled, run = run.unpolled, new_run(limit, history, run.cancelled)
                run.unpolled = unpolled
                self.kernel.write(f, path, self.chain.ghosts)
                outcome = descend(f, &run, self.chain.terms.kinked, 1e-6)
                end[0] = <int> (outcome if self.kernel.read(f, path) else TOO_COARSE)
                end[1] = run.iterations
                memcpy(end + 2, f.parts, (width - 2) * sizeof(double))
                if outcome == INTERRUPTED:
                    break
                path, end = path + self.path_size, end + width
                history += limit * HISTORY_COLUMNS
            free(f)
        raise_if_pending()
        return histories, ends

    def repeat(self, path, str phase, Py_ssize_t count):
        """Run one phase of an iteration many times, for profiling."""
        cdef Py_ssize_t which = ("derivatives", "factorise", "substitute").index(phase), _
        cdef Objective* f = self.workspace(doubles(path, self.path_size))
        f.evaluate(f)
        f.linearise(f)
        f.move(f, f.scratch, 0)
        f.factorise(f, 1e6)
        with nogil:
            for _ in range(count):
                if which == 0:
                    f.evaluate(f)
                    f.linearise(f)
                elif which == 1:
                    f.factorise(f, 1e6)
                else:
                    f.substitute(f, f.scratch)
        free(f)

    def evaluate(self, path):
        cdef Objective* f = self.workspace(doubles(path, self.path_size))
        cdef double value = f.evaluate(f)
        free(f)
        return value

    def linearise(self, path):
        """The action at a path, its gradient (nodes, 2n) and its Hessian's panels (nodes, 2n, 6n),
        in the frames (nodes, n + 1, n + 1) whose rows are a ket and its tangent basis."""
        cdef Py_ssize_t nodes = self.chain.nodes, size = 2 * (self.chain.levels - 1)
        gradient, band = numpy.empty((nodes, size)), numpy.empty((nodes, size, 3 * size))
        frames = numpy.empty((nodes, self.chain.levels, self.chain.levels), complex)
        cdef Objective* f = self.workspace(doubles(path, self.path_size))
        try:
            value = f.evaluate(f)
            f.linearise(f)
            self.kernel.export(f, doubles(band, -1), doubles(frames, -1))
            memcpy(doubles(gradient, -1), f.gradient, nodes * size * sizeof(double))
            return value, gradient, band, frames
        finally:
            free(f)
