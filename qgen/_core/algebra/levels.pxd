"""The number of entries of a ket, which a kernel fixes when it is compiled."""

cdef extern from *:
    enum: LEVELS

cdef enum:
    N = LEVELS
