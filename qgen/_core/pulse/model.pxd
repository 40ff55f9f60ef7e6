"""A device of any size as its solver sees it.

A state is the tracked columns one after another, each as its real parts and then its imaginary
ones, and has length 1 in all if it is pure. A density matrix is the real matrix Re rho + Im rho.

One closed system has Riccati's recursion, for which variations are written in the final frame: as
they would arrive at the end under the base pulse. Anything more has members, and a dense Hessian.
"""

from qgen._core.algebra.lanes cimport Complex, lanes
from qgen._core.interface cimport PotentialKernel, Smoothness, Terms
from qgen._core.members.taylor cimport Members, Taylor
from qgen._core.members.workspace cimport Dense
from qgen._core.pulse.barrier cimport Limits
from qgen._core.pulse.block_riccati cimport Recursion
from qgen._core.pulse.chebyshev cimport Generators, Packing, Series
from qgen._core.pulse.coefficients cimport Exponential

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
    Py_ssize_t member
    Py_ssize_t block  # 0 for the state itself, or else the derivative of it that must vanish
    bint has_impurity  # see members/residuals.pxd
    Kind kind
    double weight  # of the squared distance
    const double* state
    Py_ssize_t phases
    const double* charges  # (phases, levels): how each phase turns each level. The first is global.

ctypedef struct Device:
    Py_ssize_t steps
    Py_ssize_t columns
    Py_ssize_t tracked_every  # potentials act on the first column, and on each so many after it
    Members members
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
    const PulseTarget* targets  # by member, and then in order of time
    const unsigned char* has_target  # for each node
    double goal  # the squared residual that a GOAL or a CEILING may have
    double headroom  # how far that is above the least that can be reached, as far as is known
    PotentialKernel squared_distance

# A pulse, and all that evaluating it gives.
ctypedef struct Point:
    double* u
    double* path  # (members, blocks, nodes, states)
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
    double softening  # what the curvature of an impurity takes off the penalty
    double bend  # the squared change of its residual in the last trial, for a ceiling
    double* normal
    double* turns  # (phases, states): the directions of its phases
    double* duals  # with which the projector is the sum of turn dual^T
    Complex* frame  # the adjoint of the evolution from its node to the end

ctypedef struct Model:
    const Device* device
    Py_ssize_t levels
    Py_ssize_t column_size
    Py_ssize_t states
    Py_ssize_t unknowns
    Py_ssize_t frame_groups
    Kind leading  # a goal if there is one, or else the exact targets; WEIGHTED if there are neither
    Py_ssize_t ceilings
    bint has_hard_targets
    double smoothing
    double slope_error  # at which the series is cut for exact derivatives
    double barrier_weight
    double smoothness_weight  # where the aim is not the action
    Point base
    Point trial
    double* gradient  # of the action without its weighted targets
    Linearised* linearised
    Linearised spare_target
    Dense dense
    Taylor taylor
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


cdef inline Py_ssize_t state_size(const Device* device) noexcept nogil:
    """A mixed state has room for its impurity."""
    cdef Py_ssize_t levels = device.generators.levels
    return device.columns * levels * (levels if device.members.is_mixed else 2) + (
        device.members.is_mixed
    )


cdef inline Py_ssize_t path_size(const Device* device) noexcept nogil:
    return max(1, device.members.count) * device.members.blocks * (device.steps + 1) * (
        state_size(device)
    )


cdef inline double* state_at(
    const Model* model, const Point* point, Py_ssize_t member, Py_ssize_t block, Py_ssize_t node
) noexcept nogil:
    cdef Py_ssize_t path = member * model.device.members.blocks + block
    return point.path + (path * (model.device.steps + 1) + node) * model.states


cdef inline Py_ssize_t exponentials_in(const Device* device, Py_ssize_t step) noexcept nogil:
    return device.first_exponentials[step + 1] - device.first_exponentials[step]


cdef inline bint is_minimax(const Model* model) noexcept nogil:
    """Whether the aim is the least infidelity of the worst member."""
    return model.device.aim == INFIDELITY and model.ceilings > 0
