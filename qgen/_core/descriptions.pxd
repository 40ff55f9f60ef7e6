"""From the frozen arrays of qgen/_transcription to the structures that kernels read.

Nothing is copied. Whatever a structure points to is put in a list, which its owner keeps.
"""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytearray cimport PyByteArray_AS_STRING
from libc.string cimport strcmp

from qgen._core.interface cimport (
    VELOCITY, Braket, Chain, Constants, Lagrangian, LagrangianKernel, Observable,
    PotentialKernel, Quadrature, Term, Terms, Track, contents,
)
from qgen._core.potentials.tracks cimport locate


cdef inline double* doubles(object array, Py_ssize_t count) except? NULL:
    """The entries of a contiguous real or complex array: `count` doubles, or any number for -1."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef bint has_doubles = strcmp(view.format, "d") == 0 or strcmp(view.format, "Zd") == 0
    cdef bint fits = count < 0 or view.len == count * <Py_ssize_t> sizeof(double)
    cdef double* entries = <double*> view.buf
    PyBuffer_Release(&view)
    if not (has_doubles and fits):
        raise ValueError("an array does not have the type or the size that the kernel reads")
    return entries


cdef inline const Py_ssize_t* indices(object array, Py_ssize_t count) except? NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef bint fits = view.itemsize == sizeof(Py_ssize_t) and view.len == count * view.itemsize
    cdef const Py_ssize_t* entries = <const Py_ssize_t*> view.buf
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError("an array does not have the type or the size that the kernel reads")
    return entries


cdef inline void* zeroed(list kept, size_t size) except NULL:
    memory = bytearray(size + 1)
    kept.append(memory)
    return PyByteArray_AS_STRING(memory)


cdef inline Constants read_constants(object source) except *:
    return Constants(source.time_unit, source.length_unit, source.tension)


cdef inline int read_track(Track* track, object source) except -1:
    track.length, track.input_count = len(source.instructions), len(source.inputs)
    track.instructions = doubles(source.instructions, 4 * track.length)
    track.inputs = doubles(source.inputs, track.input_count)
    track.is_bloch, track.locate = source.is_bloch, locate
    return 0


cdef inline int read_term(
    Term* term, object source, Py_ssize_t nodes, Py_ssize_t levels, list kept
) except -1:
    cost = source.cost
    cdef Py_ssize_t count = len(cost.observables), index
    cdef Observable* observables = <Observable*> zeroed(kept, count * sizeof(Observable))
    for index in range(count):
        observable = cost.observables[index]
        observables[index].rank = len(observable.eigenvalues)
        observables[index].eigenvalues = doubles(observable.eigenvalues, observables[index].rank)
        observables[index].eigenkets = doubles(
            observable.eigenkets, 2 * levels * observables[index].rank
        )
        observables[index].is_linear = observable.is_linear
    term.kernel = <PotentialKernel> contents(source.kernel)
    term.parameters, term.weights = doubles(cost.parameters, -1), doubles(source.weights, nodes)
    term.observable_count, term.observables = count, observables
    term.is_projector = count == 1 and observables.rank == 1
    term.is_timed, term.only_node = cost.is_timed, source.only_node
    term.level, term.softness = source.level, source.softness
    return 0 if cost.track is None else read_track(&term.track, cost.track)


cdef inline Terms read_terms(
    object sources, Py_ssize_t nodes, Py_ssize_t levels, list kept
) except *:
    cdef Py_ssize_t count = len(sources), index
    cdef Term* items = <Term*> zeroed(kept, count * sizeof(Term))
    cdef bint kinked = False
    kept.append(sources)
    for index in range(count):
        read_term(items + index, sources[index], nodes, levels, kept)
        kinked = kinked or sources[index].cost.kinked
    return Terms(count, items, kinked)


cdef inline int read_lagrangian(Lagrangian* lagrangian, object source, list kept) except -1:
    if source is None:
        return 0
    kept.append(source)
    lagrangian.kernel = <const LagrangianKernel*> contents(source.kernel)
    lagrangian.parameters, lagrangian.factor = doubles(source.parameters, -1), source.factor
    lagrangian.count, lagrangian.pair_count = len(source.brakets), len(source.pairs)
    lagrangian.pairs = indices(source.pairs, 2 * lagrangian.pair_count)
    lagrangian.is_isotropic = source.is_isotropic
    cdef Braket* braket = <Braket*> zeroed(kept, lagrangian.count * sizeof(Braket))
    lagrangian.brakets = braket
    for given in source.brakets:
        braket.bra, braket.ket, braket.count = given.bra, given.ket, len(given.values)
        braket.places = indices(given.places, 2 * braket.count)
        braket.values = doubles(given.values, 2 * braket.count)
        lagrangian.reads_velocity |= VELOCITY in (braket.bra, braket.ket)
        braket += 1
    cdef Py_ssize_t index
    for index in range(2 * lagrangian.pair_count):
        (<Braket*> lagrangian.brakets)[lagrangian.pairs[index]].is_curved = True
    return 0


cdef inline list read_chain(Chain* chain, object source):
    cdef list kept = [source]
    chain.nodes, chain.levels = len(source.quadrature), source.ghosts.shape[1]
    cdef unsigned char* fixed = <unsigned char*> zeroed(kept, chain.nodes)
    cdef Py_ssize_t node
    for node in source.fixed:
        fixed[node % chain.nodes] = True
    chain.constants, chain.fixed = read_constants(source.constants), fixed
    chain.quadrature = <const Quadrature*> doubles(source.quadrature, 3 * chain.nodes)
    chain.ghosts = doubles(source.ghosts, 4 * chain.levels)
    chain.ghost_counts[0], chain.ghost_counts[1] = source.ghost_counts
    chain.has_outer_nodes[0], chain.has_outer_nodes[1] = source.has_outer_nodes
    chain.longest_sigma, chain.speed_limit = source.longest_sigma, source.speed_limit
    read_lagrangian(&chain.lagrangian, source.lagrangian, kept)
    chain.terms = read_terms(source.terms, chain.nodes, chain.levels, kept)
    if source.lagrangian is not None and source.lagrangian.kinked:
        chain.terms.kinked = True
    return kept
