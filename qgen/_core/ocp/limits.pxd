"""A pulse's limits as one table of rows, which every optimiser reads.

A row holds while its slack is not negative. That is concave, and in the units of the controls:

    offset + the sum over its entries of slope z - curvature z^2 / 2.
A limit on the spectrum is a disc too. In place of entries it has two probes, which read all steps.
"""

from libc.math cimport INFINITY, isfinite

from qgen._core.algebra.arena cimport Arena, take, take_doubles
from qgen._core.algebra.dense cimport Block, corner
from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.ocp.banded cimport Banded, add_entry
from qgen._core.ocp.problem cimport DURATION, Instrument, ControlProblem, unknown_count

cdef extern from *:
    const double INSIDE "(1 - 1e-10)"  # so that no change of units rounds a slew or a norm over

ctypedef struct LimitRow:
    Py_ssize_t node  # its controls are those of the steps on either side
    Py_ssize_t key  # which stays the same when other rows come and go
    Py_ssize_t count
    Py_ssize_t* places  # among the unknowns, in rising order
    double* slopes
    double offset
    double curvature  # 0 unless it is a disc
    double size  # of a slack that is ample
    bint is_one_sided  # its slack can grow for ever
    Py_ssize_t probed  # how many unknowns its probes read, or 0
    Block probes

ctypedef struct Limits:
    Py_ssize_t count
    LimitRow* rows
    Py_ssize_t* places
    double* slopes
    double* lower  # the plain bounds of each unknown
    double* upper


cdef inline Py_ssize_t rows_at_a_node(const ControlProblem* problem) noexcept nogil:
    """At most: two bounds and two slews for each control, and the discs."""
    return problem.instrument.has_limits * (4 * problem.controls + problem.instrument.discs)


cdef inline Py_ssize_t most_rows(const ControlProblem* problem) noexcept nogil:
    cdef Py_ssize_t others = 2 * problem.statics + problem.instrument.frequencies
    return (problem.steps + 1) * rows_at_a_node(problem) + others


cdef inline void lay_out_limits(
    Limits* limits, Arena* arena, const ControlProblem* problem, Py_ssize_t rows
) noexcept nogil:
    cdef Py_ssize_t in_discs = problem.steps * problem.instrument.discs * problem.controls
    cdef Py_ssize_t entries = 3 * rows + in_discs * (rows > 0)
    limits.count, limits.rows = 0, <LimitRow*> take(arena, (rows + 1) * sizeof(LimitRow))
    limits.places = <Py_ssize_t*> take(arena, entries * sizeof(Py_ssize_t))
    limits.slopes = take_doubles(arena, entries)
    limits.lower = take_doubles(arena, unknown_count(problem))
    limits.upper = take_doubles(arena, unknown_count(problem))


cdef inline double jump_at(
    const ControlProblem* problem, Py_ssize_t node, Py_ssize_t j
) noexcept nogil:
    cdef const Instrument* given = &problem.instrument
    return INSIDE * given.jumps[j] * (
        given.shares[0] if node == 0 else given.shares[1] if node == problem.steps else 1
    )


cdef inline double radius_at(
    const ControlProblem* problem, Py_ssize_t k, Py_ssize_t disc
) noexcept nogil:
    cdef const Instrument* given = &problem.instrument
    return INSIDE * given.table[k * given.width + 2 * problem.controls + disc]


cdef inline LimitRow* begin_row(
    Limits* limits, Py_ssize_t node, Py_ssize_t key, double offset, double size
) noexcept nogil:
    """The next row, which counts once it is kept."""
    cdef LimitRow* row = limits.rows + limits.count
    cdef const LimitRow* last = row - 1
    row[0] = LimitRow(
        node, key, 0, limits.places, limits.slopes, offset, 0, size, False, 0, Block(NULL, 0)
    )
    if limits.count:
        row.places, row.slopes = last.places + last.count, last.slopes + last.count
    return row


cdef inline void add_place(LimitRow* row, Py_ssize_t place, double slope) noexcept nogil:
    row.places[row.count], row.slopes[row.count] = place, slope
    row.count += 1


cdef inline void keep_row(Limits* limits, const LimitRow* row, bint needs_room) noexcept nogil:
    cdef bint has_room = not needs_room
    cdef Py_ssize_t a
    for a in range(row.count * needs_room):
        has_room |= limits.lower[row.places[a]] < limits.upper[row.places[a]]
    limits.count += has_room


cdef inline void add_bounds(
    Limits* limits, Py_ssize_t node, Py_ssize_t key, Py_ssize_t place, double size, bint needs_room
) noexcept nogil:
    cdef LimitRow* row
    cdef Py_ssize_t side
    cdef double offset
    for side in range(2):
        offset = limits.upper[place] if side else -limits.lower[place]
        if offset < INFINITY:
            row = begin_row(limits, node, key + side, offset, size)
            row.is_one_sided = not isfinite(limits.upper[place] - limits.lower[place])
            add_place(row, place, 1 - 2 * side)
            keep_row(limits, row, needs_room)


cdef inline void add_slews(
    Limits* limits, const ControlProblem* problem, Py_ssize_t node, Py_ssize_t key, Py_ssize_t j,
    bint needs_room,
) noexcept nogil:
    """A jump may be as much greater as the time scale makes a step longer."""
    cdef Py_ssize_t m = problem.controls, side
    cdef double jump = jump_at(problem, node, j), sign
    cdef double size = min(problem.scales[j], problem.instrument.jumps[j])
    cdef LimitRow* row
    for side in range(2 if jump < INFINITY else 0):
        row, sign = begin_row(limits, node, key + side, 0, size), 1 - 2 * side
        if node:
            add_place(row, (node - 1) * m + j, -sign)
        else:
            row.offset -= sign * problem.edges[j]
        if node < problem.steps:
            add_place(row, node * m + j, sign)
        else:
            row.offset += sign * problem.edges[m + j]
        if problem.minimised == DURATION:
            add_place(row, unknown_count(problem) - 1, jump)
        else:
            row.offset += jump
        keep_row(limits, row, needs_room)


cdef inline void add_disc(
    Limits* limits, const ControlProblem* problem, Py_ssize_t k, Py_ssize_t key, Py_ssize_t disc,
    bint needs_room,
) noexcept nogil:
    """One of radius zero is left to the bounds, which are then zero too."""
    cdef Py_ssize_t m = problem.controls, j
    cdef double radius = radius_at(problem, k, disc)
    if not 0 < radius < INFINITY:
        return
    cdef LimitRow* row = begin_row(limits, k, key, radius / 2, INFINITY)
    row.curvature = 1 / radius
    for j in range(m):
        if problem.instrument.members[disc * m + j]:
            add_place(row, k * m + j, 0)
            row.size = min(row.size, problem.scales[j])
    keep_row(limits, row, needs_room)


cdef inline void add_spectrum_limits(Limits* limits, const ControlProblem* problem) noexcept nogil:
    """Their keys count the frequencies."""
    cdef Py_ssize_t index
    cdef double radius
    cdef LimitRow* row
    for index in range(problem.instrument.frequencies):
        radius = problem.instrument.spectrum_limits[index]
        row = begin_row(limits, 0, index, radius / 2, radius)
        row.curvature, row.probed = 1 / radius, problem.steps * problem.controls
        row.probes = corner(problem.instrument.probes, 2 * index, 0)
        keep_row(limits, row, False)


cdef inline void tabulate_bounds(Limits* limits, const ControlProblem* problem) noexcept nogil:
    cdef const Instrument* given = &problem.instrument
    cdef Py_ssize_t m = problem.controls, k, j
    for k in range(problem.steps):
        for j in range(m):
            limits.lower[k * m + j] = given.table[k * given.width + j]
            limits.upper[k * m + j] = given.table[k * given.width + m + j]
    for j in range(problem.statics):
        limits.lower[problem.steps * m + j] = given.static_bounds[2 * j]
        limits.upper[problem.steps * m + j] = given.static_bounds[2 * j + 1]


cdef inline void tabulate_rows(
    Limits* limits, const ControlProblem* problem, bint needs_room
) noexcept nogil:
    """From the bounds and the instrument. A barrier `needs_room`, so it gets no row whose unknowns
    are all fixed by their bounds."""
    cdef Py_ssize_t m = problem.controls, steps = problem.steps, node, key, j
    limits.count = 0
    for node in range((steps + 1) * problem.instrument.has_limits):
        key = node * rows_at_a_node(problem)
        for j in range(m if node < steps else 0):
            add_bounds(limits, node, key + 2 * j, node * m + j, problem.scales[j], needs_room)
        for j in range(m):
            add_slews(limits, problem, node, key + 2 * (m + j), j, needs_room)
        for j in range(problem.instrument.discs if node < steps else 0):
            add_disc(limits, problem, node, key + 4 * m + j, j, needs_room)
    for j in range(problem.statics):
        key = (steps + 1) * rows_at_a_node(problem) + 2 * j
        add_bounds(limits, steps, key, steps * m + j, problem.scales[m + j], needs_room)
    add_spectrum_limits(limits, problem)


cdef inline double probe(const LimitRow* row, Py_ssize_t part, const double* z) noexcept nogil:
    return dot(corner(row.probes, part, 0).entries, z, row.probed)


cdef inline double slack_of(const LimitRow* row, const double* z) noexcept nogil:
    cdef double slack = row.offset, entry
    cdef Py_ssize_t a
    for a in range(row.count):
        entry = z[row.places[a]]
        slack += entry * (row.slopes[a] - row.curvature * entry / 2)
    for a in range(2 if row.probed else 0):
        entry = probe(row, a, z)
        slack -= row.curvature * entry * entry / 2
    return slack


cdef inline double slope_of(const LimitRow* row, Py_ssize_t a, const double* z) noexcept nogil:
    return row.slopes[a] - row.curvature * z[row.places[a]]


cdef inline double slack_change(
    const LimitRow* row, const double* z, const double* change
) noexcept nogil:
    """To first order."""
    cdef double sum = 0
    cdef Py_ssize_t a
    for a in range(row.count):
        sum += slope_of(row, a, z) * change[row.places[a]]
    for a in range(2 if row.probed else 0):
        sum -= row.curvature * probe(row, a, z) * probe(row, a, change)
    return sum


cdef inline double second_order_loss(const LimitRow* row, const double* change) noexcept nogil:
    """What a disc's slack loses beyond its change to first order."""
    return row.offset - slack_of(row, change) if row.curvature else 0


cdef inline void add_force(
    const LimitRow* row, const double* z, double force, double* forces
) noexcept nogil:
    """Along the gradient of its slack."""
    cdef Py_ssize_t a
    for a in range(row.count):
        forces[row.places[a]] += force * slope_of(row, a, z)
    for a in range(2 if row.probed else 0):
        add_scaled(
            forces, -force * row.curvature * probe(row, a, z), corner(row.probes, a, 0).entries,
            row.probed,
        )


cdef inline void add_stiffness(
    const LimitRow* row, const double* z, double stiffness, double dual, Banded* hessian
) noexcept nogil:
    """The Hessian of a quadratic penalty on its slack, less the dual times that of the slack."""
    cdef Py_ssize_t a, b
    cdef double re, im
    cdef double* spectral
    if row.probed:
        re, im = row.curvature * probe(row, 0, z), row.curvature * probe(row, 1, z)
        spectral = hessian.spectral + 3 * row.key
        spectral[0] += stiffness * re * re + dual * row.curvature
        spectral[1] += stiffness * re * im
        spectral[2] += stiffness * im * im + dual * row.curvature
    for a in range(row.count):
        for b in range(a, row.count):
            add_entry(
                hessian, row.node, row.places[a], row.places[b],
                stiffness * slope_of(row, a, z) * slope_of(row, b, z)
                + (dual * row.curvature if a == b else 0),
            )
