"""From a ControlProblem to the structure that the solver reads. See ../descriptions.pxd."""

from derived.ocp.control_costs cimport node_cost
from derived.ocp.targets cimport TargetKind, target_kind
from qgen._core.descriptions cimport doubles, read_constants, read_terms, zeroed
from qgen._core.interface cimport Quadrature
from qgen._core.ocp.problem cimport (
    EXACT, GOAL, INEQUALITY, INFIDELITY, WEIGHTED, ControlCost, ControlProblem, Instrument,
    Minimised, Role, Target, state_size,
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


cdef inline int read_instrument(ControlProblem* problem, object source) except -1:
    cdef Instrument* given = &problem.instrument
    given.has_limits, given.discs = source.has_limits, len(source.members)
    given.width = 2 * problem.controls + given.discs
    given.table = doubles(source.table, problem.steps * given.width)
    given.members = doubles(source.members, given.discs * problem.controls)
    given.jumps = doubles(source.jumps, problem.controls)
    given.shares[0], given.shares[1] = source.edge_shares
    given.static_bounds = doubles(source.static_bounds, 2 * problem.statics)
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
        targets[index] = Target(
            target_kind(target.kind), <Role> <int> roles[target.role], target.weight, target.node,
            target.member, target.block, target.kind == "pure" and not target.block,
            doubles(target.state, state_size(problem)), len(target.charges),
            doubles(target.charges, len(target.charges) * problem.levels),
        )
        has_target[targets[index].node] = True
    problem.targets, problem.target_count, problem.has_target = targets, count, has_target
    return 0


cdef inline list read_problem(ControlProblem* problem, object source, bint has_multipliers):
    """All but its operators. If it `has_multipliers`, its goals become inequalities."""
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
    read_goal(problem, source, has_multipliers)
    read_targets(problem, source, kept)
    return kept
