"""From a potential's jet by its observables to its gradient and Hessian by the state."""

from derived.potentials.observables cimport amplitude_derivatives, fidelity_derivatives
from qgen._core.algebra.frames cimport TangentFrame, coordinates, make_probes
from qgen._core.algebra.lanes cimport ZERO, Complex, inner, lanes, splat, weighted
from qgen._core.algebra.levels cimport N
from qgen._core.algebra.matrices cimport Matrix
from qgen._core.interface cimport Observable, Term
from qgen._core.potentials.jets cimport second_entry
from qgen._core.potentials.tables cimport Table, load_eigenket


cdef inline void add_derivatives(
    Table* table, const Term* term, Py_ssize_t row, const TangentFrame* frame, const Matrix* basis,
    const Complex* ket, lanes* gradient, lanes* hessian, Py_ssize_t stride,
) noexcept nogil:
    """Add the term's gradient and Hessian at the nodes of one row.

    They are on CP^n in a tangent `frame`; or, given a `basis`, in the whole of C^N along its rows.
    A kernel only ever passes one of the two, so the compiler drops the other case.
    """
    cdef Complex eigenket[N]
    cdef Complex vector[N]
    cdef Complex overlap
    cdef lanes probes[4 * N]
    cdef lanes pulled[2 * N]
    cdef lanes slope[2]
    cdef lanes curvature[2][2]
    cdef lanes identity, first, second, factor, left, right
    cdef lanes* slopes
    cdef const Observable* observable
    cdef Py_ssize_t rows = table.rows, count = term.observable_count, a, b, index, r, s
    cdef Py_ssize_t size = 2 * N if basis else 2 * (N - 1)
    row -= table.first_row
    if table.vanishes or not 0 <= row < rows:
        return
    cdef const lanes* jet = table.jets + row

    for a in range(count):
        observable, slopes = term.observables + a, table.slopes + a * size
        first = weighted(table.weights[row], jet[(1 + a) * rows])
        for r in range(size):
            slopes[r] = ZERO
        for index in range(observable.rank):
            load_eigenket(table, term, a, index, row, eigenket)
            overlap = inner(ket, eigenket, N)
            if basis:
                for r in range(N):
                    vector[r] = inner(basis.at[r], eigenket, N)
            else:
                coordinates(frame, eigenket, overlap, vector)
            make_probes(vector, probes, size // 2)
            if observable.is_linear:
                amplitude_derivatives(overlap, splat(not basis), slope, curvature, &identity)
            else:
                fidelity_derivatives(overlap, splat(not basis), slope, curvature, &identity)
            factor = observable.eigenvalues[index] * first
            for r in range(size):
                slopes[r] += observable.eigenvalues[index] * (
                    slope[0] * probes[r] + slope[1] * probes[size + r]
                )
                left = factor * (curvature[0][0] * probes[r] + curvature[1][0] * probes[size + r])
                right = factor * (curvature[0][1] * probes[r] + curvature[1][1] * probes[size + r])
                for s in range(size):
                    hessian[r * stride + s] += left * probes[s] + right * probes[size + s]
                hessian[r * stride + r] += factor * identity
        for r in range(size):
            gradient[r] += first * slopes[r]

    for a in range(count):
        for s in range(size):
            pulled[s] = ZERO
        for b in range(count):
            second = weighted(table.weights[row], jet[second_entry(count, a, b) * rows])
            for s in range(size):
                pulled[s] += second * table.slopes[b * size + s]
        for r in range(size):
            left = table.slopes[a * size + r]
            for s in range(size):
                hessian[r * stride + s] += left * pulled[s]
