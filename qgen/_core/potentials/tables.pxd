"""The potentials along a path: their observables at every node, and their jets by those."""

from libc.string cimport memset

from qgen._core.algebra.arena cimport Arena, take, take_doubles
from qgen._core.algebra.lanes cimport (
    LANES, ZERO, Complex, each, get_lane, inner, lanes, minus, pair, set_lane, splat,
    squared_modulus, times, total, weighted,
)
from qgen._core.algebra.levels cimport N
from qgen._core.algebra.vectors cimport longest
from qgen._core.interface cimport Observable, Term, Terms
from qgen._core.potentials.jets cimport jet_entries
from qgen._core.potentials.shifts cimport shift_potential

# Node k is in lane k / chunk of row k % chunk.
ctypedef struct Table:
    Py_ssize_t nodes
    Py_ssize_t chunk
    Py_ssize_t first_row
    Py_ssize_t rows
    Py_ssize_t only_lane
    Py_ssize_t span[2]  # the first and last node of the path. Those beyond them share their times.
    bint vanishes  # with its derivatives, all along the path, as a wall that is not touched does
    double* one_node  # its inputs and jets, for a term at a single node
    double* registers  # of its track
    Complex* centers  # (rows, N), along its track
    lanes* weights
    lanes* inputs  # (observables + 2, rows)
    lanes* jets  # (jet entries, rows)
    lanes* slopes  # (observables, 2 N), for one row


cdef inline void load_weights(Table* table, const Term* term) noexcept nogil:
    cdef Py_ssize_t row, lane, node
    for row in range(table.rows):
        for lane in range(LANES):
            node = lane * table.chunk + table.first_row + row
            each(table.weights + row)[lane] = term.weights[node] if node < table.nodes else 0


cdef inline void lay_out_table(
    Table* table, Arena* arena, const Term* term, Py_ssize_t nodes, Py_ssize_t chunk
) noexcept nogil:
    cdef Py_ssize_t count = term.observable_count
    cdef Py_ssize_t entries = jet_entries(term)
    table.nodes, table.chunk = nodes, chunk
    table.span[0], table.span[1] = 0, nodes - 1
    table.first_row = 0 if term.only_node < 0 else term.only_node % chunk
    table.rows = chunk if term.only_node < 0 else 1
    table.only_lane = term.only_node // chunk
    table.one_node = take_doubles(arena, count + 2 + entries)
    table.weights = <lanes*> take(arena, table.rows * sizeof(lanes))
    table.inputs = <lanes*> take(arena, (count + 2) * table.rows * sizeof(lanes))
    table.jets = <lanes*> take(arena, entries * table.rows * sizeof(lanes))
    table.slopes = <lanes*> take(arena, count * 2 * N * sizeof(lanes))
    if term.track.length:
        table.registers = take_doubles(arena, term.track.input_count + term.track.length)
        table.centers = <Complex*> take(arena, table.rows * N * sizeof(Complex))
    if arena.memory:
        load_weights(table, term)


cdef inline Table* lay_out_tables(
    Arena* arena, const Terms* terms, Py_ssize_t copies, Py_ssize_t nodes, Py_ssize_t chunk
) noexcept nogil:
    """(terms, copies), with a copy for each path that the terms act on."""
    cdef Table* tables = <Table*> take(arena, terms.count * copies * sizeof(Table))
    cdef Table unplaced
    cdef Py_ssize_t index
    for index in range(terms.count * copies):
        lay_out_table(
            tables + index if arena.memory else &unplaced,
            arena, terms.items + index // copies, nodes, chunk,
        )
    return tables


cdef inline Py_ssize_t node_on_path(Py_ssize_t node, const Py_ssize_t* span) noexcept nogil:
    return min(max(node, span[0]), span[1]) - span[0]


cdef inline void set_times(
    Table* tables, const Terms* terms, Py_ssize_t copies, double start, double step
) noexcept nogil:
    """Tell the terms that depend on it the time at each node, and move their centres there."""
    cdef double center[2 * N]
    cdef double time
    cdef Table* table
    cdef const Term* term
    cdef Py_ssize_t index, row, lane
    for index in range(terms.count * copies):
        table, term = tables + index, terms.items + index // copies
        for row in range(table.rows if term.is_timed else 0):
            for lane in range(LANES):
                time = start + step * node_on_path(
                    lane * table.chunk + table.first_row + row, table.span
                )
                each(table.inputs + (term.observable_count + 1) * table.rows + row)[lane] = time
                if term.track.length:
                    term.track.locate(&term.track, time, table.registers, center, N)
                    set_lane(table.centers + row * N, lane, center, 2 * N)


cdef inline void load_eigenket(
    const Table* table, const Term* term, Py_ssize_t a, Py_ssize_t index, Py_ssize_t row,
    Complex* ket,
) noexcept nogil:
    cdef const double* entries = term.observables[a].eigenkets + 2 * N * index
    cdef Py_ssize_t r
    for r in range(N):
        ket[r] = (
            table.centers[row * N + r] if term.track.length
            else pair(splat(entries[2 * r]), splat(entries[2 * r + 1]))
        )


cdef inline void observe(
    Table* table, const Term* term, const Complex* kets, Py_ssize_t stride
) noexcept nogil:
    cdef Complex eigenket[N]
    cdef Complex overlap
    cdef const Complex* ket
    cdef const Observable* observable
    cdef lanes rest
    cdef Py_ssize_t rows = table.rows, count = term.observable_count, a, index, row, r
    cdef lanes* complements = table.inputs + count * rows
    memset(table.inputs, 0, count * rows * sizeof(lanes))
    for a in range(count):
        observable = term.observables + a
        for index in range(observable.rank):
            for row in range(rows):
                if row == 0 or term.track.length:
                    load_eigenket(table, term, a, index, row, eigenket)
                ket = kets + (table.first_row + row) * stride
                overlap = inner(eigenket, ket, N)
                table.inputs[a * rows + row] += observable.eigenvalues[index] * (
                    overlap.re if observable.is_linear else squared_modulus(overlap)
                )
                # Summed from small parts, 1 - F keeps its digits close to the eigenket.
                rest = ZERO
                for r in range(N):
                    rest += squared_modulus(minus(ket[r], times(overlap, eigenket[r])))
                complements[row] = rest
    if not term.is_projector:
        for index in range(rows * LANES):
            each(complements)[index] = max(0.0, 1 - each(table.inputs)[index])


cdef inline double tabulate(
    Table* table, const Term* term, const Complex* kets, Py_ssize_t stride, double smoothing
) noexcept nogil:
    """Evaluate the term's jets at every node, and return its weighted sum."""
    cdef lanes sum = ZERO
    cdef Py_ssize_t rows = table.rows, count = term.observable_count, index, row
    observe(table, term, kets, stride)
    if term.only_node < 0:
        term.kernel(term.parameters, smoothing, rows * LANES, each(table.inputs), each(table.jets))
    else:
        get_lane(table.one_node, table.inputs, table.only_lane, count + 2)
        term.kernel(term.parameters, smoothing, 1, table.one_node, table.one_node + count + 2)
        for index in range(jet_entries(term)):
            table.jets[index] = splat(table.one_node[count + 2 + index])
    if term.softness > 0:
        shift_potential(term, rows * LANES, each(table.jets))
    for row in range(rows):
        sum += weighted(table.weights[row], table.jets[row])
    cdef double value = total(sum)
    table.vanishes = value == 0 and not longest(
        each(table.jets), jet_entries(term) * rows * LANES
    )
    return value
