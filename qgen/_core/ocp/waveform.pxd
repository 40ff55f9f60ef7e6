"""From the unknowns to each step's inputs, and back for the derivatives by those.

Without static unknowns the two share their memory, and nothing is left to do.
"""

from libc.string cimport memcpy

from qgen._core.ocp.banded cimport add_entry
from qgen._core.ocp.lq cimport LQ
from qgen._core.ocp.problem cimport ControlProblem


cdef inline Py_ssize_t unknown_of(const LQ* lq, Py_ssize_t k, Py_ssize_t i) noexcept nogil:
    """The unknown that is input i of step k."""
    return (k if i < lq.controls else lq.steps - 1) * lq.controls + i


cdef inline Py_ssize_t input_of(const LQ* lq, Py_ssize_t unknown) noexcept nogil:
    cdef Py_ssize_t played = lq.hessian.played
    return unknown % lq.controls if unknown < played else lq.controls + unknown - played


cdef inline void apply_waveform(
    const ControlProblem* problem, const double* z, double* inputs
) noexcept nogil:
    cdef Py_ssize_t m = problem.controls, statics = problem.statics, k
    for k in range(problem.steps if statics else 0):
        memcpy(inputs + k * (m + statics), z + k * m, m * sizeof(double))
        memcpy(inputs + k * (m + statics) + m, z + problem.steps * m, statics * sizeof(double))


cdef inline void pull_back_waveform(LQ* lq) noexcept nogil:
    """Add the stages' slopes and their R to the gradient and the Hessian by the unknowns."""
    cdef Py_ssize_t inputs = lq.inputs, k, i, j
    for k in range(lq.steps if inputs > lq.controls else 0):
        for i in range(inputs):
            lq.gradient[unknown_of(lq, k, i)] += lq.slopes[k * inputs + i]
            for j in range(i, inputs):
                add_entry(
                    &lq.hessian, k, unknown_of(lq, k, i), unknown_of(lq, k, j),
                    lq.R[(k * inputs + i) * inputs + j],
                )
