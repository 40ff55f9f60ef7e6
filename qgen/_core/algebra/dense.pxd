"""Products and elimination on row-major blocks. They inline, and so suit constant sizes."""

from qgen._core.algebra.lanes cimport LANES, ZERO, after, lanes, total, weighted

ctypedef struct Block:
    double* entries
    Py_ssize_t stride


cdef inline Block corner(Block block, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return Block(block.entries + row * block.stride + column, block.stride)


cdef inline void subtract_tile(
    Block target, Block left, Block right, Py_ssize_t depth, bint overwrites
) noexcept nogil:
    """Four rows and two vectors of `subtract_product`, written out to stay in registers. If it
    `overwrites`, the tile becomes the product itself."""
    cdef lanes* a = <lanes*> target.entries
    cdef lanes* b = <lanes*> (target.entries + target.stride)
    cdef lanes* c = <lanes*> (target.entries + 2 * target.stride)
    cdef lanes* d = <lanes*> (target.entries + 3 * target.stride)
    cdef lanes a0 = ZERO, a1 = ZERO, b0 = ZERO, b1 = ZERO
    cdef lanes c0 = ZERO, c1 = ZERO, d0 = ZERO, d1 = ZERO
    cdef const double* factors
    cdef const lanes* row
    cdef Py_ssize_t k
    if not overwrites:
        a0, a1, b0, b1, c0, c1, d0, d1 = a[0], a[1], b[0], b[1], c[0], c[1], d[0], d[1]
    for k in range(depth):
        factors, row = left.entries + k * left.stride, <lanes*> (right.entries + k * right.stride)
        a0, a1 = a0 - factors[0] * row[0], a1 - factors[0] * row[1]
        b0, b1 = b0 - factors[1] * row[0], b1 - factors[1] * row[1]
        c0, c1 = c0 - factors[2] * row[0], c1 - factors[2] * row[1]
        d0, d1 = d0 - factors[3] * row[0], d1 - factors[3] * row[1]
    if overwrites:
        a0, a1, b0, b1, c0, c1, d0, d1 = -a0, -a1, -b0, -b1, -c0, -c1, -d0, -d1
    a[0], a[1], b[0], b[1], c[0], c[1], d[0], d[1] = a0, a1, b0, b1, c0, c1, d0, d1


cdef inline void subtract_product(
    Block target, Block left, Block right,
    Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t depth, bint upper_only,
) noexcept nogil:
    """target -= left^T right, in whole tiles.

    Tiles overhang by up to 3 rows and 15 columns. The rows get rubbish, and the columns are
    unchanged if `right` is padded with zeros.
    """
    cdef Py_ssize_t r = 0, s
    while r < rows:
        s = r - r % (2 * LANES) if upper_only else 0
        while s < columns:
            subtract_tile(
                corner(target, r, s), corner(left, 0, r), corner(right, 0, s), depth, False
            )
            s += 2 * LANES
        r += 4


cdef inline void product(
    Block target, Block left, Block right, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t depth
) noexcept nogil:
    """target = left^T right, in whole tiles, whose overhang is overwritten too."""
    cdef Py_ssize_t tiles = (columns - 1) // (2 * LANES) + (columns > 0), first = 0, last, r, s
    while first < tiles:  # a panel of `right` stays in the cache while it meets every row
        last = min(tiles, first + 32 // LANES)
        for r in range((rows + 3) // 4):
            for s in range(first, last):
                subtract_tile(
                    corner(target, 4 * r, 2 * LANES * s), corner(left, 0, 4 * r),
                    corner(right, 0, 2 * LANES * s), depth, True,
                )
        first = last


# Below, a row of a `tiled` block is worked on in whole vectors, from the one that holds its first
# entry into the padding. A small block has constant sizes, and is unrolled instead.

cdef inline void subtract_multiple(
    double* target, double factor, const double* row, Py_ssize_t first, Py_ssize_t width, bint tiled
) noexcept nogil:
    cdef Py_ssize_t s
    if tiled:
        for s in range(first // LANES, (width + LANES - 1) // LANES):
            (<lanes*> target)[s] -= factor * (<const lanes*> row)[s]
    else:
        for s in range(first, width):
            target[s] -= factor * row[s]


cdef inline bint eliminate_rows(
    Block panel, Block factor, double* inverses, Py_ssize_t rows, Py_ssize_t width, bint tiled
) noexcept nogil:
    """Gaussian elimination within the leading rows of a symmetric matrix.

    `panel` becomes D L^T, `factor` the part of L^T above its diagonal, and `inverses` 1 / D.
    Returns false at a pivot that is not positive.
    """
    cdef Py_ssize_t r, s, k, first, start
    cdef double inverse
    cdef double* row
    cdef double* scaled_row
    for r in range(rows):
        row, scaled_row = panel.entries + r * panel.stride, factor.entries + r * factor.stride
        first, start = (r - r % 4) * tiled, r - r % LANES
        if r == first and r > 0:
            subtract_product(
                corner(panel, r, start), corner(factor, 0, r), corner(panel, 0, start),
                4, width - start, r, False,
            )
        for k in range(first, r):
            subtract_multiple(
                row, factor.entries[k * factor.stride + r], panel.entries + k * panel.stride,
                r, width, tiled,
            )
        if not row[r] > 0:
            return False
        inverse = inverses[r] = 1 / row[r]
        if tiled:
            for s in range(start // LANES, (width + LANES - 1) // LANES):
                (<lanes*> scaled_row)[s] = weighted(
                    after(r - s * LANES) * inverse, (<lanes*> row)[s]
                )
        else:
            for s in range(r + 1, width):
                scaled_row[s] = inverse * row[s]
    return True


cdef inline void substitute_forward(
    Block factor, const double* inverses, Py_ssize_t rows, Py_ssize_t width, bint tiled,
    double* vector,
) noexcept nogil:
    """Apply the rows' share of (L D)^-1."""
    cdef Py_ssize_t r
    for r in range(rows):
        subtract_multiple(
            vector, vector[r], factor.entries + r * factor.stride, r + 1, width, tiled
        )
    for r in range(rows):
        vector[r] *= inverses[r]


cdef inline void substitute_back(
    Block factor, Py_ssize_t rows, Py_ssize_t width, bint tiled, double* vector
) noexcept nogil:
    """Apply the rows' share of L^-T. What is known at the outset is summed first, side by side."""
    cdef Py_ssize_t known = (rows + LANES - 1) // LANES * LANES if tiled else width, r, s
    cdef const double* row
    cdef lanes sums
    cdef double entry
    for r in range(rows if tiled else 0):
        row, sums = factor.entries + r * factor.stride, ZERO
        for s in range(known // LANES, (width + LANES - 1) // LANES):
            sums += (<const lanes*> row)[s] * (<lanes*> vector)[s]
        vector[r] -= total(sums)
    for r in range(rows - 1, -1, -1):
        entry = vector[r]
        for s in range(min(known, width) - 1, r, -1):
            entry -= factor.entries[r * factor.stride + s] * vector[s]
        vector[r] = entry
