"""From a ControlProblem to the structure that the solver reads. See ../descriptions.pxd."""

from derived.ocp.control_costs cimport node_cost
from derived.ocp.targets cimport TargetKind, target_kind
from qgen._core.algebra.dense cimport Block
from qgen._core.descriptions cimport doubles, indices, read_constants, read_term, read_terms, zeroed
from qgen._core.interface cimport Quadrature, Term
from qgen._core.ocp.problem cimport (
    EXACT, GOAL, INEQUALITY, INFIDELITY, WEIGHTED, ControlCost, ControlProblem, Instrument,
    Minimised, Noise, PulseLagrangian, Role, Target, Waveform, state_size,
)

cdef extern from *:
    const double ANY_RESIDUAL "8.0"  # a squared one that no pulse exceeds


cdef inline double squared_residual_at(TargetKind kind, double infidelity) noexcept nogil:
    """The infidelity is concave in it, so Newton's method rises to it from zero."""
    cdef double squared = 0, change = 1
    cdef double jet[3]
    while change > 1e-16 * squared:
        kind.infidelity(squared, jet)
        change = (infidelity - jet[0]) / jet[1] if jet[1] > 0 else 0
        squared += change
    return squared


cdef inline Block read_rows(object array, Py_ssize_t rows) except *:
    """Of a matrix, or of None."""
    if array is None:
        return Block(NULL, 0)
    return Block(doubles(array, rows * array.shape[1]), array.shape[1])


cdef inline int read_instrument(ControlProblem* problem, object source) except -1:
    cdef Instrument* given = &problem.instrument
    given.has_limits, given.discs = source.has_limits, len(source.members)
    given.width = 2 * problem.controls + given.discs
    given.table = doubles(source.table, problem.steps * given.width)
    given.members = doubles(source.members, given.discs * problem.controls)
    given.jumps = doubles(source.jumps, problem.controls)
    given.shares[0], given.shares[1] = source.edge_shares
    given.static_bounds = doubles(source.static_bounds, 2 * problem.statics)
    given.frequencies = len(source.spectrum_limits)
    given.spectrum_limits = doubles(source.spectrum_limits, given.frequencies)
    given.probes = read_rows(source.probes, 2 * given.frequencies)
    given.spanned_probes = read_rows(source.spanned_probes, 2 * given.frequencies)
    return 0


cdef inline int read_lagrangian(ControlProblem* problem, object source, list kept) except -1:
    cdef PulseLagrangian* given = &problem.lagrangian
    given.term.kernel, given.term.observable_count, given.count = NULL, 0, 0
    if source is None:
        return 0
    read_term(&given.term, source.term, problem.steps + 1, problem.levels, kept)
    given.count, given.amplitude = len(source.variables), source.amplitude
    given.variables = indices(source.variables, 2 * given.count)
    given.quadrature = <const Quadrature*> doubles(source.quadrature, 3 * problem.steps + 3)
    problem.terms.kinked |= <bint> source.term.cost.kinked
    return 0


cdef inline int read_target(
    ControlProblem* problem, Target* target, object source, list kept
) except -1:
    """All but its role."""
    cdef Py_ssize_t size = state_size(problem)
    cdef Term* formula
    target.kind, target.weight = target_kind(source.kind), source.weight
    target.node, target.member, target.block = source.node, source.member, source.block
    target.has_impurity = source.kind == "pure" and not source.block
    target.has_noise, target.turns_kets = source.has_noise, source.turns_kets
    target.spanned = len(source.state) if source.kind == "span" else 0
    if source.formula is not None:
        target.formula = formula = <Term*> zeroed(kept, sizeof(Term))
        read_term(formula, source.formula, problem.steps + 1, problem.levels, kept)
        target.best_value, target.value_unit, target.softness = source.scale
        problem.terms.kinked |= <bint> source.formula.cost.kinked
        return 0
    target.state = doubles(source.state, max(1, target.spanned) * size)
    target.phases, target.charges = len(source.charges), doubles(source.charges, -1)
    if source.trace is not None:
        target.trace_starts = indices(source.trace[0], size + 1)
        target.traced = indices(source.trace[1], target.trace_starts[size])
    return 0


cdef inline int read_goal(ControlProblem* problem, object source, bint has_multipliers) except -1:
    problem.goal = problem.headroom = 0
    for target in source.targets:
        if target.role == "goal" and problem.minimised == INFIDELITY:
            problem.goal = problem.headroom = ANY_RESIDUAL
        elif target.role == "goal" and not problem.goal:
            problem.goal = squared_residual_at(target_kind(target.kind), source.goal)
            least = squared_residual_at(target_kind(target.kind), source.least)
            problem.headroom = has_multipliers * (problem.goal - least)
    return 0


cdef inline int read_targets(ControlProblem* problem, object source, list kept) except -1:
    cdef Py_ssize_t count = len(source.targets), index
    cdef Target* targets = <Target*> zeroed(kept, count * sizeof(Target))
    cdef unsigned char* has_target = <unsigned char*> zeroed(kept, problem.steps + 1)
    roles = {"weighted": WEIGHTED, "exact": EXACT, "goal": INEQUALITY if problem.headroom else GOAL}
    for index, target in enumerate(source.targets):
        read_target(problem, targets + index, target, kept)
        targets[index].role = <Role> <int> roles[target.role]
        has_target[targets[index].node] = True
    problem.targets, problem.target_count, problem.has_target = targets, count, has_target
    return 0


cdef inline list read_problem(ControlProblem* problem, object source, bint has_multipliers):
    """All but its operators, its waveform and its noise. If it `has_multipliers`, its goals become
    inequalities."""
    cdef list kept = [source]
    cdef Py_ssize_t index
    objectives = "action", "duration", "infidelity"
    problem.minimised = <Minimised> <int> objectives.index(source.aim.objective)
    problem.steps, problem.controls = len(source.instrument.table), source.edges.shape[1]
    problem.statics, problem.levels = len(source.instrument.static_bounds), source.levels
    problem.columns, problem.tracked_every = source.columns, source.tracked_every
    problem.members = len(source.initial)
    problem.blocks, problem.origin = source.blocks, source.origin
    problem.is_mixed, problem.start_time = source.is_mixed, source.start_time
    problem.constants = read_constants(source.constants)
    problem.initial = doubles(source.initial, problem.members * state_size(problem))
    problem.scales = doubles(source.scales, problem.controls + problem.statics)
    problem.edges, problem.reference = doubles(source.edges, 2 * problem.controls), NULL
    read_instrument(problem, source.instrument)
    cdef ControlCost* costs = <ControlCost*> zeroed(kept, len(source.costs) * sizeof(ControlCost))
    for index, cost in enumerate(source.costs):
        costs[index] = ControlCost(
            node_cost(cost.name),
            <const Quadrature*> doubles(cost.quadrature, 3 * problem.steps + 3),
        )
    problem.costs, problem.cost_count = costs, len(source.costs)
    problem.terms = read_terms(source.terms, problem.steps + 1, problem.levels, kept)
    problem.waveform = Waveform(
        problem.controls, problem.steps * problem.controls, Block(NULL, 0), Block(NULL, 0)
    )
    problem.noise = Noise(0, 0, 0, 0, False, NULL, NULL, NULL, NULL)
    read_lagrangian(problem, source.lagrangian, kept)
    read_goal(problem, source, has_multipliers)
    read_targets(problem, source, kept)
    return kept
