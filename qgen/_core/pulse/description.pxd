"""From a SparseDrive to the structure that the solver reads. See descriptions.pxd."""

from qgen._core.algebra.lanes cimport LANES, lanes
from qgen._core.descriptions cimport doubles, indices, read_smoothness, read_terms, zeroed
from qgen._core.interface cimport CoefficientKernel, PotentialKernel, contents
from qgen._core.members.taylor cimport Members
from qgen._core.pulse.barrier cimport Limits
from qgen._core.pulse.chebyshev cimport Generators
from qgen._core.pulse.coefficients cimport Coefficient, Exponential
from qgen._core.pulse.model cimport (
    CEILING, DURATION, EXACT, GOAL, WEIGHTED, Aim, Device, Kind, PulseTarget, state_size,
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
    term.varies, term.constant_count = len(source.constants) > 1, source.constants.shape[1]
    term.constants = doubles(source.constants, -1)
    term.pieces, term.piece_size = source.envelope.shape
    term.envelope = doubles(source.envelope, -1)
    return term


cdef inline int read_operators(Generators* generators, source, list kept) except -1:
    cdef Py_ssize_t levels = generators.levels, terms = generators.terms, j
    cdef Sparse* operators = <Sparse*> zeroed(kept, terms * sizeof(Sparse))
    for j in range(terms):
        operators[j] = read_sparse(source.operators[j], levels, 1)
    generators.operators, generators.pattern = operators, read_sparse(source.pattern, levels, terms)
    generators.diagonal = indices(source.diagonal, levels)
    generators.spectra = doubles(source.spectra, 2 * terms)
    return 0


cdef inline Members read_members(source, Py_ssize_t terms) except *:
    cdef Py_ssize_t entries = len(source.rows), own = len(source.places)
    cdef Py_ssize_t groups = (source.members - 1) // source.spread + 1
    return Members(
        source.members, source.spread, source.blocks, source.origin, source.is_mixed, entries,
        indices(source.rows, entries), indices(source.columns, entries),
        indices(source.firsts, terms + 1), indices(source.places, own),
        <const lanes*> doubles(source.values, groups * own * LANES), doubles(source.norms, terms),
    )


cdef inline int read_generators(Device* device, source, list kept) except -1:
    cdef Generators* generators = &device.generators
    cdef Py_ssize_t terms = len(source.coefficients), j
    cdef Coefficient* coefficients = <Coefficient*> zeroed(kept, terms * sizeof(Coefficient))
    for j in range(terms):
        coefficients[j] = read_coefficient(source.coefficients[j], device.smoothness.amplitudes)
    generators.levels, generators.controls = source.levels, device.smoothness.controls
    generators.terms, generators.coefficients = terms, coefficients
    generators.greatest_radius, device.members.blocks = source.greatest_radius, 1
    if not hasattr(source, "members"):
        return read_operators(generators, source, kept)
    device.members = read_members(source, terms)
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
    cdef Py_ssize_t levels = source.generators.levels, m = device.smoothness.controls, j
    device.steps, device.columns = device.smoothness.steps, source.columns
    device.tracked_every = source.tracked_every
    device.aim = <Aim> <int> ("action", "duration", "infidelity").index(source.aim)
    device.smoothness.amplitudes -= device.aim == DURATION
    read_generators(device, source.generators, kept)
    cdef Py_ssize_t size = state_size(device)
    device.generators.start_time = source.start_time
    device.first_exponentials = indices(source.first_exponentials, device.steps + 1)
    device.exponentials = <const Exponential*> doubles(
        source.exponentials, 4 * device.first_exponentials[device.steps]
    )
    device.initial = doubles(source.initial, size * max(1, device.members.count))
    device.goal = source.goal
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
            target.node, target.member, target.block, target.has_impurity,
            WEIGHTED if target.weight >= 0 else goal if target.has_goal else EXACT,
            target.weight, doubles(target.state, size),
            len(target.charges), doubles(target.charges, len(target.charges) * levels),
        )
        has_target[targets[j].node] = True
    device.targets, device.target_count = targets, len(source.targets)
    device.has_target = has_target
    return kept
