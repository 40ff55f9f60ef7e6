"""Paths of kets, for which NumPy's calls would take longer than a qubit's solve."""

from cpython.mem cimport PyMem_Calloc, PyMem_Free

from numpy import array, empty, zeros

from qgen._core.algebra.curves cimport (
    draw_arc, find_direction, interpolate, make_horizontal, phase, turn_ket,
)
from qgen._core.algebra.kets cimport (
    add_hamiltonian, amplitude, copy_ket, exponential, logarithm, normalise, overlap,
)
from qgen._core.descriptions cimport doubles


cdef amplitude* kets_in(object given, Py_ssize_t count) except NULL:
    return <amplitude*> doubles(given, 2 * count)


def horizontal(path, first):
    """The same states, with phases that start at `first` and turn as little as they can."""
    lifted = array(path, complex, order="C")
    cdef Py_ssize_t nodes = len(lifted), size = len(first)
    make_horizontal(kets_in(lifted, nodes * size), kets_in(first, size), nodes, size)
    return lifted


def hamiltonians(path, double step):
    """The least that take each state to the next in a step."""
    cdef Py_ssize_t steps = len(path) - 1, size = path.shape[1], k
    found, tangent = zeros((steps, size, size), complex), empty(size, complex)
    cdef const amplitude* ket = kets_in(path, (steps + 1) * size)
    cdef amplitude* matrix = kets_in(found, steps * size * size)
    cdef amplitude* velocity = kets_in(tangent, size)
    for k in range(steps):
        logarithm(velocity, ket + k * size, ket + (k + 1) * size, size)
        add_hamiltonian(matrix + k * size * size, 1 / step, ket + k * size, velocity, size)
    return found


def ghosts(start, end, double step):
    """The states one step before the start and after the end, at their velocities."""
    cdef Py_ssize_t size = start.kets.shape[1], side
    found = empty((2, size), complex)
    cdef amplitude* ghost = kets_in(found, 2 * size)
    for side in range(2):
        condition = end if side else start
        copy_ket(ghost, kets_in(condition.kets, size), size)
        if condition.velocity is not None:
            exponential(
                ghost, ghost, kets_in(condition.velocity, size), (2 * side - 1) * step, size
            )
        ghost += size
    return found


def direction(here, towards):
    """The unit tangent that points to a vector, or any unit tangent if none does."""
    cdef Py_ssize_t size = len(here)
    tangent = empty(size, complex)
    find_direction(kets_in(tangent, size), kets_in(here, size), kets_in(towards, size), size)
    return tangent


ctypedef struct Knot:
    Py_ssize_t node
    bint is_exact
    amplitude* ket


cdef class Sketcher:
    """Draws paths through a problem's conditions. They do not depend on the phases of its kets."""

    cdef Knot* knots
    cdef amplitude* velocities  # of both ends, in a time from 0 to 1
    cdef amplitude* scratch
    cdef Py_ssize_t size, nodes
    cdef readonly Py_ssize_t count, exact_count

    def __cinit__(self, tuple conditions, double duration):
        cdef Py_ssize_t size = conditions[0].kets.shape[1], most = len(conditions), side
        cdef Knot* knot
        self.size, self.nodes = size, conditions[most - 1].node + 1
        self.knots = <Knot*> PyMem_Calloc(most, sizeof(Knot))
        self.velocities = <amplitude*> PyMem_Calloc((most + 4) * size, sizeof(amplitude))
        if not (self.knots and self.velocities):
            raise MemoryError
        self.scratch = self.velocities + (most + 2) * size
        for condition in conditions:
            knot = self.knots + self.count - 1
            if not self.count or knot.node != condition.node:
                knot, self.count = knot + 1, self.count + 1
            elif knot.is_exact:  # where conditions share a node, that one wins
                continue
            knot.node, knot.is_exact = condition.node, condition.weight is None
            knot.ket = self.velocities + (1 + self.count) * size
            self.exact_count += knot.is_exact
            copy_ket(knot.ket, kets_in(condition.kets, size), size)
            standardise(knot.ket, size)
        for side in range(2):
            end = conditions[side * (most - 1)]
            if end.velocity is not None:
                copy_ket(self.velocities + side * size, kets_in(end.velocity, size), size)
                turn_ket(
                    self.velocities + side * size,
                    duration * overlap(kets_in(end.kets, size), self.end(side), size), size,
                )

    def __dealloc__(self):
        PyMem_Free(self.knots)
        PyMem_Free(self.velocities)

    cdef amplitude* end(self, Py_ssize_t side) noexcept:
        return self.knots[side * (self.count - 1)].ket

    cdef amplitude alignment(self, Py_ssize_t leg, const amplitude* here) noexcept:
        """The phase that makes a leg a geodesic. Between orthogonal states any phase does, and
        the one is taken that follows an end's velocity."""
        cdef const amplitude* start = self.knots[leg].ket
        cdef const amplitude* there = self.knots[leg + 1].ket
        cdef amplitude clue = overlap(there, start, self.size)
        if abs(clue) < 1e-12 and leg == 0:
            clue = overlap(there, self.velocities, self.size)
        if abs(clue) < 1e-12 and leg == self.count - 2:
            clue = -overlap(self.velocities + self.size, start, self.size)
        return phase(clue if abs(clue) >= 1e-12 else 1) * overlap(start, here, self.size)

    def through_conditions(self, turns=()):
        """By arcs that leave at these angles to their legs' geodesics, and then by geodesics."""
        cdef Py_ssize_t size = self.size, leg
        path = empty((self.nodes, size), complex)
        cdef amplitude* here = kets_in(path, self.nodes * size)
        cdef Py_ssize_t steps
        cdef double turn
        copy_ket(here, self.end(0), size)
        for leg in range(self.count - 1):
            steps = self.knots[leg + 1].node - self.knots[leg].node
            copy_ket(self.scratch, self.knots[leg + 1].ket, size)
            turn_ket(self.scratch, self.alignment(leg, here), size)
            turn = turns[leg] if leg < len(turns) else 0
            draw_arc(here, self.scratch, turn, steps, self.scratch + size, size)
            here += steps * size
        return path

    def coast(self, bint from_the_end):
        """The geodesic that has an end's state and velocity."""
        cdef Py_ssize_t size = self.size, node
        path = empty((self.nodes, size), complex)
        cdef amplitude* kets = kets_in(path, self.nodes * size)
        for node in range(self.nodes):
            exponential(
                kets + node * size, self.end(from_the_end), self.velocities + from_the_end * size,
                node / (self.nodes - 1.0) - from_the_end, size,
            )
        return path

    def lifted(self, path):
        """Horizontal, and in phase with the start."""
        lifted = array(path, complex, order="C")
        cdef Py_ssize_t nodes = len(lifted)
        make_horizontal(kets_in(lifted, nodes * self.size), self.end(0), nodes, self.size)
        return lifted

    def regridded(self, path):
        """A smooth path on another even grid, carried over to this one."""
        given, found = self.lifted(path), empty((self.nodes, self.size), complex)
        interpolate(
            kets_in(found, self.nodes * self.size), self.nodes,
            kets_in(given, len(given) * self.size), len(given), self.size,
        )
        self.pin(kets_in(found, self.nodes * self.size))
        return found

    def pinned(self, paths):
        """Paths (..., K + 1, n + 1), bent through the exact states and normalised."""
        bent = array(paths, complex, order="C")
        cdef Py_ssize_t entries = self.nodes * self.size, count = bent.size // entries, index
        cdef amplitude* first = kets_in(bent, count * entries)
        for index in range(count):
            self.pin(first + index * entries)
        return bent

    cdef void pin(self, amplitude* path) noexcept:
        """Each exact state's correction fades linearly towards the next one."""
        cdef Py_ssize_t size = self.size, last = -1, index, node, r, reached
        cdef amplitude* earlier = self.scratch
        cdef amplitude* later = earlier + size
        cdef amplitude turn
        cdef double share
        for index in range(self.count):
            if not self.knots[index].is_exact:
                continue
            reached = self.knots[index].node
            turn = phase(overlap(self.knots[index].ket, path + reached * size, size))
            for r in range(size):
                later[r] = turn * self.knots[index].ket[r] - path[reached * size + r]
            for node in range(last + 1, reached + 1):
                share = (node - last) / <double> (reached - last) if last >= 0 else 1
                for r in range(size):
                    path[node * size + r] += share * later[r] + (
                        (1 - share) * earlier[r] if share < 1 else 0
                    )
            earlier, later, last = later, earlier, reached
        for node in range(self.nodes):
            for r in range(size):
                path[node * size + r] += 1e-99 + (earlier[r] if node > last >= 0 else 0)
            normalise(path + node * size, size)


cdef void standardise(amplitude* ket, Py_ssize_t size) noexcept:
    """Make its first large entry positive."""
    cdef double greatest = 0
    cdef Py_ssize_t r
    for r in range(size):
        greatest = max(greatest, abs(ket[r]))
    for r in range(size):
        if abs(ket[r]) > 0.61 * greatest:
            turn_ket(ket, phase(ket[r]).conjugate(), size)
            return
