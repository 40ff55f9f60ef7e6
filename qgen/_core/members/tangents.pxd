"""Carry one member's tangents forward, and meet each step's pull with those of earlier steps.

That takes no inverse of a propagator, which under strong loss would have no digits. The tangents of
a stretch of steps move at each step. The older ones wait, and then cross the stretch at once.
"""

from libc.string cimport memcpy, memset

from qgen._core.algebra.dense cimport Block, corner, subtract_product
from qgen._core.algebra.vectors cimport add_scaled, padded
from qgen._core.members.residuals cimport write_jacobian
from qgen._core.members.workspace cimport Dense
from qgen._core.pulse.model cimport Device, Model
from qgen._core.pulse.potentials cimport differentiate_potentials


cdef inline void clear(Block block, Py_ssize_t rows, Py_ssize_t columns) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(rows):
        memset(block.entries + row * block.stride, 0, padded(columns, 16) * sizeof(double))


cdef inline void begin_stretch(Dense* work, Py_ssize_t columns) noexcept nogil:
    cdef Py_ssize_t row
    clear(work.newer, work.size, columns * work.span + work.size)
    clear(work.crossed, columns * work.size, work.span)
    for row in range(work.size):
        work.newer.entries[row * work.newer.stride + columns * work.span + row] = 1


cdef inline void meet_pulls(
    Model* model, const double* pulls, Py_ssize_t first, Py_ssize_t done
) noexcept nogil:
    """Of the step that follows `done` unknowns of the stretch that begins with `first`."""
    cdef Dense* work = &model.dense
    cdef Py_ssize_t columns = model.device.columns, size = work.size, j, column, row, p
    cdef double* met = work.row
    cdef const double* entries
    for j in range(model.recursion.controls):
        memset(met, 0, done * sizeof(double))
        for column in range(columns):
            memset(met + done, 0, size * sizeof(double))
            for row in range(size):
                entries = work.newer.entries + row * work.newer.stride
                add_scaled(met, pulls[row], entries + column * work.span, done)
                add_scaled(met + done, -pulls[row], entries + columns * work.span, size)
            for row in range(size):
                corner(work.crossed, column * size + row, done + j).entries[0] = met[done + row]
            pulls += size
        for p in range(done):
            corner(work.curvature, first + p, first + done + j).entries[0] += met[p]


cdef inline void push_step(
    Model* model, double* turn, const double* pushes, Py_ssize_t done
) noexcept nogil:
    cdef Dense* work = &model.dense
    cdef Py_ssize_t columns = model.device.columns, size = work.size, j, column, row
    cdef Py_ssize_t width = columns * work.span + size
    clear(work.next_newer, size, width)
    subtract_product(
        work.next_newer, Block(turn, padded(size, 4)), work.newer, size, width, size, False
    )
    work.newer, work.next_newer = work.next_newer, work.newer
    for j in range(model.recursion.controls):
        for column in range(columns):
            for row in range(size):
                corner(work.newer, row, column * work.span + done + j).entries[0] = pushes[row]
            pushes += size


cdef inline void end_stretch(
    Model* model, Py_ssize_t first, Py_ssize_t count, bint is_curved
) noexcept nogil:
    cdef Dense* work = &model.dense
    cdef Py_ssize_t columns = model.device.columns, size = work.size, column, row, a
    cdef Block older
    if is_curved:
        subtract_product(
            corner(work.curvature, 0, first), work.older, work.crossed, first, count,
            columns * size, False,
        )
    for row in range(size):
        for a in range(size):
            corner(work.left, a, row).entries[0] = -corner(
                work.newer, row, columns * work.span + a
            ).entries[0]
    for column in range(columns):
        older = corner(work.older, column * size, 0)
        clear(work.right, size, first)
        subtract_product(work.right, work.left, older, size, first, size, False)
        for row in range(size):
            memcpy(corner(older, row, 0).entries, corner(work.right, row, 0).entries, 8 * first)
            memcpy(
                corner(older, row, first).entries,
                corner(work.newer, row, column * work.span).entries, 8 * count,
            )
    begin_stretch(work, columns)


cdef inline void add_potentials(Model* model, Py_ssize_t member, Py_ssize_t node) noexcept nogil:
    """Their gradient and Hessian by the state at a node, through the tangents there."""
    cdef Dense* work = &model.dense
    cdef Py_ssize_t size = model.column_size, count = node * model.recursion.controls, column, a, b
    cdef Block tangents
    cdef double entry
    memset(model.curvature, 0, size * model.states * sizeof(double))
    differentiate_potentials(model, member, node, model.pull)
    for column in range(model.device.columns):
        if column % model.device.tracked_every:
            continue
        tangents = corner(work.older, column * work.size, 0)
        clear(work.right, size, count)
        for a in range(size):
            entry = model.pull[column * size + a]
            add_scaled(model.gradient, entry, corner(tangents, a, 0).entries, count)
            for b in range(size):
                entry = model.curvature[(column * size + a) * size + b]
                add_scaled(
                    corner(work.right, a, 0).entries, -entry, corner(tangents, b, 0).entries,
                    count if entry else 0,
                )
        subtract_product(work.curvature, tangents, work.right, count, count, size, True)


cdef inline void carry_tangents(
    Model* model, Py_ssize_t member, const double* multipliers
) noexcept nogil:
    """Write its targets' Jacobians. With multipliers, add to the curvature between steps too."""
    cdef const Device* device = model.device
    cdef Dense* work = &model.dense
    cdef Py_ssize_t m = model.recursion.controls, first = 0, k, at
    cdef Py_ssize_t own = device.target_count // device.members.count, index = member * own
    cdef Py_ssize_t per_step = m * device.columns * work.size
    clear(work.older, device.columns * work.size, model.unknowns)
    begin_stretch(work, device.columns)
    for k in range(device.steps):
        at = member % device.members.spread * device.steps + k
        if multipliers:
            meet_pulls(model, work.pulls + at * per_step, first, k * m - first)
        push_step(
            model, work.turns + at * work.size * padded(work.size, 4), work.pushes + at * per_step,
            k * m - first,
        )
        if (k + 1) * m - first == work.span or device.has_target[k + 1] or k + 1 == device.steps:
            end_stretch(model, first, (k + 1) * m - first, multipliers != NULL)
            first = (k + 1) * m
        if multipliers and device.terms.count:
            add_potentials(model, member, k + 1)
        while index < (member + 1) * own and device.targets[index].node == k + 1:
            write_jacobian(
                model, index, multipliers + index * model.states if multipliers else NULL
            )
            index += 1
