"""Notice that the loop has stalled behind an obstacle, find a way round, and lead it along that.

Each step does a bounded share of the work, so no step waits and every run is the same.
"""

from libc.math cimport INFINITY, NAN, fabs, isfinite

from qgen._core.algebra.kets cimport (
    amplitude, copy_ket, distance, exponential, logarithm, normalise,
)
from qgen._core.mpc.clearance cimport is_geodesic_clear
from qgen._core.mpc.routes cimport (
    FOUND, NONE, Atlas, Finding, RouteSearch, begin_search, continue_search, place_ket,
)
from qgen._core.mpc.state cimport CLEARANCE, MARGIN, Level, Loop, end_ket, natural_gain
from qgen._core.mpc.terrain cimport Heights, gap, heights
from qgen._core.mpc.walls cimport walls_cost

cdef enum:
    SURVEY_POINTS = 200  # on the geodesic to the end
    SURVEY_SHARE = 20  # of them in one step
    SEARCH_SHARE = 128  # places of the grid in one step
    SIGHT_POINTS = 8

cdef extern from *:
    const double LEAD "0.3"  # how far ahead on a route the horizon steers, at most
    const double ARRIVED "1e-3"  # radians from the end
    const double STALLED_SHARE "0.05"  # of the distance, by which a stalled loop moves in a window
    const double NEARER "0.9"  # what is left of the distance after progress
    const double HUMP "0.1"  # the share of the potential's relief that is worth a detour
    const double CLIMBING_TOLL "10.0"  # at the height that the horizon would still climb to
    const double BOOST_RISE "3.0"  # of the end's weights, for each horizon without progress
    const double BOOST_FALL "0.8"

cdef enum Phase:
    WATCHING
    SURVEYING
    SEARCHING
    FOLLOWING

ctypedef struct Progress:
    Phase phase
    int window, countdown  # in samples
    double watched  # the distance to the end, a window ago
    bint has_surveyed  # at this place of rest
    bint is_stuck
    bint is_walled  # a clearance is in the way
    int attempts  # searches from this place of rest
    int failures  # routes running that could not be followed
    int surveyed
    Heights lowest, highest, at_ends  # along the geodesic; the last has the higher end
    int lead  # the place that is steered for
    int ahead, farthest  # places along the route: that one, and the most so far
    int idle  # samples without progress
    double nearest  # to the end, once that is steered for
    double boost

ctypedef struct Detours:
    Progress* progress
    Atlas atlas
    amplitude* kets  # (3): what is steered for, and scratch


cdef inline void resume_watch(Progress* progress) noexcept nogil:
    progress.phase, progress.countdown = WATCHING, progress.window


cdef inline void begin_survey(Loop* loop, Detours* detours, double reach) noexcept nogil:
    cdef Progress* progress = detours.progress
    cdef amplitude* axes = detours.atlas.axes
    copy_ket(axes, loop.state, loop.levels)
    logarithm(axes + loop.levels, loop.state, end_ket(loop, 0), loop.levels)
    normalise(axes + loop.levels, loop.levels)
    detours.atlas.search.time, detours.atlas.search.reach = loop.time, reach
    progress.phase, progress.surveyed, progress.has_surveyed = SURVEYING, 0, True
    progress.lowest = Heights(INFINITY, INFINITY)
    progress.highest = progress.at_ends = Heights(-INFINITY, -INFINITY)
    progress.is_walled = loop.wall_count and (
        walls_cost(loop) > 0
        or not is_geodesic_clear(loop, loop.state, end_ket(loop, 0), loop.time, 0, CLEARANCE)
    )


cdef inline void raise_to(Heights* most, Heights ground) noexcept nogil:
    most.total, most.soft = max(most.total, ground.total), max(most.soft, ground.soft)


cdef inline void survey(Loop* loop, Detours* detours) noexcept nogil:
    """Look for higher ground on the geodesic. A way round a potential without a clearance must
    stay below half of that, which for a barrier is outside its rim."""
    cdef Progress* progress = detours.progress
    cdef RouteSearch* search = detours.atlas.search
    cdef const amplitude* axes = detours.atlas.axes
    cdef Heights ground
    cdef int point
    for point in range(progress.surveyed, progress.surveyed + SURVEY_SHARE):
        exponential(
            detours.kets, axes, axes + loop.levels, search.reach * point / (SURVEY_POINTS - 1),
            loop.levels,
        )
        ground = heights(loop, detours.kets, search.time)
        if not isfinite(ground.total):
            progress.is_walled = True
            continue
        progress.lowest.total = min(progress.lowest.total, ground.total)
        raise_to(&progress.highest, ground)
        if point == 0 or point == SURVEY_POINTS - 1:
            raise_to(&progress.at_ends, ground)
    progress.surveyed += SURVEY_SHARE
    if progress.surveyed < SURVEY_POINTS:
        return
    cdef double relief = progress.highest.total - progress.lowest.total
    if not (progress.is_walled or progress.highest.total > progress.at_ends.total + HUMP * relief):
        progress.phase, progress.is_stuck = WATCHING, False
        return
    # Higher than this, the horizon would rather stay where it is.
    cdef double climb = (loop.end_weight / loop.steps + loop.tracking) * search.reach ** 2
    cdef double hump = progress.highest.soft - progress.at_ends.soft
    search.floor, search.steepness = progress.lowest.total, CLIMBING_TOLL / (climb + 1e-100)
    search.highest = progress.at_ends.soft + max(hump / 2, 0 if hump > relief / 2 else climb)
    progress.phase = SEARCHING
    begin_search(loop, &detours.atlas, progress.attempts)


cdef inline void search_on(Loop* loop, Detours* detours) noexcept nogil:
    cdef Progress* progress = detours.progress
    cdef Finding finding = continue_search(loop, &detours.atlas, SEARCH_SHARE)
    if finding == FOUND:
        progress.phase, progress.lead = FOLLOWING, detours.atlas.search.first
        progress.ahead = progress.farthest = progress.idle = 0
        progress.boost, progress.nearest = 1, INFINITY
        progress.is_stuck = progress.failures > 1
    elif finding == NONE:
        progress.attempts += 1
        if progress.attempts < (1 if loop.levels == 2 else 4):
            begin_search(loop, &detours.atlas, progress.attempts)
        else:
            progress.is_stuck, progress.has_surveyed = True, False
            resume_watch(progress)


cdef inline void watch(Loop* loop, Detours* detours) noexcept nogil:
    """After a step. The loop has stalled if it is no nearer than a window ago."""
    cdef Progress* progress = detours.progress
    if progress.phase == FOLLOWING:
        return
    progress.countdown -= 1
    if progress.phase == WATCHING and progress.countdown > 0 and not progress.is_stuck:
        return
    cdef double reach = distance(loop.state, end_ket(loop, 0), loop.levels)
    if not fabs(reach - progress.watched) < STALLED_SHARE * reach:
        progress.is_stuck = progress.has_surveyed = False
        progress.attempts = 0
        if progress.countdown <= 0 and progress.phase == WATCHING:
            progress.countdown, progress.watched = progress.window, reach
    elif progress.countdown <= 0 and progress.phase == WATCHING:
        progress.countdown, progress.watched = progress.window, reach
        if reach > ARRIVED and (loop.is_timed or not progress.has_surveyed):
            begin_survey(loop, detours, reach)
        return
    if progress.phase == SURVEYING:
        survey(loop, detours)
    elif progress.phase == SEARCHING:
        search_on(loop, detours)


cdef inline bint is_in_sight(Loop* loop, Detours* detours, const amplitude* goal) noexcept nogil:
    """Whether the geodesic to it is clear, and has no hump."""
    cdef amplitude* tangent = detours.kets + loop.levels
    cdef amplitude* ket = tangent + loop.levels
    cdef Level level = MARGIN
    cdef Py_ssize_t point
    if min(gap(loop, loop.state, loop.time, MARGIN), gap(loop, goal, loop.time, MARGIN)) <= 0:
        level = CLEARANCE
    if loop.wall_count and not is_geodesic_clear(loop, loop.state, goal, loop.time, 0, level):
        return False
    cdef double allowed = 1 / detours.atlas.search.steepness + max(
        heights(loop, loop.state, loop.time).total, heights(loop, goal, loop.time).total
    )
    logarithm(tangent, loop.state, goal, loop.levels)
    for point in range(1, SIGHT_POINTS):
        exponential(ket, loop.state, tangent, point / <double> SIGHT_POINTS, loop.levels)
        if not heights(loop, ket, loop.time).total <= allowed:
            return False
    return True


cdef inline const amplitude* route_ket(Loop* loop, Detours* detours, int place) noexcept nogil:
    if place == detours.atlas.search.goal:
        return end_ket(loop, 0)
    place_ket(&detours.atlas, place, detours.kets, loop.levels)
    return detours.kets


cdef inline bint move_lead(Loop* loop, Detours* detours) noexcept nogil:
    """As far along the route as is in sight, or else back. Returns whether it is in sight."""
    cdef Progress* progress = detours.progress
    cdef const RouteSearch* search = detours.atlas.search
    cdef const amplitude* ket
    cdef int began = progress.ahead, _
    for _ in range(6):
        if progress.lead == search.goal:
            break
        ket = route_ket(loop, detours, search.places[progress.lead].after)
        if distance(loop.state, ket, loop.levels) > LEAD or not is_in_sight(loop, detours, ket):
            break
        progress.lead, progress.ahead = search.places[progress.lead].after, progress.ahead + 1
    if progress.ahead > began:
        return True
    for _ in range(3):
        if is_in_sight(loop, detours, route_ket(loop, detours, progress.lead)):
            return True
        if progress.ahead:
            progress.lead, progress.ahead = search.places[progress.lead].before, progress.ahead - 1
    return False


cdef inline void leave_route(Loop* loop, Progress* progress, bint has_failed) noexcept nogil:
    progress.failures = progress.failures + 1 if has_failed else 0
    progress.is_stuck, progress.has_surveyed = progress.failures > 1, False
    progress.attempts += 1
    progress.watched, loop.tuning.bound = distance(loop.state, end_ket(loop, 0), loop.levels), NAN
    resume_watch(progress)


cdef inline const amplitude* lead(Loop* loop, Detours* detours, double* gain) noexcept nogil:
    """Before a step on a route: the state to steer for, or NULL for the end, and the gain of its
    weights. The pull is the same however near that is, and grows while the loop makes no way."""
    cdef Progress* progress = detours.progress
    cdef bint is_seen = move_lead(loop, detours)
    cdef bint is_last = progress.lead == detours.atlas.search.goal
    cdef const amplitude* goal = route_ket(loop, detours, progress.lead)
    cdef double reach = distance(loop.state, goal, loop.levels)
    progress.idle += 1
    if progress.ahead > progress.farthest or (is_last and reach < NEARER * progress.nearest):
        progress.farthest, progress.nearest = progress.ahead, reach if is_last else INFINITY
        progress.idle, progress.boost = 0, max(1.0, BOOST_FALL * progress.boost)
    if is_last and is_seen and (reach < ARRIVED or progress.idle > 2 * loop.steps):
        leave_route(loop, progress, False)
        return NULL
    if progress.idle > 8 * max(8, loop.steps) or reach > 2 * LEAD:
        leave_route(loop, progress, reach <= 2 * LEAD)
        return NULL
    if is_seen and progress.idle and progress.idle % loop.steps == 0:
        progress.boost *= BOOST_RISE
    gain[0] = max(1.0, natural_gain(loop))
    if is_last:
        return NULL
    gain[0] *= LEAD / min(LEAD, max(reach, LEAD / 4))
    return goal
