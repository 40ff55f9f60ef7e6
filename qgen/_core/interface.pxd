"""What separately compiled kernels hand to each other. Complex arrays are pairs of doubles."""

from cpython.pycapsule cimport PyCapsule_GetPointer, PyCapsule_New

from derived.solver.outcomes cimport Outcome

# Reads `count` values of each observable, then of 1 - the first, then of the time. Writes `count`
# of each entry of the jet.
ctypedef void (*PotentialKernel)(
    const double* parameters, double smoothing, Py_ssize_t count, const double* inputs, double* jets
) noexcept nogil

# Writes the jet of one term of a Hamiltonian. See templates/ocp/coefficients.pyx.j2.
ctypedef void (*CoefficientKernel)(
    const double* variables, const double* constants, double time, double* jet
) noexcept nogil

# The sum of eigenvalue |<eigenket|state>|^2, or if linear of eigenvalue Re <eigenket|state>.
ctypedef struct Observable:
    Py_ssize_t rank
    const double* eigenvalues
    const double* eigenkets
    bint is_linear

# A state that moves, as a program in the time. An instruction is four numbers: an operation, and
# the registers of its operands. The last instructions give a Bloch vector, or else a ket.
ctypedef struct Track:
    Py_ssize_t length  # 0 if there is none
    const double* instructions
    Py_ssize_t input_count  # the first registers: the time, then constants
    const double* inputs
    bint is_bloch
    void (*locate)(
        const Track*, double time, double* registers, double* ket, Py_ssize_t levels
    ) noexcept nogil

# One cost term of the action: a potential of some observables.
ctypedef struct Term:
    PotentialKernel kernel
    const double* parameters
    Py_ssize_t observable_count
    const Observable* observables
    bint is_projector  # it has one observable, of one eigenket
    Track track  # takes the place of the one eigenket
    bint is_timed
    const double* weights  # of each node
    Py_ssize_t only_node  # the one node with a weight, or -1
    double level  # with a softness above 0, only the excess over this counts
    double softness

ctypedef struct Terms:
    Py_ssize_t count
    const Term* items
    bint kinked

# What a Lagrangian reads beside the path. The units are the kernel's, measured in the problem's.
ctypedef struct Constants:
    double time_unit
    double length_unit
    double tension

# Re <bra|O|ket>, with O by its entries that are not zero. The kets are numbered as in `Argument`.
ctypedef struct Braket:
    Py_ssize_t bra
    Py_ssize_t ket
    Py_ssize_t count
    const Py_ssize_t* places  # (count, 2): row and column
    const double* values
    bint is_curved  # the formula has a second derivative by it

cdef enum Argument:
    STATE
    VELOCITY
    ACCELERATION
    FIRST_LEVEL  # the constant ket (1, 0, ...), against which an amplitude is read

# A formula in brakets. See templates/intrinsic/lagrangian.pyx.j2.
ctypedef struct LagrangianKernel:
    # Reads `count` values of each braket and then of the time. Writes `count` of each entry.
    PotentialKernel tabulate
    void (*rates)(
        const double* parameters, double smoothing, const double* inputs, const double* changes,
        double time_rate, double* rates,
    ) noexcept nogil

# A user's Lagrangian, which takes the place of |A|^2 / 2.
ctypedef struct Lagrangian:
    const LagrangianKernel* kernel  # NULL if there is none
    const double* parameters
    double factor  # from the problem's units to the kernel's
    Py_ssize_t count
    const Braket* brakets
    Py_ssize_t pair_count
    const Py_ssize_t* pairs  # (pair_count, 2): the brakets of each second derivative in its jet
    bint is_isotropic  # it reads only <v|v> and <A|A>
    bint reads_velocity

# How a node counts in the action. See `Lagrangian.at_node` in symbolic/calculus/lagrangians.py.
ctypedef struct Quadrature:
    double before
    double after
    double stiffness

# A function on a manifold, as Newton's method sees it. It holds a trial point and a base point.
# It heads its workspace, which is released with free().
ctypedef struct Objective:
    Py_ssize_t size  # of a step
    double cost  # operations in one iteration, roughly
    double mass  # what a unit shift adds to the Hessian's diagonal
    double longest_step  # in any one coordinate
    double least_shift  # curvature below this is lost in rounding
    double smoothing  # the width over which kinks are rounded off
    double scale  # the sum of the absolute values of the action's parts
    double noise  # the rounding error of the action
    double* parts  # the smoothness, then each term
    double* gradient
    double* scratch  # room for two steps
    double (*evaluate)(Objective*) noexcept nogil  # the action at the trial point
    void (*linearise)(Objective*) noexcept nogil  # make the evaluated trial point the base
    bint (*factorise)(Objective*, double shift) noexcept nogil  # false if not positive definite
    void (*substitute)(Objective*, double* vector) noexcept nogil
    void (*move)(Objective*, const double* step, double length) noexcept nogil  # from the base
    # Optional: move again, bent to undo what the evaluated trial point missed at second order.
    void (*correct)(Objective*, const double* step, double length) noexcept nogil
    # Optional, in place of the two solves: Newton's step within limits on the point.
    bint (*limited_step)(Objective*, double shift, double* step) noexcept nogil
    void (*keep)(Objective*) noexcept nogil  # put a copy of the base aside
    void (*recall)(Objective*) noexcept nogil  # make that copy the trial point

# The intrinsic problem. A ghost node lies beyond each end.
ctypedef struct Chain:
    Py_ssize_t nodes
    Py_ssize_t levels
    Constants constants
    Lagrangian lagrangian
    double speed_limit  # in radians for each step, or 0 if there is none
    const Quadrature* quadrature
    const unsigned char* fixed
    bint has_outer_nodes[2]  # the first or last node is no part of the path, but a ghost that moves
    const double* ghosts
    bint ghost_counts[2]  # if not, that edge's logarithm is zero
    double longest_sigma  # of an edge that the grid still resolves
    Terms terms

ctypedef struct ChainKernel:
    Objective* (*create)(const Chain*) noexcept nogil
    void (*set_clock)(Objective*, double time) noexcept nogil  # of the first node; 0 at first
    void (*reweigh)(Objective*) noexcept nogil  # after the terms' weights have changed
    void (*write)(Objective*, const double* path, const double* ghosts) noexcept nogil
    bint (*read)(Objective*, double* path) noexcept nogil  # false if an edge is too long
    # A node's smoothness term; what the terms that run along the path would add for it; and the
    # smoothness term of resting there for the next step.
    void (*node_costs)(Objective*, Py_ssize_t node, double* costs) noexcept nogil
    void (*export)(Objective*, double* band, double* frames) noexcept nogil
    # Take the speed limit's multipliers from the trial point, and go on with another penalty. A
    # penalty of 0 forgets them. Returns how far the steps were from meeting the limit's conditions.
    double (*tighten)(Objective*, double penalty) noexcept nogil

# An initial-value problem.
ctypedef struct Flow:
    Constants constants
    Lagrangian lagrangian
    Terms terms
    Py_ssize_t rounds  # the most that a march's inner iteration may take

# `create` makes a workspace, which free() releases. Times are in the kernel's unit.
ctypedef struct MotionKernel:
    void* (*create)(const Flow*) noexcept nogil
    void (*gradient)(void*, double time, const double* ket, double* tangent) noexcept nogil
    void (*sphere_rates)(void*, double time, const double* state, double* rates) noexcept nogil
    void (*projective_rates)(void*, double time, const double* state, double* rates) noexcept nogil
    void (*lifted_rates)(void*, double time, const double* state, double* rates) noexcept nogil
    void (*conserved)(
        void*, double time, const double* state, double* values, double* kets
    ) noexcept nogil
    void (*lifted_conserved)(
        void*, const double* state, double* values, double* moment
    ) noexcept nogil
    Outcome (*intrinsic_step)(void*, double time, double* state) noexcept nogil
    void (*intrinsic_momentum)(
        void*, double time, const double* four_nodes, double* covectors
    ) noexcept nogil
    Outcome (*lifted_step)(void*, double time, double* state, double share) noexcept nogil
    void (*lifted_momentum)(void*, const double* three_generators, double* momentum) noexcept nogil


cdef inline object capsule(void* pointer):
    """For Python to carry from a kernel to a solver. Both come from the same sources."""
    return PyCapsule_New(pointer, "qgen kernel", NULL)


cdef inline void* contents(object capsule) except NULL:
    return PyCapsule_GetPointer(capsule, "qgen kernel")
