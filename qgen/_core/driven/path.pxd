"""From controls to the unitaries that they lead to, and from costs at the nodes back to them."""

from libc.string cimport memset

from qgen._core.algebra.lanes cimport (
    LANES, ZERO, conjugate, each, get_lane, inner, lanes, set_lane,
)
from qgen._core.algebra.levels cimport N
from qgen._core.algebra.matrices cimport (
    Matrix, adjoint, broadcast, multiply, row_times_column, set_identity,
)
from qgen._core.algebra.vectors cimport padded
from qgen._core.driven.propagator cimport propagate
from qgen._core.driven.propagator_derivatives cimport differentiate
from qgen._core.driven.riccati cimport RiccatiStep
from qgen._core.driven.workspace cimport DriveWorkspace, component
from qgen._core.interface cimport Drive
from qgen._core.potentials.chain_rule cimport add_derivatives


cdef inline const Matrix* propagate_row(
    DriveWorkspace* work, const double* u, Py_ssize_t row
) noexcept nogil:
    cdef Py_ssize_t m = work.drive.controls, control, lane, k, index
    cdef lanes* generator = <lanes*> &work.propagator.A
    cdef lanes amplitude = ZERO
    work.propagator.A = work.drift[0]
    for control in range(m):
        for lane in range(LANES):
            k = lane * work.length + row
            each(&amplitude)[lane] = u[k * m + control] if k < work.drive.steps else 0
        for index in range(2 * N * N):
            generator[index] += amplitude * (<lanes*> (work.drift + 1 + control))[index]
    return propagate(work.propagator)


cdef inline void roll_out(DriveWorkspace* work) noexcept nogil:
    """Each lane multiplies up its own stretch, and then learns where that stretch starts."""
    cdef Matrix* products = work.bases
    cdef Matrix* starts = work.work
    cdef Matrix* ends = work.work + 1
    cdef Py_ssize_t row, lane, r, s
    set_identity(products)
    for row in range(work.length):
        multiply(products + row + 1, False, 1, propagate_row(work, work.trial, row), products + row)
    broadcast(starts, work.drive.initial)
    for lane in range(1, LANES):
        multiply(ends, False, 1, products + work.length, starts)
        for r in range(2 * N * N):
            each(starts)[r * LANES + lane] = each(ends)[r * LANES + lane - 1]
    for row in range(work.length + 1):
        multiply(work.unitaries + row, False, 1, products + row, starts)
        for r in range(N):
            for s in range(N):
                work.bases[row].at[r][s] = work.unitaries[row].at[s][r]


cdef inline void store_curvature(
    DriveWorkspace* work, Py_ssize_t lane, double* curvature
) noexcept nogil:
    """From a Hessian for each column to one by the coordinates."""
    cdef Py_ssize_t states = work.riccati.states, a, b, i, j, row, column
    cdef double sum
    for a in range(states):
        for b in range(a, states):
            sum = 0
            for i in range(1 + (work.basis[a].weight[1] != 0)):
                for j in range(1 + (work.basis[b].weight[1] != 0)):
                    row, column = work.basis[a].index[i], work.basis[b].index[j]
                    if row // (2 * N) == column // (2 * N):
                        sum += work.basis[a].weight[i] * work.basis[b].weight[j] * (
                            each(work.hessian + row * 2 * N + column % (2 * N))[lane]
                        )
            curvature[a * states + b] = curvature[b * states + a] = sum


cdef inline void differentiate_potentials(DriveWorkspace* work, Py_ssize_t row) noexcept nogil:
    cdef const Drive* drive = work.drive
    cdef Py_ssize_t index, column, lane, node
    memset(work.gradient, 0, work.ambient * sizeof(lanes))
    memset(work.hessian, 0, work.ambient * 2 * N * sizeof(lanes))
    for index in range(drive.terms.count):
        for column in range(drive.columns):
            add_derivatives(
                work.tables + index * drive.columns + column, drive.terms.items + index, row,
                NULL, work.bases + row, work.bases[row].at[column],
                work.gradient + column * 2 * N, work.hessian + column * 4 * N * N, 2 * N,
            )
    for lane in range(LANES):
        node = lane * work.length + row
        if 0 < node <= drive.steps:
            get_lane(work.costates + node * work.ambient, work.gradient, lane, work.ambient)
            store_curvature(work, lane, work.riccati.at[node - 1].curvature)


cdef inline void differentiate_steps(DriveWorkspace* work, Py_ssize_t row) noexcept nogil:
    """The gradient by one row's controls, and its entries for Riccati's recursion.

    Matrices that stand for a Y are held transposed, so that its columns are contiguous.
    """
    cdef Py_ssize_t m = work.drive.controls, states = work.riccati.states
    cdef Py_ssize_t stride = padded(m, 2 * LANES), lane, k, j, a, column
    cdef Matrix* costate = work.work
    cdef Matrix* inverse = work.work + 1
    cdef Matrix* first = work.work + 2
    cdef Matrix* second = work.work + 3
    cdef Matrix* turn = work.work + 4
    cdef lanes* hessian = work.sensitivity.hessian
    cdef lanes slope
    cdef RiccatiStep* step
    memset(costate, 0, sizeof(Matrix))
    for lane in range(LANES):
        k = lane * work.length + row
        set_lane(costate, lane, work.costates + (k + 1) * work.ambient, work.ambient)

    # The cost is linear in the step P as Re tr(U costate^H U'^H P), with U' = P U.
    adjoint(inverse, work.unitaries + row + 1)
    for column in range(N):
        for a in range(N):
            second.at[column][a] = conjugate(costate.at[column][a])
    multiply(first, False, 1, second, inverse)
    multiply(second, False, 1, work.unitaries + row, first)
    propagate_row(work, work.base, row)
    differentiate(work.sensitivity, work.propagator, second)

    for j in range(m):
        # The control turns the later frame by U'^H dP U, whose adjoint is its negative.
        multiply(first, False, 1, work.sensitivity.tangents + j, work.unitaries + row)
        multiply(turn, False, 1, inverse, first)
        slope = ZERO
        for column in range(work.drive.columns):
            for a in range(N):
                first.at[column][a] = turn.at[a][column]
                second.at[column][a] = row_times_column(turn.at[a], costate.at[column])
            slope += inner(costate.at[column], first.at[column], N).re
        for lane in range(LANES):
            k = lane * work.length + row
            if k >= work.drive.steps:
                break
            step = work.riccati.at + k
            work.constrained.objective.gradient[k * m + j] = each(&slope)[lane]
            for a in range(states):
                step.input[a * stride + j] = -component(work.basis + a, each(first) + lane, LANES)
                step.cross[j * states + a] = -component(work.basis + a, each(second) + lane, LANES)
            for a in range(m):
                step.direct[j * m + a] = (
                    each(hessian + j * m + a)[lane] + each(hessian + a * m + j)[lane]
                )
