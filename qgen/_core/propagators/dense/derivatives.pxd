"""The first two derivatives of a step's unitary by the controls."""

from libc.string cimport memset

from derived.dense.stages cimport (
    cayley_curvature, cayley_tangent, horner_adjoint, horner_curvature, horner_tangent,
    squaring_adjoint, squaring_curvature, squaring_tangent,
)
from qgen._core.algebra.lanes cimport lanes
from qgen._core.algebra.matrices cimport Matrix, real_trace
from qgen._core.propagators.dense.exponential cimport MOST_STAGES, StageChain, horner_factor

ctypedef struct Sensitivity:
    Py_ssize_t controls
    Matrix* directions  # the generator's derivative by each control
    Matrix* tangents  # the unitary's
    Matrix* spares
    lanes* hessian  # (controls, controls): the Hessian is this plus its transpose
    Matrix W[MOST_STAGES + 1]  # the weight of each Z
    Matrix partner


cdef inline void add_curvature(Sensitivity* out, Py_ssize_t control, Matrix* others) noexcept nogil:
    cdef Py_ssize_t other
    for other in range(out.controls):
        out.hessian[control * out.controls + other] += real_trace(&out.partner, others + other)


cdef inline void differentiate(
    Sensitivity* out, StageChain* chain, const Matrix* weight
) noexcept nogil:
    """The tangents of the unitary just computed. Given a weight, also the Hessian of
    Re tr(weight unitary)."""
    cdef Py_ssize_t j, stage, stages = chain.degree + chain.squarings
    cdef Matrix* A = &chain.A
    cdef Matrix* Z = chain.Z
    cdef Matrix* dA = out.directions
    cdef Matrix* W = out.W
    cdef double factor
    memset(out.hessian, 0, out.controls * out.controls * sizeof(lanes))
    if chain.cayley:
        for j in range(out.controls):
            cayley_tangent(Z, dA + j, out.tangents + j, chain.work)
            if weight:
                cayley_curvature(Z, weight, dA + j, &out.partner, chain.work)
                add_curvature(out, j, dA)
        return

    if weight:
        W[stages] = weight[0]
    for stage in range(stages - 1 if weight else 0, 0, -1):
        if stage < chain.degree:
            factor = horner_factor(chain, stage)
            horner_adjoint(A, W + stage + 1, factor, W + stage, chain.work)
        else:
            squaring_adjoint(Z + stage, W + stage + 1, W + stage, chain.work)

    memset(out.tangents, 0, out.controls * sizeof(Matrix))
    for stage in range(stages):
        for j in range(out.controls):
            if stage < chain.degree:
                factor = horner_factor(chain, stage)
                horner_tangent(
                    A, Z + stage, dA + j, out.tangents + j, factor, out.spares + j, chain.work
                )
                if weight:
                    horner_curvature(W + stage + 1, dA + j, factor, &out.partner, chain.work)
            else:
                squaring_tangent(Z + stage, out.tangents + j, out.spares + j, chain.work)
                if weight:
                    squaring_curvature(W + stage + 1, out.tangents + j, &out.partner, chain.work)
            if weight:
                add_curvature(out, j, out.tangents)
        out.tangents, out.spares = out.spares, out.tangents
