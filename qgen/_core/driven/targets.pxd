"""States and gates to meet, up to a phase.

The tracked columns form one unit vector x, and the residual is its part orthogonal to the target.
That is linear in x, and its squared length is the infidelity. A weighted target costs a function
of that length, and an exact one a penalty on it plus a multiplier times the residual.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt

from qgen._core.algebra.lanes cimport LANES, each, get_lane
from qgen._core.algebra.levels cimport N
from qgen._core.algebra.vectors cimport padded
from qgen._core.driven.riccati cimport RiccatiStep
from qgen._core.driven.workspace cimport DriveWorkspace, component
from qgen._core.interface cimport Constrained, Target


cdef inline double complex unitary_entry(
    const DriveWorkspace* work, Py_ssize_t node, Py_ssize_t row, Py_ssize_t column
) noexcept nogil:
    cdef const double* entry = each(&work.unitaries[node % work.length].at[row][column])
    cdef double complex value
    value.real, value.imag = entry[node // work.length], entry[LANES + node // work.length]
    return value


cdef inline double measure_target(DriveWorkspace* work, Py_ssize_t index) noexcept nogil:
    """Returns the target's cost, and books it as a part of the action or as an infidelity."""
    cdef const Target* target = work.drive.targets + index
    cdef const double complex* wanted = <const double complex*> target.vector
    cdef double complex* residual = <double complex*> (work.residuals + index * work.ambient)
    cdef const double* multiplier = work.multipliers + index * work.ambient
    cdef Constrained* f = &work.constrained
    cdef double complex overlap = 0
    cdef double scale = 1 / sqrt(work.drive.columns), sigma = 0, pairing = 0, pull = 0, entry
    cdef double inputs[2]
    cdef double jet[3]
    cdef Py_ssize_t r
    for r in range(work.ambient // 2):
        residual[r] = scale * unitary_entry(work, target.node, r % N, r // N)
        overlap += wanted[r].conjugate() * residual[r]
    for r in range(work.ambient // 2):
        residual[r] -= overlap * wanted[r]
    for r in range(work.ambient):
        entry = (<double*> residual)[r]
        sigma += entry * entry
        pairing += multiplier[r] * entry
        pull += multiplier[r] * multiplier[r]

    if target.weight < 0:
        jet[:] = [f.penalty * sigma / 2 + pairing, -f.penalty / 2, 0]
        f.infidelity += sigma
    else:
        inputs[:] = [overlap.real * overlap.real + overlap.imag * overlap.imag, sigma]
        work.drive.squared_distance(NULL, f.objective.smoothing, 1, inputs, jet)
        for r in range(3):
            jet[r] *= target.weight
        f.objective.parts[1 + work.drive.terms.count] += jet[0]
    work.slopes[2 * index], work.slopes[2 * index + 1] = -jet[1], jet[2]
    f.objective.scale += fabs(jet[0])
    # The product of K unitaries is off by some sqrt(K) roundings.
    cdef double rounding = DBL_EPSILON * sqrt(work.drive.steps)
    pull = sqrt(pull) + 2 * fabs(jet[1]) * sqrt(sigma + rounding * rounding)
    f.objective.noise += 8 * rounding * pull
    return jet[0]


cdef inline void to_frame(
    const DriveWorkspace* work, Py_ssize_t node, const double* vector, double* result
) noexcept nogil:
    """A linear form in x, as one in Y."""
    cdef double complex sum
    cdef Py_ssize_t column, r, s
    for column in range(work.drive.columns):
        for r in range(N):
            sum = 0
            for s in range(N):
                sum += (
                    unitary_entry(work, node, s, r).conjugate()
                    * (<const double complex*> vector)[column * N + s]
                )
            (<double complex*> result)[column * N + r] = sum * (1 / sqrt(work.drive.columns))


cdef inline void add_outer(
    DriveWorkspace* work, double* curvature, double factor, double* vector
) noexcept nogil:
    cdef Py_ssize_t states = work.riccati.states, a, b
    cdef double* components = work.vectors + 2 * work.ambient
    for a in range(states):
        components[a] = component(work.basis + a, vector, 1)
    for a in range(states):
        for b in range(states):
            curvature[a * states + b] += factor * components[a] * components[b]


cdef inline void add_target_derivatives(DriveWorkspace* work, Py_ssize_t index) noexcept nogil:
    cdef const Target* target = work.drive.targets + index
    cdef double* curvature = work.riccati.at[target.node - 1].curvature
    cdef double* costate = work.costates + target.node * work.ambient
    cdef double* vector = work.vectors
    cdef double first = 2 * work.slopes[2 * index], second = 4 * work.slopes[2 * index + 1]
    cdef Py_ssize_t r
    to_frame(work, target.node, work.multipliers + index * work.ambient, vector)
    for r in range(work.ambient):
        costate[r] += vector[r]
    to_frame(work, target.node, work.residuals + index * work.ambient, vector)
    for r in range(work.ambient):
        costate[r] += first * vector[r]
    add_outer(work, curvature, second, vector)
    # The projector off the target: the identity, less the target and i times the target.
    for r in range(work.riccati.states):
        curvature[r * work.riccati.states + r] += first / work.drive.columns
    to_frame(work, target.node, target.vector, vector)
    add_outer(work, curvature, -first, vector)
    for r in range(work.ambient // 2):
        vector[2 * r], vector[2 * r + 1] = -vector[2 * r + 1], vector[2 * r]
    add_outer(work, curvature, -first, vector)


cdef inline void update_multipliers(Constrained* f, double fraction) noexcept nogil:
    cdef DriveWorkspace* work = <DriveWorkspace*> f
    cdef Py_ssize_t index
    for index in range(work.drive.target_count * work.ambient):
        if work.drive.targets[index // work.ambient].weight < 0:
            work.multipliers[index] += f.penalty * work.residuals[index]
            work.multipliers[index] *= fraction


cdef inline void keep_target_frames(DriveWorkspace* work) noexcept nogil:
    cdef Py_ssize_t index, node
    for index in range(work.drive.target_count):
        node = work.drive.targets[index].node
        get_lane(
            work.base_unitaries + index * 2 * N * N, work.bases + node % work.length,
            node // work.length, 2 * N * N,
        )


cdef inline void add_target_error(DriveWorkspace* work, Py_ssize_t index) noexcept nogil:
    """Add to `correction` the gradient that comes of a target's node not moving as predicted."""
    cdef const double complex* frame = <double complex*> work.base_unitaries + index * N * N
    cdef Py_ssize_t node = work.drive.targets[index].node, m = work.drive.controls
    cdef Py_ssize_t states = work.riccati.states, stride = padded(m, 2 * LANES), k, a, b, r
    cdef double complex* moved = <double complex*> work.vectors
    cdef double* error = work.vectors + work.ambient
    cdef double* pull = error + work.ambient
    cdef double change
    cdef RiccatiStep* steps = work.riccati.at
    for r in range(work.ambient // 2):
        moved[r] = 0
        for a in range(N):
            moved[r] += frame[r % N * N + a].conjugate() * unitary_entry(work, node, a, r // N)
    for a in range(states):
        error[a] = component(work.basis + a, work.vectors, 1)
    for k in range(node):
        for b in range(m):
            change = work.trial[k * m + b] - work.base[k * m + b]
            for a in range(states):
                error[a] += steps[k].input[a * stride + b] * change
    for a in range(states):
        pull[a] = 0
        for b in range(states):
            pull[a] += steps[node - 1].curvature[a * states + b] * error[b]
    for k in range(node):
        for a in range(states):
            for b in range(m):
                work.correction[k * m + b] += steps[k].input[a * stride + b] * pull[a]
