"""A horizon whose plan is a pulse, as an Objective: a device's, or the lifted one. Every point that
it moves to keeps the limits."""

from libc.float cimport DBL_EPSILON
from libc.math cimport sqrt
from libc.string cimport memcpy

from qgen._core.algebra.arena cimport Arena
from qgen._core.algebra.kets cimport amplitude
from qgen._core.algebra.vectors cimport longest
from qgen._core.interface cimport Objective
from qgen._core.kkt.border cimport solve
from qgen._core.mpc.state cimport Loop, node_ket, reals, remembered
from qgen._core.mpc.terrain cimport height_at
from qgen._core.mpc.tube cimport keep_limits
from qgen._core.ocp.control_costs cimport control_costs
from qgen._core.ocp.evaluation cimport linearise
from qgen._core.ocp.layout cimport create_model
from qgen._core.ocp.limits cimport most_rows
from qgen._core.ocp.model cimport Model, Numerics
from qgen._core.ocp.problem cimport ControlProblem
from qgen._core.optimisers.pulse_objective cimport (
    attach_model, evaluate_action, move_base_to_trial, step_from_base,
)
from qgen._core.optimisers.qp cimport (
    Hold, Program, factorise_held, lay_out_program, limited_step, measure_stiffness,
)

# The problem points to the arrays that change from one sample to the next.
ctypedef struct PulseHorizon:
    Program program
    ControlProblem problem
    Numerics numerics
    Model* model
    double* initial
    double* edges  # the amplitudes last applied, and those at which the plan comes to rest
    double* reference  # those that hold the end, from step -1 on
    double* tube


cdef inline double evaluate_horizon(Objective* objective) noexcept nogil:
    cdef double value = evaluate_action(objective)
    cdef double steps = (<PulseHorizon*> objective).problem.steps
    objective.noise = 256 * DBL_EPSILON * sqrt(steps) * objective.scale + 1e-26
    return value


cdef inline void linearise_horizon(Objective* objective) noexcept nogil:
    cdef PulseHorizon* horizon = <PulseHorizon*> objective
    move_base_to_trial(horizon.model)
    linearise(horizon.model, horizon.model.vectors)  # it has no targets, so no multiplier is read
    measure_stiffness(&horizon.program)


cdef inline bint factorise_horizon(Objective* objective, double shift) noexcept nogil:
    """With the limits that were active in the last step."""
    cdef PulseHorizon* horizon = <PulseHorizon*> objective
    return factorise_held(&horizon.program, shift, horizon.model.deviation)


cdef inline void substitute_horizon(Objective* objective, double* vector) noexcept nogil:
    solve((<PulseHorizon*> objective).model, vector, NULL)


cdef inline bint step_within_limits(
    Objective* objective, double shift, double* step
) noexcept nogil:
    return limited_step(<Program*> objective, shift, step)


cdef inline void move_within_limits(
    Objective* objective, const double* step, double length
) noexcept nogil:
    cdef PulseHorizon* horizon = <PulseHorizon*> objective
    step_from_base(horizon.model, step, length)
    if horizon.problem.instrument.has_limits:
        keep_limits(&horizon.problem, horizon.tube, horizon.model.trial.z)


cdef inline void split_ket(double* parts, const amplitude* ket, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t r
    for r in range(size):
        parts[r], parts[size + r] = ket[r].real, ket[r].imag


cdef inline void join_ket(amplitude* ket, const double* parts, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t r
    for r in range(size):
        (<double*> ket)[2 * r], (<double*> ket)[2 * r + 1] = parts[r], parts[size + r]


cdef inline void write_pulse(Loop* loop, double* plan) noexcept nogil:
    cdef PulseHorizon* horizon = <PulseHorizon*> loop.f
    if horizon.problem.instrument.has_limits:
        keep_limits(&horizon.problem, horizon.tube, plan)
    memcpy(horizon.model.trial.z, plan, loop.size * sizeof(double))


cdef inline bint read_pulse(Loop* loop, double* plan) noexcept nogil:
    cdef const Model* model = (<PulseHorizon*> loop.f).model
    cdef Py_ssize_t node
    for node in range(loop.steps + 1):
        join_ket(node_ket(loop, node), model.trial.path + 2 * node * loop.levels, loop.levels)
    if plan:
        memcpy(plan, model.trial.z, loop.size * sizeof(double))
    return True


cdef inline double stage_cost(Loop* loop) noexcept nogil:
    """Of the plan's first step."""
    return control_costs((<PulseHorizon*> loop.f).model, loop.plan, 1) + height_at(loop, 0)


cdef inline void describe_pulse_loop(Loop* loop, PulseHorizon* horizon) noexcept:
    loop.terms, loop.f = &horizon.problem.terms, <Objective*> horizon
    loop.size, loop.plans_controls = loop.steps * horizon.problem.controls, True
    loop.write, loop.read = write_pulse, read_pulse


cdef inline int create_horizon(PulseHorizon* horizon, dict arrays, str name) except -1:
    """For its problem and its numerics. free() releases its model."""
    cdef ControlProblem* problem = &horizon.problem
    cdef Objective* objective = <Objective*> horizon
    cdef Py_ssize_t m = problem.controls, size = (problem.steps + 2) * m
    cdef Arena arena = Arena(NULL, 0)
    horizon.initial = reals(arrays, f"_{name} initial", 2 * problem.levels)
    memcpy(horizon.initial, problem.initial, 2 * problem.levels * sizeof(double))
    problem.initial = horizon.initial
    problem.edges = horizon.edges = reals(arrays, f"_{name} edges", 2 * m)
    problem.reference = horizon.reference = reals(arrays, f"{name} reference", size)
    horizon.tube = reals(arrays, f"_{name} tube", 2 * size)
    horizon.program.holds = <Hold*> remembered(
        arrays, f"{name} holds", most_rows(problem) * sizeof(Hold)
    )
    lay_out_program(&horizon.program, &arena, problem)
    horizon.model = create_model(problem, &horizon.numerics, arena.used)
    if not horizon.model:
        raise MemoryError
    arena = Arena(<char*> horizon.model.spare, 0)
    lay_out_program(&horizon.program, &arena, problem)
    attach_model(&horizon.program.pulse, horizon.model)
    objective.longest_step *= longest(problem.scales, m)
    objective.evaluate, objective.linearise = evaluate_horizon, linearise_horizon
    objective.factorise, objective.substitute = factorise_horizon, substitute_horizon
    objective.move, objective.limited_step = move_within_limits, step_within_limits
    return 0
