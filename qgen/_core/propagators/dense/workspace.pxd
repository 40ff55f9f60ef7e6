"""The memory of the dense propagator, and the coordinates of its dx.

Row t of lane l holds step l * rows + t, and the node at which that step starts.

The tracked columns of U vary as U Y, where Y is part of a skew-Hermitian matrix. `Y` is stored
column after column, and each of its independent coordinates is a sum of two of its entries. Those
coordinates, scaled like a state of length 1, are dx.
"""

from libc.math cimport sqrt
from libc.string cimport memset

from qgen._core.algebra.arena cimport Arena, take, take_doubles
from qgen._core.algebra.lanes cimport LANES, lanes
from qgen._core.algebra.levels cimport N
from qgen._core.algebra.matrices cimport Matrix, broadcast
from qgen._core.algebra.vectors cimport padded
from qgen._core.ocp.later_costs cimport LaterCosts, lay_out_later_costs
from qgen._core.ocp.model cimport Model
from qgen._core.ocp.problem cimport ControlProblem
from qgen._core.potentials.tables cimport Table, lay_out_tables, load_weights, set_times
from qgen._core.propagators.dense.derivatives cimport Sensitivity
from qgen._core.propagators.dense.exponential cimport StageChain
from qgen._core.propagators.dense.operators cimport DenseOperators

ctypedef struct Coordinate:
    Py_ssize_t index[2]
    double weight[2]

# What an iterate keeps.
ctypedef struct Evolution:
    Matrix* unitaries
    Matrix* bases  # their transposes, whose rows are the basis kets
    Table* tables  # (terms, columns)

ctypedef struct Dense:
    Py_ssize_t rows
    Py_ssize_t ambient  # real entries of Y
    double scale  # of a column, in a state of length 1
    double* initial  # a unitary whose first columns are the state's
    Evolution evolutions[2]
    Coordinate* basis
    double* costates  # (nodes, ambient): the Lagrangian's gradient at each node and all later ones
    double* node_costs  # (nodes, 1 + states, padded states): the potentials' gradient and Hessian
    double* target_bases  # (targets, N, N)
    LaterCosts later
    Matrix* generators  # the drift's, then each control's
    Matrix* work
    lanes* gradient
    lanes* hessian  # (columns, 2 N, 2 N)
    StageChain* exponential
    Sensitivity* sensitivity


cdef inline void make_basis(Coordinate* basis, Py_ssize_t columns) noexcept nogil:
    """Orthonormal. Entries whose mirror image is tracked too go together with it."""
    cdef Py_ssize_t column, row, part
    cdef bint is_paired
    for column in range(columns):
        for row in range(column, N):
            is_paired = column < row < columns
            for part in range(row == column, 2):
                basis.index[0] = 2 * (column * N + row) + part
                basis.index[1] = 2 * (row * N + column) + part if is_paired else 0
                basis.weight[0] = sqrt(0.5) if is_paired else 1
                basis.weight[1] = sqrt(0.5) * (2 * part - 1) if is_paired else 0
                basis += 1


cdef inline double component(
    const Coordinate* coordinate, const double* ambient, Py_ssize_t stride
) noexcept nogil:
    return (
        coordinate.weight[0] * ambient[coordinate.index[0] * stride]
        + coordinate.weight[1] * ambient[coordinate.index[1] * stride]
    )


cdef inline void complete_initial(Dense* work, const ControlProblem* problem) noexcept nogil:
    """By Gram and Schmidt. Each new column starts from the level that the others cover least."""
    cdef double complex* unitary = <double complex*> work.initial
    cdef double covered[N]
    cdef double complex overlap
    cdef Py_ssize_t column, row, level, earlier
    memset(unitary, 0, N * N * sizeof(double complex))
    memset(covered, 0, sizeof(covered))
    for column in range(N):
        level = 0
        for row in range(N):
            level = row if covered[row] < covered[level] else level
        for row in range(N):
            if column < problem.columns:
                overlap.real = problem.initial[2 * column * N + row] / work.scale
                overlap.imag = problem.initial[(2 * column + 1) * N + row] / work.scale
            else:
                overlap = row == level
                for earlier in range(column):
                    overlap -= unitary[row * N + earlier] * unitary[level * N + earlier].conjugate()
                overlap *= 1 / sqrt(1 - covered[level])
            unitary[row * N + column] = overlap
        for row in range(N):
            overlap = unitary[row * N + column]
            covered[row] += overlap.real * overlap.real + overlap.imag * overlap.imag


cdef inline void refresh_dense(Model* model) noexcept nogil:
    cdef Dense* work = <Dense*> model.propagation
    cdef const ControlProblem* problem = model.problem
    cdef Py_ssize_t columns = problem.columns, side, index
    cdef Table* tables
    complete_initial(work, problem)
    for side in range(2):
        tables = work.evolutions[side].tables
        for index in range(problem.terms.count * columns):
            load_weights(tables + index, problem.terms.items + index // columns)
        set_times(tables, &problem.terms, columns, problem.start_time, problem.constants.time_unit)


cdef inline void lay_out_dense(Model* model, Arena* arena) noexcept nogil:
    cdef Dense unplaced
    model.propagation = take(arena, sizeof(Dense))
    cdef Dense* work = <Dense*> model.propagation if arena.memory else &unplaced
    cdef const ControlProblem* problem = model.problem
    cdef const DenseOperators* operators = <const DenseOperators*> problem.operators
    cdef Py_ssize_t m = problem.controls, columns = problem.columns, index
    cdef Py_ssize_t rows = (problem.steps + LANES) // LANES, states = (2 * N - columns) * columns
    cdef bint has_potentials = problem.terms.count > 0
    cdef Evolution* evolution
    model.lq.has_transition, model.lq.slots, model.lq.columns, model.lq.size = False, 1, 1, states
    work.rows, work.ambient, work.scale = rows, 2 * N * columns, 1 / sqrt(columns)
    for index in range(2):
        evolution = work.evolutions + index
        evolution.unitaries = <Matrix*> take(arena, (rows + 1) * sizeof(Matrix))
        evolution.bases = <Matrix*> take(arena, (rows + 1) * has_potentials * sizeof(Matrix))
        evolution.tables = lay_out_tables(arena, &problem.terms, columns, problem.steps + 1, rows)
    model.base.propagation, model.trial.propagation = work.evolutions, work.evolutions + 1
    work.initial = take_doubles(arena, 2 * N * N)
    work.basis = <Coordinate*> take(arena, states * sizeof(Coordinate))
    work.costates = take_doubles(arena, (rows * LANES + 1) * work.ambient)
    work.node_costs = take_doubles(
        arena, has_potentials * (problem.steps + 1) * (1 + states) * padded(states, LANES)
    )
    work.target_bases = take_doubles(arena, problem.target_count * 2 * N * N)
    lay_out_later_costs(&work.later, arena, &model.lq, problem, states)
    work.generators = <Matrix*> take(arena, (1 + 3 * m) * sizeof(Matrix))
    work.work = <Matrix*> take(arena, 5 * sizeof(Matrix))
    work.gradient = <lanes*> take(arena, work.ambient * sizeof(lanes))
    work.hessian = <lanes*> take(arena, work.ambient * 2 * N * sizeof(lanes))
    work.exponential = <StageChain*> take(arena, sizeof(StageChain))
    work.sensitivity = <Sensitivity*> take(arena, sizeof(Sensitivity))
    cdef lanes* by_controls = <lanes*> take(arena, m * m * sizeof(lanes))
    if not arena.memory:
        return
    work.exponential.cayley = operators.is_cayley
    work.sensitivity.controls, work.sensitivity.hessian = m, by_controls
    work.sensitivity.directions = work.generators + 1
    work.sensitivity.tangents = work.generators + 1 + m
    work.sensitivity.spares = work.generators + 1 + 2 * m
    for index in range(1 + m):
        broadcast(work.generators + index, operators.generators + 2 * N * N * index)
    make_basis(work.basis, columns)
