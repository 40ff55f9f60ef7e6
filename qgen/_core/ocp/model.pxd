"""A problem's workspace, and what it asks of a propagator and of a linear solver.

Each of their functions covers a whole pulse, so that its inner loops stay inlined.
"""

from qgen._core.algebra.arena cimport Arena
from qgen._core.algebra.dense cimport Block
from qgen._core.ocp.banded cimport Banded
from qgen._core.ocp.limits cimport Limits
from qgen._core.ocp.lq cimport LQ, Linearised, add_jacobian_transposed, apply_jacobian
from qgen._core.ocp.problem cimport INFIDELITY, ControlProblem, Role

# A pulse, and all that evaluating it gives.
ctypedef struct Iterate:
    double* z
    double* inputs  # (steps, inputs)
    double* path  # (members, blocks, nodes, states)
    double* residuals  # (targets, residual_size)
    double* parts  # of the action: the costs of the controls, each potential, the weighted targets
    double objective  # the value of what is minimised
    double scale  # the sum of the absolute values of its parts
    double squared[4]  # the residuals of each Role
    double worst  # of the inequalities' squared residuals
    double* slacks  # of the limits, if they have a barrier
    double barrier
    void* propagation  # what else the propagator keeps for its derivatives

# The static unknowns' part of a linear system. See kkt/border.pxd.
ctypedef struct Border:
    double* jacobian  # (statics, residuals), at fixed phases
    double* responses  # (statics, played): of the controls, to a unit of each
    double* moved  # (statics, residuals): the residuals' change under both
    Block schur
    Block factor
    double* inverses
    double* forces  # on the residuals, and then on the unknowns
    double* sweep  # (1 + a member's targets, row)

ctypedef struct Propagator:
    void (*lay_out)(Model*, Arena*) noexcept nogil
    # Optional: after the initial state, the start time or the potentials' weights have changed.
    void (*refresh)(Model*) noexcept nogil
    # Writes the path and the potentials' parts. False if the pulse is too strong for it.
    bint (*rollout)(Model*, Iterate*) noexcept nogil
    # Writes the LQ's stages about the base, and calls `hand_over` for each member. The
    # multipliers are those of the targets' residuals, and are read only if the LQ is curved.
    void (*linearise)(Model*, const double* multipliers) noexcept nogil
    # If A is the identity: from dx to the state's change at a target's node, and the adjoint.
    void (*to_node)(Model*, Py_ssize_t target, const double* x, double* change) noexcept nogil
    void (*add_from_node)(Model*, Py_ssize_t target, const double* force, double* x) noexcept nogil

# Solves with the Hessian by the controls. Residuals are each target's in turn, at fixed phases.
ctypedef struct KktSolver:
    void (*lay_out)(Model*, Arena*) noexcept nogil
    void (*absorb)(Model*, Py_ssize_t member) noexcept nogil  # the stages that the LQ holds
    bint (*factorise)(Model*, const Banded* added) noexcept nogil  # false if not positive definite
    # From forces on the controls and on the residuals to their changes, in place.
    void (*solve)(Model*, double* u, double* residuals) noexcept nogil
    void (*push_forward)(Model*, const double* u, double* residuals) noexcept nogil
    void (*add_pull_back)(Model*, const double* residuals, double* u) noexcept nogil
    void (*diagonal)(Model*, double* sizes) noexcept nogil  # of the Hessian, roughly

ctypedef struct Numerics:
    Propagator propagator
    KktSolver solver
    bint has_rows  # the limits are a table of rows. Otherwise they are plain bounds.

ctypedef struct Model:
    const ControlProblem* problem
    Numerics numerics
    void* propagation  # the propagator's workspace
    void* factorisation  # the linear solver's
    void (*hand_over)(Model*, Py_ssize_t member) noexcept nogil
    Py_ssize_t levels
    Py_ssize_t column_size
    Py_ssize_t states  # the numbers in a state
    Py_ssize_t residual_size  # and in one target's residual
    Py_ssize_t residuals  # of all targets
    Py_ssize_t played  # how many of the unknowns are controls
    Py_ssize_t unknowns
    Role leading  # a goal if there is one, or else the exact targets; WEIGHTED if there are neither
    Py_ssize_t inequalities
    bint has_hard_targets
    double smoothing  # the width over which kinks are rounded off
    double slope_errors[2]  # at which a series may be cut, if the LQ is not curved and if it is
    double barrier_weight
    double cost_weight  # of the controls' costs, where the action is not what is minimised
    Iterate base
    Iterate trial
    Limits limits
    LQ lq
    Border border
    Linearised spare_target
    void* observing  # the Potentials in which formulas other than the potentials are evaluated
    double* own_jet  # of such a formula, and then its variables
    void* noise_work
    const double* multipliers  # of the residuals, while a curved LQ is written
    double* vectors  # six states, for scratch
    double* deviation  # (steps + 2, controls): of the controls from their reference
    void* spare  # for the optimiser


cdef inline double* state_at(
    const Model* model, const Iterate* point, Py_ssize_t member, Py_ssize_t block, Py_ssize_t node
) noexcept nogil:
    cdef Py_ssize_t path = member * model.problem.blocks + block
    return point.path + (path * (model.problem.steps + 1) + node) * model.states


cdef inline bint is_minimax(const Model* model) noexcept nogil:
    """Whether the infidelity of the worst member is what is minimised."""
    return model.problem.minimised == INFIDELITY and model.inequalities > 0


cdef inline void to_residual(
    Model* model, Py_ssize_t target, const double* x, double* change
) noexcept nogil:
    """From its member's dx to a target's change at fixed phases."""
    if model.lq.targets[target].has_jacobian:
        apply_jacobian(model.lq.targets + target, x, change)
    else:
        model.numerics.propagator.to_node(model, target, x, change)


cdef inline void add_from_residual(
    Model* model, Py_ssize_t target, const double* force, double* x
) noexcept nogil:
    if model.lq.targets[target].has_jacobian:
        add_jacobian_transposed(model.lq.targets + target, force, x)
    else:
        model.numerics.propagator.add_from_node(model, target, force, x)
