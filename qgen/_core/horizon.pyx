"""A receding horizon: one step of the predictive controller, in memory that is allocated once."""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan
from libc.stdlib cimport free
from libc.string cimport memcpy

import numpy

from derived.solver.outcomes cimport ESCAPING, Outcome
from qgen._core.algebra.kets cimport amplitude, copy_ket, length
from qgen._core.descriptions cimport doubles, read_track
from qgen._core.interface cimport Term, capsule, contents
from qgen._core.mpc.detours cimport Detours, Progress
from qgen._core.mpc.free cimport create, describe, tabulate_tilt
from qgen._core.mpc.goals cimport attach_goals, preview_end
from qgen._core.mpc.measurements cimport (
    Numbers, are_amplitudes, numbers_of, take_state, take_velocity,
)
from qgen._core.mpc.routes cimport RouteSearch
from qgen._core.mpc.state cimport (
    Clock, Loop, LoopKind, Preview, Tuning, end_ket, node_ket, reals, remembered, time_of,
)
from qgen._core.mpc.step cimport plan_step
from qgen._core.mpc.walls cimport tabulate_region_wall, tabulate_wall
from qgen._core.optimisers.run cimport HISTORY_COLUMNS, Run, new_run, raise_if_pending

cdef object ARRAY = numpy.ndarray
cdef LoopKind FREE = LoopKind(describe, create)
free_kind = capsule(&FREE)
wall, region_wall = capsule(<void*> tabulate_wall), capsule(<void*> tabulate_region_wall)
tilt = capsule(<void*> tabulate_tilt)


class LimitConflict(Exception):
    """No amplitudes keep all limits. Its arguments are the first such step's time, and the index
    of the control, or after those of the joint limit."""


cdef class Horizon:
    """See Horizon in qgen/_transcription/horizon.py. `arrays` holds all that it remembers."""

    cdef Loop loop
    cdef Detours detours
    cdef readonly dict arrays
    cdef list kept
    cdef object step_type, layout
    cdef Py_ssize_t limit, controls, answer_size
    cdef bint takes_bloch, is_busy
    cdef double fastest  # in a step
    cdef double* history
    cdef amplitude* measured  # (2): the state and its velocity, until they are accepted
    cdef amplitude* matrices

    def __cinit__(self, source, step_type, layout):
        cdef Loop* loop = &self.loop
        cdef const LoopKind* kind = <const LoopKind*> contents(source.kind)
        self.arrays, self.step_type, self.layout = {}, step_type, layout
        self.limit, self.controls = source.iterations, source.controls
        self.takes_bloch, self.fastest = source.takes_bloch, source.longest_step
        loop.levels, loop.steps, loop.step_length = len(source.end), source.steps, source.step
        loop.unit, loop.natural_weight = source.unit, source.natural_weight
        loop.observes, loop.is_timed = source.observes, source.is_timed
        if source.end_track is not None:
            read_track(&loop.end_track, source.end_track)
        self.kept = [source, kind.describe(loop, self.arrays, source.model)]
        self.lay_out(source)
        self.own_terms(source)
        attach_goals(loop)
        kind.create(loop, self.arrays)
        loop.tuning.bound = loop.tuning.gain = NAN
        self.detours.progress.window = self.detours.progress.countdown = source.window
        self.detours.progress.watched = INFINITY

    def __dealloc__(self):
        free(self.loop.workspaces[0])
        free(self.loop.workspaces[1])

    cdef amplitude* kets(self, str name, Py_ssize_t count) except NULL:
        return <amplitude*> self.reals(name, 2 * count * self.loop.levels)

    cdef double* reals(self, str name, Py_ssize_t count) except NULL:
        return reals(self.arrays, name, count)

    cdef int lay_out(self, source) except -1:
        cdef Loop* loop = &self.loop
        cdef Detours* detours = &self.detours
        cdef Py_ssize_t size = loop.levels, nodes = loop.steps + 1, node
        cdef Py_ssize_t head = self.controls + 1 if self.controls else 2 * size * size
        loop.clock = <Clock*> remembered(self.arrays, "clock", sizeof(Clock))
        loop.tuning = <Tuning*> remembered(self.arrays, "tuning", sizeof(Tuning))
        loop.state, loop.disturbance = self.kets("state", 1), self.kets("disturbance", size)
        loop.ends = self.kets("ends", nodes + 1)
        loop.goals = Preview(&loop.time, loop.step_length, self.kets("_goals", nodes))
        loop.plan, loop.shifted = self.reals("plan", loop.size), self.reals("shifted", loop.size)
        loop.guess = self.reals("_guess", loop.size)
        loop.spare_plan = self.reals("_spare_plan", loop.size)
        self.answer_size = (head + 2 * size * nodes) * sizeof(double)
        loop.output = <double*> remembered(self.arrays, "answer", self.answer_size)
        loop.path = <amplitude*> (loop.output + head)
        loop.center, loop.tangent = self.kets("_center", 2), self.kets("_tangent", 1)
        loop.marching, loop.exits = self.kets("_marching", 3), self.kets("_exits", 4)
        loop.registers = self.reals("_registers", source.registers)
        self.history = self.reals("_history", self.limit * HISTORY_COLUMNS)
        self.measured, self.matrices = self.kets("_measured", 2), self.kets("_matrices", 2 * size)
        detours.progress = <Progress*> remembered(self.arrays, "progress", sizeof(Progress))
        detours.atlas.search = <RouteSearch*> remembered(
            self.arrays, "search", sizeof(RouteSearch) if len(source.is_soft) else 0
        )
        detours.atlas.axes, detours.atlas.kets = self.kets("axes", 3), self.kets("_places", 2)
        detours.kets = self.kets("_sights", 3)
        for node in range(-1, nodes):
            copy_ket(end_ket(loop, node), <amplitude*> doubles(source.end, 2 * size), size)
        return 0

    cdef int own_terms(self, source) except -1:
        """Weights and walls change from step to step, so the terms get copies."""
        cdef Loop* loop = &self.loop
        cdef Term* terms = <Term*> loop.terms.items
        cdef Py_ssize_t nodes = loop.steps + 1, observables = 0, index
        cdef double* weights = self.reals("weights", loop.terms.count * nodes)
        loop.potential_count, loop.wall_count = len(source.is_soft), len(source.walls)
        loop.walls = terms + loop.potential_count
        loop.aims = loop.walls + loop.wall_count
        loop.is_soft = doubles(source.is_soft, -1)
        if source.highest_levels is not None:
            loop.highest_levels = doubles(source.highest_levels, loop.potential_count)
        for index in range(loop.terms.count):
            memcpy(weights + index * nodes, terms[index].weights, nodes * sizeof(double))
            terms[index].weights = weights + index * nodes
            observables = max(observables, terms[index].observable_count)
        for index, wall in enumerate(source.walls):
            self.arrays[f"wall{index}"] = own = numpy.array(wall)
            loop.walls[index].parameters = doubles(own, -1)
        loop.end_weight = loop.aims[0].weights[loop.steps]
        loop.tracking = loop.aims[1].weights[0] if source.tracks else 0
        loop.inputs = self.reals("_inputs", (observables + 3) * (observables + 2) // 2)
        return 0

    @property
    def time(self):
        """Of the next sample."""
        return time_of(&self.loop, 0)

    def refuse_if_busy(self):
        if self.is_busy:
            raise RuntimeError("a controller serves one thread at a time")

    def reweigh(self):
        """After `arrays` have been overwritten. A device reads its weights where they lie."""
        if not self.controls:
            self.loop.aim(&self.loop, True, True)

    def check_limits(self):
        """For the next sample."""
        if not self.loop.prepare(&self.loop, NULL):
            raise self.conflict()

    cdef object conflict(self):
        return LimitConflict(time_of(&self.loop, self.loop.conflict[0]), self.loop.conflict[1])

    cdef bint take(self, state, velocity, applied, const double** given) except -1:
        cdef Loop* loop = &self.loop
        cdef Numbers measured = numbers_of(state, ARRAY), other
        cdef amplitude* tangent = self.measured + loop.levels
        if not take_state(
            self.measured, measured, self.takes_bloch, node_ket(loop, 1), self.matrices, loop.levels
        ):
            return False
        if velocity is not None:
            other, given[0] = numbers_of(velocity, ARRAY), <double*> tangent
            if self.controls or not (
                take_velocity(tangent, other, measured, self.measured, loop.levels)
                and length(tangent, loop.levels) * loop.step_length <= self.fastest
            ):
                return False
        if applied is not None:
            other = numbers_of(applied, ARRAY)
            given[0] = other.entries
            return self.controls and are_amplitudes(other, self.controls)
        return True

    cdef bint set_clock(self, time) except -1:
        cdef Clock* clock = self.loop.clock
        cdef double step = self.loop.step_length
        clock.is_steady = clock.has_stepped
        if time is None:
            return True
        if not (isinstance(time, float) and fabs(time) <= 1e12 * step):
            return False
        if time != time_of(&self.loop, 0):
            clock.is_steady &= fabs(time - time_of(&self.loop, 0)) < 0.1 * step
            clock.origin, clock.samples = time, 0
        return True

    def step(self, state, velocity, time, applied):
        """None, with nothing changed, unless all that is given is plainly sound. Else a Step."""
        cdef Loop* loop = &self.loop
        cdef const double* given = NULL
        cdef Clock before = loop.clock[0]
        cdef Run run = new_run(self.limit, self.history, NULL)
        cdef Outcome outcome
        cdef double stage_cost, slack, value
        if self.is_busy:
            self.refuse_if_busy()
        if not (self.take(state, velocity, applied, &given) and self.set_clock(time)):
            return None
        loop.time = time_of(loop, 0)
        if not loop.prepare(loop, given):
            error = self.conflict()
            loop.clock[0] = before
            raise error
        self.is_busy = True
        with nogil:
            copy_ket(loop.state, self.measured, loop.levels)
            preview_end(loop)
            loop.shift(loop, given)
            if not loop.clock.is_steady:
                loop.tuning.bound = NAN
            outcome = plan_step(loop, &self.detours, &run)
            value = run.value
            stage_cost = loop.finish(loop, &value, outcome == ESCAPING)
            slack = loop.tuning.bound - value
            loop.tuning.steady_steps = (loop.tuning.steady_steps + 1) * (not isnan(slack))
            loop.tuning.bound = value - stage_cost + loop.last_height(loop)
            if not isfinite(value):
                value = stage_cost = INFINITY
            loop.clock.samples += 1
            loop.clock.has_stepped = True
        self.is_busy = False
        raise_if_pending()
        step = self.step_type()
        step._answer = (
            <int> outcome, value * loop.unit, stage_cost * loop.unit, slack * loop.unit,
            run.iterations, self.layout,
            PyBytes_FromStringAndSize(<char*> loop.output, self.answer_size),
        )
        return step
