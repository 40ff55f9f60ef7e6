"""The targets' residuals and their derivatives. symbolic/models/targets.py says what they cost.

A residual is the state, less the target at its best phases. That of a sensitivity is the state's
derivative by a parameter, less the part that only turns its free phases.
"""

from libc.string cimport memcpy, memset

from derived.ocp.targets cimport impurity_entry
from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.ocp.lq cimport Linearised, add_jacobian_transposed, remove_phases
from qgen._core.ocp.model cimport Iterate, Model, state_at
from qgen._core.ocp.phases cimport align, charge_of, fit_phases
from qgen._core.ocp.problem cimport INEQUALITY, WEIGHTED, ControlProblem, Target

cdef extern from *:
    # For orthogonal density matrices, the distance's derivatives would be infinite at 2.
    const double LONGEST_SQUARED "(2 - 2e-12)"


cdef inline void weighted_jet(const Target* target, double squared, double* jet) noexcept nogil:
    """Its cost, and two derivatives by the squared residual."""
    cdef Py_ssize_t order
    target.kind.cost(LONGEST_SQUARED if squared > LONGEST_SQUARED else squared, jet)
    for order in range(3):
        jet[order] *= target.weight


cdef inline double squared_residual(
    const Model* model, const Iterate* point, Py_ssize_t index
) noexcept nogil:
    cdef const double* residual = point.residuals + index * model.states
    return dot(residual, residual, model.states)


cdef inline void impurity_jet(const Model* model, const double* state, double* jet) noexcept nogil:
    impurity_entry(min(1.0, dot(state, state, model.states)), jet)


cdef inline void measure_residual(
    Model* model, const Iterate* point, const Target* target, double* residual
) noexcept nogil:
    cdef const double* state = state_at(model, point, target.member, target.block, target.node)
    cdef double jet[3]
    memcpy(residual, state, model.states * sizeof(double))
    if target.block:
        state = state_at(model, point, target.member, model.problem.origin, target.node)
        fit_phases(model, target, &model.spare_target, state, state)
        remove_phases(&model.spare_target, residual)
    else:
        align(model, target, state, model.vectors)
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
        measure_residual(model, point, target, point.residuals + index * model.states)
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
    cdef Py_ssize_t block = model.problem.origin if target.block else 0
    cdef const double* state = state_at(model, &model.base, target.member, block, target.node)
    cdef double* wanted = model.vectors
    memcpy(wanted, state, model.states * sizeof(double))
    if not target.block:
        add_scaled(wanted, -1, model.base.residuals + index * model.states, model.states)
    fit_phases(model, target, model.lq.targets + index, wanted, state if is_curved else wanted)


cdef inline Py_ssize_t place_in_dx(
    const Model* model, Py_ssize_t block, Py_ssize_t entry
) noexcept nogil:
    """Of one entry of a state. Each column of dx holds all of its blocks."""
    cdef Py_ssize_t size = model.column_size
    return entry // size * model.lq.size + block * size + entry % size


cdef inline Py_ssize_t jacobian_entries(const Model* model, const Target* target) noexcept nogil:
    return model.states * (1 + target.has_impurity + (target.phases if target.block else 0))


cdef inline void write_jacobian(Model* model, Py_ssize_t index) noexcept nogil:
    cdef const Target* target = model.problem.targets + index
    cdef Linearised* about = model.lq.targets + index
    cdef const double* state = state_at(
        model, &model.base, target.member, target.block, target.node
    )
    cdef Py_ssize_t entries = model.problem.columns * model.column_size, at = 0
    cdef Py_ssize_t phases = target.phases if target.block else 0, entry, phase, partner
    cdef double* rates = model.vectors  # at which a sensitivity's parameter turns each free phase
    cdef double jet[3]
    for phase in range(phases):
        rates[phase] = dot(about.duals + phase * about.size, state, about.size)
    for entry in range(entries):
        about.starts[entry] = at
        about.columns[at], about.values[at] = place_in_dx(model, target.block, entry), 1
        for phase in range(phases):
            at += 1
            about.values[at] = -rates[phase] * charge_of(model, target, phase, entry, &partner)
            about.columns[at] = place_in_dx(model, model.problem.origin, partner)
        at += 1
    about.starts[entries] = at
    if target.has_impurity:
        impurity_jet(model, state, jet)
        for entry in range(entries):
            about.columns[at] = place_in_dx(model, 0, entry)
            about.values[at] = 2 * jet[1] * state[entry]
            at += 1
    about.starts[about.size] = at


cdef inline void write_impurity_curvature(
    Model* model, Py_ssize_t index, double multiplier
) noexcept nogil:
    """The purity is the state's squared length. The Jacobian's last row is along its gradient."""
    cdef const Target* target = model.problem.targets + index
    cdef double* curvatures = model.lq.targets[index].curvatures
    cdef double jet[3]
    cdef Py_ssize_t entry
    impurity_jet(model, state_at(model, &model.base, target.member, 0, target.node), jet)
    for entry in range(model.states - 1):
        curvatures[entry] = 2 * multiplier * jet[1]
    curvatures[model.states - 1] = multiplier * jet[2] / (jet[1] * jet[1])


cdef inline void add_turn_gradient(
    const Model* model, const Target* target, Py_ssize_t phase, double factor, const double* force,
    double* x,
) noexcept nogil:
    """Add factor times the gradient of force . (the direction in which a phase turns the state)."""
    cdef Py_ssize_t entry, partner
    cdef double charge
    for entry in range(model.problem.columns * model.column_size):
        charge = charge_of(model, target, phase, entry, &partner)
        x[place_in_dx(model, model.problem.origin, partner)] += factor * charge * force[entry]


cdef inline void write_sensitivity_curvature(
    Model* model, Py_ssize_t index, const double* multiplier
) noexcept nogil:
    """Its residual subtracts each phase's rate times its direction. Both depend on the state, so
    their gradients make a pair."""
    cdef const Target* target = model.problem.targets + index
    cdef Linearised* about = model.lq.targets + index
    cdef Py_ssize_t size = about.size, row = model.lq.row, phase, other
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
                model.base.residuals + index * size, of_rate,
            )
        add_turn_gradient(model, target, phase, -1, multiplier, of_rate + row)


cdef inline void linearise_target(
    Model* model, Py_ssize_t index, const double* multiplier
) noexcept nogil:
    """Without a multiplier, its residual's own curvature is left out."""
    cdef const Target* target = model.problem.targets + index
    linearise_phases(model, index, multiplier != NULL)
    model.lq.targets[index].pair_count = 0
    if model.lq.has_transition:
        write_jacobian(model, index)
    if target.has_impurity:
        write_impurity_curvature(model, index, multiplier[model.states - 1] if multiplier else 0)
    if target.block and multiplier:
        write_sensitivity_curvature(model, index, multiplier)
