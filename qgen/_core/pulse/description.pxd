"""From a SparseDrive to the structure that the solver reads. See descriptions.pxd."""

from qgen._core.descriptions cimport doubles, indices, read_smoothness, read_terms, zeroed
from qgen._core.interface cimport CoefficientKernel, PotentialKernel, contents
from qgen._core.pulse.barrier cimport Limits
from qgen._core.pulse.chebyshev cimport Generators
from qgen._core.pulse.coefficients cimport Coefficient, Exponential
from qgen._core.pulse.model cimport (
    CEILING, DURATION, EXACT, GOAL, WEIGHTED, Aim, Device, Kind, PulseTarget,
)
from qgen._core.pulse.sparse cimport Sparse


cdef inline Sparse read_sparse(source, Py_ssize_t levels, Py_ssize_t matrices) except *:
    cdef Py_ssize_t entries = len(source.columns)
    return Sparse(
        indices(source.starts, levels + 1), indices(source.columns, entries),
        doubles(source.values, 2 * entries * matrices),
    )


cdef inline Coefficient read_coefficient(source, Py_ssize_t amplitudes) except *:
    cdef Coefficient term
    term.kernel = NULL if source.kernel is None else <CoefficientKernel> contents(source.kernel)
    term.count, term.amplitudes = len(source.controls), (source.controls < amplitudes).sum()
    term.controls = indices(source.controls, term.count)
    term.unit, term.is_timed = source.unit, source.is_timed
    term.constant_count, term.constants = len(source.constants), doubles(source.constants, -1)
    term.pieces, term.piece_size = source.envelope.shape
    term.envelope = doubles(source.envelope, -1)
    return term


cdef inline int read_generators(
    Generators* generators, source, Py_ssize_t amplitudes, list kept
) except -1:
    cdef Py_ssize_t levels = len(source.diagonal), terms = len(source.operators), j
    cdef Sparse* operators = <Sparse*> zeroed(kept, terms * sizeof(Sparse))
    cdef Coefficient* coefficients = <Coefficient*> zeroed(kept, terms * sizeof(Coefficient))
    for j in range(terms):
        operators[j] = read_sparse(source.operators[j], levels, 1)
        coefficients[j] = read_coefficient(source.coefficients[j], amplitudes)
    generators.levels, generators.terms = levels, terms
    generators.operators, generators.coefficients = operators, coefficients
    generators.pattern = read_sparse(source.pattern, levels, terms)
    generators.diagonal = indices(source.diagonal, levels)
    generators.spectra = doubles(source.spectra, 2 * terms)
    generators.greatest_radius = source.greatest_radius
    return 0


cdef inline Limits read_limits(source) except *:
    cdef Py_ssize_t count = len(source.offsets), entries = len(source.places)
    return Limits(
        count, source.first_disc, indices(source.starts, count + 1),
        indices(source.places, entries), doubles(source.slopes, entries),
        doubles(source.offsets, count),
    )


cdef inline list read_device(Device* device, object squared_distance, object source):
    cdef list kept = [source]
    read_smoothness(&device.smoothness, source.smoothness)
    cdef Py_ssize_t levels = source.initial.shape[2], m = device.smoothness.controls, j
    device.steps, device.columns = device.smoothness.steps, len(source.initial)
    cdef Py_ssize_t size = 2 * levels * device.columns
    device.aim = <Aim> <int> ("action", "duration", "infidelity").index(source.aim)
    device.smoothness.amplitudes -= device.aim == DURATION
    read_generators(&device.generators, source.generators, device.smoothness.amplitudes, kept)
    device.generators.controls, device.generators.start_time = m, source.start_time
    device.first_exponentials = indices(source.first_exponentials, device.steps + 1)
    device.exponentials = <const Exponential*> doubles(
        source.exponentials, 4 * device.first_exponentials[device.steps]
    )
    device.initial, device.goal = doubles(source.initial, size), source.goal
    device.headroom = source.headroom
    device.bounds = doubles(source.bounds, 2 * device.steps * m)
    device.has_barrier, device.limits = source.has_barrier, read_limits(source.barrier)
    device.scales = doubles(source.scales, m)
    device.terms = read_terms(source.terms, device.steps + 1, levels, kept)
    device.squared_distance = <PotentialKernel> contents(squared_distance)
    cdef PulseTarget* targets = <PulseTarget*> zeroed(
        kept, len(source.targets) * sizeof(PulseTarget)
    )
    cdef unsigned char* has_target = <unsigned char*> zeroed(kept, device.steps + 1)
    cdef Kind goal = CEILING if source.headroom else GOAL
    for j, target in enumerate(source.targets):
        targets[j] = PulseTarget(
            target.node, WEIGHTED if target.weight >= 0 else goal if target.has_goal else EXACT,
            target.weight, doubles(target.state, size),
            len(target.charges), doubles(target.charges, len(target.charges) * levels),
        )
        has_target[targets[j].node] = True
    device.targets, device.target_count = targets, len(source.targets)
    device.has_target = has_target
    return kept
