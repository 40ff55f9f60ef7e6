"""Making, moving and applying row-major blocks."""

from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, take_doubles
from qgen._core.algebra.dense cimport Block, corner
from qgen._core.algebra.lanes cimport LANES, ZERO, lanes, total
from qgen._core.algebra.vectors cimport add_scaled, dot, padded


cdef inline Block take_block(Arena* arena, Py_ssize_t rows, Py_ssize_t columns) noexcept nogil:
    """With room for tiles to overhang, and an odd number of cache lines in a row."""
    cdef Py_ssize_t stride = padded(columns + 16, 16) + 8
    return Block(take_doubles(arena, (rows + 4) * stride * (rows > 0)), stride)


cdef inline void clear(Block block, Py_ssize_t rows, Py_ssize_t columns) noexcept nogil:
    """Up to the end of the last tile."""
    cdef Py_ssize_t row
    for row in range(rows):
        memset(block.entries + row * block.stride, 0, padded(columns, 16) * sizeof(double))


cdef inline void copy(
    Block target, Block source, Py_ssize_t rows, Py_ssize_t columns
) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(rows):
        memcpy(
            target.entries + row * target.stride, source.entries + row * source.stride,
            columns * sizeof(double),
        )


cdef inline void transpose(
    Block target, Block source, Py_ssize_t rows, Py_ssize_t columns
) noexcept nogil:
    """The sizes are the source's."""
    cdef Py_ssize_t row, column
    for column in range(columns):
        for row in range(rows):
            corner(target, column, row).entries[0] = corner(source, row, column).entries[0]


cdef inline double row_dot(const double* a, const double* b, Py_ssize_t size) noexcept nogil:
    """Of rows whose size is padded to whole vectors."""
    cdef lanes sums = ZERO
    cdef Py_ssize_t index
    for index in range(size // LANES):
        sums += (<const lanes*> a)[index] * (<const lanes*> b)[index]
    return total(sums)


cdef inline void add_row(double* target, const double* row, Py_ssize_t size) noexcept nogil:
    """Of a size that is padded to whole vectors."""
    cdef Py_ssize_t index
    for index in range(size // LANES):
        (<lanes*> target)[index] += (<const lanes*> row)[index]


cdef inline void dot_rows(
    double* result, Block matrix, const double* x, Py_ssize_t rows, Py_ssize_t columns
) noexcept nogil:
    """result = matrix x."""
    cdef Py_ssize_t row
    for row in range(rows):
        result[row] = dot(matrix.entries + row * matrix.stride, x, columns)


cdef inline void combine_rows(
    double* result, Block matrix, const double* x, Py_ssize_t rows, Py_ssize_t columns
) noexcept nogil:
    """result = matrix^T x."""
    cdef Py_ssize_t row
    memset(result, 0, columns * sizeof(double))
    for row in range(rows):
        add_scaled(result, x[row], matrix.entries + row * matrix.stride, columns)


cdef inline void add_outer(
    Block matrix, double factor, const double* left, const double* right, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(size if factor else 0):
        add_scaled(matrix.entries + row * matrix.stride, factor * left[row], right, size)
