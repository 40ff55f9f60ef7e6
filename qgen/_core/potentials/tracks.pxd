"""Where a moving centre is. Its formulas are run as data, so a new one needs no compiler."""

from libc.string cimport memcpy

from derived.potentials.operations cimport operate
from qgen._core.algebra.kets cimport amplitude, from_bloch_vector, length
from qgen._core.interface cimport Track


cdef inline const double* run_track(
    const Track* track, double time, double* registers
) noexcept nogil:
    """There is a register for each input and each instruction. Returns their end."""
    cdef const double* instruction = track.instructions
    cdef double* result = registers + track.input_count
    cdef Py_ssize_t _
    memcpy(registers, track.inputs, track.input_count * sizeof(double))
    registers[0] = time
    for _ in range(track.length):
        operate(
            instruction[0], registers[<Py_ssize_t> instruction[1]],
            registers[<Py_ssize_t> instruction[2]], registers[<Py_ssize_t> instruction[3]], result,
        )
        instruction, result = instruction + 4, result + 1
    return result


cdef inline void locate(
    const Track* track, double time, double* registers, double* entries, Py_ssize_t levels
) noexcept nogil:
    cdef amplitude* ket = <amplitude*> entries
    cdef const double* result = run_track(track, time, registers)
    cdef Py_ssize_t r
    if track.is_bloch:
        from_bloch_vector(ket, result - 3)
    else:
        memcpy(ket, result - 2 * levels, levels * sizeof(amplitude))
    cdef double factor = 1 / length(ket, levels)
    for r in range(levels):
        ket[r] *= factor
