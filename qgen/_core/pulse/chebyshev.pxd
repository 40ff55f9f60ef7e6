"""One exponential, applied to kets as a Chebyshev series, and its derivatives by controls.

With A = center + radius x, exp(-iA) is the sum of a_n T_n(x), where a_n holds the Bessel function
J_n(radius). That takes about `radius` + 15 sparse products. Clenshaw's recurrence sums it:

    b_n = a_n ket + 2 x b_{n+1} - b_{n+2},    with x in place of 2 x for b_0, which is the result.

The recurrence is linear in x, so its tangents obey the same one with a source.
"""

from libc.math cimport cbrt, cos, fabs, sin
from libc.string cimport memcpy, memset

from qgen._core.algebra.lanes cimport LANES, ZERO, Complex, each, lanes
from qgen._core.pulse.coefficients cimport Coefficient, Exponential, Factor, weigh
from qgen._core.pulse.sparse cimport Sparse, add_product, row_product

# A generator is the sum of the terms' operators, each times its coefficient.
ctypedef struct Generators:
    Py_ssize_t levels
    Py_ssize_t controls
    Py_ssize_t terms
    const Coefficient* coefficients
    Sparse pattern  # of their sum, with the values (terms, entries) of each
    const Py_ssize_t* diagonal  # the place of each row's diagonal entry
    const Sparse* operators  # each term's, alone
    const double* spectra  # (terms, 2): the least and the greatest eigenvalue
    double greatest_radius
    double start_time

ctypedef struct Series:
    const Generators* generators
    Factor* factors  # of each term
    Sparse twice_x
    double radius
    Py_ssize_t degree
    double* coefficients

# How columns lie in lanes. A set of kets fills `groups` groups, and repeats within one if it is
# narrow. So the tangents by several controls can share a group.
ctypedef struct Packing:
    Py_ssize_t width  # columns, padded
    Py_ssize_t groups
    Py_ssize_t sharing  # controls in a group
    Py_ssize_t tangent_groups
    lanes* masks  # for each of those controls, 1 in its lanes


cdef inline Py_ssize_t most_terms(double radius) noexcept nogil:
    return <Py_ssize_t> (radius + 12 * cbrt(radius)) + 14


cdef inline bint expand(
    Series* series, const Exponential* exponential, const double* u, double tolerance
) noexcept nogil:
    """For one step's controls. False if they are too strong, or not finite."""
    cdef const Generators* given = series.generators
    cdef Py_ssize_t size = 2 * given.pattern.starts[given.levels], j, index, n
    cdef double low = 0, high = 0, factor
    for j in range(given.terms):
        weigh(given.coefficients + j, exponential, u, given.start_time, series.factors + j)
        factor = series.factors[j].value
        low += factor * given.spectra[2 * j + (factor < 0)]
        high += factor * given.spectra[2 * j + 1 - (factor < 0)]
    cdef double center = (low + high) / 2, radius = (high - low) / 2 + 1e-3
    if not radius <= given.greatest_radius:
        return False

    cdef double* values = series.twice_x.values
    memset(values, 0, size * sizeof(double))
    for j in range(given.terms):
        factor = series.factors[j].value * 2 / radius
        for index in range(size):
            values[index] += factor * given.pattern.values[j * size + index]
    for index in range(given.levels):
        values[2 * given.diagonal[index]] -= 2 * center / radius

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
    for row in range(series.generators.levels):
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
    cdef Py_ssize_t levels = series.generators.levels, group, n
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
    cdef Py_ssize_t levels = series.generators.levels, size = groups * levels, n, group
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

    The tangents follow the kets. After the controls' rows come the terms' own, with the kets.
    """
    cdef const Generators* given = series.generators
    cdef const Coefficient* term
    cdef Py_ssize_t levels = given.levels, width = packing.tangent_groups, j, a, base, group, row
    cdef lanes overlap
    for j in range(given.terms):
        term = given.coefficients + j
        for base in range(packing.groups if term.count else 0):
            for row in range(levels):
                pushed[row] = row_product(given.operators[j], row, polynomial + base * levels)
            if term.kernel != NULL:
                overlap = real_overlap(pushed, kets + base * levels, levels)
                pairings[(given.controls + j) * width + base] += weight * overlap
            group = base
            while group < width:
                overlap = real_overlap(pushed, kets + (packing.groups + group) * levels, levels)
                for a in range(term.count):
                    pairings[term.controls[a] * width + group] += (
                        weight * series.factors[j].slopes[a] * overlap
                    )
                group += packing.groups


cdef inline void add_sources(
    const Series* series, const Packing* packing, double weight, const Complex* kets,
    Complex* tangents,
) noexcept nogil:
    """The tangents by each control u_i gain weight dA/du_i kets."""
    cdef const Generators* given = series.generators
    cdef Py_ssize_t levels = given.levels, j, a, i, group
    for j in range(given.terms):
        for a in range(given.coefficients[j].count):
            i = given.coefficients[j].controls[a]
            for group in range(packing.groups):
                add_product(
                    tangents + (i // packing.sharing * packing.groups + group) * levels,
                    weight * series.factors[j].slopes[a] * packing.masks[i % packing.sharing],
                    given.operators[j], kets + group * levels, levels,
                )


cdef inline const Complex* differentiate(
    const Series* series, const Packing* packing, double sign, Complex* kets,
    const Complex* polynomials, lanes* pairings, Complex* scratch,
) noexcept nogil:
    """Apply the step or its adjoint in place, and return the result's tangents by the controls.

    Given the `polynomials` of a costate, `pairings` gets, lane by lane, a matrix that with its
    transpose makes the Hessian of Re <costate|result> at fixed slopes, and then that number's
    derivative by each term's coefficient.
    """
    cdef const Generators* given = series.generators
    cdef Py_ssize_t levels = given.levels, groups = packing.groups, n, group
    cdef Py_ssize_t size = (groups + packing.tangent_groups) * levels, first = groups * levels
    cdef Complex* nearer = scratch
    cdef Complex* farther = scratch + size
    cdef double weight
    memset(scratch, 0, 2 * size * sizeof(Complex))
    if polynomials:
        memset(pairings, 0, (given.controls + given.terms) * packing.tangent_groups * sizeof(lanes))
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


cdef inline const double* tangent_of(
    const Packing* packing, const void* groups, Py_ssize_t stride, Py_ssize_t j, Py_ssize_t column
) noexcept nogil:
    """The first double of one control's tangent of one column, in groups of `stride` lanes."""
    cdef Py_ssize_t group = j // packing.sharing * packing.groups + column // LANES
    return each(<const lanes*> groups + group * stride) + (
        j % packing.sharing * packing.width + column % LANES
    )
