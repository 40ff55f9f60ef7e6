"""One exponential of a real linear system, as a Taylor series, for several members at once.

A generator need not be normal here. The members of a group lie side by side in a vector's lanes,
and if they are fewer than the lanes, so do several of their states. A batch of such vectors is
(rows, width): a set for the states, one for each first and each second derivative by the inputs,
and then perhaps the columns of the identity.
"""

from libc.math cimport ceil, fabs
from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, take
from qgen._core.algebra.lanes cimport LANES, ZERO, each, lanes, splat
from qgen._core.propagators.coefficients cimport (
    Coefficient, Exponential, Factor, Generators, lay_out_factors, weigh,
)

cdef enum:
    LONGEST = 3  # the greatest norm of a generator that one series takes
    SMALL = 8  # the greatest size for which the pattern may be full, row by row
    CHUNK = 8  # vectors of a row that are summed in registers

# The operators of a device's members, on one pattern of entries.
ctypedef struct Members:
    Generators generators
    Py_ssize_t count
    Py_ssize_t spread  # how many make a group
    bint has_sensitivities
    Py_ssize_t entries
    const Py_ssize_t* rows
    const Py_ssize_t* columns
    const Py_ssize_t* row_starts  # if the pattern goes row by row, as a large one does; or NULL
    const Py_ssize_t* firsts  # of each term's own entries, and one more
    const Py_ssize_t* places  # of those in the pattern
    const lanes* values  # (groups, own entries)
    const double* norms  # of each term

ctypedef struct Taylor:
    const Members* members
    const Generators* generators
    Factor* factors
    Py_ssize_t size  # rows
    Py_ssize_t set_width
    Py_ssize_t group
    double start_time
    double norm
    lanes** jets  # of each term's coefficient: its value, slopes and curvature
    lanes* generator
    # The batch, and which way it is carried.
    Py_ssize_t order
    Py_ssize_t width
    bint is_transposed
    const Py_ssize_t* rows
    const Py_ssize_t* columns
    lanes* batch
    lanes* term
    lanes* sources  # of the next term; zero between terms


cdef inline Py_ssize_t vectors_for(const Members* members, Py_ssize_t count) noexcept nogil:
    return (count * members.spread + LANES - 1) // LANES


cdef inline Py_ssize_t sets_up_to(const Taylor* series, Py_ssize_t order) noexcept nogil:
    cdef Py_ssize_t m = series.generators.inputs
    return 1 + m * (order > 0) + m * (m + 1) // 2 * (order > 1)


cdef inline Py_ssize_t second_set(Py_ssize_t m, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return 1 + m + max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


cdef inline void lay_out_taylor(
    Taylor* series, Arena* arena, const Members* members, Py_ssize_t size, Py_ssize_t columns
) noexcept nogil:
    cdef const Generators* generators = &members.generators
    cdef Py_ssize_t j, count
    cdef void* jet
    series.members, series.generators = members, generators
    series.factors = lay_out_factors(generators, arena)
    series.size, series.set_width = size, vectors_for(members, columns)
    series.generator = <lanes*> take(arena, members.entries * sizeof(lanes))
    series.jets = <lanes**> take(arena, generators.terms * sizeof(lanes*))
    for j in range(generators.terms):
        count = generators.coefficients[j].count
        jet = take(arena, (1 + count * (count + 1)) * sizeof(lanes))
        if arena.memory:
            series.jets[j] = <lanes*> jet
    count = size * (sets_up_to(series, 2) * series.set_width + vectors_for(members, size))
    series.batch = <lanes*> take(arena, count * sizeof(lanes))
    series.term = <lanes*> take(arena, count * sizeof(lanes))
    series.sources = <lanes*> take(arena, count * sizeof(lanes))


cdef inline void begin_batch(
    Taylor* series, Py_ssize_t order, bint has_identity, bint is_transposed
) noexcept nogil:
    """All zero, but for the identity."""
    cdef const Members* members = series.members
    cdef Py_ssize_t first = sets_up_to(series, order) * series.set_width, row, member
    series.order, series.width = order, first + has_identity * vectors_for(members, series.size)
    series.is_transposed = is_transposed
    series.rows = members.columns if is_transposed else members.rows
    series.columns = members.rows if is_transposed else members.columns
    memset(series.batch, 0, series.size * series.width * sizeof(lanes))
    for row in range(series.size * has_identity):
        for member in range(members.spread):
            entry_of(series, sets_up_to(series, order), row, member)[row * row_stride(series)] = 1


cdef inline double* entry_of(
    const Taylor* series, Py_ssize_t set, Py_ssize_t column, Py_ssize_t member
) noexcept nogil:
    """The first row of one member's column, in one set of the batch."""
    return each(series.batch + set * series.set_width) + column * series.members.spread + member


cdef inline Py_ssize_t row_stride(const Taylor* series) noexcept nogil:
    return series.width * LANES


cdef inline bint is_full(const Taylor* series) noexcept nogil:
    return series.size in (4, 6, SMALL)


cdef inline double weigh_members(
    Taylor* series, Py_ssize_t j, const Exponential* exponential, const double* u
) noexcept nogil:
    """One term's jet in each lane. Returns its greatest value."""
    cdef const Coefficient* term = series.generators.coefficients + j
    cdef const Members* members = series.members
    cdef Factor* factor = series.factors + j
    cdef lanes* jet = series.jets[j]
    cdef Py_ssize_t count = term.count * (term.count + 1) * (series.order > 0), lane, a, member
    cdef double greatest = 0
    for lane in range(LANES if term.varies else 1):
        if lane < members.spread:
            member = min(series.group * members.spread + lane, members.count - 1)
            memcpy(
                factor.arguments + term.amplitudes + 1,
                term.constants + term.varies * member * term.constant_count,
                term.constant_count * sizeof(double),
            )
            factor.member = member
            weigh(term, exponential, u, series.start_time, factor)
            greatest = greatest if fabs(factor.value) <= greatest else fabs(factor.value)
        for a in range(1 + count):
            if lane >= members.spread:
                each(jet + a)[lane] = each(jet + a)[lane - members.spread]
            elif term.varies:
                each(jet + a)[lane] = factor.slopes[a - 1] if a else factor.value
            else:
                jet[a] = splat(factor.slopes[a - 1] if a else factor.value)
    return greatest


cdef inline bint assemble(
    Taylor* series, const Exponential* exponential, const double* u
) noexcept nogil:
    """The generator, for one step's inputs. False if they are too strong, or not finite."""
    cdef const Members* members = series.members
    cdef Py_ssize_t terms = series.generators.terms, j, at, place
    cdef bint is_flipped = series.is_transposed and is_full(series)
    cdef const lanes* values = members.values + series.group * members.firsts[terms]
    series.norm = 0
    memset(series.generator, 0, members.entries * sizeof(lanes))
    for j in range(terms):
        series.norm += members.norms[j] * weigh_members(series, j, exponential, u)
        for at in range(members.firsts[j], members.firsts[j + 1]):
            place = members.places[at]
            if is_flipped:
                place = members.columns[place] * series.size + members.rows[place]
            series.generator[place] += series.jets[j][0] * values[at]
    return series.norm <= series.generators.greatest_radius


cdef inline void add_term(
    const Taylor* series, Py_ssize_t j, lanes weight, Py_ssize_t to_set, Py_ssize_t from_set
) noexcept nogil:
    """One set of the sources gains weight * operator_j * a set of this term."""
    cdef const Members* members = series.members
    cdef const lanes* values = members.values
    cdef lanes* target = series.sources + to_set * series.set_width
    cdef const lanes* source = series.term + from_set * series.set_width
    cdef Py_ssize_t width = series.width, count = series.set_width, at, row, column, b
    cdef lanes entry
    values += series.group * members.firsts[series.generators.terms]
    for at in range(members.firsts[j], members.firsts[j + 1]):
        row, column = series.rows[members.places[at]], series.columns[members.places[at]]
        entry = weight * values[at]
        for b in range(count):
            target[row * width + b] += entry * source[column * width + b]


cdef inline void add_derivatives(const Taylor* series) noexcept nogil:
    """Leibniz's rule: what the generator's own derivatives add to those of the next term."""
    cdef Py_ssize_t m = series.generators.inputs, j, a, b, i, other
    cdef const Coefficient* term
    cdef const lanes* jet
    for j in range(series.generators.terms):
        term, jet = series.generators.coefficients + j, series.jets[j]
        for a in range(term.count):
            i = term.inputs[a]
            add_term(series, j, jet[1 + a], 1 + i, 0)
            for other in range(m if series.order > 1 else 0):
                add_term(
                    series, j, (1.0 + (other == i)) * jet[1 + a], second_set(m, i, other), 1 + other
                )
            for b in range(a, term.count if series.order > 1 and term.kernel != NULL else 0):
                add_term(
                    series, j, jet[1 + (1 + a) * term.count + b],
                    second_set(m, i, term.inputs[b]), 0,
                )


cdef inline void advance_sparse(const Taylor* series, double share) noexcept nogil:
    """The next term is share * (generator * term + sources). It is added to the batch."""
    cdef const lanes* generator = series.generator
    cdef lanes* term = series.term
    cdef lanes* sums = series.sources
    cdef lanes* batch = series.batch
    cdef Py_ssize_t width = series.width, at, b, row, column
    cdef lanes entry
    for at in range(series.members.entries):
        entry, row, column = generator[at], series.rows[at] * width, series.columns[at] * width
        for b in range(width):
            sums[row + b] += entry * term[column + b]
    for at in range(series.size * width):
        entry = share * sums[at]
        term[at], sums[at] = entry, ZERO
        batch[at] += entry


cdef inline void advance_chunk(const Taylor* series, double share, Py_ssize_t first) noexcept nogil:
    """For a chunk of each row, whose next term replaces its sources. It is written out, so that
    the sums stay in registers."""
    cdef Py_ssize_t width = series.width, row, at, index
    cdef const lanes* x
    cdef lanes* y
    cdef lanes entry, a, b, c, d, e, f, g, h
    for row in range(series.size):
        y = series.sources + row * width + first
        a, b, c, d, e, f, g, h = y[0], y[1], y[2], y[3], y[4], y[5], y[6], y[7]
        for at in range(series.members.row_starts[row], series.members.row_starts[row + 1]):
            entry, x = series.generator[at], series.term + series.columns[at] * width + first
            a, b, c, d = a + entry * x[0], b + entry * x[1], c + entry * x[2], d + entry * x[3]
            e, f, g, h = e + entry * x[4], f + entry * x[5], g + entry * x[6], h + entry * x[7]
        y[0], y[1], y[2], y[3] = share * a, share * b, share * c, share * d
        y[4], y[5], y[6], y[7] = share * e, share * f, share * g, share * h
        for index in range(CHUNK):
            series.batch[row * width + first + index] += y[index]


cdef inline void advance_by_rows(Taylor* series, double share) noexcept nogil:
    """The same for a large generator. A chunk of the term stays in the cache for all rows."""
    cdef Py_ssize_t width = series.width, row, at, index
    cdef lanes sum
    for index in range(width // CHUNK):
        advance_chunk(series, share, CHUNK * index)
    for row in range(series.size):
        for index in range(width - width % CHUNK, width):
            sum = series.sources[row * width + index]
            for at in range(series.members.row_starts[row], series.members.row_starts[row + 1]):
                sum += series.generator[at] * series.term[series.columns[at] * width + index]
            series.sources[row * width + index] = share * sum
            series.batch[row * width + index] += share * sum
    series.term, series.sources = series.sources, series.term
    memset(series.sources, 0, series.size * width * sizeof(lanes))


cdef inline void advance_full(const Taylor* series, double share, Py_ssize_t size) noexcept nogil:
    """The same for a small generator that has every entry. For a constant size it unrolls, and a
    vector stays in registers."""
    cdef const lanes* generator = series.generator
    cdef lanes* term = series.term
    cdef lanes* sums = series.sources
    cdef lanes* batch = series.batch
    cdef Py_ssize_t width = series.width, b, row, column
    cdef lanes given[SMALL]
    cdef lanes entry
    for b in range(width):
        for row in range(size):
            given[row] = term[row * width + b]
        for row in range(size):
            entry = sums[row * width + b]
            for column in range(size):
                entry += generator[row * size + column] * given[column]
            term[row * width + b], sums[row * width + b] = share * entry, ZERO
            batch[row * width + b] += share * entry


cdef inline void advance(Taylor* series, double share) noexcept nogil:
    if series.members.row_starts and not series.is_transposed:
        advance_by_rows(series, share)
    elif not is_full(series):
        advance_sparse(series, share)
    elif series.size == 4:
        advance_full(series, share, 4)
    elif series.size == 6:
        advance_full(series, share, 6)
    else:
        advance_full(series, share, SMALL)


cdef inline void exponentiate(Taylor* series, double tolerance) noexcept nogil:
    """Apply the assembled generator's exponential to the batch."""
    cdef Py_ssize_t repeats = max(1, <Py_ssize_t> ceil(series.norm / LONGEST)), degree = 0, n, _
    cdef double left_out = 1, norm = series.norm / repeats
    while left_out > tolerance:
        degree += 1
        left_out *= norm / degree
    for _ in range(repeats):
        memcpy(series.term, series.batch, series.size * series.width * sizeof(lanes))
        # Each derivative starts one power of the generator later.
        for n in range(1, degree + series.order + series.members.has_sensitivities):
            if series.order:
                add_derivatives(series)
            advance(series, 1.0 / (n * repeats))
