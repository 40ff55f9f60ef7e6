"""Dense derivatives by the coordinates of a pulse, where a matrix maps those to the signals.

The Hessian of the dynamics is felt^T pulls, plus its transpose. `minus_pulls` has a row for each
signal of each step.
"""

from qgen._core.algebra.blocks cimport clear, copy
from qgen._core.algebra.dense cimport Block, corner, product, subtract_product
from qgen._core.algebra.vectors cimport add_scaled
from qgen._core.ocp.banded cimport Banded
from qgen._core.ocp.lq cimport LQ, input_row, mixed_row, transposed_transition
from qgen._core.ocp.problem cimport Instrument
from qgen._core.ocp.waveform cimport coordinates_before, felt_row, stage_curvature

cdef enum:
    DEPTH = 64  # rows that one matrix product takes at a time


cdef inline void cross_felt_step(
    const LQ* lq, Py_ssize_t k, Block tangents, Block minus_pulls, Block scratch
) noexcept nogil:
    """Add the Hessian between its signals and all earlier ones, and carry the tangents over it."""
    cdef Py_ssize_t count = coordinates_before(lq, k), size = lq.size, i, a
    cdef Block column
    for i in range(lq.signals * lq.is_curved):
        for a in range(lq.states):
            add_scaled(
                corner(minus_pulls, k * lq.signals + i, 0).entries, -mixed_row(lq, k, i)[a],
                corner(tangents, a, 0).entries, count,
            )
    for i in range(lq.columns * lq.has_transition):
        column = corner(tangents, i * size, 0)
        product(scratch, transposed_transition(lq, k), column, size, count, size)
        copy(column, scratch, size, count)
    count = coordinates_before(lq, k + 1)
    for a in range(lq.states):
        for i in range(lq.signals):
            add_scaled(
                corner(tangents, a, 0).entries, input_row(lq, k, i)[a], felt_row(lq, k, i), count
            )


cdef inline void add_felt_curvature(const LQ* lq, Block minus_pulls, Block hessian) noexcept nogil:
    """To its upper triangle, with each step's own R."""
    cdef Py_ssize_t count = lq.waveform.coordinates, rows = lq.steps * lq.signals
    cdef Py_ssize_t first = 0, depth, k, i, j
    cdef Block felt, pulls
    for k in range(lq.steps):
        for i in range(lq.signals):
            for j in range(lq.signals):
                add_scaled(
                    corner(minus_pulls, k * lq.signals + i, 0).entries,
                    -stage_curvature(lq, k, i, j) / 2, felt_row(lq, k, j), count,
                )
    while first < rows:
        felt, pulls = corner(lq.waveform.felt, first, 0), corner(minus_pulls, first, 0)
        depth = min(rows - first, <Py_ssize_t> DEPTH)
        first += depth
        count = coordinates_before(lq, (first - 1) // lq.signals + 1)
        subtract_product(hessian, felt, pulls, count, count, depth, True)
        subtract_product(hessian, pulls, felt, count, count, depth, True)


cdef inline void add_banded_in_span(
    const LQ* lq, Block matrix, const Banded* added, Block scratch
) noexcept nogil:
    """Add span^T banded span to its upper triangle. The scratch has a row for each control of each
    step."""
    cdef Py_ssize_t m = added.controls, count = lq.waveform.coordinates, p, i, first
    cdef Block span = lq.waveform.span
    clear(scratch, added.played, count)
    for p in range(added.played):
        first = p - p % m
        for i in range(m):
            if first + i >= p:
                subtract_pair(scratch, span, p, first + i, added.diagonal[p * m + i], count)
            if first:
                subtract_pair(scratch, span, p, first - m + i, added.beside[p * m + i], count)
    subtract_product(matrix, span, scratch, count, count, added.played, True)


cdef inline void subtract_pair(
    Block result, Block span, Py_ssize_t a, Py_ssize_t b, double entry, Py_ssize_t count
) noexcept nogil:
    """One entry of a symmetric matrix, and its mirror image, times the span."""
    if entry:
        add_scaled(corner(result, a, 0).entries, -entry, corner(span, b, 0).entries, count)
    if entry and a != b:
        add_scaled(corner(result, b, 0).entries, -entry, corner(span, a, 0).entries, count)


cdef inline void add_spectral(
    const Instrument* given, Py_ssize_t count, Block matrix, const Banded* added, Block scratch
) noexcept nogil:
    """What the limits on the spectrum add to the upper triangle of a matrix of that size."""
    cdef Py_ssize_t rows = 2 * given.frequencies, first = 0, depth, row, part
    cdef Block probes
    while first < rows:
        probes = corner(given.spanned_probes, first, 0)
        depth = min(rows - first, <Py_ssize_t> DEPTH)
        clear(scratch, depth, count)
        for row in range(depth):
            for part in range(2):
                add_scaled(
                    corner(scratch, row, 0).entries,
                    -added.spectral[3 * ((first + row) // 2) + row % 2 + part],
                    corner(probes, row - row % 2 + part, 0).entries, count,
                )
        subtract_product(matrix, probes, scratch, count, count, depth, True)
        first += depth
