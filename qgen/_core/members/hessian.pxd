"""The Hessian by the controls as one dense matrix, whose cost is linear in the members."""

from libc.string cimport memcpy, memset

from qgen._core.algebra.dense cimport (
    Block, corner, eliminate_rows, substitute_back, substitute_forward, subtract_product,
)
from qgen._core.algebra.lanes cimport LANES, ZERO, lanes, total
from qgen._core.algebra.vectors cimport add_scaled, padded
from qgen._core.members.tangents cimport clear
from qgen._core.members.workspace cimport DEPTH, Dense
from qgen._core.pulse.model cimport Linearised, Model
from qgen._core.pulse.targets cimport remove_phases


cdef inline void add_dyad(
    Model* model, Block jacobian, Block rows, double factor, const double* left, const double* right
) noexcept nogil:
    """rows += factor left right^T jacobian."""
    cdef Py_ssize_t count = model.unknowns, entry
    cdef double* row = model.dense.row
    memset(row, 0, count * sizeof(double))
    for entry in range(model.states if factor else 0):
        add_scaled(row, right[entry], corner(jacobian, entry, 0).entries, count)
    for entry in range(model.states if factor else 0):
        add_scaled(corner(rows, entry, 0).entries, factor * left[entry], row, count)


cdef inline void write_cost(Model* model, Py_ssize_t index, Block rows) noexcept nogil:
    """Minus a target's Hessian by its residual, times its Jacobian."""
    cdef const Linearised* target = model.linearised + index
    cdef Block jacobian = corner(model.dense.jacobian, index * model.states, 0)
    cdef Py_ssize_t size = model.states, entry
    clear(rows, size, model.unknowns)
    for entry in range(size):
        add_scaled(
            corner(rows, entry, 0).entries, target.softening - target.penalty,
            corner(jacobian, entry, 0).entries, model.unknowns,
        )
    for entry in range(model.device.targets[index].phases):
        add_dyad(
            model, jacobian, rows, target.penalty, target.turns + entry * size,
            target.duals + entry * size,
        )
    add_dyad(model, jacobian, rows, -target.stiffening, target.normal, target.normal)


cdef inline void add_tridiagonal(
    const Model* model, Block matrix, const double* blocks, const double* links
) noexcept nogil:
    cdef Py_ssize_t m = model.recursion.controls, p, i, first
    for p in range(model.unknowns):
        first = p - p % m
        for i in range(m):
            if first + i >= p:
                corner(matrix, p, first + i).entries[0] += blocks[p * m + i]
            if first:
                corner(matrix, first - m + i, p).entries[0] += links[p * m + i]


cdef inline void copy_upper(Block target, Block source, Py_ssize_t count) noexcept nogil:
    """In whole tiles, and with the padding cleared."""
    cdef Py_ssize_t row, first
    for row in range(count):
        first = row - row % 16
        memcpy(
            corner(target, row, first).entries, corner(source, row, first).entries,
            (count - first) * sizeof(double),
        )
        memset(corner(target, row, count).entries, 0, 16 * sizeof(double))


cdef inline void gather(Model* model, bint is_curved) noexcept nogil:
    """The Hessian without any damping or barrier. It is kept for as long as the costs stay."""
    cdef Dense* work = &model.dense
    cdef Py_ssize_t size = model.states, count = model.unknowns, held = 0, index, done
    cdef const Linearised* target
    for index in range(model.device.target_count):
        target = model.linearised + index
        work.is_stale |= work.costs[2 * index] != target.penalty
        work.is_stale |= work.costs[2 * index + 1] != target.stiffening
        work.costs[2 * index], work.costs[2 * index + 1] = target.penalty, target.stiffening
    if not work.is_stale:
        return
    work.is_stale = False
    if is_curved:
        copy_upper(work.hessian, work.curvature, count)
        add_tridiagonal(model, work.hessian, model.recursion.direct, model.recursion.coupling)
    else:
        clear(work.hessian, count, count)
    for index in range(model.device.target_count):
        write_cost(model, index, corner(work.right, held, 0))
        held += size
        if held < DEPTH and index < model.device.target_count - 1:
            continue
        done = 0
        while done < held:
            subtract_product(
                work.hessian, corner(work.jacobian, (index + 1) * size - held + done, 0),
                corner(work.right, done, 0), count, count, min(held - done, 2 * DEPTH), True,
            )
            done += 2 * DEPTH
        held = 0


cdef inline bint factorise_dense(
    Model* model, const double* blocks, const double* links
) noexcept nogil:
    """What was gathered, with a block tridiagonal matrix added."""
    cdef Dense* work = &model.dense
    copy_upper(work.panel, work.hessian, model.unknowns)
    add_tridiagonal(model, work.panel, blocks, links)
    return eliminate_rows(
        work.panel, work.factor, work.inverses, model.unknowns, model.unknowns, True
    )


cdef inline void respond_dense(Model* model, double* u, double* residuals) noexcept nogil:
    cdef Dense* work = &model.dense
    cdef Py_ssize_t count = model.unknowns, size = model.states, index, at
    cdef const lanes* row
    cdef lanes sums
    memset(work.vector, 0, work.hessian.stride * sizeof(double))
    memcpy(work.vector, u, count * sizeof(double))
    for index in range(model.device.target_count):
        remove_phases(model, index, residuals + index * size)
    for index in range(model.device.target_count * size):
        add_scaled(work.vector, residuals[index], corner(work.jacobian, index, 0).entries, count)
    substitute_forward(work.factor, work.inverses, count, count, True, work.vector)
    substitute_back(work.factor, count, count, True, work.vector)
    memcpy(u, work.vector, count * sizeof(double))
    for index in range(model.device.target_count * size):
        row, sums = <const lanes*> corner(work.jacobian, index, 0).entries, ZERO
        for at in range(padded(count, LANES) // LANES):
            sums += row[at] * (<const lanes*> work.vector)[at]
        residuals[index] = total(sums)
    for index in range(model.device.target_count):
        remove_phases(model, index, residuals + index * size)
