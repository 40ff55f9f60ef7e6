"""The propagator for a small closed system that is linear in its controls. It multiplies whole
matrices, for several steps at once."""

from libc.math cimport isfinite
from libc.string cimport memset

from qgen._core.algebra.lanes cimport (
    LANES, ZERO, conjugate, each, get_lane, lanes, set_lane,
)
from qgen._core.algebra.levels cimport N
from qgen._core.algebra.matrices cimport (
    Matrix, adjoint, broadcast, multiply, row_times_column, set_identity,
)
from qgen._core.algebra.vectors cimport add_scaled, padded
from qgen._core.algebra.blocks cimport add_row
from qgen._core.ocp.later_costs cimport clear_later_costs, cross_step
from qgen._core.ocp.lq cimport LQ, input_row, mixed_row
from qgen._core.ocp.model cimport Iterate, Model, Propagator
from qgen._core.ocp.problem cimport ControlProblem
from qgen._core.potentials.chain_rule cimport add_derivatives
from qgen._core.potentials.tables cimport tabulate
from qgen._core.propagators.dense.derivatives cimport differentiate
from qgen._core.propagators.dense.exponential cimport propagate
from qgen._core.propagators.dense.workspace cimport (
    Coordinate, Dense, Evolution, component, lay_out_dense, refresh_dense,
)


cdef inline const Matrix* propagate_row(
    const Model* model, const double* u, Py_ssize_t row
) noexcept nogil:
    cdef Dense* work = <Dense*> model.propagation
    cdef Py_ssize_t m = model.problem.controls, control, lane, k, index
    cdef lanes* generator = <lanes*> &work.exponential.A
    cdef lanes amplitude = ZERO
    work.exponential.A = work.generators[0]
    for control in range(m):
        for lane in range(LANES):
            k = lane * work.rows + row
            each(&amplitude)[lane] = u[k * m + control] if k < model.problem.steps else 0
        for index in range(2 * N * N):
            generator[index] += amplitude * (<lanes*> (work.generators + 1 + control))[index]
    return propagate(work.exponential)


cdef inline void multiply_up(const Model* model, const double* u, Matrix* unitaries) noexcept nogil:
    """Each lane multiplies up its own chunk of steps, and then learns where that chunk starts."""
    cdef Dense* work = <Dense*> model.propagation
    cdef Matrix* starts = work.work
    cdef Matrix* spare = work.work + 1
    cdef Py_ssize_t row, lane, r
    set_identity(unitaries)
    for row in range(work.rows):
        multiply(unitaries + row + 1, False, 1, propagate_row(model, u, row), unitaries + row)
    broadcast(starts, work.initial)
    for lane in range(1, LANES):
        multiply(spare, False, 1, unitaries + work.rows, starts)
        for r in range(2 * N * N):
            each(starts)[r * LANES + lane] = each(spare)[r * LANES + lane - 1]
    for row in range(work.rows + 1):
        multiply(spare, False, 1, unitaries + row, starts)
        unitaries[row] = spare[0]


cdef inline void write_path(const Model* model, Iterate* point) noexcept nogil:
    cdef const Dense* work = <Dense*> model.propagation
    cdef const Matrix* unitaries = (<Evolution*> point.propagation).unitaries
    cdef Py_ssize_t row, lane, column, r
    cdef double* state
    for lane in range(LANES):
        for row in range(min(work.rows, model.problem.steps + 1 - lane * work.rows)):
            state = point.path + (lane * work.rows + row) * work.ambient
            for column in range(model.problem.columns):
                for r in range(N):
                    state[r] = work.scale * each(&unitaries[row].at[r][column].re)[lane]
                    state[N + r] = work.scale * each(&unitaries[row].at[r][column].im)[lane]
                state += 2 * N


cdef inline bint roll_out_unitaries(Model* model, Iterate* point) noexcept nogil:
    cdef const ControlProblem* problem = model.problem
    cdef Evolution* evolution = <Evolution*> point.propagation
    cdef Py_ssize_t row, index, column, r
    multiply_up(model, point.inputs, evolution.unitaries)
    write_path(model, point)
    for row in range((<Dense*> model.propagation).rows + 1 if problem.terms.count else 0):
        for column in range(N):
            for r in range(N):
                evolution.bases[row].at[column][r] = evolution.unitaries[row].at[r][column]
    for index in range(problem.terms.count):
        point.parts[1 + index] = 0
        for column in range(problem.columns):
            point.parts[1 + index] += tabulate(
                evolution.tables + index * problem.columns + column, problem.terms.items + index,
                evolution.bases.at[column], N * N, model.smoothing,
            )
    return isfinite(point.path[problem.steps * model.states])


cdef inline lanes components(const Coordinate* coordinate, const void* Y) noexcept nogil:
    return (
        coordinate.weight[0] * (<const lanes*> Y)[coordinate.index[0]]
        + coordinate.weight[1] * (<const lanes*> Y)[coordinate.index[1]]
    )


cdef inline void scatter(
    const lanes* entries, Py_ssize_t count, double* first, Py_ssize_t stride
) noexcept nogil:
    cdef Py_ssize_t lane
    for lane in range(LANES):
        if lane < count:
            first[lane * stride] = each(entries)[lane]


cdef inline void store_node_costs(
    const Dense* work, Py_ssize_t states, Py_ssize_t row, Py_ssize_t count
) noexcept nogil:
    """From a gradient and a Hessian for each column of Y to those by dx, for one row's nodes."""
    cdef Py_ssize_t width = padded(states, LANES), stride = work.rows * (1 + states) * width
    cdef Py_ssize_t a, b, i, j, first, second
    cdef double* gradient = work.node_costs + row * (1 + states) * width
    cdef lanes sum
    for a in range(states):
        sum = components(work.basis + a, work.gradient) * (1 / work.scale)
        scatter(&sum, count, gradient + a, stride)
        for b in range(states):
            sum = ZERO
            for i in range(1 + (work.basis[a].weight[1] != 0)):
                for j in range(1 + (work.basis[b].weight[1] != 0)):
                    first, second = work.basis[a].index[i], work.basis[b].index[j]
                    if first // (2 * N) == second // (2 * N):
                        sum += work.basis[a].weight[i] * work.basis[b].weight[j] * (
                            work.hessian[first * 2 * N + second % (2 * N)]
                        )
            sum *= 1 / (work.scale * work.scale)
            scatter(&sum, count, gradient + (1 + a) * width + b, stride)


cdef inline void differentiate_potentials(const Model* model, Py_ssize_t row) noexcept nogil:
    cdef Dense* work = <Dense*> model.propagation
    cdef const ControlProblem* problem = model.problem
    cdef Evolution* evolution = <Evolution*> model.base.propagation
    cdef Py_ssize_t states = model.lq.states, index, column
    memset(work.gradient, 0, work.ambient * sizeof(lanes))
    memset(work.hessian, 0, work.ambient * 2 * N * sizeof(lanes))
    for index in range(problem.terms.count):
        for column in range(problem.columns):
            add_derivatives(
                evolution.tables + index * problem.columns + column, problem.terms.items + index,
                row, NULL, evolution.bases + row, evolution.bases[row].at[column],
                work.gradient + column * 2 * N, work.hessian + column * 4 * N * N, 2 * N,
            )
    cdef Py_ssize_t count = (problem.steps - row + work.rows) // work.rows  # of lanes with a node
    for index in range(work.ambient):
        scatter(
            work.gradient + index, count, work.costates + row * work.ambient + index,
            work.rows * work.ambient,
        )
    store_node_costs(work, states, row, count)


cdef inline void differentiate_curvature(Model* model, Py_ssize_t row) noexcept nogil:
    """The tangents of one row's steps, and their Hessians against the costates.

    The Lagrangian is linear in a step P as Re tr(U costate^H U'^H P), with U' = P U.
    """
    cdef Dense* work = <Dense*> model.propagation
    cdef const Matrix* unitaries = (<Evolution*> model.base.propagation).unitaries
    cdef Matrix* costate = work.work
    cdef Matrix* inverse = work.work + 1
    cdef Matrix* first = work.work + 2
    cdef Matrix* second = work.work + 3
    cdef Py_ssize_t lane, column, a
    adjoint(inverse, unitaries + row + 1)
    propagate_row(model, model.base.inputs, row)
    if not model.lq.is_curved:
        differentiate(work.sensitivity, work.exponential, NULL)
        return
    memset(costate, 0, sizeof(Matrix))
    for lane in range(LANES):
        set_lane(
            costate, lane, work.costates + (lane * work.rows + row + 1) * work.ambient, work.ambient
        )
    for column in range(N):
        for a in range(N):
            second.at[column][a] = conjugate(costate.at[column][a])
    multiply(first, False, 1, second, inverse)
    multiply(second, False, 1, unitaries + row, first)
    differentiate(work.sensitivity, work.exponential, second)


cdef inline void differentiate_steps(Model* model, Py_ssize_t row) noexcept nogil:
    """One row's stages of the LQ. Matrices that stand for a Y are held transposed, so that its
    columns are contiguous."""
    cdef Dense* work = <Dense*> model.propagation
    cdef const LQ* lq = &model.lq
    cdef const Matrix* unitary = (<Evolution*> model.base.propagation).unitaries + row
    cdef const Matrix* costate = work.work
    cdef const Matrix* inverse = work.work + 1
    cdef Matrix* moved = work.work + 2
    cdef Matrix* mixed = work.work + 3
    cdef Matrix* turn = work.work + 4
    cdef const lanes* hessian = work.sensitivity.hessian
    cdef Py_ssize_t m = lq.controls, j, a, column
    cdef Py_ssize_t count = (lq.steps - row + work.rows - 1) // work.rows  # of lanes with a step
    cdef double scale = work.scale, inverse_scale = 1 / work.scale
    cdef lanes entries
    differentiate_curvature(model, row)
    for j in range(m):
        # The control turns the later frame by U'^H dP U, whose adjoint is its negative.
        multiply(moved, False, 1, work.sensitivity.tangents + j, unitary)
        multiply(turn, False, 1, inverse, moved)
        for column in range(model.problem.columns):
            for a in range(N):
                moved.at[column][a] = turn.at[a][column]
                mixed.at[column][a] = row_times_column(turn.at[a], costate.at[column])
        for a in range(lq.states):
            entries = scale * components(work.basis + a, moved)
            scatter(&entries, count, input_row(lq, row, j) + a, work.rows * m * lq.row)
            entries = -inverse_scale * components(work.basis + a, mixed)
            scatter(&entries, count, mixed_row(lq, row, j) + a, work.rows * m * lq.row)
        for a in range(j, m * lq.is_curved):
            entries = hessian[j * m + a] + hessian[a * m + j]
            scatter(&entries, count, lq.R + (row * m + j) * m + a, work.rows * m * m)


cdef inline void in_target_basis(
    const Model* model, Py_ssize_t target, const double* state, double* Y
) noexcept nogil:
    """Multiply a state by the adjoint of the unitary at a target's node."""
    cdef const double* unitary = (<Dense*> model.propagation).target_bases + target * 2 * N * N
    cdef const double* entry
    cdef Py_ssize_t column, r, s
    for column in range(model.problem.columns):
        for r in range(N):
            Y[2 * r] = Y[2 * r + 1] = 0
            for s in range(N):
                entry = unitary + 2 * (s * N + r)
                Y[2 * r] += entry[0] * state[s] + entry[1] * state[N + s]
                Y[2 * r + 1] += entry[0] * state[N + s] - entry[1] * state[s]
        Y, state = Y + 2 * N, state + 2 * N


cdef inline void add_from_its_node(
    Model* model, Py_ssize_t target, const double* force, double* x
) noexcept nogil:
    cdef const Dense* work = <Dense*> model.propagation
    cdef double* Y = each(work.gradient)
    cdef Py_ssize_t a
    in_target_basis(model, target, force, Y)
    for a in range(model.lq.states):
        x[a] += component(work.basis + a, Y, 1)


cdef inline void to_its_node(
    Model* model, Py_ssize_t target, const double* x, double* change
) noexcept nogil:
    cdef const Dense* work = <Dense*> model.propagation
    cdef const double* unitary = work.target_bases + target * 2 * N * N
    cdef const double* entry
    cdef double* Y = each(work.gradient)
    cdef Py_ssize_t column, r, s
    memset(Y, 0, work.ambient * sizeof(double))
    memset(change, 0, work.ambient * sizeof(double))
    for r in range(model.lq.states):
        for s in range(2):
            Y[work.basis[r].index[s]] += work.basis[r].weight[s] * x[r]
    for column in range(model.problem.columns):
        for s in range(N):
            for r in range(N):
                entry = unitary + 2 * (s * N + r)
                change[s] += entry[0] * Y[2 * r] - entry[1] * Y[2 * r + 1]
                change[N + s] += entry[0] * Y[2 * r + 1] + entry[1] * Y[2 * r]
        Y, change = Y + 2 * N, change + 2 * N


cdef inline void find_costates(Model* model, const double* multipliers) noexcept nogil:
    cdef Dense* work = <Dense*> model.propagation
    cdef const ControlProblem* problem = model.problem
    cdef Py_ssize_t index
    memset(work.costates, 0, (problem.steps + 1) * work.ambient * sizeof(double))
    for index in range(work.rows if problem.terms.count else 0):
        differentiate_potentials(model, index)
    for index in range(problem.target_count):
        in_target_basis(model, index, multipliers + index * model.residual_size, model.vectors)
        add_scaled(
            work.costates + problem.targets[index].node * work.ambient, work.scale, model.vectors,
            work.ambient,
        )
    for index in range(problem.steps * work.ambient - 1, -1, -1):
        work.costates[index] += work.costates[index + work.ambient]


cdef inline void linearise_unitaries(Model* model, const double* multipliers) noexcept nogil:
    cdef Dense* work = <Dense*> model.propagation
    cdef const ControlProblem* problem = model.problem
    cdef const Matrix* unitaries = (<Evolution*> model.base.propagation).unitaries
    cdef Py_ssize_t states = model.lq.states, width = padded(states, LANES), index, node
    cdef const double* cost
    for index in range(problem.target_count):
        node = problem.targets[index].node
        get_lane(
            work.target_bases + index * 2 * N * N, unitaries + node % work.rows, node // work.rows,
            2 * N * N,
        )
    if model.lq.is_curved:
        find_costates(model, multipliers)
    for index in range(work.rows):
        differentiate_steps(model, index)
    clear_later_costs(&work.later, &model.lq)
    for node in range(problem.steps if model.lq.is_curved and problem.terms.count else 0, 0, -1):
        cost = work.node_costs + node * (1 + states) * width
        add_row(work.later.gradient, cost, width)
        add_row(work.later.hessians.entries, cost + width, states * width)
        cross_step(&work.later, &model.lq, node - 1)
    model.hand_over(model, 0)


cdef inline Propagator dense_propagator() noexcept nogil:
    return Propagator(
        lay_out_dense, refresh_dense, roll_out_unitaries, linearise_unitaries, to_its_node,
        add_from_its_node,
    )
