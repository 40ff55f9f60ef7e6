"""The memory of a problem's workspace, in one allocation."""

from qgen._core.algebra.arena cimport Arena, allocate, take, take_doubles
from qgen._core.kkt.border cimport hand_over, lay_out_border
from qgen._core.ocp.limits cimport lay_out_limits, most_rows, tabulate_bounds, tabulate_rows
from qgen._core.ocp.lq cimport Linearised, lay_out_lq
from qgen._core.ocp.model cimport Iterate, Model, Numerics
from qgen._core.ocp.noise cimport lay_out_noise
from qgen._core.ocp.phases cimport direction_count
from qgen._core.ocp.potentials cimport Potentials, lay_out_observing, most_variables
from qgen._core.ocp.problem cimport (
    INEQUALITY, WEIGHTED, ControlProblem, Role, Target, column_size, has_own_inputs, input_count,
    path_size, residual_size, state_size, unknown_count,
)
from qgen._core.ocp.targets cimport jacobian_entries, most_pairs


cdef inline void lay_out_iterate(
    Iterate* point, Arena* arena, const Model* model, Py_ssize_t rows
) noexcept nogil:
    cdef const ControlProblem* problem = model.problem
    point.inputs = point.z = take_doubles(arena, model.unknowns)
    if has_own_inputs(problem):
        point.inputs = take_doubles(arena, problem.steps * input_count(problem))
    point.path = take_doubles(arena, path_size(problem))
    point.residuals = take_doubles(arena, model.residuals)
    point.parts = take_doubles(arena, 2 + problem.terms.count)
    point.slacks = take_doubles(arena, rows)


cdef inline void lay_out_phases(
    Linearised* about, Arena* arena, Py_ssize_t size, Py_ssize_t phases
) noexcept nogil:
    about.states, about.phases, about.angles = size, phases, take_doubles(arena, phases)
    about.directions = take_doubles(arena, phases * size)
    about.duals = take_doubles(arena, phases * size)


cdef inline void lay_out_target(
    Linearised* about, Arena* arena, const Model* model, const Target* target
) noexcept nogil:
    about.size = model.residual_size
    about.has_jacobian = model.lq.has_transition or target.formula != NULL
    cdef Py_ssize_t entries = jacobian_entries(model, target) * about.has_jacobian
    lay_out_phases(about, arena, model.states, direction_count(target))
    about.normal = take_doubles(arena, about.size)
    about.curvatures = take_doubles(arena, about.size)
    about.starts = <Py_ssize_t*> take(arena, (model.states + 1) * sizeof(Py_ssize_t))
    about.columns = <Py_ssize_t*> take(arena, entries * sizeof(Py_ssize_t))
    about.values = take_doubles(arena, entries)
    about.pairs = take_doubles(arena, 2 * most_pairs(model, target) * model.lq.row)


cdef inline void lay_out_own_formulas(Model* model, Arena* arena) noexcept nogil:
    cdef Potentials unplaced
    cdef Py_ssize_t count = most_variables(model.problem)
    model.observing = take(arena, sizeof(Potentials))
    lay_out_observing(<Potentials*> model.observing if arena.memory else &unplaced, model, arena)
    model.own_jet = take_doubles(arena, (count + 1) * (count + 2) // 2 + count + 2)


cdef inline void find_roles(Model* model) noexcept nogil:
    cdef Py_ssize_t index
    cdef Role role
    model.leading, model.inequalities, model.has_hard_targets = WEIGHTED, 0, False
    for index in range(model.problem.target_count):
        role = model.problem.targets[index].role
        model.has_hard_targets |= role != WEIGHTED
        if role == INEQUALITY:
            model.inequalities += 1
        else:
            model.leading = max(model.leading, role)
    # Members that differ little ask for almost the same, and only a penalty copes with that.
    if model.inequalities > 1:
        model.leading = WEIGHTED


cdef inline void lay_out(
    Model* model, Arena* arena, const ControlProblem* problem, const Numerics* numerics,
    size_t spare,
) noexcept nogil:
    cdef Linearised unplaced
    cdef Py_ssize_t rows = numerics.has_rows * most_rows(problem), phases = 0, index
    model.problem, model.numerics, model.hand_over = problem, numerics[0], hand_over
    model.levels, model.column_size = problem.levels, column_size(problem)
    model.states, model.unknowns = state_size(problem), unknown_count(problem)
    model.played = problem.steps * problem.controls
    model.residual_size = residual_size(problem)
    model.residuals = problem.target_count * model.residual_size
    find_roles(model)
    lay_out_iterate(&model.base, arena, model, rows)
    lay_out_iterate(&model.trial, arena, model, rows)
    lay_out_limits(&model.limits, arena, problem, rows)
    numerics.propagator.lay_out(model, arena)
    lay_out_lq(&model.lq, arena, problem)
    lay_out_noise(model, arena)
    lay_out_own_formulas(model, arena)
    numerics.solver.lay_out(model, arena)
    lay_out_border(model, arena)
    model.lq.targets = <Linearised*> take(arena, problem.target_count * sizeof(Linearised))
    for index in range(problem.target_count):
        lay_out_target(
            model.lq.targets + index if arena.memory else &unplaced, arena, model,
            problem.targets + index,
        )
        if problem.targets[index].block:
            phases = max(phases, problem.targets[index].phases)
    lay_out_phases(&model.spare_target, arena, model.states, phases)
    model.vectors = take_doubles(arena, 6 * model.states)
    model.deviation = take_doubles(arena, model.played + 2 * problem.controls)
    model.spare = take(arena, spare)


cdef inline size_t measure_model(
    const ControlProblem* problem, const Numerics* numerics, size_t spare
) noexcept nogil:
    cdef Model measured
    cdef Arena arena = Arena(NULL, sizeof(Model))
    lay_out(&measured, &arena, problem, numerics, spare)
    return arena.used


cdef inline void refresh(Model* model) noexcept nogil:
    """After the initial state, the start time or the potentials' weights have changed."""
    if model.numerics.propagator.refresh:
        model.numerics.propagator.refresh(model)


cdef inline Model* create_model(
    const ControlProblem* problem, const Numerics* numerics, size_t spare
) noexcept nogil:
    """With so many `spare` bytes, or NULL if there is no memory for it. free() releases it."""
    cdef Arena arena = Arena(NULL, measure_model(problem, numerics, spare))
    if not allocate(&arena, sizeof(Model)):
        return NULL
    cdef Model* model = <Model*> arena.memory
    lay_out(model, &arena, problem, numerics, spare)
    refresh(model)
    tabulate_bounds(&model.limits, problem)
    if numerics.has_rows:
        tabulate_rows(&model.limits, problem, True)
    return model
