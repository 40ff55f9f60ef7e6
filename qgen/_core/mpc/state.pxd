"""What a controller knows. Time is counted in steps, so a Hamiltonian here is h H.

All that outlasts a step is in named arrays without pointers, which is what a copy copies.
"""

from qgen._core.algebra.kets cimport amplitude
from qgen._core.descriptions cimport doubles
from qgen._core.interface cimport Objective, Term, Terms, Track

# Distances from an obstacle.
cdef enum Level:
    CORE  # that no iterate may cut through
    CLEARANCE
    MARGIN  # that a plan should keep

# The parameters of the term that holds one obstacle's clearance. A region's pieces follow.
ctypedef struct Wall:
    double strength
    double radius
    double width
    double levels[3]
    double piece_count

ctypedef struct Clock:
    double origin
    double samples  # since then
    double innovations[2]  # the last two predictions' errors
    bint has_stepped
    bint is_steady  # this step is one sample after the last

ctypedef struct Tuning:
    double bound  # on the next value
    double effort  # the last value, without its walls
    double back_off  # widths by which walls stand farther out, since plans cut between nodes
    double gain  # of the end's weights
    double steady_steps  # in a row that have had a bound

# Distances to the end, by windows of samples. See stalls.pxd.
ctypedef struct Stall:
    double nearest  # in this window
    double earlier  # in the one before
    double errors  # the sum of this window's predictions' errors
    int samples
    bint is_stalled

# Kets at the horizon's nodes, which a term reads as its track.
ctypedef struct Preview:
    const double* first_time
    double step
    amplitude* kets

ctypedef struct Loop:
    Py_ssize_t levels
    Py_ssize_t steps
    Py_ssize_t size  # of a plan, in doubles
    double step_length
    double time  # of this step
    double unit  # of the action
    double tolerance  # of Newton's last step, which is taken and so squares it
    double end_weight
    double tracking
    double natural_weight  # of an end that the horizon reaches briskly
    bint observes
    bint is_timed  # the end or a potential
    Track end_track
    Clock* clock
    Tuning* tuning
    Stall* stall  # only a device has one

    # The potentials, the walls, the end's distance, any tracking, and a moving end's two tilts.
    Terms* terms
    Py_ssize_t potential_count
    Py_ssize_t wall_count
    Term* walls
    Term* aims
    const double* is_soft  # for each potential: whether it has no clearance
    const double* highest_levels  # by which each may be shifted as things move; or NULL

    amplitude* state
    amplitude* ends  # (K + 2): the end, from node -1 on
    Preview goals  # (K + 1): what is steered for. Unless the end moves, only the last is read.
    amplitude* disturbance
    double* plan
    double* shifted  # the last plan, a sample on
    double* guess
    double* spare_plan
    double* output  # what to apply. In memory `path` follows it.
    amplitude* path  # (K + 1) of the trial point

    # Scratch, for one file each.
    amplitude* center  # (2)
    double* registers
    double* inputs
    amplitude* marching  # (3)
    amplitude* exits  # (4)
    amplitude* tangent

    Objective* f
    void* workspaces[2]  # to free()
    Py_ssize_t guarded_steps  # that the iterate is known to keep out of the cores
    Py_ssize_t refusals
    unsigned char is_blocked

    # The kinds of loop differ in these.
    bint plans_controls  # as a device's and a lifted one do. Otherwise a plan is its path.
    void* model
    Py_ssize_t conflict[2]  # the step and the control, or after those the joint limit
    double speed_spread  # how often within a sample the state's speed may change
    bint (*prepare)(Loop*, const double* given) noexcept nogil  # false if its limits conflict
    void (*shift)(Loop*, const double* given) noexcept nogil  # to `plan`, `shifted` and `guess`
    void (*aim)(Loop*, bint is_at_the_end, bint has_new_weights) noexcept nogil
    void (*write)(Loop*, double* plan) noexcept nogil
    bint (*read)(Loop*, double* plan) noexcept nogil  # and `path`. False if the grid is too coarse.
    void (*brake)(Loop*, double* plan, Py_ssize_t node) noexcept nogil  # at that node of `path`
    # Move a ket between two fractions of a step of the trial point, if it `plans_controls`.
    void (*carry)(Loop*, Py_ssize_t node, double first, double last, amplitude* ket) noexcept nogil
    double (*last_height)(Loop*) noexcept nogil  # h W
    # Fills `output` from `plan`, corrects the value, and returns the stage cost.
    double (*finish)(Loop*, double* value, bint comes_to_rest) noexcept nogil

# How a kind of loop is set up: `describe` gives it its terms and its functions, and returns what
# must be kept. `create` makes the workspaces, once the terms are in order.
ctypedef struct LoopKind:
    list (*describe)(Loop*, dict arrays, object model)
    int (*create)(Loop*, dict arrays) except -1


cdef inline void* remembered(dict arrays, str name, size_t size) except NULL:
    """So many bytes, zeroed. Those whose names begin with an underscore are not copied."""
    import numpy
    arrays[name] = numpy.zeros(size // sizeof(double) + 1)
    return doubles(arrays[name], -1)


cdef inline double* reals(dict arrays, str name, Py_ssize_t count) except NULL:
    return <double*> remembered(arrays, name, count * sizeof(double))


cdef inline amplitude* node_ket(const Loop* loop, Py_ssize_t node) noexcept nogil:
    return loop.path + node * loop.levels


cdef inline amplitude* end_ket(const Loop* loop, Py_ssize_t node) noexcept nogil:
    return loop.ends + (node + 1) * loop.levels


cdef inline double time_of(const Loop* loop, double node) noexcept nogil:
    return loop.clock.origin + (loop.clock.samples + node) * loop.step_length


cdef inline double natural_gain(const Loop* loop) noexcept nogil:
    """That gives the end's weights, which may be none, their natural size."""
    return loop.natural_weight / (loop.end_weight + loop.steps * loop.tracking / 2 + 1e-100)


cdef inline double try_plan(Loop* loop, double* plan) noexcept nogil:
    """Make it the trial point, and return its value."""
    loop.write(loop, plan)
    cdef double value = loop.f.evaluate(loop.f)
    loop.read(loop, NULL)
    return value
