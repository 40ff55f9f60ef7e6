"""A receding horizon: one step of the predictive controller, in memory that is allocated once."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.math cimport NAN
from libc.stdlib cimport free
from libc.string cimport memcpy, memmove, memset, strcmp

import numpy

from derived.solver.outcomes cimport TOO_COARSE
from qgen._core.algebra.kets cimport (
    add_hamiltonian, amplitude, from_bloch_vector, length, logarithm, make_tangent, overlap, rotate,
)
from qgen._core.descriptions cimport doubles, read_chain, zeroed
from qgen._core.interface cimport Chain, ChainKernel, Objective, contents
from qgen._core.optimisers.newton cimport FINEST_SMOOTHING, descend
from qgen._core.optimisers.run cimport HISTORY_COLUMNS, Run, new_run, raise_if_pending

cdef double STEP_TOLERANCE = 1e-4  # the last step is taken, which squares this
cdef double OBSERVER_GAIN = 0.5
cdef object ARRAY = numpy.ndarray


cdef class Horizon:
    """Time is counted in steps, so a Hamiltonian here is h H."""

    cdef const ChainKernel* kernel
    cdef Chain* chain
    cdef list kept
    cdef object step_type, shape
    cdef Objective* f
    cdef Py_ssize_t levels, nodes, limit, sample
    cdef bint takes_bloch, observes, is_busy
    cdef double step_length, unit, bound
    cdef double* history
    cdef object memory
    # In `memory`. The first two are also a step's answer.
    cdef amplitude* applied
    cdef amplitude* plan
    cdef amplitude* intended  # the applied Hamiltonian, before the disturbance is taken off
    cdef amplitude* disturbance
    cdef amplitude* ghosts
    cdef amplitude* state
    cdef amplitude* tangent
    cdef amplitude* shifted  # the last plan but one, shifted
    cdef amplitude* guess

    def __cinit__(self, kernel, chain, plan, hamiltonian, settings):
        self.nodes, self.levels = plan.shape
        self.limit = settings.iterations
        cdef Py_ssize_t size = self.levels
        nothing, history = 0 * hamiltonian, numpy.zeros(self.limit * HISTORY_COLUMNS // 2)
        parts = [nothing, plan, hamiltonian, nothing, plan[[0, -1, 0, 0]], plan, plan, history]
        self.memory = numpy.concatenate([part.ravel() for part in parts], dtype=complex)
        self.applied = <amplitude*> doubles(
            self.memory, 2 * size * (3 * size + 3 * self.nodes + 4) + self.limit * HISTORY_COLUMNS
        )
        self.plan = self.applied + size * size
        self.intended = self.plan + size * self.nodes
        self.disturbance = self.intended + size * size
        self.ghosts = self.disturbance + size * size
        self.state = self.ghosts + 2 * size
        self.tangent = self.state + size
        self.shifted = self.tangent + size
        self.guess = self.shifted + size * self.nodes
        self.history = <double*> (self.guess + size * self.nodes)
        self.takes_bloch, self.observes = settings.takes_bloch, settings.observes
        self.step_length, self.unit = chain.constants.time_unit, chain.unit
        self.step_type, self.shape = settings.step_type, (size, size)
        self.kernel = <const ChainKernel*> contents(kernel)
        self.retarget(chain)

    def __dealloc__(self):
        free(self.f)

    @property
    def time(self):
        """Of the next sample."""
        return self.sample * self.step_length

    def retarget(self, description):
        """Carry on with another action, from the same plan."""
        self.refuse_if_busy()
        cdef list kept = []
        cdef Chain* chain = <Chain*> zeroed(kept, sizeof(Chain))
        kept.append(read_chain(chain, description))
        if (chain.levels, chain.nodes) != (self.levels, self.nodes):
            raise ValueError("not a chain of the same size")
        cdef Objective* f = self.kernel.create(chain)
        if not f:
            raise MemoryError
        free(self.f)
        self.f, self.chain, self.kept, self.bound = f, chain, kept, NAN

    cdef int refuse_if_busy(self) except -1:
        if self.is_busy:
            raise RuntimeError("a controller serves one thread at a time")

    cdef bint take_state(self, array) except -1:
        """From an array that is plainly a ket or a Bloch vector."""
        cdef Py_buffer view
        if type(array) is not ARRAY:
            return False
        try:
            PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
        except ValueError:
            return False
        cdef const double* n = <const double*> view.buf
        cdef double norm = 0
        cdef Py_ssize_t entries = view.shape[0] if view.ndim == 1 else 0, r
        if entries == self.levels and strcmp(view.format, "Zd") == 0:
            memcpy(self.state, n, self.levels * sizeof(amplitude))
            norm = length(self.state, self.levels)
        elif self.takes_bloch and entries == 3 and strcmp(view.format, "d") == 0:
            from_bloch_vector(self.state, n)
            norm = length(self.state, 2)
        PyBuffer_Release(&view)
        if not 1e-100 < norm < 1e100:
            return False
        for r in range(self.levels):
            self.state[r] *= 1 / norm
        return True

    def step(self, state, velocity):
        """None, with nothing changed, unless the state is a sound array. Otherwise a Step."""
        self.refuse_if_busy()
        cdef const amplitude* given = NULL
        if velocity is not None:
            given = <const amplitude*> doubles(velocity, 2 * self.levels)
        if not self.take_state(state):
            return None
        cdef const ChainKernel* kernel = self.kernel
        cdef Py_ssize_t last = self.nodes - 1
        cdef Run run = new_run(self.limit, self.history, NULL)
        cdef double first_costs[2]
        cdef double last_costs[2]
        cdef int outcome
        self.is_busy = True
        with nogil:
            memcpy(self.guess, self.plan, (last + 1) * self.levels * sizeof(amplitude))
            self.shift_plan(last)
            self.place_ghost(given)
            self.extrapolate(last)
            kernel.set_clock(self.f, self.sample * self.step_length)
            kernel.write(self.f, <double*> self.guess, <double*> self.ghosts)
            # The bound is the shifted plan's cost, and the decrease of J rests on not exceeding it.
            self.f.smoothing = FINEST_SMOOTHING
            run.value = self.f.evaluate(self.f)
            run.is_evaluated = run.value * self.unit <= self.bound
            if not run.is_evaluated:
                kernel.write(self.f, <double*> self.plan, <double*> self.ghosts)
            outcome = descend(self.f, &run, self.chain.terms.kinked, STEP_TOLERANCE)
            if not kernel.read(self.f, <double*> self.plan):
                outcome = TOO_COARSE
            kernel.node_costs(self.f, 0, first_costs)
            kernel.node_costs(self.f, last, last_costs)
            self.choose_hamiltonian()
        self.is_busy = False
        self.sample += 1
        raise_if_pending()
        cdef double value = run.value * self.unit, slack = self.bound - value
        cdef double stage_cost = (first_costs[0] + first_costs[1]) * self.unit
        self.bound = value - stage_cost + last_costs[1] * self.unit
        arrays = PyBytes_FromStringAndSize(
            <char*> self.applied, (self.intended - self.applied) * sizeof(amplitude)
        )
        step = self.step_type()
        step._answer = outcome, value, stage_cost, slack, run.iterations, self.shape, arrays, None
        return step

    cdef void shift_plan(self, Py_ssize_t last) noexcept nogil:
        """Drop the first node and append one. Then turn the whole plan onto the measured state."""
        cdef Py_ssize_t size = self.levels, r
        cdef amplitude* end = self.plan + last * size
        cdef amplitude* predicted = self.ghosts
        cdef amplitude mirror
        if self.sample:
            memmove(self.plan, self.plan + size, last * size * sizeof(amplitude))
            if self.chain.quadrature[last].stiffness == 0:  # a free end coasts on
                mirror = 2 * overlap(end, end - 2 * size, size)
                for r in range(size):
                    end[r] = mirror * end[r] - end[r - 2 * size]
        memcpy(predicted, self.plan, size * sizeof(amplitude))
        logarithm(self.tangent, predicted, self.state, size)
        rotate(self.plan, last + 1, predicted, self.tangent, 1, size)
        memcpy(self.plan, self.state, size * sizeof(amplitude))
        if self.observes and self.sample:
            add_hamiltonian(self.disturbance, OBSERVER_GAIN, predicted, self.tangent, size)

    cdef void extrapolate(self, Py_ssize_t last) noexcept nogil:
        """Turn `guess` from the last plan into the shifted one plus the change that the last step
        made to its own shifted plan. That change varies slowly, so this saves iterations."""
        cdef Py_ssize_t size = self.levels, start, node, r
        cdef amplitude onto_solved, onto_shifted
        for node in range(last + 1):
            start = node * size
            onto_solved = overlap(self.guess + start, self.plan + start, size) if node else 0
            onto_shifted = overlap(self.shifted + start, self.plan + start, size) if node else 0
            for r in range(start, start + size):
                self.guess[r] = onto_solved * self.guess[r] - onto_shifted * self.shifted[r]
                self.guess[r] += self.plan[r]
                self.shifted[r] = self.plan[r]

    cdef void place_ghost(self, const amplitude* velocity) noexcept nogil:
        """One step back along the given velocity, or along that of the last Hamiltonian."""
        cdef Py_ssize_t size = self.levels, r, s
        for r in range(size):
            self.tangent[r] = velocity[r] * self.step_length if velocity else 0
            for s in range(0 if velocity else size):
                self.tangent[r] -= 1j * self.intended[r * size + s] * self.state[s]
        make_tangent(self.tangent, self.state, size)
        memcpy(self.ghosts, self.state, size * sizeof(amplitude))
        rotate(self.ghosts, 1, self.state, self.tangent, -1, size)

    cdef void choose_hamiltonian(self) noexcept nogil:
        cdef Py_ssize_t size = self.levels, r
        logarithm(self.tangent, self.plan, self.plan + size, size)
        memset(self.intended, 0, size * size * sizeof(amplitude))
        add_hamiltonian(self.intended, 1, self.plan, self.tangent, size)
        for r in range(size * size):
            self.applied[r] = (self.intended[r] - self.disturbance[r]) * (1 / self.step_length)
