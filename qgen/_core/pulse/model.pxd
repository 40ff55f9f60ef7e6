"""A device of any size as its solver sees it, and the memory for that.

A state is the tracked columns one after another, each as its real parts and then its imaginary
ones, and has length 1 in all. Variations of it are written in the final frame: as they would arrive
at the end under the base pulse.
"""

from qgen._core.algebra.arena cimport Arena, allocate, take, take_doubles
from qgen._core.algebra.lanes cimport LANES, Complex, each, lanes
from qgen._core.interface cimport PotentialKernel, Smoothness, Term, Terms
from qgen._core.pulse.barrier cimport Limits
from qgen._core.pulse.block_riccati cimport Recursion, lay_out_recursion
from qgen._core.pulse.chebyshev cimport Generators, Packing, Series, most_terms
from qgen._core.pulse.coefficients cimport Exponential, Factor, lay_out_factor

cdef enum:
    MOST_PHASES = 9  # the global one, and a Z rotation of each of eight qubits

cdef enum Kind:
    WEIGHTED
    EXACT
    GOAL
    CEILING  # a goal that is not among the leading targets

# What is minimised. With the last two, the smoothness only settles what they leave open.
cdef enum Aim:
    ACTION
    DURATION  # the last control is the stretch of time, and is the same in every step
    INFIDELITY

# A state or a gate to meet at a node, up to some phases.
ctypedef struct PulseTarget:
    Py_ssize_t node
    Kind kind
    double weight  # of the squared distance
    const double* state
    Py_ssize_t phases
    const double* charges  # (phases, levels): how each phase turns each level. The first is global.

ctypedef struct Device:
    Py_ssize_t steps
    Py_ssize_t columns
    Aim aim
    Generators generators
    const Exponential* exponentials
    const Py_ssize_t* first_exponentials  # of each step, and one more
    Smoothness smoothness
    const double* initial
    const double* bounds  # (2, steps, controls)
    bint has_barrier  # if so it holds all limits, and only controls without any room are pinned
    Limits limits
    const double* scales  # each control's natural size
    Terms terms
    Py_ssize_t target_count
    const PulseTarget* targets  # in order of time
    const unsigned char* has_target  # for each node
    double goal  # the squared residual that a GOAL or a CEILING may have
    double headroom  # how far that is above the least that can be reached, as far as is known
    PotentialKernel squared_distance

# A pulse, and all that evaluating it gives.
ctypedef struct Point:
    double* u
    double* path  # (nodes, states)
    double* residuals  # (targets, states): the state, less the target at its best phases
    double* parts  # of the action: the smoothness, each term, and the weighted targets
    double* jets  # of each term, by its observables
    double* slacks  # of the limits
    double barrier
    double action  # or what else is the aim
    double scale  # the sum of the parts' absolute values
    double squared[4]  # the residuals of each Kind
    double worst  # of the ceilings

# A target about the base point. Its cost has the Hessian penalty (1 - the projector on its free
# phases) + stiffening normal normal^T.
ctypedef struct Linearised:
    double penalty
    double stiffening
    double bend  # the squared change of its residual in the last trial, for a ceiling
    double* normal
    double* turns  # (phases, states): the directions of its phases
    double* duals  # with which the projector is the sum of turn dual^T
    Complex* frame  # the adjoint of the evolution from its node to the end

ctypedef struct Model:
    const Device* device
    Py_ssize_t levels
    Py_ssize_t states
    Py_ssize_t unknowns
    Py_ssize_t frame_groups
    Kind leading  # a goal if there is one, or else the exact targets; WEIGHTED if there are neither
    Py_ssize_t ceilings
    bint has_hard_targets
    double smoothing
    double barrier_weight
    double smoothness_weight  # where the aim is not the action
    Point base
    Point trial
    double* gradient  # of the action without its weighted targets
    Linearised* linearised
    Recursion recursion
    Series series
    Packing packing
    Complex* kets
    Complex* costates
    Complex* frame
    Complex* polynomials
    Complex* scratch
    Complex* column
    lanes* pairings
    double* vectors  # four states, for scratch
    double* within  # the state before each exponential of one step
    double* rows  # one exponential's share of Y, and of W
    double* pull  # the potentials' gradient at all later nodes
    double* curvature  # (columns, 2 levels, 2 levels): and their Hessian
    double* inputs  # of one term
    double* slopes  # (observables + 2, 2 levels)
    double* registers  # of a track
    void* spare  # for the optimiser


cdef inline Py_ssize_t jet_entries(const Term* term) noexcept nogil:
    return (term.observable_count + 1) * (term.observable_count + 2) // 2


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
    point.path = take_doubles(arena, (device.steps + 1) * model.states)
    point.residuals = take_doubles(arena, device.target_count * model.states)
    point.parts = take_doubles(arena, 2 + device.terms.count)
    point.slacks = take_doubles(arena, device.limits.count)
    point.jets = take_doubles(arena, entries * (device.steps + 1) * device.columns)


cdef inline void lay_out_potentials(Model* model, Arena* arena) noexcept nogil:
    cdef const Terms* terms = &model.device.terms
    cdef const Term* term
    cdef Py_ssize_t observables = 0, registers = 0, index
    for index in range(terms.count):
        term = terms.items + index
        observables = max(observables, term.observable_count)
        registers = max(registers, term.track.length + term.track.input_count)
    model.pull = take_doubles(arena, model.recursion.row)
    model.curvature = take_doubles(arena, 2 * model.levels * model.states * (terms.count > 0))
    model.inputs = take_doubles(arena, observables + 2)
    model.slopes = take_doubles(arena, (observables + 3) * 2 * model.levels)
    model.registers = take_doubles(arena, registers)


cdef inline void lay_out_series(Series* series, Arena* arena, const Device* device) noexcept nogil:
    cdef const Generators* given = &device.generators
    cdef Factor factor
    cdef Py_ssize_t j
    series.generators, series.twice_x = given, given.pattern
    series.twice_x.values = take_doubles(arena, 2 * given.pattern.starts[given.levels])
    series.coefficients = take_doubles(arena, 2 * most_terms(given.greatest_radius) + 2)
    series.factors = <Factor*> take(arena, given.terms * sizeof(Factor))
    for j in range(given.terms):
        factor = lay_out_factor(given.coefficients + j, arena)
        if arena.memory:
            series.factors[j] = factor


cdef inline Py_ssize_t exponentials_in(const Device* device, Py_ssize_t step) noexcept nogil:
    return device.first_exponentials[step + 1] - device.first_exponentials[step]


cdef inline void lay_out(
    Model* model, Arena* arena, const Device* device, size_t spare
) noexcept nogil:
    cdef const Generators* generators = &device.generators
    cdef Py_ssize_t m = generators.controls, longest = 1, index
    cdef Py_ssize_t terms = most_terms(generators.greatest_radius) + 1
    cdef Linearised target
    model.device, model.levels, model.unknowns = device, generators.levels, device.steps * m
    model.states = 2 * model.levels * device.columns
    model.frame_groups = (model.levels - 1) // LANES + 1
    lay_out_point(&model.base, arena, model)
    lay_out_point(&model.trial, arena, model)
    lay_out_recursion(&model.recursion, arena, device.steps, m, model.states, device.has_target)
    lay_out_packing(&model.packing, arena, device)
    lay_out_potentials(model, arena)
    lay_out_series(&model.series, arena, device)

    cdef Py_ssize_t groups = model.packing.groups, tangents = model.packing.tangent_groups
    model.kets = take_groups(arena, model, groups)
    model.costates = take_groups(arena, model, groups)
    model.frame = take_groups(arena, model, model.frame_groups)
    model.polynomials = take_groups(arena, model, terms * groups)
    model.scratch = take_groups(arena, model, 2 * (groups + tangents) + 1)
    model.column = take_groups(arena, model, 1)
    model.pairings = <lanes*> take(arena, (m + generators.terms) * tangents * sizeof(lanes))
    model.gradient = take_doubles(arena, model.unknowns)
    model.vectors = take_doubles(arena, 4 * model.states)
    for index in range(device.steps):
        longest = max(longest, exponentials_in(device, index))
    model.within = take_doubles(arena, longest * model.states)
    model.rows = take_doubles(arena, 2 * m * model.recursion.row)
    model.spare = take(arena, spare)
    model.linearised = <Linearised*> take(arena, device.target_count * sizeof(Linearised))
    target.penalty = target.stiffening = target.bend = 0
    model.leading, model.ceilings, model.has_hard_targets = WEIGHTED, 0, False
    for index in range(device.target_count):
        model.has_hard_targets |= device.targets[index].kind != WEIGHTED
        if device.targets[index].kind == CEILING:
            model.ceilings += 1
        else:
            model.leading = max(model.leading, device.targets[index].kind)
        target.normal = take_doubles(arena, model.states)
        target.turns = take_doubles(arena, device.targets[index].phases * model.states)
        target.duals = take_doubles(arena, device.targets[index].phases * model.states)
        target.frame = take_groups(arena, model, model.frame_groups)
        if arena.memory:
            model.linearised[index] = target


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
