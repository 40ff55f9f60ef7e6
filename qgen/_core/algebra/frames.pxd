"""Tangent frames on CP^n.

A state's phase is chosen so that its first entry is real and not negative. The reflection
I - beta w w^H with w = ket + e_0 then takes e_0 to -ket, and its other columns E are an
orthonormal basis of the tangent space that is never stored.
"""

from qgen._core.algebra.lanes cimport (
    ZERO, Complex, conjugate, inner, lanes, minus, pair, plus, plus_times, reciprocal, root, scaled,
    squared_modulus, squared_norm, times,
)
from qgen._core.algebra.levels cimport N

ctypedef struct TangentFrame:
    Complex ket[N]
    Complex beta  # real; a whole Complex, so that the frame is a whole number of them


cdef inline void make_frame(TangentFrame* frame, const Complex* ket) noexcept nogil:
    """The frame at the state of a ket of any length and phase."""
    # The tiny offset gives an entry that is zero the phase 1.
    cdef Complex first = pair(ket[0].re + 1e-150, ket[0].im)
    cdef lanes modulus = root(squared_modulus(first))
    cdef lanes length = root(squared_norm(ket, N))
    cdef lanes factor = reciprocal(modulus * length)
    cdef Complex phase = scaled(factor, conjugate(first))
    cdef Py_ssize_t r
    for r in range(1, N):
        frame.ket[r] = times(phase, ket[r])
    frame.ket[0] = pair(factor * squared_modulus(ket[0]), ZERO)
    frame.beta.re = reciprocal(1 + frame.ket[0].re)


cdef inline void coordinates(
    const TangentFrame* frame, const Complex* vector, Complex overlap, Complex* tangent
) noexcept nogil:
    """tangent = E^H vector, given overlap = <ket|vector>."""
    cdef Complex factor = scaled(-frame.beta.re, plus(overlap, vector[0]))
    cdef Py_ssize_t r
    for r in range(N - 1):
        tangent[r] = plus_times(vector[r + 1], factor, frame.ket[r + 1])


cdef inline void embed(
    const TangentFrame* frame, const Complex* tangent, Complex* vector
) noexcept nogil:
    """vector = E tangent."""
    cdef Complex overlap = inner(frame.ket + 1, tangent, N - 1)
    cdef Complex factor = scaled(-frame.beta.re, overlap)
    cdef Py_ssize_t r
    vector[0] = pair(-overlap.re, -overlap.im)
    for r in range(N - 1):
        vector[r + 1] = plus_times(tangent[r], factor, frame.ket[r + 1])


cdef inline void real_basis(const TangentFrame* frame, Complex* vectors) noexcept nogil:
    """(2 n, N): the tangent ket of each real coordinate: E's columns, and i times them."""
    cdef Complex factor, entry
    cdef Py_ssize_t column, r
    for column in range(N - 1):
        factor = conjugate(frame.ket[column + 1])
        for r in range(N):
            entry = times(scaled(-frame.beta.re, factor), frame.ket[r]) if r else pair(
                -factor.re, -factor.im
            )
            if r == column + 1:
                entry.re += 1
            vectors[2 * column * N + r] = entry
            vectors[(2 * column + 1) * N + r] = pair(-entry.im, entry.re)


cdef inline void add_frame_overlap(
    lanes* block, Py_ssize_t stride, Complex factor,
    const TangentFrame* first, const TangentFrame* second, const Complex* towards_second,
) noexcept nogil:
    """Add the real form of factor E_first^H E_second, which is the identity plus rank two."""
    cdef Complex own, other, entry
    cdef Py_ssize_t r, s
    for r in range(N - 1):
        own = times(factor, scaled(-first.beta.re, first.ket[r + 1]))
        other = times(factor, scaled(second.beta.re, minus(first.ket[r + 1], towards_second[r])))
        for s in range(N - 1):
            entry = times(own, conjugate(first.ket[s + 1]))
            entry = plus_times(entry, other, conjugate(second.ket[s + 1]))
            if r == s:
                entry = plus(entry, factor)
            block[2 * r * stride + 2 * s] += entry.re
            block[2 * r * stride + 2 * s + 1] -= entry.im
            block[(2 * r + 1) * stride + 2 * s] += entry.im
            block[(2 * r + 1) * stride + 2 * s + 1] += entry.re


cdef inline void make_probes(const Complex* vector, lanes* probes, Py_ssize_t size) noexcept nogil:
    """The real vectors whose products with delta are Re and Im of <delta|vector>."""
    cdef Py_ssize_t r
    for r in range(size):
        (<Complex*> probes)[r] = vector[r]
        (<Complex*> probes)[size + r] = pair(vector[r].im, -vector[r].re)
