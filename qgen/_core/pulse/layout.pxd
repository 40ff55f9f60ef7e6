"""The memory of a device's model, in one allocation."""

from qgen._core.algebra.arena cimport Arena, allocate, take, take_doubles
from qgen._core.algebra.lanes cimport LANES, Complex, each, lanes
from qgen._core.algebra.vectors cimport padded
from qgen._core.interface cimport Term, Terms
from qgen._core.members.taylor cimport lay_out_taylor
from qgen._core.members.workspace cimport lay_out_dense
from qgen._core.potentials.jets cimport jet_entries
from qgen._core.pulse.block_riccati cimport lay_out_recursion
from qgen._core.pulse.chebyshev cimport Generators, Packing, Series, most_terms
from qgen._core.pulse.coefficients cimport Factor, lay_out_factor
from qgen._core.pulse.model cimport (
    CEILING, MOST_PHASES, WEIGHTED, Device, Linearised, Model, Point, exponentials_in, path_size,
    state_size,
)


cdef inline Complex* take_groups(Arena* arena, const Model* model, Py_ssize_t count) noexcept nogil:
    return <Complex*> take(arena, count * model.levels * sizeof(Complex))


cdef inline void lay_out_packing(
    Packing* packing, Arena* arena, const Device* device
) noexcept nogil:
    cdef Py_ssize_t lane
    packing.width = 1
    while packing.width < device.columns:
        packing.width += min(packing.width, <Py_ssize_t> LANES)
    packing.groups, packing.sharing = max(1, packing.width // LANES), max(1, LANES // packing.width)
    packing.tangent_groups = (device.generators.controls - 1) // packing.sharing + 1
    packing.tangent_groups *= packing.groups
    packing.masks = <lanes*> take(arena, packing.sharing * sizeof(lanes))
    for lane in range(LANES if arena.memory else 0):
        each(packing.masks + lane // packing.width)[lane] = 1


cdef inline void lay_out_point(Point* point, Arena* arena, const Model* model) noexcept nogil:
    cdef const Device* device = model.device
    cdef Py_ssize_t entries = 0, index
    for index in range(device.terms.count):
        entries += jet_entries(device.terms.items + index)
    point.u = take_doubles(arena, model.unknowns)
    point.path = take_doubles(arena, path_size(device))
    point.residuals = take_doubles(arena, device.target_count * model.states)
    point.parts = take_doubles(arena, 2 + device.terms.count)
    point.slacks = take_doubles(arena, device.limits.count)
    entries *= (device.steps + 1) * device.columns * max(1, device.members.count)
    point.jets = take_doubles(arena, entries)


cdef inline void lay_out_potentials(Model* model, Arena* arena) noexcept nogil:
    cdef const Terms* terms = &model.device.terms
    cdef const Term* term
    cdef Py_ssize_t observables = 0, registers = 0, index
    for index in range(terms.count):
        term = terms.items + index
        observables = max(observables, term.observable_count)
        registers = max(registers, term.track.length + term.track.input_count)
    model.pull = take_doubles(arena, padded(model.states, LANES))
    model.curvature = take_doubles(arena, model.column_size * model.states * (terms.count > 0))
    model.inputs = take_doubles(arena, observables + 2)
    model.slopes = take_doubles(arena, (observables + 3) * model.column_size)
    model.registers = take_doubles(arena, registers)


cdef inline void lay_out_series(Series* series, Arena* arena, const Device* device) noexcept nogil:
    cdef const Generators* given = &device.generators
    cdef Factor factor
    cdef Py_ssize_t j
    series.generators, series.twice_x = given, given.pattern
    if not device.members.count:
        series.twice_x.values = take_doubles(arena, 2 * given.pattern.starts[given.levels])
        series.coefficients = take_doubles(arena, 2 * most_terms(given.greatest_radius) + 2)
    series.factors = <Factor*> take(arena, given.terms * sizeof(Factor))
    for j in range(given.terms):
        factor = lay_out_factor(given.coefficients + j, arena)
        if arena.memory:
            series.factors[j] = factor


cdef inline void lay_out_closed_system(Model* model, Arena* arena) noexcept nogil:
    cdef const Device* device = model.device
    cdef Py_ssize_t m = device.generators.controls, longest = 1, k
    cdef Py_ssize_t terms = most_terms(device.generators.greatest_radius) + 1
    lay_out_recursion(&model.recursion, arena, device.steps, m, model.states, device.has_target)
    lay_out_packing(&model.packing, arena, device)
    cdef Py_ssize_t groups = model.packing.groups, tangents = model.packing.tangent_groups
    model.kets = take_groups(arena, model, groups)
    model.costates = take_groups(arena, model, groups)
    model.polynomials = take_groups(arena, model, terms * groups)
    model.scratch = take_groups(arena, model, 2 * (groups + tangents) + 1)
    model.pairings = <lanes*> take(arena, (m + device.generators.terms) * tangents * sizeof(lanes))
    for k in range(device.steps):
        longest = max(longest, exponentials_in(device, k))
    model.within = take_doubles(arena, longest * model.states)
    model.rows = take_doubles(arena, 2 * m * model.recursion.row)


cdef inline void lay_out_members(Model* model, Arena* arena) noexcept nogil:
    """Of the recursion they use only the blocks on and beside the diagonal."""
    cdef const Device* device = model.device
    cdef Py_ssize_t m = device.generators.controls, size = device.members.blocks * model.column_size
    model.recursion.controls = m
    model.recursion.direct = take_doubles(arena, model.unknowns * m)
    model.recursion.coupling = take_doubles(arena, model.unknowns * m)
    model.within = take_doubles(arena, device.columns * size)
    lay_out_taylor(
        &model.taylor, arena, &device.members, &device.generators, model.series.factors, size,
        device.columns,
    )
    lay_out_dense(
        &model.dense, arena, device.steps, m, device.members.spread, device.columns, size,
        device.target_count, model.states, device.terms.count > 0,
    )


cdef inline Linearised lay_out_target(Model* model, Arena* arena, Py_ssize_t phases) noexcept nogil:
    cdef Linearised target
    cdef Py_ssize_t frames = 0 if model.device.members.count else model.frame_groups
    target.penalty = target.stiffening = target.softening = target.bend = 0
    target.normal = take_doubles(arena, model.states)
    target.turns = take_doubles(arena, phases * model.states)
    target.duals = take_doubles(arena, phases * model.states)
    target.frame = take_groups(arena, model, frames)
    return target


cdef inline void lay_out(
    Model* model, Arena* arena, const Device* device, size_t spare
) noexcept nogil:
    cdef Linearised target
    cdef Py_ssize_t index
    model.device, model.levels = device, device.generators.levels
    model.unknowns, model.states = device.steps * device.generators.controls, state_size(device)
    model.column_size = (model.states - device.members.is_mixed) // device.columns
    model.frame_groups, model.slope_error = (model.levels - 1) // LANES + 1, 1e-12
    lay_out_point(&model.base, arena, model)
    lay_out_point(&model.trial, arena, model)
    lay_out_potentials(model, arena)
    lay_out_series(&model.series, arena, device)
    (lay_out_members if device.members.count else lay_out_closed_system)(model, arena)
    model.frame = take_groups(arena, model, model.frame_groups)
    model.column = take_groups(arena, model, 1)
    model.gradient = take_doubles(arena, model.unknowns)
    model.vectors = take_doubles(arena, 4 * model.states)
    model.spare = take(arena, spare)
    model.spare_target = lay_out_target(model, arena, MOST_PHASES * (device.members.blocks > 1))
    model.linearised = <Linearised*> take(arena, device.target_count * sizeof(Linearised))
    model.leading, model.ceilings, model.has_hard_targets = WEIGHTED, 0, False
    for index in range(device.target_count):
        model.has_hard_targets |= device.targets[index].kind != WEIGHTED
        if device.targets[index].kind == CEILING:
            model.ceilings += 1
        else:
            model.leading = max(model.leading, device.targets[index].kind)
        target = lay_out_target(model, arena, device.targets[index].phases)
        if arena.memory:
            model.linearised[index] = target
    # Members that differ little ask for almost the same, and only a penalty copes with that.
    if model.ceilings > 1:
        model.leading = WEIGHTED


cdef inline size_t measure_model(const Device* device, size_t spare) noexcept nogil:
    cdef Model measured
    cdef Arena arena = Arena(NULL, sizeof(Model))
    lay_out(&measured, &arena, device, spare)
    return arena.used


cdef inline Model* create_model(const Device* device, size_t spare) noexcept nogil:
    """NULL if there is no memory for it. free() releases it."""
    cdef Arena arena = Arena(NULL, measure_model(device, spare))
    if allocate(&arena, sizeof(Model)):
        lay_out(<Model*> arena.memory, &arena, device, spare)
    return <Model*> arena.memory
