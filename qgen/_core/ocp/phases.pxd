"""A target's free phases: their best values, and their exact elimination from the Hessian.

A target that is a span has the coefficients of its rows in place of the global phase.
"""

from libc.math cimport atan2, cos, fabs, sin
from libc.string cimport memcpy, memset

from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.ocp.lq cimport Linearised
from qgen._core.ocp.model cimport Model
from qgen._core.ocp.problem cimport MOST_PHASES, Target

cdef enum:
    MOST_SWEEPS = 60  # over the Z rotations, to align them

cdef extern from *:
    const double ALIGNED "1e-14"  # a turn so small that the sweeps end
    # At fidelity zero the best phase jumps. The distance has a ridge there, which this rounds off.
    const double LEAST_PHASE_CURVATURE "1e-4"


cdef inline double charge_at(
    const Model* model, const Target* target, Py_ssize_t phase, Py_ssize_t column, Py_ssize_t level
) noexcept nogil:
    """Of one entry of a closed system's state."""
    if target.turns_kets:
        return target.charges[phase * model.problem.columns + column]
    return target.charges[phase * model.levels + level]


cdef inline void turn(
    const Model* model, const Target* target, Py_ssize_t phase, double* state, double angle
) noexcept nogil:
    cdef Py_ssize_t levels = model.levels, level, column
    cdef double cosine = 1, sine = 0, last = 0, charge
    cdef double* entry
    for level in range(levels):
        for column in range(model.problem.columns):
            charge = charge_at(model, target, phase, column, level)
            if charge != last:
                cosine, sine, last = cos(charge * angle), sin(charge * angle), charge
            entry = state + 2 * column * levels + level
            entry[0], entry[levels] = (
                cosine * entry[0] - sine * entry[levels], sine * entry[0] + cosine * entry[levels]
            )


cdef inline double overlap_angle(
    const Model* model, const Target* target, Py_ssize_t phase, const double* wanted,
    const double* state, double sign,
) noexcept nogil:
    """The phase of <wanted|state>, over the entries whose charge has the sign."""
    cdef Py_ssize_t levels = model.levels, level, column, at
    cdef double re = 0, im = 0
    for level in range(levels):
        for column in range(model.problem.columns):
            if not sign * charge_at(model, target, phase, column, level) > 0:
                continue
            at = 2 * column * levels + level
            re += wanted[at] * state[at] + wanted[at + levels] * state[at + levels]
            im += wanted[at] * state[at + levels] - wanted[at + levels] * state[at]
    return atan2(im, re)


cdef inline double charge_of(
    const Model* model, const Target* target, Py_ssize_t phase, Py_ssize_t entry,
    Py_ssize_t* partner,
) noexcept nogil:
    """A phase turns each entry of a state at this rate times its partner."""
    cdef Py_ssize_t levels = model.levels, within = entry % model.column_size
    cdef const double* charges = target.charges + phase * levels
    cdef Py_ssize_t row = within // levels, column = within % levels
    cdef Py_ssize_t kets = model.problem.tracked_every - 1, pair = entry // model.column_size
    cdef double charge
    if model.problem.is_mixed and target.turns_kets:  # each column belongs to a pair of kets
        partner[0] = (pair % kets * kets + pair // kets) * model.column_size + within
        return (
            target.charges[phase * kets + pair % kets] - target.charges[phase * kets + pair // kets]
        )
    if model.problem.is_mixed:
        partner[0] = entry - within + column * levels + row
        return charges[row] - charges[column]
    partner[0] = entry + (-levels if row else levels)
    charge = charge_at(model, target, phase, pair, column)
    return charge if row else -charge


cdef inline double turn_density(
    const Model* model, const Target* target, Py_ssize_t phase, const double* state, double* wanted
) noexcept nogil:
    """By the best angle, which is returned. Each charge is 0, 1 or -1."""
    cdef Py_ssize_t entry, partner
    cdef double along = 0, across = 0, charge
    for entry in range(model.states - 1):
        charge = charge_of(model, target, phase, entry, &partner)
        along += charge * charge * wanted[entry] * state[entry]
        across += charge * wanted[partner] * state[entry]
    cdef double angle = atan2(across, along), cosine = cos(angle), sine = sin(angle)
    for entry in range(model.states - 1):
        if charge_of(model, target, phase, entry, &partner) > 0:
            wanted[entry], wanted[partner] = (
                cosine * wanted[entry] + sine * wanted[partner],
                cosine * wanted[partner] - sine * wanted[entry],
            )
    return angle


cdef inline Py_ssize_t direction_count(const Target* target) noexcept nogil:
    return target.phases - 1 + target.spanned if target.spanned else target.phases


cdef inline void turn_by_all(
    const Model* model, const Target* target, double* state, const double* angles, double sign
) noexcept nogil:
    cdef Py_ssize_t phase
    for phase in range(1, target.phases):
        turn(model, target, phase, state, sign * angles[phase])


cdef inline void project(
    const Model* model, const Target* target, const double* state, const double* angles,
    double* wanted,
) noexcept nogil:
    """Onto a target's span, turned by those angles."""
    cdef Py_ssize_t size = model.states, index
    cdef double* turned_back = model.vectors + 2 * size
    cdef const double* row
    memcpy(turned_back, state, size * sizeof(double))
    turn_by_all(model, target, turned_back, angles, -1)
    memset(wanted, 0, size * sizeof(double))
    for index in range(target.spanned):
        row = target.state + index * size
        add_scaled(wanted, dot(row, turned_back, size), row, size)
    turn_by_all(model, target, wanted, angles, 1)


cdef inline void align(
    const Model* model, const Target* target, const double* state, double* wanted, double* angles
) noexcept nogil:
    """The target at its best phases, and those. Each has a closed form, given the others."""
    cdef double angle, largest = 1
    cdef Py_ssize_t phase, sweeps = 0
    memset(angles, 0, target.phases * sizeof(double))
    if target.spanned:
        project(model, target, state, angles, wanted)
    else:
        memcpy(wanted, target.state, model.states * sizeof(double))
    while target.phases > 1 and largest > ALIGNED and sweeps < MOST_SWEEPS:
        largest, sweeps = 0, sweeps + 1
        for phase in range(1, target.phases):
            if model.problem.is_mixed:
                angle = turn_density(model, target, phase, state, wanted)
            else:
                angle = overlap_angle(model, target, phase, wanted, state, 1)
                angle -= overlap_angle(model, target, phase, wanted, state, -1)
                turn(model, target, phase, wanted, angle)
            largest, angles[phase] = max(largest, fabs(sin(angle / 2))), angles[phase] + angle
        if target.spanned:
            project(model, target, state, angles, wanted)
    if not (model.problem.is_mixed or target.spanned):
        turn(model, target, 0, wanted, overlap_angle(model, target, 0, wanted, state, 1))


cdef inline void add_turned(
    const Model* model, double* result, const Target* target, Py_ssize_t phase, const double* state
) noexcept nogil:
    """Add the direction in which a phase turns the state."""
    cdef Py_ssize_t entry, partner
    cdef double charge
    for entry in range(model.problem.columns * model.column_size):
        charge = charge_of(model, target, phase, entry, &partner)
        result[entry] += charge * state[partner]


cdef inline void write_span(
    Model* model, const Target* target, Linearised* about, const double* state
) noexcept nogil:
    """Its rows at their best angles, as the last directions. Each is its own dual."""
    cdef Py_ssize_t size = model.states, first = (target.phases - 1) * size, index
    cdef double angles[MOST_PHASES]
    align(model, target, state, model.vectors + 3 * size, angles)
    memcpy(about.directions + first, target.state, target.spanned * size * sizeof(double))
    for index in range(target.spanned):
        turn_by_all(model, target, about.directions + first + index * size, angles, 1)
    memcpy(about.duals + first, about.directions + first, target.spanned * size * sizeof(double))


cdef inline void fit_phases(
    Model* model, const Target* target, Linearised* about, const double* wanted,
    const double* state,
) noexcept nogil:
    """The duals are the directions times the inverse of the residual's Hessian by the phases. The
    rows of a span are written already, and are eliminated first."""
    cdef Py_ssize_t size = model.states, first = target.spanned > 0, a, b, c
    cdef Py_ssize_t count = target.phases - first
    cdef double* turned = model.vectors + size
    cdef double hessian[MOST_PHASES][MOST_PHASES]
    cdef double ratio
    cdef const double* row
    memset(about.directions, 0, count * size * sizeof(double))
    for a in range(count):
        add_turned(model, about.directions + a * size, target, first + a, wanted)
        memset(turned, 0, size * sizeof(double))
        add_turned(model, turned, target, first + a, state)
        for b in range(target.spanned):
            row = about.directions + (count + b) * size
            add_scaled(about.directions + a * size, -dot(turned, row, size), row, size)
        for b in range(a + 1):
            hessian[a][b] = hessian[b][a] = dot(turned, about.directions + b * size, size)
    memcpy(about.duals, about.directions, count * size * sizeof(double))
    for a in range(count):
        hessian[a][a] = max(hessian[a][a], LEAST_PHASE_CURVATURE)
        for b in range(count):
            if b != a:
                ratio = hessian[b][a] / hessian[a][a]
                add_scaled(about.duals + b * size, -ratio, about.duals + a * size, size)
                for c in range(a + 1, count):
                    hessian[b][c] -= ratio * hessian[a][c]
    for a in range(count):
        for c in range(size):
            about.duals[a * size + c] /= hessian[a][a]
