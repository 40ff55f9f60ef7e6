"""The derivatives of the squared distance: by its series, except in lanes with a long edge."""

from derived.intrinsic.edge cimport series_limit, theta_closed_form, theta_series
from qgen._core.algebra.lanes cimport LANES, each, lanes, largest, set_lane


cdef inline void theta_derivatives(lanes sigma, lanes* theta) noexcept nogil:
    cdef double exact[3]
    cdef Py_ssize_t lane
    theta_series(sigma, theta)
    if largest(sigma) >= series_limit():
        for lane in range(LANES):
            if each(&sigma)[lane] >= series_limit():
                theta_closed_form(each(&sigma)[lane], exact)
                set_lane(theta, lane, exact, 3)
