"""States and velocities from arrays that are plainly sound. Python explains what is declined."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, strcmp

from qgen._core.algebra.kets cimport amplitude, from_bloch_vector, length, normalise, overlap
from qgen._core.algebra.vectors cimport dot3

ctypedef struct Numbers:
    const double* entries
    Py_ssize_t rows  # 0 if it is no plain array of doubles
    Py_ssize_t columns  # 0 for a vector
    bint is_complex


cdef inline Numbers numbers_of(object array, object array_type) noexcept:
    cdef Numbers found = Numbers(NULL, 0, 0, False)
    cdef Py_buffer view
    if type(array) is not array_type:
        return found
    try:
        PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    except (ValueError, BufferError):
        return found
    found.entries, found.is_complex = <const double*> view.buf, strcmp(view.format, "Zd") == 0
    if 1 <= view.ndim <= 2 and view.len and (found.is_complex or strcmp(view.format, "d") == 0):
        found.rows, found.columns = view.shape[0], view.shape[1] if view.ndim == 2 else 0
    PyBuffer_Release(&view)
    return found


cdef inline void copy_numbers(amplitude* copy, Numbers given, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t index
    if given.is_complex:
        memcpy(copy, given.entries, count * sizeof(amplitude))
    else:
        for index in range(count):
            copy[index] = given.entries[index]


cdef inline bint is_density(
    const amplitude* rho, amplitude* factor, Py_ssize_t size
) noexcept nogil:
    """Hermitian, of trace 1, and positive by Cholesky's test, all within an integrator's error."""
    cdef amplitude entry
    cdef double trace = 0
    cdef Py_ssize_t r, s
    for r in range(size):
        trace += rho[r * size + r].real
        for s in range(r + 1):
            entry = rho[r * size + s] - rho[s * size + r].conjugate()
            if not fabs(entry.real) + fabs(entry.imag) <= 1e-9:
                return False
            entry = rho[r * size + s] - overlap(factor + s * size, factor + r * size, s)
            if s < r:
                factor[r * size + s] = entry * (1 / factor[s * size + s].real)
            elif entry.real + 1e-6 > 0:
                factor[r * size + r] = sqrt(entry.real + 1e-6)
            else:
                return False
    return fabs(trace - 1) <= 1e-6


cdef inline bint likeliest_ket(
    amplitude* ket, amplitude* rho, amplitude* square, const amplitude* expected, Py_ssize_t size
) noexcept nogil:
    """Square rho until only its greatest eigenvalue is left. Of several kets that share that, the
    nearest to the expected one is taken."""
    cdef Py_ssize_t r, s, greatest = 0, _
    cdef double trace = 0
    for _ in range(32):
        if trace > 1 - 1e-9:
            break
        trace = overlap(rho, rho, size * size).real
        for r in range(size):
            for s in range(size):
                square[r * size + s] = overlap(rho + s * size, rho + r * size, size) * (1 / trace)
        rho, square = square, rho
    for r in range(size):
        ket[r] = 0
        for s in range(size):
            ket[r] += rho[r * size + s] * expected[s]
        greatest = r if rho[r * (size + 1)].real > rho[greatest * (size + 1)].real else greatest
    if not length(ket, size) > 1e-3 * rho[greatest * (size + 1)].real:
        for r in range(size):
            ket[r] = rho[r * size + greatest]
    return normalise(ket, size)


cdef inline bint take_state(
    amplitude* ket, Numbers given, bint takes_bloch, const amplitude* expected, amplitude* matrices,
    Py_ssize_t size,
) noexcept nogil:
    """A ket, a Bloch vector or a density matrix. There is room for two `matrices`."""
    if given.rows == size and given.columns == size:
        copy_numbers(matrices, given, size * size)
        return is_density(matrices, matrices + size * size, size) and likeliest_ket(
            ket, matrices, matrices + size * size, expected, size
        )
    if given.rows == size and given.columns <= 1:
        copy_numbers(ket, given, size)
    elif takes_bloch and given.rows == 3 and not given.columns and not given.is_complex:
        from_bloch_vector(ket, given.entries)
    else:
        return False
    return normalise(ket, size)


cdef inline bint take_velocity(
    amplitude* tangent, Numbers given, Numbers state, const amplitude* ket, Py_ssize_t size
) noexcept nogil:
    """In the form of the state, and tangent there."""
    cdef const double* v = given.entries
    if given.rows != state.rows or given.columns or state.columns:
        return False
    if given.rows == size:
        copy_numbers(tangent, given, size)
        return abs(overlap(ket, tangent, size)) <= 1e-12 * length(tangent, size)
    if given.is_complex or not dot3(v, state.entries) ** 2 <= (
        1e-24 * dot3(v, v) * dot3(state.entries, state.entries)
    ):
        return False
    tangent[0] = 0.5 * (v[2] * ket[0] + (v[0] - 1j * v[1]) * ket[1])
    tangent[1] = 0.5 * ((v[0] + 1j * v[1]) * ket[0] - v[2] * ket[1])
    return True


cdef inline bint are_amplitudes(Numbers given, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t j
    if given.rows != count or given.columns or given.is_complex:
        return False
    for j in range(count):
        if not fabs(given.entries[j]) < 1e100:
            return False
    return True
