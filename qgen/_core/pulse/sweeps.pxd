"""Over a pulse with one closed system: forward for its states, and back for their derivatives."""

from libc.string cimport memcpy, memset

from qgen._core.algebra.lanes cimport Complex
from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.pulse.block_riccati cimport Recursion, row_dot, transpose_inputs
from qgen._core.pulse.frames cimport add_to_lanes, from_final, from_lanes, set_identity, to_lanes
from qgen._core.pulse.model cimport Device, Model, Point
from qgen._core.pulse.potentials cimport differentiate_potentials
from qgen._core.pulse.propagation cimport differentiate_step, propagate_step


cdef inline bint propagate_closed(Model* model, Point* point) noexcept nogil:
    """False if the pulse is too strong for the series."""
    cdef Py_ssize_t k
    memcpy(point.path, model.device.initial, model.states * sizeof(double))
    to_lanes(model, model.kets, model.device.initial)
    for k in range(model.device.steps):
        if not propagate_step(model, point.u, k):
            return False
        from_lanes(model, point.path + (k + 1) * model.states, model.kets)
    return True


cdef inline void add_later_potentials(Model* model, Py_ssize_t k) noexcept nogil:
    """To a step's gradient, and to its rows of W."""
    cdef Recursion* system = &model.recursion
    cdef Py_ssize_t size = 2 * model.levels, index, row
    cdef const double* Y
    for index in range(k * system.controls, (k + 1) * system.controls):
        Y = system.Y + index * system.row
        model.gradient[index] = row_dot(system, Y, model.pull)
        for row in range(model.states):
            system.W[index * system.row + row] += dot(
                model.curvature + row * size, Y + row - row % size, size
            )


cdef inline void linearise_closed(Model* model, const double* multipliers) noexcept nogil:
    cdef const Device* device = model.device
    cdef Recursion* system = &model.recursion
    cdef Py_ssize_t size = model.states, index = device.target_count - 1, k
    cdef size_t frame_size = model.frame_groups * model.levels * sizeof(Complex)
    cdef bint is_curved = multipliers != NULL
    set_identity(model, model.frame)
    memset(model.costates, 0, model.packing.groups * model.levels * sizeof(Complex))
    memset(model.pull, 0, size * sizeof(double))
    memset(model.curvature, 0, 2 * model.levels * size * (device.terms.count > 0) * sizeof(double))
    for k in range(device.steps - 1, -1, -1):
        while index >= 0 and device.targets[index].node == k + 1:
            memcpy(model.linearised[index].frame, model.frame, frame_size)
            if is_curved:
                add_to_lanes(model, model.costates, multipliers + index * size)
            index -= 1
        if is_curved and device.terms.count:
            differentiate_potentials(model, 0, k + 1, model.vectors)
            add_scaled(model.pull, 1, model.vectors, size)
            from_final(model, model.frame, model.vectors, model.vectors + size)
            add_to_lanes(model, model.costates, model.vectors + size)
        differentiate_step(model, k, is_curved)
        if is_curved and device.terms.count:
            add_later_potentials(model, k)
    transpose_inputs(system)
