"""A target's free phases: their best values, and their exact elimination from the Hessian."""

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


cdef inline void turn(
    const Model* model, double* state, const double* charges, double angle
) noexcept nogil:
    cdef Py_ssize_t levels = model.levels, level, column
    cdef double cosine, sine
    cdef double* entry
    for level in range(levels):
        cosine, sine = cos(charges[level] * angle), sin(charges[level] * angle)
        for column in range(model.problem.columns):
            entry = state + 2 * column * levels + level
            entry[0], entry[levels] = (
                cosine * entry[0] - sine * entry[levels], sine * entry[0] + cosine * entry[levels]
            )


cdef inline double overlap_angle(
    const Model* model, const double* wanted, const double* state, const double* charges,
    double sign,
) noexcept nogil:
    """The phase of <wanted|state>, over the levels whose charge has the sign."""
    cdef Py_ssize_t levels = model.levels, level, column, at
    cdef double re = 0, im = 0
    for level in range(levels):
        for column in range(model.problem.columns if sign * charges[level] > 0 else 0):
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
    if model.problem.is_mixed:
        partner[0] = entry - within + column * levels + row
        return charges[row] - charges[column]
    partner[0] = entry + (-levels if row else levels)
    return charges[column] if row else -charges[column]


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


cdef inline void align(
    const Model* model, const Target* target, const double* state, double* wanted
) noexcept nogil:
    """The target at its best phases. Each Z rotation has a closed form, given the others."""
    cdef const double* charges
    cdef double angle, largest = 1
    cdef Py_ssize_t phase, sweeps = 0
    memcpy(wanted, target.state, model.states * sizeof(double))
    while largest > ALIGNED and sweeps < MOST_SWEEPS:
        largest, sweeps = 0, sweeps + 1
        for phase in range(1, target.phases):
            charges = target.charges + phase * model.levels
            if model.problem.is_mixed:
                angle = turn_density(model, target, phase, state, wanted)
            else:
                angle = overlap_angle(model, wanted, state, charges, 1)
                angle -= overlap_angle(model, wanted, state, charges, -1)
                turn(model, wanted, charges, angle)
            largest = max(largest, fabs(sin(angle / 2)))
    if not model.problem.is_mixed:
        turn(model, wanted, target.charges, overlap_angle(model, wanted, state, target.charges, 1))


cdef inline void add_turned(
    const Model* model, double* result, const Target* target, Py_ssize_t phase, const double* state
) noexcept nogil:
    """Add the direction in which a phase turns the state."""
    cdef Py_ssize_t entry, partner
    cdef double charge
    for entry in range(model.problem.columns * model.column_size):
        charge = charge_of(model, target, phase, entry, &partner)
        result[entry] += charge * state[partner]


cdef inline void fit_phases(
    Model* model, const Target* target, Linearised* about, const double* wanted,
    const double* state,
) noexcept nogil:
    """The duals are the directions times the inverse of the residual's Hessian by the phases."""
    cdef Py_ssize_t size = model.states, count = target.phases, a, b, c
    cdef double* turned = model.vectors + size
    cdef double hessian[MOST_PHASES][MOST_PHASES]
    cdef double ratio
    memset(about.directions, 0, count * size * sizeof(double))
    for a in range(count):
        add_turned(model, about.directions + a * size, target, a, wanted)
        memset(turned, 0, size * sizeof(double))
        add_turned(model, turned, target, a, state)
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
