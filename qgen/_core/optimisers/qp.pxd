"""Newton's step within the table of limits: a quadratic program.

The limits that were active in the last step mostly are in this one too. So they are tried first,
each held by a stiff penalty, which takes one factorisation. If a few revisions do not settle them,
a primal-dual interior-point method does.
"""

from libc.string cimport memcpy

from qgen._core.algebra.arena cimport Arena, take_doubles
from qgen._core.algebra.vectors cimport add_scaled, longest
from qgen._core.kkt.border cimport factorise, solve
from qgen._core.ocp.limits cimport LimitRow, add_force, add_stiffness, slack_change, slack_of
from qgen._core.ocp.model cimport Model
from qgen._core.ocp.problem cimport ControlProblem, unknown_count
from qgen._core.optimisers.pulse_objective cimport PulseObjective, begin_added, lay_out_objective

cdef enum:
    REVISIONS = 4
    INTERIOR_ITERATIONS = 60

cdef enum Revision:
    INDEFINITE
    UNSETTLED
    SETTLED

cdef extern from *:
    const double ACTIVE_PENALTY "1e8"  # beside the Hessian's greatest diagonal entry
    # Shares of a limit's size: by which it is crossed to become active, and may be once it is.
    const double ACTIVATING "1e-9"
    const double ACTIVE_ERROR "1e-5"
    # The interior-point method.
    const double FIRST_ROOM "0.1"  # at least, of a limit's size
    const double LEAST_FORCE "1e-12"  # from which its first duals are made
    const double FIRST_SHARE "0.7"  # stands for the length of the step before the first
    const double TO_BOUNDARY "0.995"  # the most of the way there that a step goes
    const double FASTEST_FALL "0.02"  # of the gap in one iteration, and the slowest
    const double SLOWEST_FALL "0.5"
    const double WHOLE_FALL "1e-9"

# What is known of one limit. It pushes with force - penalty * its slack's change.
ctypedef struct Hold:
    bint is_active
    double slack
    double penalty
    double force
    double change
    double dual
    double dual_change
    double room  # the interior-point method's own slack
    double room_change

ctypedef struct Program:
    PulseObjective pulse
    Hold* holds  # by the limits' keys
    double* point  # where the slacks are linearised
    double* move  # from there
    double stiffness  # the Hessian's greatest diagonal entry


cdef inline void lay_out_program(
    Program* program, Arena* arena, const ControlProblem* problem
) noexcept nogil:
    lay_out_objective(&program.pulse, arena, problem)
    program.point = take_doubles(arena, unknown_count(problem))
    program.move = take_doubles(arena, unknown_count(problem))


cdef inline Py_ssize_t row_count(const Program* program) noexcept nogil:
    return program.pulse.model.limits.count


cdef inline Hold* hold_of(const Program* program, Py_ssize_t index) noexcept nogil:
    return program.holds + program.pulse.model.limits.rows[index].key


cdef inline void measure_stiffness(Program* program) noexcept nogil:
    cdef Model* model = program.pulse.model
    if model.limits.count:
        model.numerics.solver.diagonal(model, program.move)
        program.stiffness = longest(program.move, model.played)


cdef inline bint factorise_held(Program* program, double shift, double* forces) noexcept nogil:
    """The forces are for a step from the base. `move` becomes the way from there to the point."""
    cdef Model* model = program.pulse.model
    cdef const LimitRow* row
    cdef const Hold* hold
    cdef Py_ssize_t index, a
    cdef double force
    begin_added(&program.pulse, shift)
    for index in range(model.unknowns):
        forces[index] = -model.lq.gradient[index]
        program.move[index] = program.point[index] - model.base.z[index]
    for index in range(model.limits.count):
        row, hold = model.limits.rows + index, hold_of(program, index)
        if hold.penalty:
            force = hold.force + hold.penalty * slack_change(row, program.point, program.move)
            add_force(row, program.point, force, forces)
            add_stiffness(row, program.point, hold.penalty, hold.dual, &program.pulse.added)
            for a in range(row.count if row.curvature else 0):
                forces[row.places[a]] += hold.dual * row.curvature * program.move[row.places[a]]
    return factorise(model, &program.pulse.added)


cdef inline bint solve_held(Program* program, double shift, double* step) noexcept nogil:
    """Gives `move` from the point to the minimum, and each held slack's change."""
    cdef Model* model = program.pulse.model
    cdef Py_ssize_t index
    cdef Hold* hold
    if not factorise_held(program, shift, step):
        return False
    solve(model, step, NULL)
    for index in range(model.unknowns):
        program.move[index] = step[index] - program.move[index]
    for index in range(model.limits.count):
        hold = hold_of(program, index)
        if hold.penalty:
            hold.change = slack_change(model.limits.rows + index, program.point, program.move)
    return True


cdef inline void measure_slacks(Program* program) noexcept nogil:
    cdef const LimitRow* rows = program.pulse.model.limits.rows
    cdef Py_ssize_t index
    for index in range(row_count(program)):
        hold_of(program, index).slack = slack_of(rows + index, program.point)


cdef inline void advance(Program* program, double share) noexcept nogil:
    add_scaled(program.point, share, program.move, program.pulse.model.unknowns)
    measure_slacks(program)


cdef inline void restart(Program* program) noexcept nogil:
    cdef const Model* model = program.pulse.model
    memcpy(program.point, model.base.z, model.unknowns * sizeof(double))
    measure_slacks(program)


cdef inline Revision revise_active_set(Program* program, double shift, double* step) noexcept nogil:
    cdef const LimitRow* rows = program.pulse.model.limits.rows
    cdef double stiffness = program.stiffness + shift * program.pulse.objective.mass
    cdef double penalty = ACTIVE_PENALTY * stiffness
    cdef Py_ssize_t index, changes, _
    cdef Hold* hold
    for _ in range(REVISIONS):
        for index in range(row_count(program)):
            hold = hold_of(program, index)
            hold.penalty = penalty * hold.is_active
            hold.force = hold.dual - hold.penalty * hold.slack
        if not solve_held(program, shift, step):
            return INDEFINITE
        advance(program, 1)
        changes = 0
        for index in range(row_count(program)):
            hold = hold_of(program, index)
            if hold.is_active:
                hold.dual = max(0.0, hold.force - penalty * hold.change)
                hold.is_active = hold.dual > 0
                changes += not hold.is_active or hold.slack < -ACTIVE_ERROR * rows[index].size
            elif hold.slack < -ACTIVATING * rows[index].size:
                hold.is_active, changes = True, changes + 1
        if not changes:
            return SETTLED
    return UNSETTLED


cdef inline double step_to_boundary(double value, double change) noexcept nogil:
    return min(1.0, -TO_BOUNDARY * value / change) if change < 0 else 1


cdef inline double take_interior_step(Program* program) noexcept nogil:
    """Returns the share of it that keeps every dual and every room positive."""
    cdef double share = 1
    cdef Py_ssize_t index
    cdef Hold* hold
    for index in range(row_count(program)):
        hold = hold_of(program, index)
        hold.dual_change = hold.force - hold.penalty * hold.change - hold.dual
        hold.room_change = hold.slack + hold.change - hold.room
        share = min(share, step_to_boundary(hold.dual, hold.dual_change))
        share = min(share, step_to_boundary(hold.room, hold.room_change))
    for index in range(row_count(program)):
        hold = hold_of(program, index)
        hold.dual += share * hold.dual_change
        hold.room += share * hold.room_change
    advance(program, share)
    return share


cdef inline bint follow_central_path(Program* program, double shift, double* step) noexcept nogil:
    cdef const Model* model = program.pulse.model
    cdef double force = max(LEAST_FORCE, longest(model.lq.gradient, model.unknowns))
    cdef double gap, first_gap = 0, wanted, share = FIRST_SHARE
    cdef Py_ssize_t count = row_count(program), index, _
    cdef bint is_definite = True
    cdef Hold* hold
    restart(program)
    for index in range(count):
        hold = hold_of(program, index)
        hold.room = max(hold.slack, FIRST_ROOM * model.limits.rows[index].size)
        hold.dual = FIRST_ROOM * force * model.limits.rows[index].size / hold.room
    for _ in range(INTERIOR_ITERATIONS):
        gap = 0
        for index in range(count):
            gap += hold_of(program, index).dual * hold_of(program, index).room / count
        first_gap = first_gap or gap
        if gap < WHOLE_FALL * first_gap:
            break
        wanted = gap * min(SLOWEST_FALL, max(FASTEST_FALL, (1 - share) ** 2))
        for index in range(count):
            hold = hold_of(program, index)
            hold.penalty = hold.dual / hold.room
            hold.force = wanted / hold.room - hold.penalty * (hold.slack - hold.room)
        is_definite = solve_held(program, shift, step)
        if not is_definite:
            break
        share = take_interior_step(program)
    for index in range(count):
        hold = hold_of(program, index)
        hold.is_active = not is_definite or hold.dual > hold.room * program.stiffness
        hold.dual *= hold.is_active
    return is_definite


cdef inline bint limited_step(Program* program, double shift, double* step) noexcept nogil:
    """False if the Hessian is not positive definite where the limits leave room."""
    cdef const Model* model = program.pulse.model
    cdef Py_ssize_t index
    restart(program)
    cdef Revision revision = revise_active_set(program, shift, step)
    if revision != UNSETTLED or not follow_central_path(program, shift, step):
        return revision == SETTLED
    for index in range(model.unknowns):
        step[index] = program.point[index] - model.base.z[index]
    return True
