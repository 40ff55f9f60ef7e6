"""One step's plan: the best that Newton's method finds, unless that is not safe."""

from libc.math cimport INFINITY, NAN, isfinite
from libc.string cimport memcpy

from derived.solver.outcomes cimport (
    BRAKING, CONVERGED, DETOUR, ESCAPING, INTERRUPTED, NOT_FINITE, STALLED, STUCK, TOO_COARSE,
    UNSAFE, Outcome,
)
from qgen._core.algebra.kets cimport amplitude, copy_ket
from qgen._core.interface cimport Term
from qgen._core.mpc.clearance cimport clear_until, nearest_exit
from qgen._core.mpc.detours cimport FOLLOWING, Detours, lead, watch
from qgen._core.mpc.goals cimport follow_levels, steer_for
from qgen._core.mpc.stalls cimport has_stalled, note_prediction_error
from qgen._core.mpc.state cimport (
    CLEARANCE, CORE, MARGIN, Level, Loop, natural_gain, node_ket, time_of, try_plan,
)
from qgen._core.mpc.terrain cimport gap, heights, term_value
from qgen._core.mpc.walls cimport place_walls, walls_cost
from qgen._core.optimisers.newton cimport FINEST_SMOOTHING, descend
from qgen._core.optimisers.run cimport Run

cdef enum:
    WALL_ROUNDS = 4  # of placing the walls anew, in one step
    MOST_REFUSALS = 8  # of the guard, in one round

cdef extern from *:
    const double ESCAPE_GAIN "100.0"  # of a device's natural weight
    const double BACK_OFF_DECAY "0.9"  # from one sample to the next
    const double LEAST_BACK_OFF "0.01"
    const double BACK_OFF_RISE "0.25"  # beside doubling, in each round
    const double MOST_BACK_OFF "8.0"


cdef inline void copy_plan(const Loop* loop, double* copy, const double* plan) noexcept nogil:
    memcpy(copy, plan, loop.size * sizeof(double))


cdef inline Outcome minimise_plan(Loop* loop, Run* run) noexcept nogil:
    """From the evaluated trial point. The paper's own controller is quick enough to be held to a
    tolerance relative to J, however small that gets."""
    run.is_evaluated = True
    run.is_provisional = loop.wall_count or loop.plans_controls
    run.least_scale = 10 * loop.natural_weight * run.is_provisional
    cdef Outcome outcome = descend(loop.f, run, loop.terms.kinked, loop.tolerance)
    return outcome if loop.read(loop, loop.plan) else TOO_COARSE


cdef inline bint count_last_node(Loop* loop) noexcept nogil:
    """J has no potential at the last node, so that can leave a formula's domain. From then on
    that formula counts there too. Returns whether there is a new one."""
    cdef const Term* term
    cdef bint has_left = False
    cdef Py_ssize_t index, last = loop.steps
    for index in range(loop.potential_count):
        term = loop.terms.items + index
        if not term.weights[last] and not isfinite(
            term_value(loop, term, node_ket(loop, last), time_of(loop, last), True)
        ):
            (<double*> term.weights)[last], has_left = term.weights[0], True
    if has_left:
        loop.tuning.gain = loop.tuning.bound = NAN
    return has_left


cdef inline double finite_start(Loop* loop) noexcept nogil:
    """Make the plan the trial point, braked as early as it takes to have a value. Returns that."""
    cdef Py_ssize_t node = loop.steps
    loop.f.smoothing = FINEST_SMOOTHING
    cdef double value = try_plan(loop, loop.plan)
    while node and not isfinite(value):
        node = node - 1 if node > loop.steps - 2 else node // 2
        loop.brake(loop, loop.plan, node)
        value = try_plan(loop, loop.plan)
    return value


cdef inline Py_ssize_t brake_until_clear(
    Loop* loop, Py_ssize_t needed, Level level, Py_ssize_t* braked_at
) noexcept nogil:
    """Brake the plan, which is the trial point, as late as keeps it clear for the steps needed, or
    else for the most. Returns how many those are."""
    cdef Py_ssize_t most = clear_until(loop, 0, needed, level, level == CORE), node = most, count
    cdef Py_ssize_t back = 1
    braked_at[0] = loop.steps
    if most == needed:
        return most
    while most < needed:
        copy_plan(loop, loop.spare_plan, loop.plan)
        loop.brake(loop, loop.spare_plan, node)
        try_plan(loop, loop.spare_plan)
        count = clear_until(loop, 0, needed, level, level == CORE)
        if count > most:
            most, braked_at[0] = count, node
            copy_plan(loop, loop.plan, loop.spare_plan)
        if node == 0:
            break
        node, back = max(0, node - back), 2 * back
    try_plan(loop, loop.plan)
    return most


cdef inline bint guard(void* guarded) noexcept nogil:
    """Walls act at the nodes, so a long step of Newton's could take those across an obstacle."""
    cdef Loop* loop = <Loop*> guarded
    loop.read(loop, NULL)
    cdef Py_ssize_t count = clear_until(loop, 0, loop.steps, CORE, True)
    if count < loop.guarded_steps:
        loop.refusals += 1
        loop.is_blocked = loop.refusals >= MOST_REFUSALS
        return False
    loop.guarded_steps = count
    return True


cdef inline Outcome minimise_within_walls(Loop* loop, Run* run, double gain) noexcept nogil:
    """From the plan, which is the trial point. The walls move out until it keeps its margins."""
    cdef Py_ssize_t first = gap(loop, loop.state, loop.time, MARGIN) <= 0, braked_at, round
    cdef bint is_inside = gap(loop, loop.state, loop.time, CLEARANCE) <= 0
    cdef Outcome outcome = STALLED
    loop.guarded_steps = 0 if is_inside else brake_until_clear(loop, loop.steps, CORE, &braked_at)
    run.guard, run.guarded, run.cancelled = guard, loop, &loop.is_blocked
    loop.tuning.back_off *= BACK_OFF_DECAY if loop.tuning.back_off > LEAST_BACK_OFF else 0
    for round in range(WALL_ROUNDS):
        loop.refusals = loop.is_blocked = 0
        place_walls(loop, gain)
        run.value = finite_start(loop)
        outcome = minimise_plan(loop, run)
        if outcome == INTERRUPTED and not loop.is_blocked:
            break
        if loop.is_blocked:
            outcome = STALLED
        elif is_inside or clear_until(loop, first, loop.steps, MARGIN, False) == loop.steps:
            break
        if run.iterations >= run.limit:
            break
        if round or loop.plans_controls:
            loop.tuning.back_off = min(2 * loop.tuning.back_off + BACK_OFF_RISE, MOST_BACK_OFF)
    return outcome


cdef inline Outcome jump_to(Loop* loop, Run* run, const amplitude* exit) noexcept nogil:
    """Any Hamiltonian may be applied, so the state is there in one sample, and at rest. If there is
    no exit, it stops where it is."""
    if exit:
        copy_ket(<amplitude*> loop.plan + loop.levels, exit, loop.levels)
    loop.brake(loop, loop.plan, exit != NULL)
    run.value = try_plan(loop, loop.plan)
    return ESCAPING if exit else UNSAFE


cdef inline Outcome make_safe(Loop* loop, Run* run, Outcome outcome) noexcept nogil:
    """What is applied is checked at every instant, whatever became of the minimisation. A free
    state can stop at once. A device cannot, so its whole plan must be clear."""
    cdef Py_ssize_t needed = loop.steps if loop.plans_controls else 1, braked_at, count, earlier
    count = brake_until_clear(loop, needed, CLEARANCE, &braked_at)
    if count == needed and braked_at == loop.steps:
        return outcome
    if count < needed and loop.plans_controls:
        copy_plan(loop, loop.guess, loop.plan)
        copy_plan(loop, loop.plan, loop.shifted)
        try_plan(loop, loop.plan)
        earlier = brake_until_clear(loop, needed, CLEARANCE, &braked_at)
        if earlier <= count:
            copy_plan(loop, loop.plan, loop.guess)
        count = max(count, earlier)
    elif count < needed:
        return jump_to(loop, run, nearest_exit(loop, True))
    run.value = try_plan(loop, loop.plan)
    return BRAKING if count == needed else UNSAFE


cdef inline Outcome best_plan(Loop* loop, Run* run, double gain) noexcept nogil:
    if loop.wall_count:
        finite_start(loop)
        return minimise_within_walls(loop, run, gain)
    # The bound is the shifted plan's cost, and the decrease of J rests on not exceeding it.
    run.value, loop.f.smoothing = INFINITY, FINEST_SMOOTHING
    if isfinite(loop.tuning.bound):
        loop.write(loop, loop.guess)
        run.value = loop.f.evaluate(loop.f)
    if not run.value <= loop.tuning.bound:
        run.value = finite_start(loop)
    return minimise_plan(loop, run)


cdef inline Outcome plan_step(Loop* loop, Detours* detours, Run* run) noexcept nogil:
    """From the shifted plan to the one to apply, which is left as the trial point."""
    cdef const amplitude* goal = NULL
    cdef double gain = 1, boost = 1
    cdef bint is_inside = loop.wall_count and gap(loop, loop.state, loop.time, CLEARANCE) <= 0
    cdef Outcome outcome
    if loop.stall:
        note_prediction_error(loop)
    follow_levels(loop)
    if is_inside:
        goal, gain = nearest_exit(loop, False), ESCAPE_GAIN * natural_gain(loop)
    elif detours.progress.phase == FOLLOWING:
        goal = lead(loop, detours, &gain)
    if detours.progress.phase == FOLLOWING and not is_inside:
        boost = detours.progress.boost
    if goal != NULL or gain * boost != loop.tuning.gain or loop.end_track.length:
        loop.tuning.bound = NAN
    steer_for(loop, goal, gain * boost)

    if is_inside and not loop.plans_controls:
        return jump_to(loop, run, goal)
    outcome = best_plan(loop, run, gain)
    if outcome != INTERRUPTED and not isfinite(loop.last_height(loop)) and count_last_node(loop):
        steer_for(loop, goal, gain * boost)
        outcome = best_plan(loop, run, gain)
    if outcome == NOT_FINITE and not loop.plans_controls:
        if not isfinite(heights(loop, loop.state, loop.time).total):
            goal = nearest_exit(loop, loop.wall_count)
            if goal:
                return jump_to(loop, run, goal)
    if is_inside:
        return ESCAPING
    if isfinite(run.value):
        loop.tuning.effort = max(0.0, run.value - walls_cost(loop)) / (gain * boost)
    if walls_cost(loop) > 0:  # walls move from step to step, so they bound no later value
        loop.tuning.bound = NAN
    if loop.wall_count:
        outcome = make_safe(loop, run, outcome)
    if loop.potential_count:
        watch(loop, detours)
    cdef bint is_stalled = loop.stall and has_stalled(loop, detours.progress)
    if outcome == CONVERGED and (is_stalled or detours.progress.is_stuck):
        return STUCK
    return DETOUR if outcome == CONVERGED and detours.progress.phase == FOLLOWING else outcome
