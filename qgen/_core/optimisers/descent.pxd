"""Which way to go: Newton's step on a shifted Hessian, and the way off a saddle."""

from libc.math cimport INFINITY, sqrt

from qgen._core.algebra.vectors cimport dot, longest, next_random
from qgen._core.interface cimport Objective
from qgen._core.optimisers.run cimport Run

cdef enum:
    INVERSE_ITERATIONS = 12

cdef extern from *:
    const double SHIFT_GROWTH "4.0"
    const double HOPELESS_SHIFT "1e60"


cdef inline bint try_shift(Objective* f, double shift, double* step) noexcept nogil:
    cdef Py_ssize_t index
    if f.limited_step:
        return f.limited_step(f, shift, step)
    if not f.factorise(f, shift):
        return False
    for index in range(f.size):
        step[index] = -f.gradient[index]
    f.substitute(f, step)
    return True


cdef inline double find_step(Objective* f, Run* run, double shift, double* step) noexcept nogil:
    """Newton's step, with the shift raised until the Hessian is positive definite.

    Returns that shift, which is infinite if none will do.
    """
    if not try_shift(f, shift, step):
        shift = max(SHIFT_GROWTH * shift, f.least_shift, run.shift / SHIFT_GROWTH)
        while not try_shift(f, shift, step):
            shift *= SHIFT_GROWTH
            if shift > HOPELESS_SHIFT:
                return INFINITY
        run.shift = shift
    return shift


cdef inline double lowest_mode(Objective* f, double shift, double* mode) noexcept nogil:
    """Inverse iteration for the direction of least curvature, which is returned."""
    cdef unsigned long long random = 1
    cdef double growth = 1
    cdef Py_ssize_t index, _
    for index in range(f.size):
        mode[index] = next_random(&random)
    for _ in range(INVERSE_ITERATIONS):
        f.substitute(f, mode)
        growth = sqrt(dot(mode, mode, f.size))
        for index in range(f.size):
            mode[index] /= growth
    return 1 / growth - shift * f.mass


cdef inline double add_escape(
    Objective* f, double shift, double negligible, double* step
) noexcept nogil:
    """Add negative curvature to the step, and return the second-order change that it brings.

    On a line of symmetry the gradient has no part that leads off a saddle.
    """
    cdef double* mode = step + f.size
    cdef double curvature = lowest_mode(f, shift, mode)
    if not curvature < -negligible * f.mass / 2:
        return 0
    cdef double length = f.longest_step / 2 / longest(mode, f.size)
    cdef Py_ssize_t index
    if dot(f.gradient, mode, f.size) > 0:
        length = -length
    for index in range(f.size):
        step[index] += length * mode[index]
    return curvature * length * length / 2
