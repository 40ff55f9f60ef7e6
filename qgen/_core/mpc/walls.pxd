"""The terms that steer a plan round the obstacles that have a clearance.

They act at the nodes. If both ends of a geodesic of length L are r from a set, then all of it is c
from the set, where cos c = cos r / cos(L/2). So walls stand farther out the faster the state goes.
"""

from libc.math cimport M_PI_2, acos, cos

from derived.potentials.clearance cimport cap_wall, wall
from qgen._core.algebra.kets cimport distance
from qgen._core.mpc.state cimport CLEARANCE, Loop, Wall, node_ket, time_of
from qgen._core.mpc.terrain cimport region_distance, travel
from qgen._core.potentials.regions cimport Piece, nearest_cap

cdef enum:
    REGION_ENTRIES = 10

cdef extern from *:
    const double FIRMNESS "4.0"  # the greatest force then presses 0.3 of its width into a wall
    const double LEAST_FORCE "50.0"
    const double LONGEST_STRIDE "0.6"  # radians in a sample, that a wall allows for


cdef inline void tabulate_wall(
    const double* parameters, double smoothing, Py_ssize_t count, const double* inputs, double* jets
) noexcept nogil:
    cdef const Wall* given = <const Wall*> parameters
    cdef double onset = cos(min(M_PI_2, given.radius + given.width)) ** 2
    cdef double jet[3]
    cdef Py_ssize_t node, entry
    for node in range(count):
        jet[:] = [0, 0, 0]
        if inputs[node] > onset:
            wall(
                inputs[node], inputs[count + node], 1e-10, given.strength, given.radius,
                given.width, jet,
            )
        for entry in range(3):
            jets[entry * count + node] = jet[entry]


cdef inline void tabulate_region_wall(
    const double* parameters, double smoothing, Py_ssize_t count, const double* inputs, double* jets
) noexcept nogil:
    """The sum over its pieces, which has no kink in a corner."""
    cdef const Wall* given = <const Wall*> parameters
    cdef double angle
    cdef double n[3]
    cdef double center[3]
    cdef double jet[REGION_ENTRIES]
    cdef Py_ssize_t node, index, entry, entered
    for node in range(count):
        n[:] = [inputs[node], inputs[count + node], inputs[2 * count + node]]
        for entry in range(REGION_ENTRIES):
            jets[entry * count + node] = 0
        if region_distance(given, n, &entered) >= given.radius + given.width:
            continue
        for index in range(<Py_ssize_t> given.piece_count):
            angle = nearest_cap(<Piece*> (given + 1) + index, n, center)
            cap_wall(
                n[0], n[1], n[2], center[0], center[1], center[2], angle,
                -1 if index == entered else 1, given.strength, given.radius, given.width, 1e-10,
                jet,
            )
            for entry in range(REGION_ENTRIES):
                jets[entry * count + node] += jet[entry]


cdef inline void place_walls(Loop* loop, double gain) noexcept nogil:
    """For the speed of the trial point's path, and to withstand the end's pull at that gain."""
    cdef double stride = 0, moved, radius
    cdef double pull = 3 * gain * (loop.end_weight + loop.steps * loop.tracking)
    cdef Wall* placed
    cdef Py_ssize_t node, index
    for node in range(loop.steps):
        stride = max(stride, distance(node_ket(loop, node), node_ket(loop, node + 1), loop.levels))
    for index in range(loop.wall_count):
        placed, moved = <Wall*> loop.walls[index].parameters, 0
        for node in range(3):
            moved = max(moved, travel(
                loop, loop.walls + index, time_of(loop, node * (loop.steps - 1) / 2.0),
                loop.step_length,
            ))
        # A centre that jumps gets no wider wall for it.
        moved = min(stride + moved, LONGEST_STRIDE)
        radius = acos(cos(placed.levels[<int> CLEARANCE]) * cos(moved / 2))
        radius += loop.tuning.back_off * placed.width
        placed.radius = min(radius, M_PI_2 - 1.5 * placed.width)
        placed.strength = FIRMNESS * placed.width * (pull + loop.tuning.effort + LEAST_FORCE)


cdef inline double walls_cost(const Loop* loop) noexcept nogil:
    cdef double sum = 0
    cdef Py_ssize_t index
    for index in range(loop.wall_count):
        sum += loop.f.parts[1 + loop.potential_count + index]
    return sum
