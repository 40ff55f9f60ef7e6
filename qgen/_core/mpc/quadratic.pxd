"""Newton's step within an instrument's limits.

The limits that bound the last step mostly bind this one too. So they are tried first, each held by
a stiff spring, which takes one factorisation. If a few revisions do not settle them, a primal-dual
interior-point method does.
"""

from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy, memset

from qgen._core.mpc.limits cimport Instrument, jump_at, radius_at, squared_norm
from qgen._core.pulse.hessian cimport factorise_closed, respond_closed
from qgen._core.pulse.model cimport Model

cdef enum:
    REVISIONS = 4
    INTERIOR_ITERATIONS = 60

cdef enum Shape:
    BOUND
    SLEW
    DISC

ctypedef struct Limit:  # of one step. Its slack is concave, and in units of the amplitudes.
    double shape
    double index  # of its control or its disc
    double sign  # 1 for a lower bound, or for a slew downwards
    double size  # of a slack that is ample

ctypedef struct Hold:  # a limit at one step. It pushes with force - spring * its slack's change.
    double slack
    double spring
    double force
    double dual
    double room  # the interior-point method's own slack
    double change

ctypedef struct Program:
    Model* model
    const Instrument* instrument
    const Limit* limits
    Py_ssize_t count  # of limits at each node
    Hold* holds  # (steps + 1, count)
    const double* base  # amplitudes, as in limits.pxd
    double* point  # where the slacks are linearised
    double* move  # from there, with the same two rows to spare
    double* blocks
    double* links
    double stiffness  # the Hessian's greatest diagonal entry


cdef inline double slack_at(
    const Program* program, Py_ssize_t k, const Limit* limit
) noexcept nogil:
    """Infinite where it does not apply."""
    cdef const Instrument* given = program.instrument
    cdef Py_ssize_t m = given.controls, j = <Py_ssize_t> limit.index
    cdef const double* u = program.point + (k + 1) * m
    cdef double radius
    if <int> limit.shape == SLEW:
        return jump_at(given, k, j) + limit.sign * (u[j] - u[j - m])
    if k == given.steps:
        return INFINITY
    if <int> limit.shape == BOUND:
        return limit.sign * (u[j] - given.table[k * given.width + (limit.sign < 0) * m + j])
    radius = radius_at(given, k, j)
    return (radius * radius - squared_norm(given, j, u)) / (2 * radius) if radius > 0 else INFINITY


cdef inline void measure_slacks(Program* program) noexcept nogil:
    cdef Py_ssize_t k, index
    for k in range(program.instrument.steps + 1):
        for index in range(program.count):
            program.holds[k * program.count + index].slack = slack_at(
                program, k, program.limits + index
            )


cdef inline double slack_change(
    const Program* program, Py_ssize_t k, const Limit* limit, const double* move
) noexcept nogil:
    cdef const Instrument* given = program.instrument
    cdef Py_ssize_t m = given.controls, j = <Py_ssize_t> limit.index, first = (k + 1) * m, i
    cdef double sum = 0
    if <int> limit.shape != DISC:
        return limit.sign * (move[first + j] - (<int> limit.shape == SLEW) * move[first - m + j])
    for i in range(m):
        sum -= given.members[j * m + i] * program.point[first + i] * move[first + i]
    return sum / radius_at(given, k, j)


cdef inline void add_hold(
    Program* program, Py_ssize_t k, const Limit* limit, const Hold* hold, double* forces
) noexcept nogil:
    """`move` is the way from the base to the point, and the forces are for a step from the base."""
    cdef const Instrument* given = program.instrument
    cdef Py_ssize_t m = given.controls, j = <Py_ssize_t> limit.index, at = k * m + j, a, b
    cdef double force = hold.force + hold.spring * slack_change(program, k, limit, program.move)
    cdef const double* u = program.point + (k + 1) * m
    cdef const double* members = given.members + j * m
    cdef double bend
    if <int> limit.shape == DISC:
        bend = 1 / radius_at(given, k, j)
        for a in range(m):
            forces[k * m + a] += members[a] * bend * (
                hold.dual * program.move[(k + 1) * m + a] - force * u[a]
            )
            program.blocks[(k * m + a) * m + a] += members[a] * bend * hold.dual
            for b in range(a, m):
                program.blocks[(k * m + a) * m + b] += (
                    members[a] * members[b] * hold.spring * bend * bend * u[a] * u[b]
                )
        return
    if k < given.steps:
        forces[at] += limit.sign * force
        program.blocks[at * m + j] += hold.spring
    if <int> limit.shape == SLEW and k:
        forces[at - m] -= limit.sign * force
        program.blocks[(at - m) * m + j] += hold.spring
        if k < given.steps:
            program.links[at * m + j] -= hold.spring


cdef inline bint factorise_held(Program* program, double shift, double* forces) noexcept nogil:
    cdef Py_ssize_t m = program.instrument.controls, count = program.model.unknowns, k, index
    cdef const Hold* hold = program.holds
    memset(program.blocks, 0, count * m * sizeof(double))
    memset(program.links, 0, count * m * sizeof(double))
    for index in range(count):
        forces[index] = -program.model.gradient[index]
        program.move[m + index] = program.point[m + index] - program.base[m + index]
    for k in range(program.instrument.steps + 1):
        for index in range(m if shift and k < program.instrument.steps else 0):
            program.blocks[(k * m + index) * m + index] += shift
        for index in range(program.count):
            if hold.spring:
                add_hold(program, k, program.limits + index, hold, forces)
            hold += 1
    return factorise_closed(program.model, True, program.blocks, program.links)


cdef inline bint solve_held(Program* program, double shift, double* step) noexcept nogil:
    """Gives `move` from the point to the minimum, and each slack's change."""
    cdef Py_ssize_t m = program.instrument.controls, k, index
    cdef Hold* hold = program.holds
    if not factorise_held(program, shift, step):
        return False
    respond_closed(program.model, step, NULL)
    for index in range(program.model.unknowns):
        program.move[m + index] = step[index] - program.move[m + index]
    for k in range(program.instrument.steps + 1):
        for index in range(program.count):
            if hold.spring:
                hold.change = slack_change(program, k, program.limits + index, program.move)
            hold += 1
    return True


cdef inline void advance(Program* program, double share) noexcept nogil:
    cdef Py_ssize_t m = program.instrument.controls, index
    for index in range(m, m + program.model.unknowns):
        program.point[index] += share * program.move[index]
    measure_slacks(program)


cdef inline void restart(Program* program) noexcept nogil:
    cdef Py_ssize_t size = program.model.unknowns + 2 * program.instrument.controls
    memcpy(program.point, program.base, size * sizeof(double))
    measure_slacks(program)


cdef inline int revise_springs(Program* program, double shift, double* step) noexcept nogil:
    """From the limits that have duals. Returns 1 if they settle, 0 if not, and -1 if the Hessian
    is not positive definite."""
    cdef Py_ssize_t count = (program.instrument.steps + 1) * program.count, index, changes, _
    cdef double spring = 1e8 * (program.stiffness + shift), size
    cdef Hold* hold
    for _ in range(REVISIONS):
        for index in range(count):
            hold = program.holds + index
            hold.dual *= isfinite(hold.slack)
            hold.spring = spring if hold.dual > 0 else 0
            hold.force = hold.dual - spring * hold.slack if hold.spring else 0
        if not solve_held(program, shift, step):
            return -1
        advance(program, 1)
        changes = 0
        for index in range(count):
            hold = program.holds + index
            if hold.spring:
                hold.dual = max(0.0, hold.force - spring * hold.change)
            if (hold.spring and not hold.dual) or hold.slack < 0:
                size = program.limits[index % program.count].size
                if not hold.spring and hold.slack < -1e-9 * size:
                    hold.dual, changes = 1e-300, changes + 1
                elif hold.spring:
                    changes += not hold.dual or hold.slack < -1e-5 * size
        if not changes:
            return 1
    return 0


cdef inline bint follow_central_path(Program* program, double shift, double* step) noexcept nogil:
    cdef Py_ssize_t count = (program.instrument.steps + 1) * program.count, index, held = 0, _
    cdef double gap = 1e-12, first_gap, wanted, share = 0.7, dual
    cdef Hold* hold
    restart(program)
    for index in range(program.model.unknowns):
        gap = max(gap, fabs(program.model.gradient[index]))
    for index in range(count):
        hold = program.holds + index
        hold.spring = hold.dual = 0
        if isfinite(hold.slack):
            hold.room = max(hold.slack, 0.1 * program.limits[index % program.count].size)
            hold.dual = 0.1 * gap * program.limits[index % program.count].size / hold.room
            held += 1
    first_gap = 0
    for _ in range(INTERIOR_ITERATIONS):
        gap = 0
        for index in range(count):
            gap += program.holds[index].dual * program.holds[index].room / held
        first_gap = first_gap or gap
        if gap < 1e-9 * first_gap:
            break
        wanted = gap * min(0.5, max(0.02, (1 - share) ** 2))
        for index in range(count):
            hold = program.holds + index
            if hold.dual:
                hold.spring = hold.dual / hold.room
                hold.force = wanted / hold.room - hold.spring * (hold.slack - hold.room)
        if not solve_held(program, shift, step):
            return False
        share = 1
        for index in range(count):
            hold = program.holds + index
            if hold.dual:
                dual = hold.force - hold.spring * hold.change
                hold.force, hold.change = dual - hold.dual, hold.slack + hold.change - hold.room
                share = min(share, -0.995 * hold.dual / min(hold.force, -1e-300))
                share = min(share, -0.995 * hold.room / min(hold.change, -1e-300))
        for index in range(count):
            hold = program.holds + index
            if hold.dual:
                hold.dual += share * hold.force
                hold.room += share * hold.change
        advance(program, share)
    for index in range(count):
        hold = program.holds + index
        hold.dual *= hold.dual > hold.room * program.stiffness
    return True


cdef inline bint limited_step(Program* program, double shift, double* step) noexcept nogil:
    """False if the Hessian is not positive definite where the limits leave room."""
    cdef Py_ssize_t m = program.instrument.controls, index
    restart(program)
    cdef int settled = revise_springs(program, shift, step)
    if settled or not follow_central_path(program, shift, step):
        return settled > 0
    for index in range(program.model.unknowns):
        step[index] = program.point[m + index] - program.base[m + index]
    return True
