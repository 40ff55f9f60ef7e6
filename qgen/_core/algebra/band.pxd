"""LDL^T of a symmetric block pentadiagonal matrix with blocks of size B, from eight up.

A node's panel is its B rows, from the diagonal block to the second block on its right.
"""

from qgen._core.algebra.dense cimport (
    Block, eliminate_rows, substitute_back, substitute_forward, subtract_product,
)
from qgen._core.algebra.levels cimport N

cdef enum:
    B = 2 * (N - 1)  # real coordinates of a tangent vector
    WIDTH = 3 * B
    # Large blocks are updated in whole tiles, which overhang a panel into padding of zeros.
    TILED = B >= 8
    STRIDE = WIDTH + TILED * (31 - (WIDTH + 31) % 16)
    FACTOR_STRIDE = WIDTH + TILED * (7 - (WIDTH + 7) % 8)
    HEIGHT = B + TILED * (B % 4)
    TAIL = 2 * B + TILED * 8

ctypedef struct Panel:
    double rows[HEIGHT][STRIDE]

ctypedef struct Factor:  # see `eliminate_rows`
    double rows[B][FACTOR_STRIDE]
    double inverses[B + TILED * (7 - (B + 7) % 8)]


cdef inline Block panel_from(Panel* panel, Py_ssize_t column) noexcept nogil:
    return Block(<double*> panel + column, STRIDE)


cdef inline Block factor_from(Factor* factor, Py_ssize_t column) noexcept nogil:
    return Block(<double*> factor + column, FACTOR_STRIDE)


cdef inline void update(
    Panel* target, Factor* factor, Panel* panel, Py_ssize_t offset
) noexcept nogil:
    """Subtract a factorised panel's share from the panel that starts `offset` columns later."""
    subtract_product(
        panel_from(target, 0), factor_from(factor, offset), panel_from(panel, offset),
        B, WIDTH - offset, B, True,
    )


cdef inline bint eliminate(Panel* panel, Factor* factor, Panel* next, Panel* last) noexcept nogil:
    """Factorise one panel and update the two below it. False if it is not positive definite."""
    cdef Block rows = panel_from(panel, 0)
    if not eliminate_rows(rows, factor_from(factor, 0), factor.inverses, B, WIDTH, TILED):
        return False
    update(next, factor, panel, B)
    update(last, factor, panel, 2 * B)
    return True


cdef inline void solve_band(Factor* factors, Py_ssize_t nodes, double* vector) noexcept nogil:
    """Solve in place. TAIL zeros follow the vector."""
    cdef Py_ssize_t node
    for node in range(nodes):
        substitute_forward(
            factor_from(factors + node, 0), factors[node].inverses, B, WIDTH, TILED,
            vector + node * B,
        )
    for node in range(nodes - 1, -1, -1):
        substitute_back(factor_from(factors + node, 0), B, WIDTH, TILED, vector + node * B)
