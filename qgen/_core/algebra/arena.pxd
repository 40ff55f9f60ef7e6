"""A workspace is one allocation. It is laid out twice: once to measure it, once in its memory."""

from libc.stdlib cimport calloc

ctypedef struct Arena:
    char* memory
    size_t used


cdef inline void* take(Arena* arena, size_t size) noexcept nogil:
    cdef size_t address = (<size_t> arena.memory + arena.used + 63) & ~(<size_t> 63)
    arena.used = address - <size_t> arena.memory + size
    return <void*> address


cdef inline double* take_doubles(Arena* arena, Py_ssize_t count) noexcept nogil:
    return <double*> take(arena, count * sizeof(double))


cdef inline bint allocate(Arena* arena, size_t head) noexcept nogil:
    """Give a measured arena its memory, zeroed, with `head` bytes taken at the start."""
    arena.memory = <char*> calloc(arena.used + 64, 1)
    arena.used = head
    return arena.memory != NULL
