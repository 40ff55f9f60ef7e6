"""The optimal control problem of a device, of the lifted method, and of their controllers:

    minimise the costs, subject to the targets and the limits,
    with x[k + 1] = propagate(x[k], u[k]) and u = waveform(z).

The unknowns z are each step's controls, and then the static unknowns. A step's inputs u[k] are its
signals, and then the static unknowns again. The signals are its own controls, and then what any
lines still remember of earlier ones.

A state is the tracked columns one after another, each as its real parts and then its imaginary
ones, and has length 1 in all if it is pure. A density matrix is the real matrix Re rho + Im rho.
"""

from derived.ocp.control_costs cimport NodeCost
from derived.ocp.targets cimport TargetKind
from qgen._core.algebra.dense cimport Block
from qgen._core.interface cimport Constants, Quadrature, Term, Terms

cdef enum:
    MOST_PHASES = 32  # one for each of the most kets that a target has

# With the last two, the costs of the controls only settle what they leave open.
cdef enum Minimised:
    ACTION
    DURATION  # as the last static unknown: the time scale, which multiplies each step's length
    INFIDELITY

# How a target counts.
cdef enum Role:
    WEIGHTED
    EXACT
    GOAL  # its squared residual has an upper bound, which each step of the SQP holds
    INEQUALITY  # the same bound, held by a multiplier of its own

# A state or a gate to meet at a node, up to some phases.
ctypedef struct Target:
    TargetKind kind
    Role role
    double weight  # of the squared distance, if it is weighted
    Py_ssize_t node
    Py_ssize_t member
    Py_ssize_t block  # 0 for the state itself, or else the derivative of it that must vanish
    bint has_impurity  # as the last entry of its residual
    const double* state
    Py_ssize_t phases
    const double* charges  # (phases, levels): how each phase turns each level. The first is global.
    bint turns_kets  # the charges are those of its kets, and not of the levels
    # If this is not 0, `state` has so many orthonormal rows, and any sum of them meets the target.
    Py_ssize_t spanned
    # A partial trace, or NULL: for each entry of a state, in compressed rows, those that it sums.
    const Py_ssize_t* trace_starts
    const Py_ssize_t* traced
    const Term* formula  # or NULL. It takes the place of a state; see formula_target.pxd
    double best_value
    double value_unit
    double softness
    bint has_noise  # whose amplitudes follow the state's entries in its residual

ctypedef struct ControlCost:
    NodeCost at_node
    const Quadrature* quadrature  # of each node, times the cost's weight

# What the hardware allows. An absent limit is infinite.
ctypedef struct Instrument:
    bint has_limits
    Py_ssize_t discs  # joint limits
    Py_ssize_t width  # of a row of the table: the lower bounds, the upper ones, and the radii
    const double* table  # (steps, width)
    const double* members  # (discs, controls): 1 for each control of a joint limit
    const double* jumps  # the most by which each control may change from step to step
    double shares[2]  # of such a jump, at the first and the last node
    const double* static_bounds  # (statics, 2)
    # Limits on the spectrum. Two probes give its real and its imaginary part at a frequency.
    Py_ssize_t frequencies
    const double* spectrum_limits
    Block probes  # (2 * frequencies, controls of all steps)
    Block spanned_probes  # the same by the waveform's coordinates


# The linear maps from the coordinates of a pulse. Their rows are padded with zeros.
ctypedef struct Waveform:
    Py_ssize_t signals
    Py_ssize_t coordinates
    Block felt  # (steps * signals, coordinates). It is NULL if no solver needs the matrix.
    Block span  # (controls of all steps, coordinates), orthonormal; NULL for the identity


# A cost of the user's own, in place of the smoothness. See lagrangian.pxd.
ctypedef struct PulseLagrangian:
    Term term  # whose kernel is NULL if there is none
    Py_ssize_t count  # of its variables
    const Py_ssize_t* variables  # for each: what kind it is, and its index among those
    const Quadrature* quadrature  # of each node, times the cost's weight
    double amplitude  # the unit of the controls


# Noise, as a sum of independent modes. See noise.pxd.
ctypedef struct Noise:
    Py_ssize_t modes  # 0 without noise, and else whole vectors of them
    Py_ssize_t moments  # of the noise operators, in each step
    Py_ssize_t kets
    Py_ssize_t harmless_count
    bint is_at_the_end  # errors are compared there, and not at the start
    const double* weights  # (steps, moments, modes)
    const double* initial  # (members, levels, kets), complex
    const double* harmless  # (members, harmless_count, levels, kets): orthonormal changes of those
    void* operators  # for Taylor's series

ctypedef struct ControlProblem:
    Minimised minimised
    Py_ssize_t steps
    Py_ssize_t controls
    Py_ssize_t statics
    Py_ssize_t levels
    Py_ssize_t columns
    Py_ssize_t tracked_every  # potentials act on the first column, and on each so many after it
    Py_ssize_t members
    Py_ssize_t blocks  # the state, and its derivative by each parameter that it is insensitive to
    Py_ssize_t origin  # the block that they are derivatives of: 1 for a twin without the loss
    bint is_mixed
    Constants constants
    double start_time
    const double* initial  # each member's state
    void* operators  # in the layout that its propagator reads
    const double* scales  # the natural size of each control, and of each static unknown
    const double* edges  # (2, controls): the controls before the start and after the end
    const double* reference  # (steps + 2, controls), from which the controls' costs count; or NULL
    Instrument instrument
    Waveform waveform
    PulseLagrangian lagrangian
    Noise noise
    Py_ssize_t cost_count
    const ControlCost* costs
    Terms terms  # the potentials
    Py_ssize_t target_count
    const Target* targets  # by member, and then in order of time. All have the same nodes.
    const unsigned char* has_target  # for each node
    double goal  # the squared residual that a GOAL or an INEQUALITY may have
    double headroom  # how far that is above the least that can be reached, as far as is known


cdef inline Py_ssize_t column_size(const ControlProblem* problem) noexcept nogil:
    return problem.levels * (problem.levels if problem.is_mixed else 2)


cdef inline Py_ssize_t state_size(const ControlProblem* problem) noexcept nogil:
    """A mixed state has room for its impurity, so that a residual has the same size."""
    return problem.columns * column_size(problem) + problem.is_mixed


cdef inline Py_ssize_t residual_size(const ControlProblem* problem) noexcept nogil:
    return state_size(problem) + 2 * problem.levels * problem.noise.kets * problem.noise.modes


cdef inline Py_ssize_t input_count(const ControlProblem* problem) noexcept nogil:
    return problem.waveform.signals + problem.statics


cdef inline bint has_own_inputs(const ControlProblem* problem) noexcept nogil:
    """If not, the inputs are the unknowns, and share their memory."""
    return problem.statics > 0 or problem.waveform.felt.entries != NULL


cdef inline bint has_state_costs(const ControlProblem* problem) noexcept nogil:
    return problem.terms.count + problem.lagrangian.term.observable_count > 0


cdef inline Py_ssize_t path_size(const ControlProblem* problem) noexcept nogil:
    return problem.members * problem.blocks * (problem.steps + 1) * state_size(problem)


cdef inline Py_ssize_t unknown_count(const ControlProblem* problem) noexcept nogil:
    return problem.steps * problem.controls + problem.statics


cdef inline Py_ssize_t targets_of_a_member(const ControlProblem* problem) noexcept nogil:
    return problem.target_count // problem.members
