"""The memory of a driven problem, and the coordinates of a variation.

Row t of lane l holds step l * rows + t, and the node at which that step starts.

The tracked columns of U vary as U Y, where Y is part of a skew-Hermitian matrix. `Y` is stored
column after column, and each of its independent coordinates is a sum of two of its entries.
"""

from libc.math cimport sqrt

from qgen._core.algebra.arena cimport Arena, take, take_doubles
from qgen._core.algebra.lanes cimport LANES, lanes
from qgen._core.algebra.levels cimport N
from qgen._core.algebra.matrices cimport Matrix, broadcast
from qgen._core.driven.propagator cimport Propagator
from qgen._core.driven.propagator_derivatives cimport Sensitivity
from qgen._core.driven.riccati cimport Riccati, lay_out_riccati
from qgen._core.interface cimport Constrained, Drive, Objective
from qgen._core.potentials.tables cimport Table, lay_out_tables, load_weights, set_times

ctypedef struct Coordinate:
    Py_ssize_t index[2]
    double weight[2]

ctypedef struct DriveWorkspace:
    Constrained constrained
    const Drive* drive
    Py_ssize_t length  # rows in a lane
    Py_ssize_t count  # of unknowns
    Py_ssize_t ambient  # real entries of Y
    # Each of these three holds the controls, then their lower and upper bounds' multipliers.
    double* trial
    double* base
    double* kept
    double* multipliers  # (targets, ambient)
    double* residuals  # (targets, ambient): each target's part of the state that is off it
    double* slopes  # (targets, 2): its cost's two derivatives by that part's squared length
    double* costates  # (nodes, ambient): the cost's gradient at each node and all later ones
    double* vectors  # three, for scratch
    double* correction
    double* base_unitaries  # (targets, N, N)
    Coordinate* basis
    Matrix* unitaries
    Matrix* bases  # their transposes, whose rows are the basis kets
    Matrix* drift
    Matrix* work
    lanes* gradient
    lanes* hessian  # (columns, 2 N, 2 N)
    Table* tables  # (terms, columns)
    Propagator* propagator
    Sensitivity* sensitivity
    Riccati riccati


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


cdef inline void refresh(Constrained* f) noexcept nogil:
    cdef DriveWorkspace* work = <DriveWorkspace*> f
    cdef const Drive* drive = work.drive
    cdef Py_ssize_t index, columns = drive.columns
    for index in range(drive.terms.count * columns):
        load_weights(work.tables + index, drive.terms.items + index // columns)
    set_times(
        work.tables, &drive.terms, columns, drive.start_time, drive.smoothness.constants.time_unit
    )


cdef inline void lay_out(DriveWorkspace* work, Arena* arena, const Drive* drive) noexcept nogil:
    cdef Py_ssize_t m = drive.controls, columns = drive.columns, index
    cdef Py_ssize_t length = (drive.steps + LANES) // LANES
    cdef Objective* objective = &work.constrained.objective
    work.drive, work.length = drive, length
    work.count, work.ambient = drive.steps * m, 2 * N * columns
    work.trial = take_doubles(arena, 3 * work.count)
    work.base = take_doubles(arena, 3 * work.count)
    work.kept = take_doubles(arena, 3 * work.count)
    work.multipliers = take_doubles(arena, drive.target_count * work.ambient)
    work.residuals = take_doubles(arena, drive.target_count * work.ambient)
    work.slopes = take_doubles(arena, drive.target_count * 2)
    work.costates = take_doubles(arena, (length * LANES + 1) * work.ambient)
    work.vectors = take_doubles(arena, 3 * work.ambient)
    work.correction = take_doubles(arena, work.count)
    work.base_unitaries = take_doubles(arena, drive.target_count * 2 * N * N)
    work.basis = <Coordinate*> take(arena, work.ambient * sizeof(Coordinate))
    work.unitaries = <Matrix*> take(arena, (length + 1) * sizeof(Matrix))
    work.bases = <Matrix*> take(arena, (length + 1) * sizeof(Matrix))
    work.drift = <Matrix*> take(arena, (1 + 3 * m) * sizeof(Matrix))
    work.work = <Matrix*> take(arena, 5 * sizeof(Matrix))
    work.gradient = <lanes*> take(arena, work.ambient * sizeof(lanes))
    work.hessian = <lanes*> take(arena, work.ambient * 2 * N * sizeof(lanes))
    work.propagator = <Propagator*> take(arena, sizeof(Propagator))
    work.sensitivity = <Sensitivity*> take(arena, sizeof(Sensitivity))
    cdef lanes* by_controls = <lanes*> take(arena, m * m * sizeof(lanes))
    objective.parts = take_doubles(arena, 2 + drive.terms.count)
    objective.gradient = take_doubles(arena, work.count)
    objective.scratch = take_doubles(arena, 2 * work.count)
    lay_out_riccati(&work.riccati, arena, drive, (2 * N - columns) * columns)
    work.tables = lay_out_tables(arena, &drive.terms, columns, drive.steps + 1, length)
    if not arena.memory:
        return
    refresh(&work.constrained)
    work.propagator.cayley = drive.smoothness.is_lifted
    work.sensitivity.controls, work.sensitivity.hessian = m, by_controls
    work.sensitivity.directions = work.drift + 1
    work.sensitivity.tangents = work.drift + 1 + m
    work.sensitivity.spares = work.drift + 1 + 2 * m
    for index in range(1 + m):
        broadcast(work.drift + index, drive.generators + 2 * N * N * index)
    make_basis(work.basis, columns)


cdef inline double component(
    const Coordinate* coordinate, const double* ambient, Py_ssize_t stride
) noexcept nogil:
    return (
        coordinate.weight[0] * ambient[coordinate.index[0] * stride]
        + coordinate.weight[1] * ambient[coordinate.index[1] * stride]
    )
