"""Paths of kets: between two states, and from one grid to another."""

from libc.math cimport atan2, cos, sin, sqrt
from libc.string cimport memset

from qgen._core.algebra.kets cimport (
    amplitude, copy_ket, distance, length, make_tangent, normalise, overlap,
)


cdef inline amplitude phase(amplitude z) noexcept nogil:
    """1 for zero."""
    cdef double modulus = sqrt(z.real * z.real + z.imag * z.imag)
    return z * (1 / modulus) if modulus > 1e-150 else 1


cdef inline void turn_ket(amplitude* ket, amplitude factor, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t r
    for r in range(size):
        ket[r] *= factor


cdef inline void make_horizontal(
    amplitude* path, const amplitude* first, Py_ssize_t nodes, Py_ssize_t size
) noexcept nogil:
    """Give it phases that start at `first` and turn as little as they can."""
    cdef Py_ssize_t _
    for _ in range(nodes):
        turn_ket(path, phase(overlap(path, first, size)), size)
        first, path = path, path + size


cdef inline void find_direction(
    amplitude* tangent, const amplitude* here, const amplitude* towards, Py_ssize_t size
) noexcept nogil:
    """The unit tangent that points to a vector, or any unit tangent if none does."""
    cdef Py_ssize_t least = 0, r
    copy_ket(tangent, towards, size)
    make_tangent(tangent, here, size)
    make_tangent(tangent, here, size)
    if length(tangent, size) < 1e-15:
        for r in range(size):
            least = r if abs(here[r]) < abs(here[least]) - 1e-9 else least
        memset(tangent, 0, size * sizeof(amplitude))
        tangent[least] = 1
        make_tangent(tangent, here, size)
    normalise(tangent, size)


cdef inline void draw_arc(
    amplitude* path, const amplitude* there, double turn, Py_ssize_t steps, amplitude* tangent,
    Py_ssize_t size,
) noexcept nogil:
    """From the path's first ket, a circle's arc that leaves at the angle `turn` to the geodesic.
    Pi is the long way round."""
    cdef double angle = distance(path, there, size), sweep = angle, cosine = 1, sine = 0
    cdef Py_ssize_t node, r
    find_direction(tangent, path, there, size)
    # On the Bloch sphere of the two states, rotate about an axis that is as far from both.
    cdef double x = sin(turn) * sin(angle), y = cos(turn), z = sin(turn) * cos(angle)
    if turn:
        sweep = atan2(sin(angle), cos(angle) * y)
    cdef double along = cos(sweep / steps), across = sin(sweep / steps)
    for node in range(1, steps + 1):
        cosine, sine = cosine * along - sine * across, sine * along + cosine * across
        for r in range(size):
            path[node * size + r] = (cosine - 1j * z * sine) * path[r] + (
                (y - 1j * x) * sine * tangent[r]
            )
    normalise(path + steps * size, size)


cdef inline void interpolate(
    amplitude* path, Py_ssize_t nodes, const amplitude* given, Py_ssize_t knots, Py_ssize_t size
) noexcept nogil:
    """A horizontal path of four or more knots, by the cubic through the nearest four."""
    cdef const amplitude* near
    cdef double x
    cdef Py_ssize_t node, first, r
    for node in range(nodes):
        x = node * (knots - 1.0) / (nodes - 1)
        first = min(max(<Py_ssize_t> x - 1, 0), knots - 4)
        x, near = x - first, given + first * size
        for r in range(size):
            path[r] = (x - 2) * (x - 3) * ((1 - x) / 6 * near[r] + x / 2 * near[size + r])
            path[r] += x * (x - 1) * (
                (3 - x) / 2 * near[2 * size + r] + (x - 2) / 6 * near[3 * size + r]
            )
        path += size
