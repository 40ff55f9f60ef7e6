"""One exponential, applied to kets as a Chebyshev series, and its derivatives by inputs.

With A = center + radius x, exp(-iA) is the sum of a_n T_n(x), where a_n holds the Bessel function
J_n(radius). That takes about `radius` + 15 sparse products. Clenshaw's recurrence sums it:

    b_n = a_n ket + 2 x b_{n+1} - b_{n+2},    with x in place of 2 x for b_0, which is the result.

The recurrence is linear in x, so its tangents obey the same one with a source.
"""

from libc.math cimport cbrt, cos, fabs, sin
from libc.string cimport memcpy, memset

from qgen._core.algebra.lanes cimport ZERO, Complex, lanes
from qgen._core.propagators.chebyshev.packing cimport Packing
from qgen._core.propagators.chebyshev.sparse cimport Sparse, add_product, row_product
from qgen._core.propagators.coefficients cimport Coefficient, Exponential, Factor, Generators, weigh

ctypedef struct SparseOperators:
    Generators generators
    Sparse pattern  # of the terms' sum, with the values (terms, entries) of each
    const Py_ssize_t* diagonal  # the place of each row's diagonal entry
    const Sparse* alone  # each term's
    const double* spectra  # (terms, 2): the least and the greatest eigenvalue

ctypedef struct Series:
    Py_ssize_t levels
    const Generators* generators
    const SparseOperators* operators
    Factor* factors  # of each term
    Sparse twice_x
    double radius
    Py_ssize_t degree
    double* coefficients


cdef inline Py_ssize_t most_terms(double radius) noexcept nogil:
    return <Py_ssize_t> (radius + 12 * cbrt(radius)) + 14


cdef inline bint expand(
    Series* series, const Exponential* exponential, const double* u, double start_time,
    double tolerance,
) noexcept nogil:
    """For one step's inputs. False if they are too strong, or not finite."""
    cdef const Generators* given = series.generators
    cdef const SparseOperators* operators = series.operators
    cdef Py_ssize_t size = 2 * operators.pattern.starts[series.levels], j, index, n
    cdef double low = 0, high = 0, factor
    for j in range(given.terms):
        weigh(given.coefficients + j, exponential, u, start_time, series.factors + j)
        factor = series.factors[j].value
        low += factor * operators.spectra[2 * j + (factor < 0)]
        high += factor * operators.spectra[2 * j + 1 - (factor < 0)]
    cdef double center = (low + high) / 2, radius = (high - low) / 2 + 1e-3
    if not radius <= given.greatest_radius:
        return False

    cdef double* values = series.twice_x.values
    memset(values, 0, size * sizeof(double))
    for j in range(given.terms):
        factor = series.factors[j].value * 2 / radius
        for index in range(size):
            values[index] += factor * operators.pattern.values[j * size + index]
    for index in range(series.levels):
        values[2 * operators.diagonal[index]] -= 2 * center / radius

    # Miller's downward recurrence for J_n, normalised by J_0 + 2 J_2 + 2 J_4 + ... = 1.
    cdef double* a = series.coefficients
    cdef double bessel = 1e-150, above = 0, norm = 0, re = cos(center), im = -sin(center)
    series.radius, series.degree, factor = radius, most_terms(radius), 2 / radius
    for n in range(series.degree, -1, -1):
        a[2 * n] = 2 * bessel if n else bessel
        norm += 0 if n % 2 else a[2 * n]
        bessel, above = n * factor * bessel - above, bessel
    tolerance *= fabs(norm) * min(1.0, radius * radius)
    while fabs(a[2 * series.degree]) < tolerance:
        series.degree -= 1
    for n in range(series.degree + 1):
        bessel = a[2 * n] / norm
        a[2 * n], a[2 * n + 1], re, im = bessel * re, bessel * im, im, -re
    return True


cdef inline void recur(
    const Series* series, Py_ssize_t n, double sign, const Complex* kets, const Complex* nearer,
    Complex* farther,
) noexcept nogil:
    """Turn b_{n+2} into b_n. `sign` is -1 for the adjoint, and `kets` may be NULL for zero."""
    cdef double re = series.coefficients[2 * n], im = sign * series.coefficients[2 * n + 1]
    cdef double share = 1 if n else 0.5
    cdef Sparse matrix = series.twice_x
    cdef Complex sum
    cdef Py_ssize_t row
    for row in range(series.levels):
        sum = row_product(matrix, row, nearer)
        sum.re, sum.im = share * sum.re - farther[row].re, share * sum.im - farther[row].im
        if kets:
            sum.re += re * kets[row].re - im * kets[row].im
            sum.im += re * kets[row].im + im * kets[row].re
        farther[row] = sum


cdef inline void propagate(
    const Series* series, double sign, Complex* kets, Py_ssize_t groups, Complex* scratch
) noexcept nogil:
    """Apply the step, or its adjoint, in place. The scratch has room for two groups."""
    cdef Py_ssize_t levels = series.levels, group, n
    cdef Complex* nearer = scratch
    cdef Complex* farther = scratch + levels
    for group in range(groups):
        memset(scratch, 0, 2 * levels * sizeof(Complex))
        for n in range(series.degree, -1, -1):
            recur(series, n, sign, kets + group * levels, nearer, farther)
            nearer, farther = farther, nearer
        memcpy(kets + group * levels, nearer, levels * sizeof(Complex))


cdef inline void tabulate_polynomials(
    const Series* series, const Complex* kets, Py_ssize_t groups, Complex* table
) noexcept nogil:
    """T_n(x) kets, as (degree, groups, levels)."""
    cdef Py_ssize_t levels = series.levels, size = groups * levels, n, group
    cdef Complex* entry
    memcpy(table, kets, size * sizeof(Complex))
    memset(table + size, 0, size * sizeof(Complex))
    for n in range(1, series.degree):
        if n > 1:
            memcpy(table + n * size, table + (n - 2) * size, size * sizeof(Complex))
        for group in range(groups):
            entry = table + n * size + group * levels
            recur(series, n - 1, 1, NULL, entry - size, entry)


cdef inline lanes real_overlap(
    const Complex* bras, const Complex* kets, Py_ssize_t levels
) noexcept nogil:
    cdef lanes of_reals = ZERO, of_imaginaries = ZERO
    cdef Py_ssize_t row
    for row in range(levels):
        of_reals += bras[row].re * kets[row].re
        of_imaginaries += bras[row].im * kets[row].im
    return of_reals + of_imaginaries


cdef inline void add_pairings(
    const Series* series, const Packing* packing, double weight, const Complex* polynomial,
    const Complex* kets, Complex* pushed, lanes* pairings,
) noexcept nogil:
    """pairings[i, group] += weight Re <dA/du_i polynomial|tangents of that group>.

    The tangents follow the kets. After the inputs' rows come the terms' own, with the kets.
    """
    cdef const Generators* given = series.generators
    cdef const Coefficient* term
    cdef Py_ssize_t levels = series.levels, width = packing.tangent_groups, j, a, base, group, row
    cdef lanes overlap
    for j in range(given.terms):
        term = given.coefficients + j
        for base in range(packing.groups if term.count else 0):
            for row in range(levels):
                pushed[row] = row_product(
                    series.operators.alone[j], row, polynomial + base * levels
                )
            if term.kernel != NULL:
                overlap = real_overlap(pushed, kets + base * levels, levels)
                pairings[(given.inputs + j) * width + base] += weight * overlap
            group = base
            while group < width:
                overlap = real_overlap(pushed, kets + (packing.groups + group) * levels, levels)
                for a in range(term.count):
                    pairings[term.inputs[a] * width + group] += (
                        weight * series.factors[j].slopes[a] * overlap
                    )
                group += packing.groups


cdef inline void add_sources(
    const Series* series, const Packing* packing, double weight, const Complex* kets,
    Complex* tangents,
) noexcept nogil:
    """The tangents by each input u_i gain weight dA/du_i kets."""
    cdef const Generators* given = series.generators
    cdef Py_ssize_t levels = series.levels, j, a, i, group
    for j in range(given.terms):
        for a in range(given.coefficients[j].count):
            i = given.coefficients[j].inputs[a]
            for group in range(packing.groups):
                add_product(
                    tangents + (i // packing.sharing * packing.groups + group) * levels,
                    weight * series.factors[j].slopes[a] * packing.masks[i % packing.sharing],
                    series.operators.alone[j], kets + group * levels, levels,
                )


cdef inline const Complex* differentiate(
    const Series* series, const Packing* packing, double sign, Complex* kets,
    const Complex* polynomials, lanes* pairings, Complex* scratch,
) noexcept nogil:
    """Apply the step or its adjoint in place, and return the result's tangents by the inputs.

    Given the `polynomials` of a costate, `pairings` gets, lane by lane, a matrix that with its
    transpose makes the Hessian of Re <costate|result> at fixed slopes, and then that number's
    derivative by each term's coefficient.
    """
    cdef const Generators* given = series.generators
    cdef Py_ssize_t levels = series.levels, groups = packing.groups, n, group
    cdef Py_ssize_t size = (groups + packing.tangent_groups) * levels, first = groups * levels
    cdef Complex* nearer = scratch
    cdef Complex* farther = scratch + size
    cdef double weight
    memset(scratch, 0, 2 * size * sizeof(Complex))
    if polynomials:
        memset(pairings, 0, (given.inputs + given.terms) * packing.tangent_groups * sizeof(lanes))
    for n in range(series.degree, -1, -1):
        weight = (2 if n else 1) / series.radius
        if polynomials and n < series.degree:
            add_pairings(
                series, packing, weight, polynomials + n * first, nearer, scratch + 2 * size,
                pairings,
            )
        for group in range(groups):
            recur(
                series, n, sign, kets + group * levels,
                nearer + group * levels, farther + group * levels,
            )
        for group in range(groups, groups + packing.tangent_groups * (n < series.degree - 1)):
            recur(series, n, sign, NULL, nearer + group * levels, farther + group * levels)
        if n < series.degree:
            add_sources(series, packing, weight, nearer, farther + first)
        nearer, farther = farther, nearer
    memcpy(kets, nearer, first * sizeof(Complex))
    return nearer + first
