"""The targets' residuals and their derivatives. symbolic/models/targets.py says what they cost.

A residual is the state, less the target at its best phases. That of a sensitivity is the state's
derivative by a parameter, less the part that only turns its free phases. With a partial
trace, a density matrix counts as that of the subsystems that are kept.
"""

from libc.string cimport memcpy, memset

from derived.ocp.targets cimport impurity_entry
from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.ocp.formula_target cimport formula_jets, formula_pairs, linearise_formula
from qgen._core.ocp.lq cimport Linearised, add_jacobian_transposed, remove_phases
from qgen._core.ocp.model cimport Iterate, Model, state_at
from qgen._core.ocp.phases cimport align, charge_of, fit_phases, write_span
from qgen._core.ocp.problem cimport INEQUALITY, MOST_PHASES, WEIGHTED, ControlProblem, Target

cdef extern from *:
    # At an infidelity of 1 the distance's derivatives would be infinite.
    const double NEARLY_ALL "(1 - 1e-12)"


cdef inline void weighted_jet(const Target* target, double squared, double* jet) noexcept nogil:
    """Its cost, and two derivatives by the squared residual."""
    cdef Py_ssize_t order
    cdef double longest = NEARLY_ALL * (1 if target.spanned or target.formula else 2)
    target.kind.cost(longest if squared > longest else squared, jet)
    for order in range(3):
        jet[order] *= target.weight


cdef inline double squared_residual(
    const Model* model, const Iterate* point, Py_ssize_t index
) noexcept nogil:
    cdef const double* residual = point.residuals + index * model.residual_size
    return dot(residual, residual, model.residual_size)


cdef inline bint turns_with_state(const Target* target) noexcept nogil:
    """Whether it is a sensitivity whose free directions are those of the state's own phases."""
    return target.block > 0 and not target.spanned


cdef inline Py_ssize_t first_source(const Target* target, Py_ssize_t entry) noexcept nogil:
    """An entry after any partial trace sums the sources from its first to that of the next."""
    return target.trace_starts[entry] if target.traced else entry


cdef inline Py_ssize_t source_at(const Target* target, Py_ssize_t index) noexcept nogil:
    return target.traced[index] if target.traced else index


cdef inline const double* seen_state(
    const Model* model, const Iterate* point, const Target* target, Py_ssize_t block
) noexcept nogil:
    """After any partial trace, which goes to the model's last two vectors."""
    cdef const double* state = state_at(model, point, target.member, block, target.node)
    cdef double* reduced = model.vectors + (4 + (block == target.block)) * model.states
    cdef Py_ssize_t entry, index
    if not target.traced:
        return state
    for entry in range(model.states):
        reduced[entry] = 0
        for index in range(target.trace_starts[entry], target.trace_starts[entry + 1]):
            reduced[entry] += state[target.traced[index]]
    return reduced


cdef inline void impurity_jet(const Model* model, const double* state, double* jet) noexcept nogil:
    impurity_entry(min(1.0, dot(state, state, model.states)), jet)


cdef inline void measure_residual(
    Model* model, const Iterate* point, const Target* target, double* residual
) noexcept nogil:
    cdef const double* state = seen_state(model, point, target, target.block)
    cdef double jet[3]
    cdef double angles[MOST_PHASES]
    if target.formula:
        formula_jets(model, target, state, jet)
        residual[0] = jet[0]
        return
    memcpy(residual, state, model.states * sizeof(double))
    if turns_with_state(target):
        state = seen_state(model, point, target, model.problem.origin)
        fit_phases(model, target, &model.spare_target, state, state)
        remove_phases(&model.spare_target, residual)
    else:
        align(model, target, state, model.vectors, angles)
        add_scaled(residual, -1, model.vectors, model.states)
    if target.has_impurity:
        impurity_jet(model, state, jet)
        residual[model.states - 1] = jet[0]


cdef inline void measure_targets(Model* model, Iterate* point) noexcept nogil:
    cdef const ControlProblem* problem = model.problem
    cdef const Target* target
    cdef double squared
    cdef double jet[3]
    cdef Py_ssize_t index
    point.squared[:] = [0, 0, 0, 0]
    point.worst = point.parts[1 + problem.terms.count] = 0
    for index in range(problem.target_count):
        target = problem.targets + index
        measure_residual(model, point, target, point.residuals + index * model.residual_size)
        squared = squared_residual(model, point, index)
        point.squared[<int> target.role] += squared
        if target.role == INEQUALITY:
            point.worst = max(point.worst, squared)
        if target.role == WEIGHTED:
            weighted_jet(target, squared, jet)
            point.parts[1 + problem.terms.count] += jet[0]


cdef inline void set_cost(Model* model, Py_ssize_t index, const double* jet) noexcept nogil:
    """Give a target the quadratic model of a cost with that jet by its squared residual."""
    cdef Linearised* about = model.lq.targets + index
    about.penalty, about.stiffening = 2 * jet[1], 4 * jet[2]
    memcpy(about.normal, model.base.residuals + index * about.size, about.size * sizeof(double))


cdef inline void linearise_phases(Model* model, Py_ssize_t index, bint is_curved) noexcept nogil:
    cdef const Target* target = model.problem.targets + index
    cdef Py_ssize_t block = model.problem.origin if turns_with_state(target) else target.block
    cdef const double* state = seen_state(model, &model.base, target, block)
    cdef double* wanted = model.vectors
    memcpy(wanted, state, model.states * sizeof(double))
    if not turns_with_state(target):
        add_scaled(wanted, -1, model.base.residuals + index * model.residual_size, model.states)
    if target.spanned:
        write_span(model, target, model.lq.targets + index, state)
    fit_phases(model, target, model.lq.targets + index, wanted, state if is_curved else wanted)


cdef inline Py_ssize_t place_in_dx(
    const Model* model, Py_ssize_t block, Py_ssize_t entry
) noexcept nogil:
    """Of one entry of a state. Each column of dx holds all of its blocks."""
    cdef Py_ssize_t size = model.column_size
    return entry // size * model.lq.size + block * size + entry % size


cdef inline Py_ssize_t jacobian_entries(const Model* model, const Target* target) noexcept nogil:
    return model.states * (1 + target.has_impurity + target.phases * turns_with_state(target))


cdef inline Py_ssize_t most_pairs(const Model* model, const Target* target) noexcept nogil:
    if target.formula:
        return formula_pairs(model, target)
    return target.phases * turns_with_state(target)


cdef inline Py_ssize_t write_entry(
    const Model* model, const Target* target, Linearised* about, Py_ssize_t at, Py_ssize_t block,
    Py_ssize_t entry, double value,
) noexcept nogil:
    """Go on with a Jacobian's row, by an entry as the target sees it. Returns the next place."""
    cdef Py_ssize_t index
    for index in range(first_source(target, entry), first_source(target, entry + 1)):
        about.columns[at] = place_in_dx(model, block, source_at(target, index))
        about.values[at] = value
        at += 1
    return at


cdef inline void write_jacobian(Model* model, Py_ssize_t index) noexcept nogil:
    cdef const Target* target = model.problem.targets + index
    cdef Linearised* about = model.lq.targets + index
    cdef const double* state = seen_state(model, &model.base, target, target.block)
    cdef Py_ssize_t entries = model.problem.columns * model.column_size, at = 0
    cdef Py_ssize_t phases = target.phases * turns_with_state(target), entry, phase, partner
    cdef double* rates = model.vectors  # at which a sensitivity's parameter turns each free phase
    cdef double jet[3]
    cdef double value
    for phase in range(phases):
        rates[phase] = dot(about.duals + phase * about.states, state, about.states)
    for entry in range(entries):
        about.starts[entry] = at
        at = write_entry(model, target, about, at, target.block, entry, 1)
        for phase in range(phases):
            value = -rates[phase] * charge_of(model, target, phase, entry, &partner)
            at = write_entry(model, target, about, at, model.problem.origin, partner, value)
    about.starts[entries] = at
    if target.has_impurity:
        impurity_jet(model, state, jet)
        for entry in range(entries):
            at = write_entry(model, target, about, at, 0, entry, 2 * jet[1] * state[entry])
    about.starts[about.states] = at


cdef inline void write_impurity_curvature(
    Model* model, Py_ssize_t index, double multiplier
) noexcept nogil:
    """The purity is the state's squared length. The Jacobian's last row is along its gradient."""
    cdef const Target* target = model.problem.targets + index
    cdef double* curvatures = model.lq.targets[index].curvatures
    cdef double jet[3]
    cdef Py_ssize_t entry
    impurity_jet(model, seen_state(model, &model.base, target, 0), jet)
    for entry in range(model.states - 1):
        curvatures[entry] = 2 * multiplier * jet[1]
    curvatures[model.states - 1] = multiplier * jet[2] / (jet[1] * jet[1])


cdef inline void add_turn_gradient(
    const Model* model, const Target* target, Py_ssize_t phase, double factor, const double* force,
    double* x,
) noexcept nogil:
    """Add factor times the gradient of force . (the direction in which a phase turns the state)."""
    cdef Py_ssize_t entry, partner, index
    cdef double charge
    for entry in range(model.problem.columns * model.column_size):
        charge = charge_of(model, target, phase, entry, &partner)
        for index in range(first_source(target, partner), first_source(target, partner + 1)):
            x[place_in_dx(model, model.problem.origin, source_at(target, index))] += (
                factor * charge * force[entry]
            )


cdef inline void write_sensitivity_curvature(
    Model* model, Py_ssize_t index, const double* multiplier
) noexcept nogil:
    """Its residual subtracts each phase's rate times its direction. Both depend on the state, so
    their gradients make a pair."""
    cdef const Target* target = model.problem.targets + index
    cdef Linearised* about = model.lq.targets + index
    cdef Py_ssize_t size = about.states, row = model.lq.row, phase, other
    cdef double* of_rate
    about.pair_count = target.phases
    memset(about.pairs, 0, 2 * target.phases * row * sizeof(double))
    for phase in range(target.phases):
        of_rate = about.pairs + 2 * phase * row
        add_jacobian_transposed(about, about.duals + phase * size, of_rate)
        for other in range(target.phases):  # the duals move too, which counts unless it is met
            add_turn_gradient(
                model, target, other,
                dot(about.duals + phase * size, about.duals + other * size, size) / 2,
                model.base.residuals + index * about.size, of_rate,
            )
        add_turn_gradient(model, target, phase, -1, multiplier, of_rate + row)


cdef inline void linearise_target(
    Model* model, Py_ssize_t index, const double* multiplier
) noexcept nogil:
    """Without a multiplier, its residual's own curvature is left out."""
    cdef const Target* target = model.problem.targets + index
    if target.formula:
        linearise_formula(
            model, target, model.lq.targets + index, seen_state(model, &model.base, target, 0),
            multiplier[0] if multiplier else 0,
        )
        return
    linearise_phases(model, index, multiplier != NULL)
    model.lq.targets[index].pair_count = 0
    if model.lq.has_transition:
        write_jacobian(model, index)
    if target.has_impurity:
        write_impurity_curvature(model, index, multiplier[model.states - 1] if multiplier else 0)
    if turns_with_state(target) and multiplier:
        write_sensitivity_curvature(model, index, multiplier)
