"""The first two derivatives of a propagator by the controls."""

from libc.string cimport memset

from derived.driven.stages cimport (
    cayley_curvature, cayley_tangent, horner_adjoint, horner_curvature, horner_tangent,
    squaring_adjoint, squaring_curvature, squaring_tangent,
)
from qgen._core.algebra.lanes cimport lanes
from qgen._core.algebra.matrices cimport Matrix, real_trace
from qgen._core.driven.propagator cimport MOST_STAGES, Propagator, horner_factor

ctypedef struct Sensitivity:
    Py_ssize_t controls
    Matrix* directions  # the generator's derivative by each control
    Matrix* tangents  # the propagator's
    Matrix* spares
    lanes* hessian  # (controls, controls): the Hessian is this plus its transpose
    Matrix W[MOST_STAGES + 1]  # the weight of each Z
    Matrix partner


cdef inline void add_curvature(Sensitivity* out, Py_ssize_t control, Matrix* others) noexcept nogil:
    cdef Py_ssize_t other
    for other in range(out.controls):
        out.hessian[control * out.controls + other] += real_trace(&out.partner, others + other)


cdef inline void differentiate(
    Sensitivity* out, Propagator* chain, const Matrix* weight
) noexcept nogil:
    """The tangents of the propagator just computed, and the Hessian of Re tr(weight propagator)."""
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
            cayley_curvature(Z, weight, dA + j, &out.partner, chain.work)
            add_curvature(out, j, dA)
        return

    W[stages] = weight[0]
    for stage in range(stages - 1, 0, -1):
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
                horner_curvature(W + stage + 1, dA + j, factor, &out.partner, chain.work)
            else:
                squaring_tangent(Z + stage, out.tangents + j, out.spares + j, chain.work)
                squaring_curvature(W + stage + 1, out.tangents + j, &out.partner, chain.work)
            add_curvature(out, j, out.tangents)
        out.tangents, out.spares = out.spares, out.tangents
