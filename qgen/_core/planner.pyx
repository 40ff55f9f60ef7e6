"""Local solves of the intrinsic boundary-value problem."""

from libc.math cimport INFINITY
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy

import numpy

from derived.solver.outcomes cimport (
    CONVERGED, INTERRUPTED, OUT_OF_REACH, STALLED, TOO_COARSE, Outcome,
)
from qgen._core.descriptions cimport doubles, read_chain
from qgen._core.interface cimport Chain, ChainKernel, Objective, contents
from qgen._core.optimisers.newton cimport descend, minimise
from qgen._core.optimisers.run cimport HISTORY_COLUMNS, Run, new_run, raise_if_pending

cdef double ROUGH_TOLERANCE = 3e-3
cdef double ROUGH_SMOOTHING = 1e-4
# The speed limit's penalty on each step starts as a multiple of that step's share of the action.
cdef double FIRST_PENALTY = 30, PENALTY_GROWTH = 10, LAST_PENALTY = 1e5
cdef double LIMIT_TOLERANCE = 1e-10, ROUGH_LIMIT_TOLERANCE = 3e-3
cdef Py_ssize_t LIMIT_ROUNDS = 40
cdef object EMPTY = numpy.empty

ctypedef struct Ending:
    Outcome outcome
    Py_ssize_t iterations
    double* record  # the action's parts, and then the history

ctypedef struct Batch:
    const ChainKernel* kernel
    const Chain* chain
    double* paths
    Py_ssize_t count
    Py_ssize_t limit
    bint is_rough
    double cutoff
    Ending* endings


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
        self.kernel.write(f, path, self.chain.ghosts)
        return f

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


cdef class Job:
    """Local solves from some paths (count, K + 1, n + 1), in place.

    With a `cutoff` they are rough, and one that is settling above it ends as out of reach.
    """

    cdef Batch batch
    cdef Planner planner
    cdef readonly object paths

    def __cinit__(self, Planner planner not None, paths, Py_ssize_t limit, cutoff=None):
        cdef Py_ssize_t count = len(paths), index
        self.planner, self.paths = planner, paths
        self.batch = Batch(
            planner.kernel, &planner.chain, doubles(paths, count * planner.path_size), count, limit,
            cutoff is not None, INFINITY if cutoff is None else cutoff,
            <Ending*> calloc(count + 1, sizeof(Ending)),
        )
        if not self.batch.endings:
            raise MemoryError
        for index in range(count):
            self.batch.endings[index].outcome = INTERRUPTED

    def __dealloc__(self):
        cdef Py_ssize_t index
        for index in range(self.batch.count if self.batch.endings else 0):
            free(self.batch.endings[index].record)
        free(self.batch.endings)

    def ends(self):
        """For each path: its outcome, the action's parts, and the history unless it is rough."""
        cdef Py_ssize_t width = 1 + self.batch.chain.terms.count, index, part, size
        cdef const Ending* ending
        found, history = [], None
        for index in range(self.batch.count):
            ending = self.batch.endings + index
            if not self.batch.is_rough:
                history = EMPTY((ending.iterations, HISTORY_COLUMNS))
                size = ending.iterations * HISTORY_COLUMNS
                if size:
                    memcpy(doubles(history, size), ending.record + width, size * sizeof(double))
            parts = [ending.record[part] if ending.record else 0.0 for part in range(width)]
            found.append((<int> ending.outcome, parts, history))
        return found


cdef Outcome solve_locally(const Batch* batch, Objective* f, Run* run) noexcept nogil:
    if not batch.is_rough:
        return descend(f, run, batch.chain.terms.kinked, 1e-6)
    f.smoothing = ROUGH_SMOOTHING
    return minimise(f, run, ROUGH_TOLERANCE, 3)


cdef Outcome solve_within_limit(const Batch* batch, Objective* f, Run* run) noexcept nogil:
    """By the method of multipliers, which needs no start that keeps the speed limit."""
    cdef double steps = batch.chain.nodes - 1, reach = batch.chain.speed_limit * steps
    cdef double tolerance = ROUGH_LIMIT_TOLERANCE if batch.is_rough else LIMIT_TOLERANCE
    cdef double penalty = FIRST_PENALTY * max(reach * reach, 1e-30) / steps, most = 0
    cdef Outcome outcome
    cdef Py_ssize_t _
    batch.kernel.tighten(f, 0)
    batch.kernel.tighten(f, penalty)
    for _ in range(LIMIT_ROUNDS):
        outcome = solve_locally(batch, f, run)
        if outcome not in (CONVERGED, STALLED):
            return outcome
        most = max(most, LAST_PENALTY * steps * (f.scale + reach * reach))
        penalty = min(PENALTY_GROWTH * penalty, most)
        if batch.kernel.tighten(f, penalty) <= tolerance:
            return outcome
    return OUT_OF_REACH


cdef bint solve_batch(Batch* batch, Run* run) noexcept nogil:
    """False if there is no memory for it."""
    cdef Py_ssize_t width = 1 + batch.chain.terms.count, index, size
    cdef double* history = <double*> malloc((batch.limit + 1) * HISTORY_COLUMNS * sizeof(double))
    cdef Objective* f = batch.kernel.create(batch.chain)
    cdef bint has_memory = f != NULL and history != NULL
    cdef double* path = batch.paths
    cdef Ending* ending = batch.endings
    cdef double unpolled
    for index in range(batch.count if has_memory else 0):
        unpolled, run[0] = run.unpolled, new_run(batch.limit, history, run.cancelled)
        run.unpolled, run.cutoff = unpolled, batch.cutoff
        batch.kernel.write(f, path, batch.chain.ghosts)
        if batch.chain.speed_limit:
            ending.outcome = solve_within_limit(batch, f, run)
        else:
            ending.outcome = solve_locally(batch, f, run)
        if not batch.kernel.read(f, path) and ending.outcome != INTERRUPTED:
            ending.outcome = TOO_COARSE
        size = run.iterations * HISTORY_COLUMNS
        ending.record = <double*> malloc((width + size) * sizeof(double))
        has_memory = ending.record != NULL
        if has_memory:
            ending.iterations = run.iterations
            memcpy(ending.record, f.parts, width * sizeof(double))
            memcpy(ending.record + width, history, size * sizeof(double))
        if ending.outcome == INTERRUPTED or not has_memory:
            break
        path, ending = path + 2 * batch.chain.nodes * batch.chain.levels, ending + 1
    free(f)
    free(history)
    return has_memory


def run_jobs(list jobs, bytearray cancelled):
    """The GIL is given up once for them all, since taking it back can cost as much as a small
    solve."""
    cdef Py_ssize_t count = len(jobs), index
    cdef Batch* batches = <Batch*> malloc((count + 1) * sizeof(Batch))
    cdef Run run = new_run(0, NULL, cancelled)
    cdef bint has_memory = batches != NULL
    try:
        for index in range(count if has_memory else 0):
            batches[index] = (<Job?> jobs[index]).batch
        with nogil:
            for index in range(count if has_memory else 0):
                has_memory = solve_batch(batches + index, &run)
                if not has_memory or run.has_stopped:
                    break
    finally:
        free(batches)
    raise_if_pending()
    if not has_memory:
        raise MemoryError
