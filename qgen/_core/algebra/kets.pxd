"""Single kets, of a length known only at run time."""

from libc.math cimport atan2, cos, sin, sqrt
from libc.string cimport memcpy

from qgen._core.algebra.vectors cimport dot3

ctypedef double complex amplitude


cdef inline amplitude overlap(
    const amplitude* bra, const amplitude* ket, Py_ssize_t size
) noexcept nogil:
    cdef amplitude sum = 0
    cdef Py_ssize_t r
    for r in range(size):
        sum += bra[r].conjugate() * ket[r]
    return sum


cdef inline double length(const amplitude* vector, Py_ssize_t size) noexcept nogil:
    return sqrt(overlap(vector, vector, size).real)


cdef inline void make_tangent(
    amplitude* vector, const amplitude* ket, Py_ssize_t size
) noexcept nogil:
    cdef amplitude along = overlap(ket, vector, size)
    cdef Py_ssize_t r
    for r in range(size):
        vector[r] -= along * ket[r]


cdef inline double distance(
    const amplitude* here, const amplitude* there, Py_ssize_t size
) noexcept nogil:
    cdef amplitude along = overlap(here, there, size), across
    cdef double squared = 0
    cdef Py_ssize_t r
    for r in range(size):
        across = there[r] - along * here[r]
        squared += across.real * across.real + across.imag * across.imag
    return atan2(sqrt(squared), sqrt(along.real * along.real + along.imag * along.imag))


cdef inline void copy_ket(amplitude* copy, const amplitude* ket, Py_ssize_t size) noexcept nogil:
    memcpy(copy, ket, size * sizeof(amplitude))


cdef inline bint normalise(amplitude* ket, Py_ssize_t size) noexcept nogil:
    """False if it has no length to speak of."""
    cdef double norm = length(ket, size)
    cdef Py_ssize_t r
    if not 1e-100 < norm < 1e100:
        return False
    for r in range(size):
        ket[r] *= 1 / norm
    return True


cdef inline void exponential(
    amplitude* there, const amplitude* here, const amplitude* tangent, double time, Py_ssize_t size
) noexcept nogil:
    cdef double speed = length(tangent, size)
    cdef double cosine = cos(speed * time), sine = sin(speed * time) / speed if speed else 0
    cdef Py_ssize_t r
    for r in range(size):
        there[r] = cosine * here[r] + sine * tangent[r]


cdef inline void logarithm(
    amplitude* tangent, const amplitude* here, const amplitude* there, Py_ssize_t size
) noexcept nogil:
    cdef amplitude factor = overlap(there, here, size)
    cdef double cosine = sqrt(factor.real * factor.real + factor.imag * factor.imag), sine
    cdef Py_ssize_t r
    memcpy(tangent, there, size * sizeof(amplitude))
    make_tangent(tangent, here, size)
    sine = length(tangent, size)
    factor = (factor * (1 / cosine) if cosine else 1) * (atan2(sine, cosine) / sine if sine else 1)
    for r in range(size):
        tangent[r] *= factor


cdef inline void rotate(
    amplitude* kets, Py_ssize_t count, const amplitude* here, const amplitude* tangent, double time,
    Py_ssize_t size,
) noexcept nogil:
    """Turn kets by the least rotation that carries `here` along the tangent for a time."""
    cdef double speed = length(tangent, size)
    if speed < 1e-14:
        return
    cdef double sine = sin(speed * time), cosine = cos(speed * time) - 1
    cdef amplitude along, across
    cdef Py_ssize_t index, r
    for index in range(count):
        along, across = overlap(here, kets, size), overlap(tangent, kets, size) * (1 / speed)
        along, across = cosine * along - sine * across, sine * along + cosine * across
        across *= 1 / speed
        for r in range(size):
            kets[r] += along * here[r] + across * tangent[r]
        kets += size


cdef inline void add_hamiltonian(
    amplitude* matrix, double scale, const amplitude* ket, const amplitude* velocity,
    Py_ssize_t size,
) noexcept nogil:
    """Add the least Hamiltonian that moves the ket with a multiple of the velocity."""
    cdef amplitude entry
    cdef Py_ssize_t r, s
    for r in range(size):
        for s in range(r + 1):
            entry = velocity[r] * ket[s].conjugate() - ket[r] * velocity[s].conjugate()
            entry.real, entry.imag = -scale * entry.imag, scale * entry.real
            matrix[r * size + s] += entry
            if s < r:
                matrix[s * size + r] += entry.conjugate()


cdef inline void to_bloch_vector(double* n, const amplitude* ket) noexcept nogil:
    cdef amplitude coherence = 2 * ket[0].conjugate() * ket[1]
    n[0], n[1], n[2] = coherence.real, coherence.imag, 2 * overlap(ket, ket, 1).real - 1


cdef inline void from_bloch_vector(amplitude* ket, const double* n) noexcept nogil:
    """Of no set length, by the formula that suits the vector's hemisphere."""
    cdef double radius = sqrt(dot3(n, n))
    ket[0] = radius + n[2] if n[2] >= 0 else n[0] - 1j * n[1]
    ket[1] = n[0] + 1j * n[1] if n[2] >= 0 else radius - n[2]
