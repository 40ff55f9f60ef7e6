"""Caps, arcs and polygons on the Bloch sphere: which cap is nearest, and what lies inside."""

from libc.math cimport M_PI_4

from qgen._core.algebra.vectors cimport dot3

cdef enum Kind:
    CAP
    ARC
    EDGE  # of a polygon
    LAST_EDGE

ctypedef struct Piece:
    double kind
    double angle  # of a cap, in the Fubini-Study metric
    double ends[2][3]  # a cap has its centre first
    double normal[3]
    double inward[2][3]  # the arc's direction at each end, into it
    double outside[3]  # a point that is not in the polygon


cdef inline double volume(const double* a, const double* b, const double* c) noexcept nogil:
    return (
        a[0] * (b[1] * c[2] - b[2] * c[1])
        + a[1] * (b[2] * c[0] - b[0] * c[2])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
    )


cdef inline bint is_crossed(const Piece* edge, const double* n) noexcept nogil:
    """Whether the geodesic from n to the point outside meets the edge."""
    cdef inline bint first = volume(n, edge.outside, edge.ends[0]) > 0
    return (
        first != (volume(n, edge.outside, edge.ends[1]) > 0)
        and (dot3(edge.normal, n) > 0) != first
        and (dot3(edge.normal, edge.outside) > 0) == first
    )


cdef inline double nearest_cap(Piece* piece, const double* n, double* center) noexcept nogil:
    """The cap on which the piece's point nearest to n lies. Returns its angle."""
    cdef const double* axis = piece.ends[0]
    cdef double angle = piece.angle, sign = 1
    cdef Py_ssize_t r
    if <int> piece.kind != CAP:
        if dot3(n, piece.inward[0]) > 0 and dot3(n, piece.inward[1]) > 0:
            axis, angle = piece.normal, M_PI_4
            sign = -1 if dot3(n, axis) > 0 else 1
        elif dot3(n, piece.ends[1]) > dot3(n, axis):
            axis = piece.ends[1]
    for r in range(3):
        center[r] = sign * axis[r]
    return angle
