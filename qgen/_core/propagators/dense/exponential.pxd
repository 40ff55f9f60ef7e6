"""One step's unitary from its generator, as a chain of stages."""

from libc.math cimport NAN, ldexp, sqrt

from derived.dense.stages cimport cayley_inverted, cayley_value, horner_value, squaring_value
from qgen._core.algebra.lanes cimport largest, squared_norm
from qgen._core.algebra.levels cimport N
from qgen._core.algebra.matrices cimport Matrix, add_identity, invert, set_identity

cdef enum:
    MOST_SQUARINGS = 24
    MOST_STAGES = 18 + MOST_SQUARINGS

ctypedef struct StageChain:
    bint cayley
    Py_ssize_t degree
    Py_ssize_t squarings
    Matrix A
    Matrix work[2]
    Matrix Z[MOST_STAGES + 1]  # before each stage, and after the last


cdef inline double horner_factor(const StageChain* chain, Py_ssize_t stage) noexcept nogil:
    return 1.0 / ((chain.degree - stage) << chain.squarings)


cdef inline const Matrix* propagate(StageChain* chain) noexcept nogil:
    """The exponential or the Cayley transform of A, to rounding."""
    cdef Py_ssize_t stage
    if chain.cayley:
        cayley_inverted(&chain.A, chain.Z, chain.work)
        invert(chain.Z)
        cayley_value(chain.Z, chain.Z + 1, chain.work)
        return chain.Z + 1

    cdef double norm = sqrt(largest(squared_norm(chain.A.at[0], N * N))), remainder
    set_identity(chain.Z)
    chain.degree, chain.squarings = 2, 0
    if not norm < ldexp(0.5, MOST_SQUARINGS):
        add_identity(chain.Z, NAN)
        norm = 0
    while norm > 0.5:
        norm /= 2
        chain.squarings += 1
    # The series is long enough for its derivative's first lost term to be below rounding.
    remainder = norm * norm / 2
    while remainder > 1e-16:
        chain.degree += 1
        remainder *= norm / chain.degree

    for stage in range(chain.degree):
        horner_value(
            &chain.A, chain.Z + stage, horner_factor(chain, stage), chain.Z + stage + 1, chain.work
        )
    for stage in range(chain.degree, chain.degree + chain.squarings):
        squaring_value(chain.Z + stage, chain.Z + stage + 1, chain.work)
    return chain.Z + chain.degree + chain.squarings
