"""Stacks of small complex matrices, side by side in vector lanes. A single matrix is a stack of
one, and a product of two stacks that goes to a single matrix is summed over them."""

from libc.string cimport memset

from qgen._core.algebra.arena cimport Arena, take_doubles
from qgen._core.algebra.lanes cimport LANES, ZERO, lanes, total
from qgen._core.algebra.vectors cimport add_scaled, dot


# An entry is `count` real parts, and then as many imaginary ones.
ctypedef struct Stack:
    double* entries
    Py_ssize_t count  # 1, or whole vectors
    Py_ssize_t rows
    Py_ssize_t columns
    Py_ssize_t down  # from an entry to that in the next row
    Py_ssize_t across
    double sign  # of the imaginary parts


cdef inline Stack stack_at(
    const double* entries, Py_ssize_t count, Py_ssize_t rows, Py_ssize_t columns
) noexcept nogil:
    return Stack(<double*> entries, count, rows, columns, 2 * count * columns, 2 * count, 1)


cdef inline Stack take_stack(
    Arena* arena, Py_ssize_t count, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t copies
) noexcept nogil:
    """With room for so many, one after another."""
    return stack_at(take_doubles(arena, copies * 2 * count * rows * columns), count, rows, columns)


cdef inline Py_ssize_t numbers_in(Stack stack) noexcept nogil:
    return 2 * stack.count * stack.rows * stack.columns


cdef inline Stack nth(Stack stack, Py_ssize_t index) noexcept nogil:
    stack.entries += index * numbers_in(stack)
    return stack


cdef inline Stack adjoint(Stack s) noexcept nogil:
    return Stack(s.entries, s.count, s.columns, s.rows, s.across, s.down, -s.sign)


cdef inline Stack cleared(Stack stack) noexcept nogil:
    memset(stack.entries, 0, numbers_in(stack) * sizeof(double))
    return stack


cdef inline void add_stack(Stack result, double factor, Stack other) noexcept nogil:
    add_scaled(result.entries, factor, other.entries, numbers_in(result))


cdef inline double inner(Stack a, Stack b) noexcept nogil:
    """Re tr(a^H b)."""
    return dot(a.entries, b.entries, numbers_in(a))


cdef inline void add_entry_product(
    double* result, double factor, Stack left, Stack right
) noexcept nogil:
    """The first row of a single matrix, times the first column of a stack."""
    cdef Py_ssize_t count = right.count, vector, c
    cdef const double* x
    cdef const double* y
    cdef lanes re, im, y_re, y_im
    for vector in range(count // LANES):
        re = im = ZERO
        for c in range(left.columns):
            x, y = left.entries + c * left.across, right.entries + c * right.down + vector * LANES
            y_re, y_im = (<const lanes*> y)[0], right.sign * (<const lanes*> (y + count))[0]
            re += x[0] * y_re - left.sign * x[1] * y_im
            im += x[0] * y_im + left.sign * x[1] * y_re
        (<lanes*> result)[vector] += factor * re
        (<lanes*> (result + count))[vector] += factor * im


cdef inline void add_entry_sum(
    double* result, double factor, Stack left, Stack right
) noexcept nogil:
    """The first row of each matrix, times the first column of its partner."""
    cdef Py_ssize_t count = right.count, vector, c
    cdef const double* x
    cdef const double* y
    cdef lanes re_re = ZERO, im_im = ZERO, re_im = ZERO, im_re = ZERO
    cdef double re = 0, im = 0
    for c in range(left.columns):
        x, y = left.entries + c * left.across, right.entries + c * right.down
        if count == 1:
            re += x[0] * y[0] - left.sign * right.sign * x[1] * y[1]
            im += right.sign * x[0] * y[1] + left.sign * x[1] * y[0]
        for vector in range(count // LANES):
            re_re += (<const lanes*> x)[vector] * (<const lanes*> y)[vector]
            im_im += (<const lanes*> (x + count))[vector] * (<const lanes*> (y + count))[vector]
            re_im += (<const lanes*> x)[vector] * (<const lanes*> (y + count))[vector]
            im_re += (<const lanes*> (x + count))[vector] * (<const lanes*> y)[vector]
    if count > 1:
        re = total(re_re - left.sign * right.sign * im_im)
        im = total(right.sign * re_im + left.sign * im_re)
    result[0] += factor * re
    result[1] += factor * im


cdef inline Stack transposed(Stack stack) noexcept nogil:
    stack = adjoint(stack)
    stack.sign = -stack.sign
    return stack


cdef inline void add_product(Stack result, double factor, Stack left, Stack right) noexcept nogil:
    cdef Py_ssize_t a, b
    cdef Stack row, column
    if left.count > right.count:
        result, left, right = transposed(result), transposed(right), transposed(left)
    row, column = left, right
    for a in range(result.rows):
        for b in range(result.columns):
            row.entries = left.entries + a * left.down
            column.entries = right.entries + b * right.across
            (add_entry_sum if left.count == right.count else add_entry_product)(
                result.entries + a * result.down + b * result.across, factor, row, column
            )
