"""Initial-value problems, for one potential in one dimension's kernel."""

from libc.stdlib cimport free
from libc.string cimport memcpy

import numpy

from derived.solver.outcomes cimport CONVERGED, Outcome
from qgen._core.descriptions cimport doubles, read_constants, read_lagrangian, read_terms
from qgen._core.interface cimport Flow, MotionKernel, contents
from qgen._core.optimisers.run cimport Run, is_interrupted, new_run, raise_if_pending


cdef class Integrator:
    """It has one workspace, which only `march` uses without the GIL."""

    cdef const MotionKernel* kernel
    cdef Flow flow
    cdef Py_ssize_t levels
    cdef void* work
    cdef list kept

    def __cinit__(self, kernel, source):
        self.kernel = <const MotionKernel*> contents(kernel)
        self.levels, self.kept = source.levels, []
        self.flow.constants, self.flow.rounds = read_constants(source.constants), source.rounds
        self.flow.terms = read_terms(source.terms, 1, self.levels, self.kept)
        read_lagrangian(&self.flow.lagrangian, source.lagrangian, self.kept)
        self.work = self.kernel.create(&self.flow)
        if not self.work:
            raise MemoryError

    def __dealloc__(self):
        free(self.work)

    def gradients(self, kets, times):
        """Of the potential, at kets (count, n + 1)."""
        cdef Py_ssize_t count = len(kets), size = 2 * self.levels, index
        result = numpy.empty((count, self.levels), complex)
        cdef const double* ket = doubles(kets, count * size)
        cdef const double* time = doubles(times, count)
        cdef double* tangent = doubles(result, -1)
        for index in range(count):
            self.kernel.gradient(self.work, time[index], ket + index * size, tangent + index * size)
        return result

    def rates(self, double time, state):
        """The derivative of a qubit's (n, v, a, j), or of the kets (psi, v, A, B) as reals."""
        cdef bint on_sphere = len(state) == 12 and self.levels == 2
        cdef Py_ssize_t size = 12 if on_sphere else 8 * self.levels
        result = numpy.empty(size)
        (self.kernel.sphere_rates if on_sphere else self.kernel.projective_rates)(
            self.work, time, doubles(state, size), doubles(result, size)
        )
        return result

    def lifted_rates(self, double time, state):
        """The derivative of the matrices (U, H, H', M), as reals."""
        cdef Py_ssize_t size = 8 * self.levels * self.levels
        result = numpy.empty(size)
        self.kernel.lifted_rates(self.work, time, doubles(state, size), doubles(result, size))
        return result

    def lifted_conserved(self, states):
        """For matrices (count, 4, n + 1, n + 1): L and the energy (count, 2), both less V, and the
        moment (count, n + 1, n + 1)."""
        cdef Py_ssize_t count = len(states), size = 2 * self.levels * self.levels, index
        values = numpy.empty((count, 2))
        moments = numpy.empty((count, self.levels, self.levels), complex)
        cdef const double* state = doubles(states, 4 * count * size)
        cdef double* value = doubles(values, -1)
        cdef double* moment = doubles(moments, -1)
        for index in range(count):
            self.kernel.lifted_conserved(
                self.work, state + 4 * index * size, value + 2 * index, moment + index * size
            )
        return values, moments

    def conserved(self, states, times):
        """For kets (count, 4, n + 1): L and the energy (count, 2), both less V, and the moment
        and the momentum (count, 2, n + 1)."""
        cdef Py_ssize_t count = len(states), size = 2 * self.levels, index
        values, kets = numpy.empty((count, 2)), numpy.empty((count, 2, self.levels), complex)
        cdef const double* state = doubles(states, 4 * count * size)
        cdef double* value = doubles(values, -1)
        cdef double* ket = doubles(kets, -1)
        cdef const double* time = doubles(times, count)
        for index in range(count):
            self.kernel.conserved(
                self.work, time[index], state + 4 * index * size, value + 2 * index,
                ket + 2 * index * size,
            )
        return values, kets

    def march(self, state, nodes, Py_ssize_t first, bint lifted, double share):
        """Advance a MarchingState or a LiftedState from node `first`, once for each of the `nodes`.
        Those get its kets, or if lifted its unitaries.

        Returns the number of steps that succeeded, and the last one's outcome.
        """
        cdef Py_ssize_t levels = self.levels, count = len(nodes), done = 0, r
        cdef Py_ssize_t width = 2 * levels if lifted else 2
        cdef double* entries = doubles(state, 2 * levels * (4 * levels if lifted else levels + 4))
        cdef double* node = doubles(nodes, count * levels * width)
        cdef Run run = new_run(0, NULL, NULL)
        cdef double cost = 100.0 * levels * levels * (levels + self.flow.terms.count + 10)
        cdef Outcome outcome = CONVERGED
        with nogil:
            while done < count and not is_interrupted(&run, cost):
                outcome = (
                    self.kernel.lifted_step(self.work, first + done, entries, 1 if done else share)
                    if lifted else self.kernel.intrinsic_step(self.work, first + done, entries)
                )
                if outcome != CONVERGED:
                    break
                for r in range(levels):
                    memcpy(node + r * width, entries + 2 * r * levels, width * sizeof(double))
                done, node = done + 1, node + levels * width
        raise_if_pending()
        return done, <int> outcome

    def covectors(self, path):
        """For each four nodes in a row, the two covectors of `intrinsic_momentum`."""
        cdef Py_ssize_t count = max(0, len(path) - 3), size = 2 * self.levels, node
        result = numpy.empty((count, 2, self.levels), complex)
        cdef const double* ket = doubles(path, len(path) * size)
        cdef double* pair = doubles(result, -1)
        for node in range(count):
            self.kernel.intrinsic_momentum(
                self.work, node, ket + node * size, pair + 2 * node * size
            )
        return result

    def leaving_momenta(self, generators):
        """In the body frame, for each step but the first and the last."""
        cdef Py_ssize_t count = max(0, len(generators) - 2), step
        cdef Py_ssize_t size = 2 * self.levels * self.levels
        result = numpy.empty((count, self.levels, self.levels), complex)
        cdef const double* xi = doubles(generators, len(generators) * size)
        cdef double* momentum = doubles(result, -1)
        for step in range(count):
            self.kernel.lifted_momentum(self.work, xi + step * size, momentum + step * size)
        return result
