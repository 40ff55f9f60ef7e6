"""One step of a pulse: forward for the state, and back for its derivatives by the controls."""

from libc.string cimport memcpy, memset

from qgen._core.algebra.lanes cimport LANES, Complex
from qgen._core.algebra.vectors cimport add_scaled
from qgen._core.pulse.block_riccati cimport Recursion, row_dot
from qgen._core.pulse.chebyshev cimport (
    differentiate, expand, propagate, tabulate_polynomials, tangent_of,
)
from qgen._core.pulse.coefficients cimport Coefficient, Exponential
from qgen._core.pulse.frames cimport from_lanes, ket_to_final, to_lanes
from qgen._core.pulse.model cimport Model, exponentials_in


cdef inline bint expand_at(
    Model* model, const double* pulse, Py_ssize_t k, Py_ssize_t index, double tolerance
) noexcept nogil:
    """One of the exponentials of step k."""
    cdef const Exponential* first = model.device.exponentials + model.device.first_exponentials[k]
    return expand(&model.series, first + index, pulse + k * model.recursion.controls, tolerance)


cdef inline bint propagate_step(Model* model, const double* pulse, Py_ssize_t k) noexcept nogil:
    """The model's kets. False if the pulse is too strong for the series."""
    cdef Py_ssize_t index
    for index in range(exponentials_in(model.device, k)):
        if not expand_at(model, pulse, k, index, 2e-16):
            return False
        propagate(&model.series, 1, model.kets, model.packing.groups, model.scratch)
    return True


cdef inline void store_rows(Model* model, const Complex* tangents, double* rows) noexcept nogil:
    """Rows of Y or W, from tangents at the time whose frame the model holds."""
    cdef Py_ssize_t levels = model.levels, j, column
    for j in range(model.recursion.controls):
        for column in range(model.device.columns):
            ket_to_final(
                model, model.frame, tangent_of(&model.packing, tangents, 2 * levels, j, column),
                2 * LANES, LANES, rows + j * model.recursion.row + 2 * column * levels,
            )


cdef inline double pairing(const Model* model, Py_ssize_t row, Py_ssize_t j) noexcept nogil:
    cdef double sum = 0
    cdef Py_ssize_t column
    for column in range(model.device.columns):
        sum += tangent_of(
            &model.packing, model.pairings + row * model.packing.tangent_groups, 1, j, column
        )[0]
    return sum


cdef inline void add_own_curvature(const Model* model, double* block) noexcept nogil:
    """Of one exponential: that at fixed slopes, and that of each term's coefficient."""
    cdef Py_ssize_t m = model.recursion.controls, i, j, a, b
    cdef const Coefficient* term
    cdef double pull
    for i in range(m):
        for j in range(i, m):
            block[i * m + j] += pairing(model, i, j) + pairing(model, j, i)
    for j in range(model.device.generators.terms):
        term = model.device.generators.coefficients + j
        pull = pairing(model, m + j, 0)
        for a in range(term.count if term.kernel != NULL else 0):
            for b in range(a, term.count):
                i = min(term.controls[a], term.controls[b])
                block[i * m + max(term.controls[a], term.controls[b])] += (
                    pull * model.series.factors[j].curvature[a * term.count + b]
                )


cdef inline void add_products(
    const Recursion* system, double factor, const double* left, const double* right, double* block
) noexcept nogil:
    cdef Py_ssize_t m = system.controls, i, j
    for i in range(m):
        for j in range(i, m):
            block[i * m + j] += factor * row_dot(
                system, left + i * system.row, right + j * system.row
            )


cdef inline void recall_states(Model* model, Py_ssize_t k) noexcept nogil:
    cdef const double* first = model.base.path + k * model.states
    cdef Py_ssize_t index
    memcpy(model.within, first, model.states * sizeof(double))
    for index in range(1, exponentials_in(model.device, k)):
        if index == 1:
            to_lanes(model, model.kets, first)
        expand_at(model, model.base.u, k, index - 1, 1e-13)
        propagate(&model.series, 1, model.kets, model.packing.groups, model.scratch)
        from_lanes(model, model.within + index * model.states, model.kets)


cdef inline void differentiate_step(Model* model, Py_ssize_t k, bint is_curved) noexcept nogil:
    """Carry the frame and the costates back over step k, and write its part of the recursion.

    Its exponentials share their controls, so their rows add up, and each pair of them adds to the
    step's diagonal block what two steps would have between them.
    """
    cdef Recursion* system = &model.recursion
    cdef Py_ssize_t m = system.controls, size = m * system.row, index
    cdef double* Y = system.Y + k * size
    cdef double* W = system.W + k * size
    cdef double* block = system.direct + k * m * m
    cdef const Complex* tangents
    cdef bint is_last
    recall_states(model, k)
    memset(block, 0, m * m * sizeof(double))
    for index in range(exponentials_in(model.device, k) - 1, -1, -1):
        is_last = index == exponentials_in(model.device, k) - 1
        expand_at(model, model.base.u, k, index, model.slope_error if is_curved else 1e-8)
        to_lanes(model, model.kets, model.within + index * model.states)
        if is_curved:
            tabulate_polynomials(
                &model.series, model.costates, model.packing.groups, model.polynomials
            )
        tangents = differentiate(
            &model.series, &model.packing, 1, model.kets, model.polynomials if is_curved else NULL,
            model.pairings, model.scratch,
        )
        store_rows(model, tangents, Y if is_last else model.rows)
        propagate(&model.series, -1, model.frame, model.frame_groups, model.scratch)
        if not is_last:
            add_scaled(Y, 1, model.rows, size)
        if not is_curved:
            continue
        add_own_curvature(model, block)
        tangents = differentiate(
            &model.series, &model.packing, -1, model.costates, NULL, NULL, model.scratch
        )
        store_rows(model, tangents, W if is_last else model.rows + size)
        if not is_last:
            add_products(system, 1, model.rows, W, block)
            add_products(system, 1, W, model.rows, block)
            add_scaled(W, 1, model.rows + size, size)
    if is_curved:
        add_products(system, -1, Y, W, block)
