"""For offset-free control: a potential that counts only by its excess over a level."""

from derived.potentials.shifted cimport excess
from qgen._core.interface cimport Term


cdef inline void shift_potential(const Term* term, Py_ssize_t count, double* jets) noexcept nogil:
    """Turn the jets into those of the potential's excess over the term's level."""
    cdef Py_ssize_t size = term.observable_count, node, a, b, entry
    cdef double outer[3]
    cdef double* jet
    for node in range(count):
        jet, entry = jets + node, 1 + size
        excess(jet[0], term.level, term.softness, outer)
        for a in range(1, 1 + size):
            for b in range(a, 1 + size):
                jet[entry * count] *= outer[1]
                jet[entry * count] += outer[2] * jet[a * count] * jet[b * count]
                entry += 1
        for a in range(1, 1 + size):
            jet[a * count] *= outer[1]
        jet[0] = outer[0]
