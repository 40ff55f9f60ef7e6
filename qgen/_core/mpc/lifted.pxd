"""The lifted horizon, which predicts with the Lie group integrator.

A plan is the coordinates of each step's generator Xi. Those last applied stand in for the velocity.
"""

from libc.math cimport atan, cos, sin, tan
from libc.string cimport memcpy, memmove, memset

from qgen._core.algebra.kets cimport (
    add_hamiltonian, amplitude, copy_ket, length, logarithm, make_tangent, overlap,
)
from qgen._core.algebra.spectra cimport diagonalise
from qgen._core.mpc.estimator cimport learn
from qgen._core.mpc.goals cimport is_end_smooth
from qgen._core.mpc.pulse cimport (
    PulseHorizon, create_horizon, describe_pulse_loop, split_ket, stage_cost,
)
from qgen._core.mpc.state cimport Loop, end_ket, node_ket, reals, remembered
from qgen._core.mpc.terrain cimport last_height
from qgen._core.ocp.layout cimport refresh
from qgen._core.ocp.numerics cimport read_discretised
from qgen._core.propagators.dense.operators cimport DenseOperators

ctypedef struct LiftedModel:
    PulseHorizon pulse  # whose reference carries a moving end along
    const amplitude* generators  # of each coordinate
    double* applied
    amplitude* matrix
    amplitude* eigenkets
    amplitude* spare_ket


cdef inline void add_motion(
    Loop* loop, LiftedModel* model, double* coordinates, const amplitude* ket, const amplitude* step
) noexcept nogil:
    """Add those of the least generator that moves the ket by the tangent `step`."""
    cdef Py_ssize_t entries = loop.levels * loop.levels, j
    cdef const amplitude* generator
    memset(model.matrix, 0, entries * sizeof(amplitude))
    add_hamiltonian(model.matrix, 1, ket, step, loop.levels)
    for j in range(model.pulse.problem.controls):
        generator = model.generators + j * entries
        coordinates[j] += overlap(generator, model.matrix, entries).imag / (
            overlap(generator, generator, entries).real
        )


cdef inline void find_generator(
    Loop* loop, LiftedModel* model, const double* coordinates
) noexcept nogil:
    """Put the Hermitian i h Xi in `matrix`."""
    cdef Py_ssize_t entries = loop.levels * loop.levels, j, index
    memset(model.matrix, 0, entries * sizeof(amplitude))
    for j in range(model.pulse.problem.controls):
        for index in range(entries):
            model.matrix[index] += 1j * coordinates[j] * model.generators[j * entries + index]


cdef inline double angle_of(Loop* loop, LiftedModel* model, Py_ssize_t k) noexcept nogil:
    """By which the Cayley transform of the diagonalised generator turns an eigenket's phase."""
    return 2 * atan(model.matrix[k * (loop.levels + 1)].real / 2)


cdef inline bint prepare(Loop* loop, const double* velocity) noexcept nogil:
    return True


cdef inline void take_velocity(
    Loop* loop, LiftedModel* model, const amplitude* velocity
) noexcept nogil:
    """Change the last generator as little as gives the state that velocity."""
    cdef Py_ssize_t size = loop.levels, r, s
    find_generator(loop, model, model.applied)
    for r in range(size):
        loop.tangent[r] = velocity[r] * loop.step_length
        for s in range(size):
            loop.tangent[r] += 1j * model.matrix[r * size + s] * loop.state[s]
    make_tangent(loop.tangent, loop.state, size)
    add_motion(loop, model, model.applied, loop.state, loop.tangent)


cdef inline void shift(Loop* loop, const double* velocity) noexcept nogil:
    """The plan's last generator goes on if the end is free, and else the state comes to rest."""
    cdef LiftedModel* model = <LiftedModel*> loop.model
    cdef Py_ssize_t m = model.pulse.problem.controls, last = loop.size - m
    if loop.observes and loop.clock.is_steady:
        logarithm(loop.tangent, node_ket(loop, 1), loop.state, loop.levels)
        learn(loop, node_ket(loop, 1), loop.tangent, loop.wall_count)
    if velocity:
        take_velocity(loop, model, <const amplitude*> velocity)
    if loop.clock.has_stepped:
        memmove(loop.plan, loop.plan + m, last * sizeof(double))
        if model.pulse.problem.costs.quadrature[loop.steps].stiffness:
            memcpy(loop.plan + last, model.pulse.reference + loop.size, m * sizeof(double))
    memcpy(loop.guess, loop.plan, loop.size * sizeof(double))
    memcpy(loop.shifted, loop.plan, loop.size * sizeof(double))
    split_ket(model.pulse.initial, loop.state, loop.levels)


cdef inline void follow_end(Loop* loop, LiftedModel* model) noexcept nogil:
    cdef Py_ssize_t node, r
    cdef double angle
    for node in range(-1, loop.steps):
        logarithm(loop.tangent, end_ket(loop, node), end_ket(loop, node + 1), loop.levels)
        angle = length(loop.tangent, loop.levels)
        for r in range(loop.levels if angle else 0):
            loop.tangent[r] *= 2 * tan(angle / 2) / angle
        add_motion(
            loop, model, model.pulse.reference + (node + 1) * model.pulse.problem.controls,
            end_ket(loop, node), loop.tangent,
        )


cdef inline void aim(Loop* loop, bint is_at_the_end, bint has_new_weights) noexcept nogil:
    """The smoothness counts from the generators of a moving end, whose path so costs nothing."""
    cdef LiftedModel* model = <LiftedModel*> loop.model
    cdef Py_ssize_t m = model.pulse.problem.controls
    memset(model.pulse.reference, 0, (loop.size + m) * sizeof(double))
    if loop.end_track.length and is_at_the_end and is_end_smooth(loop):
        follow_end(loop, model)
    memcpy(model.pulse.edges, model.applied, m * sizeof(double))
    model.pulse.problem.start_time = loop.time
    refresh(model.pulse.model)


cdef inline void brake(Loop* loop, double* plan, Py_ssize_t node) noexcept nogil:
    cdef Py_ssize_t first = node * (<LiftedModel*> loop.model).pulse.problem.controls
    memset(plan + first, 0, (loop.size - first) * sizeof(double))


cdef inline void carry(
    Loop* loop, Py_ssize_t node, double first, double last, amplitude* ket
) noexcept nogil:
    cdef LiftedModel* model = <LiftedModel*> loop.model
    cdef Py_ssize_t size = loop.levels, k, r
    cdef amplitude part
    cdef double angle
    find_generator(loop, model, model.pulse.model.trial.z + node * model.pulse.problem.controls)
    diagonalise(model.matrix, model.eigenkets, size)
    copy_ket(model.spare_ket, ket, size)
    memset(ket, 0, size * sizeof(amplitude))
    for k in range(size):
        angle, part = (last - first) * angle_of(loop, model, k), 0
        for r in range(size):
            part += model.eigenkets[r * size + k].conjugate() * model.spare_ket[r]
        part *= cos(angle) - 1j * sin(angle)
        for r in range(size):
            ket[r] += part * model.eigenkets[r * size + k]


cdef inline double finish(Loop* loop, double* value, bint comes_to_rest) noexcept nogil:
    """The output is the Hamiltonian whose exponential is the first step's Cayley transform."""
    cdef LiftedModel* model = <LiftedModel*> loop.model
    cdef amplitude* hamiltonian = <amplitude*> loop.output
    cdef Py_ssize_t size = loop.levels, m = model.pulse.problem.controls, k, r, s
    cdef double energy
    memcpy(model.applied, loop.plan, m * sizeof(double))
    find_generator(loop, model, model.applied)
    diagonalise(model.matrix, model.eigenkets, size)
    for r in range(size * size):
        hamiltonian[r] = loop.disturbance[r] * (-1 / loop.step_length)
    for k in range(size):
        energy = angle_of(loop, model, k) / loop.step_length
        for r in range(size):
            for s in range(size):
                hamiltonian[r * size + s] += energy * (
                    model.eigenkets[r * size + k] * model.eigenkets[s * size + k].conjugate()
                )
    return stage_cost(loop)


cdef inline list describe(Loop* loop, dict arrays, object source):
    cdef LiftedModel* model = <LiftedModel*> remembered(arrays, "_model", sizeof(LiftedModel))
    cdef list kept = read_discretised(&model.pulse.problem, &model.pulse.numerics, source)
    cdef const DenseOperators* operators = <DenseOperators*> model.pulse.problem.operators
    cdef Py_ssize_t entries = loop.levels * loop.levels
    model.generators = <const amplitude*> operators.generators + entries
    model.applied = reals(arrays, "applied", model.pulse.problem.controls)
    model.matrix = <amplitude*> reals(arrays, "_lifted_matrices", 6 * entries)
    model.eigenkets, model.spare_ket = model.matrix + entries, model.matrix + 2 * entries
    describe_pulse_loop(loop, &model.pulse)
    loop.model, loop.tolerance = model, 1e-4
    loop.prepare, loop.shift, loop.aim = prepare, shift, aim
    loop.brake, loop.carry, loop.last_height, loop.finish = brake, carry, last_height, finish
    return kept


cdef inline int create(Loop* loop, dict arrays) except -1:
    cdef LiftedModel* model = <LiftedModel*> loop.model
    create_horizon(&model.pulse, arrays, "horizon")
    loop.workspaces[0] = model.pulse.model
    return 0
