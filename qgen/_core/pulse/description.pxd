"""From a SparseDrive to the structure that the solver reads. See descriptions.pxd."""

from qgen._core.descriptions cimport doubles, indices, read_smoothness, read_terms, zeroed
from qgen._core.interface cimport PotentialKernel, contents
from qgen._core.pulse.model cimport EXACT, GOAL, WEIGHTED, Device, PulseTarget
from qgen._core.pulse.sparse cimport Sparse


cdef inline Sparse read_sparse(source, Py_ssize_t levels, Py_ssize_t matrices) except *:
    cdef Py_ssize_t entries = len(source.columns)
    return Sparse(
        indices(source.starts, levels + 1), indices(source.columns, entries),
        doubles(source.values, 2 * entries * matrices),
    )


cdef inline list read_device(Device* device, object squared_distance, object source):
    cdef list kept = [source]
    read_smoothness(&device.smoothness, source.smoothness)
    cdef Py_ssize_t levels = source.initial.shape[2], m = device.smoothness.controls, j
    device.steps, device.columns = device.smoothness.steps, len(source.initial)
    cdef Py_ssize_t size = 2 * levels * device.columns
    cdef Sparse* operators = <Sparse*> zeroed(kept, m * sizeof(Sparse))
    for j in range(m):
        operators[j] = read_sparse(source.operators[j], levels, 1)
    device.generators.levels, device.generators.controls = levels, m
    device.generators.pattern = read_sparse(source.pattern, levels, 1 + m)
    device.generators.diagonal = indices(source.diagonal, levels)
    device.generators.operators = operators
    device.generators.spectra = doubles(source.spectra, 2 + 2 * m)
    device.generators.greatest_radius = source.greatest_radius
    device.initial, device.goal = doubles(source.initial, size), source.goal
    device.bounds, device.scales = doubles(source.bounds, 2 * m), doubles(source.scales, m)
    device.terms = read_terms(source.terms, device.steps + 1, levels, kept)
    device.squared_distance = <PotentialKernel> contents(squared_distance)
    cdef PulseTarget* targets = <PulseTarget*> zeroed(
        kept, len(source.targets) * sizeof(PulseTarget)
    )
    cdef unsigned char* has_target = <unsigned char*> zeroed(kept, device.steps + 1)
    for j, target in enumerate(source.targets):
        targets[j] = PulseTarget(
            target.node, WEIGHTED if target.weight >= 0 else GOAL if target.has_goal else EXACT,
            target.weight, doubles(target.state, size),
            len(target.charges), doubles(target.charges, len(target.charges) * levels),
        )
        has_target[targets[j].node] = True
    device.targets, device.target_count = targets, len(source.targets)
    device.has_target = has_target
    return kept
