"""The linear-quadratic subproblem about a pulse. Propagators and terms write it, and the solvers in
kkt/ read it.

To first order a change du of the inputs changes the state by dx[k + 1] = A dx[k] + B du[k]. To
second order a step adds du^T R du / 2 + du^T S dx[k] to the Lagrangian, with the later potentials
included. Targets add their own curvature at their nodes.

A closed system counts dx in a frame that moves with the state, and then A is the identity.
"""

from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, take_doubles
from qgen._core.algebra.blocks cimport combine_rows, dot_rows
from qgen._core.algebra.dense cimport Block
from qgen._core.algebra.lanes cimport LANES
from qgen._core.algebra.vectors cimport add_scaled, dot, padded
from qgen._core.ocp.banded cimport Banded, take_banded
from qgen._core.ocp.problem cimport ControlProblem, Waveform, has_own_inputs, input_count

# A target about the base point. At fixed phases, the Hessian of its cost by its residual is
#     penalty (1 - sum of direction dual^T) + diag(curvatures) + stiffening normal normal^T.
ctypedef struct Linearised:
    Py_ssize_t size  # of the residual
    Py_ssize_t states  # its leading entries, on which the phases act
    Py_ssize_t phases
    double penalty
    double stiffening
    double second_order  # for an inequality: the squared change of its residual in the last trial
    double* normal
    double* curvatures
    double* directions  # (phases, states): in which its free phases move the residual
    double* duals  # (phases, states): which give the change of each phase
    double* angles  # scratch
    # The Jacobian of those entries by dx, in compressed rows. Without it the propagator applies it.
    bint has_jacobian
    Py_ssize_t* starts
    Py_ssize_t* columns
    double* values
    Py_ssize_t pair_count
    double* pairs  # (pairs, 2, row): each pair a, b adds a b^T + b a^T to the Hessian by dx

ctypedef struct LQ:
    # A propagator sets these four, and the rest is laid out to suit.
    bint has_transition  # if not, A is the identity
    Py_ssize_t columns  # of dx, on each of which A acts alike
    Py_ssize_t size  # of one column
    Py_ssize_t slots  # members whose stages are held at once
    Py_ssize_t steps
    Py_ssize_t controls
    Py_ssize_t signals
    Py_ssize_t inputs
    const Waveform* waveform
    Py_ssize_t states  # of one member's dx
    Py_ssize_t row  # the same, padded with zeros
    bint is_curved  # if not, it is Gauss and Newton's: it has only A, B and the targets' Jacobians
    Py_ssize_t slot  # to which A, B and S point
    double* A  # (steps, size, padded size), each transposed
    double* B  # (steps, inputs, row), each transposed
    double* S  # (steps, inputs, row)
    double* R  # (steps, inputs, inputs): upper triangles, summed over the members
    double* slopes  # (steps, inputs): the potentials' gradient, summed likewise
    # By the unknowns, with the costs of the controls, and without the targets.
    double* gradient
    Banded hessian
    Linearised* targets
    double* scratch  # one dx
    double* by_inputs  # (steps, inputs), for scratch
    double* coordinates  # of a pulse, for scratch


cdef inline void lay_out_lq(LQ* lq, Arena* arena, const ControlProblem* problem) noexcept nogil:
    lq.steps, lq.controls = problem.steps, problem.controls
    lq.waveform, lq.signals = &problem.waveform, problem.waveform.signals
    lq.inputs, lq.states = input_count(problem), lq.columns * lq.size
    lq.row, lq.slot = padded(lq.states, LANES), 0
    cdef Py_ssize_t stages = lq.slots * lq.steps
    lq.A = take_doubles(arena, lq.has_transition * stages * lq.size * padded(lq.size, 4))
    lq.B = take_doubles(arena, stages * lq.inputs * lq.row)
    lq.S = take_doubles(arena, stages * lq.inputs * lq.row)
    lq.hessian = take_banded(arena, problem)
    lq.gradient, lq.scratch = take_doubles(arena, lq.hessian.unknowns), take_doubles(arena, lq.row)
    lq.R, lq.slopes = lq.hessian.diagonal, lq.gradient
    lq.coordinates = take_doubles(arena, problem.waveform.felt.stride)
    if has_own_inputs(problem):
        lq.by_inputs = take_doubles(arena, lq.steps * lq.inputs)
        lq.R = take_doubles(arena, lq.steps * lq.inputs * lq.inputs)
        lq.slopes = take_doubles(arena, lq.steps * lq.inputs)


cdef inline void select_slot(LQ* lq, Py_ssize_t slot) noexcept nogil:
    cdef Py_ssize_t stages = (slot - lq.slot) * lq.steps
    lq.A += stages * lq.size * padded(lq.size, 4)
    lq.B += stages * lq.inputs * lq.row
    lq.S += stages * lq.inputs * lq.row
    lq.slot = slot


cdef inline Block transposed_transition(const LQ* lq, Py_ssize_t k) noexcept nogil:
    return Block(lq.A + k * lq.size * padded(lq.size, 4), padded(lq.size, 4))


cdef inline double* input_row(const LQ* lq, Py_ssize_t k, Py_ssize_t i) noexcept nogil:
    return lq.B + (k * lq.inputs + i) * lq.row


cdef inline double* mixed_row(const LQ* lq, Py_ssize_t k, Py_ssize_t i) noexcept nogil:
    return lq.S + (k * lq.inputs + i) * lq.row


cdef inline void carry(LQ* lq, Py_ssize_t k, bint backwards, double* x) noexcept nogil:
    """Multiply by a step's A, or going backwards by its transpose."""
    cdef Py_ssize_t column
    for column in range(lq.columns * lq.has_transition):
        (dot_rows if backwards else combine_rows)(
            lq.scratch, transposed_transition(lq, k), x + column * lq.size, lq.size, lq.size
        )
        memcpy(x + column * lq.size, lq.scratch, lq.size * sizeof(double))


cdef inline void remove_phases(const Linearised* target, double* change) noexcept nogil:
    """From a change of the residual at fixed phases, to that at the best phases."""
    cdef Py_ssize_t size = target.states, a
    cdef double* angles = target.angles
    for a in range(target.phases):
        angles[a] = dot(target.duals + a * size, change, size)
    for a in range(target.phases):
        add_scaled(change, -angles[a], target.directions + a * size, size)


cdef inline void apply_cost(
    const Linearised* target, const double* change, double* force
) noexcept nogil:
    """Multiply by the Hessian of its cost."""
    cdef Py_ssize_t size = target.size, entry
    memcpy(force, change, size * sizeof(double))
    remove_phases(target, force)
    for entry in range(size):
        force[entry] = target.penalty * force[entry] + target.curvatures[entry] * change[entry]
    add_scaled(force, target.stiffening * dot(target.normal, change, size), target.normal, size)


cdef inline void apply_jacobian(
    const Linearised* target, const double* x, double* change
) noexcept nogil:
    cdef Py_ssize_t row, at
    memset(change, 0, target.states * sizeof(double))
    for row in range(target.states):
        for at in range(target.starts[row], target.starts[row + 1]):
            change[row] += target.values[at] * x[target.columns[at]]


cdef inline void add_jacobian_transposed(
    const Linearised* target, const double* force, double* x
) noexcept nogil:
    cdef Py_ssize_t row, at
    for row in range(target.states):
        for at in range(target.starts[row], target.starts[row + 1]):
            x[target.columns[at]] += target.values[at] * force[row]
