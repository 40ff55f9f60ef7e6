"""The LDL^T of band.pxd, for blocks of four or six. Each of a row's three blocks has whole vectors
to itself, so that no load has to wait for stores that it straddles. What pads them is never read.
"""

from qgen._core.algebra.band cimport B, TILED, WIDTH
from qgen._core.algebra.lanes cimport LANES, ZERO, after, each, lanes

cdef enum:
    IS_NARROW = (B > 2) * (1 - TILED)
    ROWS = 1 + IS_NARROW * (B - 1)
    VECTORS = (ROWS + LANES - 1) // LANES

ctypedef struct NarrowPanel:
    lanes rows[ROWS][3][VECTORS]

ctypedef struct NarrowFactor:
    lanes rows[ROWS][3][VECTORS]
    double inverses[8]


cdef inline void load_narrow(NarrowPanel* panel, const double* rows, double shift) noexcept nogil:
    """It reads up to a vector beyond them."""
    cdef Py_ssize_t r, block, v
    for r in range(ROWS):
        for block in range(3):
            for v in range(VECTORS):
                panel.rows[r][block][v] = (<const lanes*> (rows + r * WIDTH + block * B))[v]
        panel.rows[r][0][r // LANES] += shift * (after(r % LANES - 1) - after(r % LANES))


cdef inline bint eliminate_narrow(
    NarrowPanel* panel, NarrowFactor* factor, NarrowPanel* next, NarrowPanel* last
) noexcept nogil:
    cdef Py_ssize_t r, k, block, v
    cdef double pivot
    cdef lanes sums[3]
    for r in range(ROWS):
        for block in range(3):
            for v in range(VECTORS):
                sums[0] = panel.rows[r][block][v]
                for k in range(r):
                    sums[0] -= each(factor.rows[k][0])[r] * panel.rows[k][block][v]
                panel.rows[r][block][v] = sums[0]
        pivot = each(panel.rows[r][0])[r]
        if not pivot > 0:
            return False
        factor.inverses[r] = pivot = 1 / pivot
        for block in range(3):
            for v in range(VECTORS):
                factor.rows[r][block][v] = pivot * panel.rows[r][block][v]
    for r in range(ROWS):
        for v in range(VECTORS):
            sums[0], sums[1], sums[2] = next.rows[r][0][v], next.rows[r][1][v], last.rows[r][0][v]
            for k in range(ROWS):
                sums[0] -= each(factor.rows[k][1])[r] * panel.rows[k][1][v]
                sums[1] -= each(factor.rows[k][1])[r] * panel.rows[k][2][v]
                sums[2] -= each(factor.rows[k][2])[r] * panel.rows[k][2][v]
            next.rows[r][0][v], next.rows[r][1][v], last.rows[r][0][v] = sums[0], sums[1], sums[2]
    return True


cdef inline void solve_narrow(
    const NarrowFactor* factors, Py_ssize_t nodes, double* vector
) noexcept nogil:
    """In place. Two blocks of zeros follow the vector."""
    cdef lanes owed[3][VECTORS]  # what earlier rows take from this node, and from the next two
    cdef const NarrowFactor* factor
    cdef double* x
    cdef double entry, farther
    cdef Py_ssize_t node, r, s, block, v
    for v in range(VECTORS):
        owed[1][v] = owed[2][v] = ZERO
    for node in range(nodes):
        factor, x = factors + node, vector + node * B
        for v in range(VECTORS):
            owed[0][v], owed[1][v], owed[2][v] = owed[1][v], owed[2][v], ZERO
        for r in range(ROWS):
            entry = x[r] - each(owed[0])[r]
            x[r] = entry * factor.inverses[r]
            for block in range(3):
                for v in range(VECTORS):
                    owed[block][v] += entry * factor.rows[r][block][v]
    for node in range(nodes - 1, -1, -1):
        factor, x = factors + node, vector + node * B
        for r in range(ROWS - 1, -1, -1):
            entry, farther = x[r], 0
            for s in range(ROWS - 1, -1, -1):
                farther += each(factor.rows[r][2])[s] * x[2 * B + s]
                entry -= each(factor.rows[r][1])[s] * x[B + s]
            entry -= farther
            for s in range(ROWS - 1, r, -1):
                entry -= each(factor.rows[r][0])[s] * x[s]
            x[r] = entry
