"""The speed limit, as a part of the term of the node that each step leaves."""

from derived.intrinsic.speed_limit cimport limit_jet
from qgen._core.algebra.lanes cimport ZERO, lanes, largest, magnitude, splat, where_positive
from qgen._core.interface cimport Objective
from qgen._core.intrinsic.action cimport Edge, Row
from qgen._core.intrinsic.workspace cimport ChainWorkspace


cdef inline lanes add_limit(
    const ChainWorkspace* work, Row* row, const Edge* onward
) noexcept nogil:
    """Add to the derivatives in the row's jet, and return the value."""
    cdef lanes jet[3]
    cdef double limit = work.chain.speed_limit
    limit_jet(
        onward.squared, splat(limit * limit), row.multiplier, splat(work.penalty), &row.force, jet
    )
    row.force = where_positive(row.after, where_positive(row.force, row.force))
    row.jet[2] += where_positive(row.force, jet[1])
    row.jet[7] += where_positive(row.force, jet[2])
    return where_positive(row.force, jet[0])


cdef inline double tighten(Objective* objective, double penalty) noexcept nogil:
    """The change of a multiplier, over the penalty, is the share by which its step's squared length
    is above the limit's, or is below it and yet held back."""
    cdef ChainWorkspace* work = <ChainWorkspace*> objective
    cdef double gap = 0
    cdef Row* row
    cdef Py_ssize_t index
    for index in range(work.length):
        row = work.rows + index
        if not (penalty and work.penalty):
            row.force = ZERO
        elif largest(magnitude(row.force - row.multiplier)) > gap * work.penalty:
            gap = largest(magnitude(row.force - row.multiplier)) / work.penalty
        row.multiplier = row.force
    work.penalty = penalty
    return gap
