"""LDL^T of a Hessian by the controls that has low rank off its diagonal.

A change u of the controls moves the state by the sum of u_p Y_p. For p in an earlier step than q
the Hessian has the entry Y_p . W_q, and costs at some nodes add their curvature by the state.
Riccati's recursion takes several steps at a time, so it is linear in their number and is made of
matrix products. Its state is the moved state, and the controls of the step before.
"""

from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, take, take_doubles
from qgen._core.algebra.dense cimport (
    Block, corner, substitute_back, substitute_forward, subtract_product,
)
from qgen._core.algebra.lanes cimport LANES, ZERO, lanes, total
from qgen._core.algebra.riccati_step cimport eliminate_controls
from qgen._core.algebra.vectors cimport add_scaled, padded

ctypedef struct Stretch:  # some steps that are eliminated together
    Py_ssize_t first
    Py_ssize_t count  # of controls
    double* transposed  # (states, first_state): its rows of -Y
    double* factor
    double* inverses

ctypedef struct Recursion:
    Py_ssize_t controls
    Py_ssize_t states
    Py_ssize_t row  # the padded length of a state
    Py_ssize_t first_state  # a panel's columns are u, padding, the state, the previous u, padding
    Py_ssize_t stride
    Py_ssize_t stretch_count
    Stretch* stretches
    double* Y  # (unknowns, row)
    double* W
    double* direct  # (steps, m, m): the upper triangles of the diagonal blocks, less Y . W
    double* coupling  # (steps, m, m): with the step before, beside Y . W
    Block future  # the Hessian of the cost to go
    Block panel
    double* crossed  # (states, first_state)
    double* vector


cdef inline void lay_out_recursion(
    Recursion* system, Arena* arena, Py_ssize_t steps, Py_ssize_t m, Py_ssize_t states,
    const unsigned char* has_cost,
) noexcept nogil:
    """A stretch ends at each node that has a cost."""
    cdef Py_ssize_t length = max(1, (48 if states > 200 else 32 if states > 48 else 16) // m)
    cdef Py_ssize_t node, first = 0
    cdef Stretch stretch
    system.controls, system.states, system.row = m, states, padded(states, LANES)
    system.first_state = padded(length * m, 16)
    # An odd number of cache lines, so that a column does not crowd into few of the cache's sets.
    system.stride = padded(system.first_state + states + m + 16, 16) + 8
    system.stretch_count, system.stretches = 0, <Stretch*> take(arena, steps * sizeof(Stretch))
    for node in range(1, steps + 1):
        if node - first == length or node == steps or has_cost[node]:
            stretch.first, stretch.count, first = first * m, (node - first) * m, node
            stretch.transposed = take_doubles(arena, states * system.first_state)
            stretch.factor = take_doubles(arena, stretch.count * system.stride)
            stretch.inverses = take_doubles(arena, stretch.count)
            if arena.memory:
                system.stretches[system.stretch_count] = stretch
            system.stretch_count += 1
    system.Y = take_doubles(arena, steps * m * system.row)
    system.W = take_doubles(arena, steps * m * system.row)
    system.direct = take_doubles(arena, steps * m * m)
    system.coupling = take_doubles(arena, steps * m * m)
    system.future = Block(take_doubles(arena, (states + m + 4) * system.stride), system.stride)
    system.panel = Block(take_doubles(arena, (length * m + 4) * system.stride), system.stride)
    system.crossed = take_doubles(arena, states * system.first_state)
    system.vector = take_doubles(arena, system.stride)


cdef inline double row_dot(
    const Recursion* system, const double* row, const double* x
) noexcept nogil:
    """Of a row of Y or W, whose padding is zero."""
    cdef lanes sums = ZERO
    cdef Py_ssize_t index
    for index in range(system.row // LANES):
        sums += (<const lanes*> row)[index] * (<const lanes*> x)[index]
    return total(sums)


cdef inline void transpose_inputs(Recursion* system) noexcept nogil:
    cdef const Stretch* stretch
    cdef Py_ssize_t index, p, a
    for index in range(system.stretch_count):
        stretch = system.stretches + index
        for a in range(system.states):
            for p in range(stretch.count):
                stretch.transposed[a * system.first_state + p] = -system.Y[
                    (stretch.first + p) * system.row + a
                ]


cdef inline void subtract_in_strips(
    Block target, Block left, Block right, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t depth
) noexcept nogil:
    """A strip of `right` stays in the cache while it meets every row."""
    cdef Py_ssize_t column = 0
    while column < columns:
        subtract_product(
            corner(target, 0, column), left, corner(right, 0, column), rows, 2 * LANES, depth, False
        )
        column += 2 * LANES


cdef inline void add_local_terms(
    Recursion* system, const Stretch* stretch, bint is_curved, const double* blocks,
    const double* links,
) noexcept nogil:
    """`blocks` and `links` are added, and are laid out like `direct` and `coupling`."""
    cdef Py_ssize_t m = system.controls, p, j, i, place
    cdef Py_ssize_t previous = system.first_state + system.states
    cdef double* row
    cdef double link
    for p in range(stretch.count):
        row, j, place = system.panel.entries + p * system.stride, p % m, (stretch.first + p) * m
        for i in range(m):
            if i >= j:
                row[p - j + i] += blocks[place + i] + (system.direct[place + i] if is_curved else 0)
            link = links[place + i] + (system.coupling[place + i] if is_curved else 0)
            if p < m:
                row[previous + i] = link
            else:
                row[previous + i] = 0
                system.panel.entries[(p - j - m + i) * system.stride + p] += link


cdef inline bint eliminate_stretch(
    Recursion* system, const Stretch* stretch, bint is_curved, const double* blocks,
    const double* links,
) noexcept nogil:
    """Carry `future` back over it. Without `is_curved`, the Hessian is Gauss and Newton's."""
    cdef Py_ssize_t m = system.controls, states = system.states, x0 = system.first_state
    cdef Py_ssize_t stride = system.stride, count = stretch.count, last = count - m, p, a
    cdef double* future = system.future.entries
    cdef double* panel = system.panel.entries
    cdef Block inputs = Block(stretch.transposed, x0), factor = Block(stretch.factor, stride)
    memset(panel, 0, (count + 4) * stride * sizeof(double))
    for p in range(count if is_curved else 0):
        memcpy(panel + p * stride + x0, system.W + (stretch.first + p) * system.row, 8 * states)
    for p in range(m):
        add_scaled(panel + (last + p) * stride + x0, 1, future + (states + p) * stride, states + m)
    subtract_in_strips(
        corner(system.panel, 0, x0), inputs, system.future, count, states + m, states
    )

    for a in range(states):
        for p in range(x0):
            system.crossed[a * x0 + p] = panel[p * stride + x0 + a] if p < count else 0
    subtract_product(system.panel, inputs, Block(system.crossed, x0), count, count, states, True)
    for p in range(m):
        for a in range(p, m):
            panel[(last + p) * stride + last + a] += panel[(last + a) * stride + x0 + states + p]
    add_local_terms(system, stretch, is_curved, blocks, links)
    return eliminate_controls(
        system.panel, factor, stretch.inverses, system.future, count, x0, states, m
    )


cdef inline double* state_of(const Recursion* system) noexcept nogil:
    """During a solve: the force on the state on the way back, and its move on the way forward."""
    return system.vector + system.first_state


cdef inline void sweep_back(Recursion* system, const Stretch* stretch, double* u) noexcept nogil:
    cdef Py_ssize_t m = system.controls, count = stretch.count, p
    cdef double* vector = system.vector
    cdef double* previous = state_of(system) + system.states
    memset(vector, 0, system.first_state * sizeof(double))
    for p in range(m):
        vector[count - m + p], previous[p] = previous[p], 0
    for p in range(count):
        vector[p] += u[stretch.first + p] + row_dot(
            system, system.Y + (stretch.first + p) * system.row, state_of(system)
        )
    substitute_forward(
        Block(stretch.factor, system.stride), stretch.inverses, count,
        system.first_state + system.states + m, True, vector,
    )
    memcpy(u + stretch.first, vector, count * sizeof(double))


cdef inline void sweep_forward(Recursion* system, const Stretch* stretch, double* u) noexcept nogil:
    cdef Py_ssize_t m = system.controls, count = stretch.count, p
    cdef double* vector = system.vector
    cdef double* state = state_of(system)
    memset(vector, 0, system.first_state * sizeof(double))
    memcpy(vector, u + stretch.first, count * sizeof(double))
    substitute_back(
        Block(stretch.factor, system.stride), count, system.first_state + system.states + m, True,
        vector,
    )
    memcpy(u + stretch.first, vector, count * sizeof(double))
    for p in range(count):
        add_scaled(state, vector[p], system.Y + (stretch.first + p) * system.row, system.states)
    memcpy(state + system.states, vector + count - m, m * sizeof(double))
