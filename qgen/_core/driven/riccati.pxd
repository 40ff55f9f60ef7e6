"""LDL^T of the Hessian by the controls, in time linear in the number of steps.

In the frame of the path's own unitaries a variation obeys x' = x + input u. The smoothness term
couples u to the step before, so the recursion's state is z = (x, previous u).
"""

from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, take, take_doubles
from qgen._core.algebra.dense cimport (
    Block, corner, substitute_back, substitute_forward, subtract_product,
)
from qgen._core.algebra.lanes cimport LANES
from qgen._core.algebra.riccati_step cimport eliminate_controls
from qgen._core.algebra.vectors cimport padded
from qgen._core.interface cimport Drive

ctypedef struct RiccatiStep:
    double* input  # (states, padded controls), negated
    double* cross  # (controls, states): second derivatives by u and x
    double* direct  # (controls, controls)
    double* coupling  # (controls, controls): second derivatives by u and the previous u
    double* curvature  # (states, states), of the cost at the node that ends the step; or NULL
    double* factor  # (controls, width): see `eliminate_rows`
    double* inverses

ctypedef struct Riccati:
    Py_ssize_t steps
    Py_ssize_t controls
    Py_ssize_t states
    Py_ssize_t first_state  # a panel's columns are u, padding, x, previous u, padding
    Py_ssize_t stride
    RiccatiStep* at
    Block future  # the Hessian of the cost to go, by z
    Block panel
    double* transposed  # (states, padded controls)
    double* vector


cdef inline void lay_out_riccati(
    Riccati* system, Arena* arena, const Drive* drive, Py_ssize_t states
) noexcept nogil:
    cdef Py_ssize_t m = drive.controls, k, index
    cdef RiccatiStep step
    cdef double* blocks = take_doubles(arena, 2 * drive.steps * m * m)
    cdef bint has_cost
    system.steps, system.controls, system.states = drive.steps, m, states
    system.first_state = padded(m, 4)
    system.stride = padded(system.first_state + states + m + 2 * LANES, LANES)
    system.at = <RiccatiStep*> take(arena, drive.steps * sizeof(RiccatiStep))
    system.future = Block(take_doubles(arena, (states + m + 4) * system.stride), system.stride)
    system.panel = Block(take_doubles(arena, (m + 4) * system.stride), system.stride)
    system.transposed = take_doubles(arena, states * system.first_state)
    system.vector = take_doubles(arena, system.stride)
    for k in range(drive.steps):
        has_cost = drive.terms.count > 0
        for index in range(drive.target_count):
            has_cost |= drive.targets[index].node == k + 1
        step.input = take_doubles(arena, states * padded(m, 2 * LANES) + 4)
        step.cross = take_doubles(arena, m * states)
        step.direct, step.coupling = blocks + k * m * m, blocks + (drive.steps + k) * m * m
        step.curvature = take_doubles(arena, states * states) if has_cost else NULL
        step.factor = take_doubles(arena, m * system.stride)
        step.inverses = take_doubles(arena, m)
        if arena.memory:
            system.at[k] = step


cdef inline bint factorise_riccati(Riccati* system, double shift) noexcept nogil:
    cdef Py_ssize_t m = system.controls, nx = system.states, x0 = system.first_state
    cdef Py_ssize_t stride = system.stride, k, a, b
    cdef double* future = system.future.entries
    cdef double* panel = system.panel.entries
    cdef Block input, factor
    cdef RiccatiStep* step
    memset(future, 0, (nx + m + 4) * stride * sizeof(double))

    for k in range(system.steps - 1, -1, -1):
        step = system.at + k
        input, factor = Block(step.input, padded(m, 2 * LANES)), Block(step.factor, stride)
        if step.curvature:
            for a in range(nx):
                for b in range(nx):
                    future[a * stride + b] += step.curvature[a * nx + b]

        # The rows of u: (input^T, 1) future, and then that times (input, 1)^T.
        memset(panel, 0, (m + 4) * stride * sizeof(double))
        for a in range(m):
            memcpy(panel + a * stride + x0, future + (nx + a) * stride, (nx + m) * sizeof(double))
        subtract_product(corner(system.panel, 0, x0), input, system.future, m, nx + m, nx, False)
        for a in range(m):
            for b in range(nx):
                system.transposed[b * x0 + a] = panel[a * stride + x0 + b]
                panel[a * stride + x0 + b] += step.cross[a * nx + b]
            for b in range(m):
                panel[a * stride + b] = panel[a * stride + x0 + nx + b] + step.direct[a * m + b]
                panel[a * stride + x0 + nx + b] = step.coupling[a * m + b]
            panel[a * stride + a] += shift
        subtract_product(system.panel, Block(system.transposed, x0), input, m, m, nx, True)
        if not eliminate_controls(system.panel, factor, step.inverses, system.future, m, x0, nx, m):
            return False
    return True


cdef inline void solve_riccati(Riccati* system, double* controls) noexcept nogil:
    cdef Py_ssize_t m = system.controls, nx = system.states, x0 = system.first_state
    cdef Py_ssize_t width = x0 + nx + m, input_stride = padded(m, 2 * LANES), k, a, b
    cdef double* u = system.vector
    cdef double* x = u + x0
    cdef double* previous = x + nx
    cdef double sum
    cdef RiccatiStep* step
    memset(u, 0, system.stride * sizeof(double))
    for k in range(system.steps - 1, -1, -1):
        step = system.at + k
        for a in range(m):
            sum = controls[k * m + a] + previous[a]
            for b in range(nx):
                sum -= step.input[b * input_stride + a] * x[b]
            u[a], previous[a] = sum, 0
        substitute_forward(Block(step.factor, system.stride), step.inverses, m, width, True, u)
        memcpy(controls + k * m, u, m * sizeof(double))
    memset(u, 0, system.stride * sizeof(double))
    for k in range(system.steps):
        step = system.at + k
        memcpy(u, controls + k * m, m * sizeof(double))
        substitute_back(Block(step.factor, system.stride), m, width, True, u)
        for b in range(nx):
            sum = x[b]
            for a in range(m):
                sum -= step.input[b * input_stride + a] * u[a]
            x[b] = sum
        for a in range(m):
            controls[k * m + a] = previous[a] = u[a]
