"""The operators as the dense propagator reads them. This part is the same for every size."""

from qgen._core.descriptions cimport doubles, zeroed
from qgen._core.ocp.problem cimport ControlProblem

ctypedef struct DenseOperators:
    const double* generators  # of one step: the drift's, then each control's
    bint is_cayley  # a step is their sum's Cayley transform, and not its exponential


cdef inline void* read_dense_operators(
    const ControlProblem* problem, source, list kept
) except NULL:
    cdef DenseOperators* operators = <DenseOperators*> zeroed(kept, sizeof(DenseOperators))
    cdef Py_ssize_t entries = 2 * (1 + problem.controls) * problem.levels * problem.levels
    operators[0] = DenseOperators(doubles(source.generators, entries), source.is_cayley)
    return operators
