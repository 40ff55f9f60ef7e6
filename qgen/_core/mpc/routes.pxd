"""The cheapest way from a stalled state to the end, found a little at a time by A*.

The nodes are a polar grid round that state, on a surface that holds the geodesic to the end. For a
qubit that is the whole sphere. With more levels it is first the sphere of the two states, and then
one of many others that each bend a different way.
"""

from libc.math cimport INFINITY, M_PI, M_PI_2, cos, isfinite, lround, sin, sqrt

from qgen._core.algebra.kets cimport amplitude, normalise, overlap
from qgen._core.mpc.clearance cimport is_geodesic_clear, random_tangent
from qgen._core.mpc.state cimport CLEARANCE, Loop
from qgen._core.mpc.terrain cimport Heights, gap, heights

cdef enum:
    RINGS = 64
    RAYS = 128
    PLACES = 8320  # (RINGS + 1) * RAYS. The first ring is the state itself.

cdef extern from *:
    const double WARY_GAP "0.04"  # radians from a clearance, at which the toll is about doubled
    const double GAP_OFFSET "0.005"  # which keeps the toll finite there
    const double HIGHEST_TOLL "1e6"

cdef enum Finding:
    UNDECIDED
    FOUND
    NONE

ctypedef struct Place:
    int search  # in which the rest was written
    int slot  # in the heap, from 1; 0 before it is reached, and -1 once it is settled
    int before
    int after  # on the route
    float gap
    float toll  # for a unit of length; infinite where there is no passing
    float cost  # from the start
    float left  # to the end, at least

ctypedef struct Ring:
    double cosine, sine
    double outward  # the lengths of its edges
    double around

ctypedef struct RouteSearch:
    int count  # of searches so far
    int rings, rays
    int first, goal  # places
    int waiting  # in the heap
    double time  # at which the obstacles are taken
    double reach  # the distance to the end
    double floor  # the lowest ground
    double steepness  # the toll of a unit of height
    double highest  # for the soft potentials
    Ring at[RINGS + 1]
    double turns[RAYS][2]
    int heap[PLACES + 1]
    Place places[PLACES]

ctypedef struct Atlas:
    RouteSearch* search
    amplitude* axes  # (3): the start, and unit tangents towards the end and across
    amplitude* kets  # (2), for scratch


cdef inline void place_ket(
    const Atlas* atlas, int place, amplitude* ket, Py_ssize_t size
) noexcept nogil:
    cdef const Ring* ring = atlas.search.at + place // RAYS
    cdef const double* turn = atlas.search.turns[place % RAYS]
    cdef Py_ssize_t r
    for r in range(size):
        ket[r] = ring.cosine * atlas.axes[r] + (
            ring.sine * turn[0] * atlas.axes[size + r]
            + ring.sine * turn[1] * atlas.axes[2 * size + r]
        )


cdef inline float priority(const RouteSearch* search, int slot) noexcept nogil:
    return search.places[search.heap[slot]].cost + search.places[search.heap[slot]].left


cdef inline void swap_slots(RouteSearch* search, int first, int second) noexcept nogil:
    search.heap[first], search.heap[second] = search.heap[second], search.heap[first]
    search.places[search.heap[first]].slot, search.places[search.heap[second]].slot = first, second


cdef inline void reach_place(
    RouteSearch* search, int place, int before, double cost
) noexcept nogil:
    cdef Place* reached = search.places + place
    if not reached.slot:
        search.waiting += 1
        search.heap[search.waiting], reached.slot = place, search.waiting
    reached.cost, reached.before = cost, before
    while reached.slot > 1 and priority(search, reached.slot) < priority(search, reached.slot // 2):
        swap_slots(search, reached.slot, reached.slot // 2)


cdef inline int settle_cheapest(RouteSearch* search) noexcept nogil:
    cdef int place = search.heap[1], slot = 1, child
    swap_slots(search, 1, search.waiting)
    search.waiting -= 1
    search.places[place].slot = -1
    while 2 * slot <= search.waiting:
        child = 2 * slot
        child += child < search.waiting and priority(search, child + 1) < priority(search, child)
        if not priority(search, child) < priority(search, slot):
            break
        swap_slots(search, slot, child)
        slot = child
    return place


cdef inline Place* survey_place(Loop* loop, Atlas* atlas, int index) noexcept nogil:
    """High ground and the nearness of an obstacle make a way dearer."""
    cdef RouteSearch* search = atlas.search
    cdef Place* place = search.places + index
    cdef Heights ground
    if place.search == search.count:
        return place
    place_ket(atlas, index, atlas.kets, loop.levels)
    place.search, place.slot, place.toll = search.count, 0, INFINITY
    place.gap = gap(loop, atlas.kets, search.time, CLEARANCE)
    if place.gap > 0:
        ground = heights(loop, atlas.kets, search.time)
        if isfinite(ground.total) and ground.soft <= search.highest:
            place.toll = 1 + (WARY_GAP / (place.gap + GAP_OFFSET)) ** 2 + min(
                HIGHEST_TOLL, search.steepness * max(0.0, ground.total - search.floor)
            )
    cdef const Ring* last = search.at + search.goal // RAYS
    cdef amplitude z = last.cosine * search.at[index // RAYS].cosine + last.sine * overlap(
        atlas.axes + loop.levels, atlas.kets, loop.levels
    )
    cdef double squared = max(0.0, 1 - z.real * z.real - z.imag * z.imag)
    place.left = sqrt(squared) * (1 + squared / 6)
    return place


cdef inline void begin_search(Loop* loop, Atlas* atlas, int attempt) noexcept nogil:
    """From the first two axes. Each attempt has another grid, which may fit another gap."""
    cdef RouteSearch* search = atlas.search
    cdef Py_ssize_t size = loop.levels, r
    cdef amplitude* toward = atlas.axes + size
    cdef amplitude* across = toward + size
    cdef int index
    search.count, search.waiting = search.count + 1, 0
    search.rings, search.rays = RINGS - attempt % 13, RAYS - 3 * (attempt % 11)
    random_tangent(across, atlas.axes, size, attempt)
    cdef amplitude along = overlap(toward, across, size)
    for r in range(size):
        across[r] -= along * toward[r]
    if attempt % 8 == 0 or size == 2 or not normalise(across, size):
        for r in range(size):
            across[r] = 1j * toward[r]
    cdef double twist = overlap(toward, across, size).imag ** 2, angle, before = 0
    cdef int last = max(1, lround(search.rings * search.reach / M_PI_2))
    for index in range(search.rings + 1):
        angle = search.reach * index / last
        if index > last:
            angle = search.reach + (M_PI_2 - search.reach) * (index - last) / (search.rings - last)
        search.at[index] = Ring(cos(angle), sin(angle), 0, 2 * M_PI / search.rays * sin(angle))
        search.at[index].around *= sqrt(max(0.0, 1 - twist * sin(angle) ** 2))
        search.at[max(0, index - 1)].outward, before = angle - before, angle
    search.goal = last * RAYS
    for index in range(search.rays):
        angle = 2 * M_PI * index / search.rays
        search.turns[index][0], search.turns[index][1] = cos(angle), sin(angle)
    cdef Place start = survey_place(loop, atlas, 0)[0]
    start.toll = min(start.toll, HIGHEST_TOLL)
    for index in range(search.rays if isfinite(survey_place(loop, atlas, search.goal).toll) else 0):
        search.places[index] = start
        reach_place(search, index, -1, 0)


cdef inline void relax_edge(Loop* loop, Atlas* atlas, int here, int there) noexcept nogil:
    cdef RouteSearch* search = atlas.search
    cdef const Place* first = search.places + here
    cdef const Place* last = survey_place(loop, atlas, there)
    cdef const Ring* inner = search.at + min(here, there) // RAYS
    cdef const Ring* outer = search.at + max(here, there) // RAYS
    if last.slot < 0 or not isfinite(last.toll):
        return
    cdef double outward = inner.outward * (inner != outer)
    cdef double around = max(inner.around, outer.around) * (here % RAYS != there % RAYS)
    cdef double length = sqrt(outward * outward + around * around)
    cdef double cost = first.cost + length * (first.toll + last.toll) / 2
    if last.slot and cost >= last.cost:
        return
    if first.gap + last.gap < 1.01 * length:
        place_ket(atlas, here, atlas.kets, loop.levels)
        place_ket(atlas, there, atlas.kets + loop.levels, loop.levels)
        if not is_geodesic_clear(
            loop, atlas.kets, atlas.kets + loop.levels, search.time, 0, CLEARANCE
        ):
            return
    reach_place(search, there, here, cost)


cdef inline Finding continue_search(Loop* loop, Atlas* atlas, Py_ssize_t budget) noexcept nogil:
    """Settle so many places. Once a route is found, `after` leads along it."""
    cdef RouteSearch* search = atlas.search
    cdef int here, ring, side
    cdef Py_ssize_t _
    for _ in range(budget):
        if not search.waiting:
            return NONE
        here = settle_cheapest(search)
        if here == search.goal:
            search.places[here].after = -1
            while search.places[here].before >= 0:
                search.places[search.places[here].before].after = here
                here = search.places[here].before
            search.first = here
            return FOUND
        for ring in range(max(1, here // RAYS - 1), min(search.rings, here // RAYS + 1) + 1):
            for side in range(search.rays - 1, search.rays + 2):
                relax_edge(loop, atlas, here, ring * RAYS + (here % RAYS + side) % search.rays)
    return UNDECIDED
