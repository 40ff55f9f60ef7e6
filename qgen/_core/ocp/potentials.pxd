"""The potentials along each tracked column, for a number of levels that is known at run time."""

from libc.math cimport sqrt
from libc.string cimport memset

from derived.potentials.observables cimport amplitude_derivatives, fidelity_derivatives
from qgen._core.algebra.arena cimport Arena, take, take_doubles
from qgen._core.algebra.blocks cimport add_outer
from qgen._core.algebra.dense cimport Block
from qgen._core.algebra.lanes cimport ZERO, Complex, each, lanes, pair, splat
from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.interface cimport Observable, Term, Terms
from qgen._core.ocp.frames cimport frame_groups, ket_to_final, set_identity
from qgen._core.ocp.later_costs cimport LaterCosts, hessian_of
from qgen._core.ocp.model cimport Iterate, Model, state_at
from qgen._core.ocp.problem cimport ControlProblem
from qgen._core.potentials.jets cimport jet_entries, second_entry
from qgen._core.potentials.shifts cimport shift_potential

cdef extern from *:
    const double NEARLY_ONE "1e-4"  # within this of 1, a fidelity's complement is found apart

ctypedef struct Potentials:
    Model* model
    Complex* frame  # in which derivatives are wanted. It starts as the identity.
    double* inputs  # of one term
    double* slopes  # (observables + 2, column size)
    double* registers  # of a track
    double* center  # where that track is


cdef inline Py_ssize_t most_variables(const ControlProblem* problem) noexcept nogil:
    """Of any formula."""
    cdef Py_ssize_t count = problem.lagrangian.count, index
    for index in range(problem.terms.count):
        count = max(count, problem.terms.items[index].observable_count)
    for index in range(problem.target_count):
        if problem.targets[index].formula:
            count = max(count, problem.targets[index].formula.observable_count)
    return count


cdef inline void lay_out_observing(Potentials* work, Model* model, Arena* arena) noexcept nogil:
    cdef const Terms* terms = &model.problem.terms
    cdef Py_ssize_t observables = most_variables(model.problem), levels = model.levels
    cdef Py_ssize_t registers = 0, index
    for index in range(terms.count):
        registers = max(
            registers, terms.items[index].track.length + terms.items[index].track.input_count
        )
    work.model, work.inputs = model, take_doubles(arena, observables + 2)
    work.frame = <Complex*> take(arena, frame_groups(levels) * levels * sizeof(Complex))
    work.slopes = take_doubles(arena, (observables + 2) * model.column_size)
    work.registers, work.center = take_doubles(arena, registers), take_doubles(arena, 2 * levels)
    if arena.memory:
        set_identity(work.frame, levels)


cdef inline void lay_out_potentials(Potentials* work, Model* model, Arena* arena) noexcept nogil:
    """Each iterate keeps their jets."""
    cdef Py_ssize_t entries = 0, index
    for index in range(model.problem.terms.count):
        entries += jet_entries(model.problem.terms.items + index)
    entries *= (model.problem.steps + 1) * model.problem.columns * model.problem.members
    model.base.propagation = take_doubles(arena, entries)
    model.trial.propagation = take_doubles(arena, entries)
    lay_out_observing(work, model, arena)


cdef inline double time_at(const Model* model, Py_ssize_t node) noexcept nogil:
    return model.problem.start_time + node * model.problem.constants.time_unit


cdef inline const double* eigenkets(
    Potentials* work, const Term* term, Py_ssize_t a, Py_ssize_t node
) noexcept nogil:
    if not term.track.length:
        return term.observables[a].eigenkets
    term.track.locate(
        &term.track, time_at(work.model, node), work.registers, work.center, work.model.levels
    )
    return work.center


cdef inline void overlap(
    const Model* model, const double* column, const double* eigenket, double* result
) noexcept nogil:
    """<column|eigenket>, for the column at length 1."""
    cdef Py_ssize_t levels = model.levels, row
    cdef double re = 0, im = 0, length = sqrt(model.problem.columns)
    for row in range(levels):
        re += column[row] * eigenket[2 * row] + column[levels + row] * eigenket[2 * row + 1]
        im += column[row] * eigenket[2 * row + 1] - column[levels + row] * eigenket[2 * row]
    result[0], result[1] = length * re, length * im


cdef inline double complement(
    const Model* model, const double* column, const double* eigenket, const double* z
) noexcept nogil:
    """1 - F from its small parts, which keep their digits. `z` is the overlap."""
    cdef Py_ssize_t levels = model.levels, row
    cdef double sum = 0, length = sqrt(model.problem.columns), re, im
    for row in range(levels):
        re = length * column[row] - z[0] * eigenket[2 * row] - z[1] * eigenket[2 * row + 1]
        im = length * column[levels + row] - z[0] * eigenket[2 * row + 1] + z[1] * eigenket[2 * row]
        sum += re * re + im * im
    return sum


cdef inline void density_slopes(
    const Model* model, const Observable* observable, const double* kets, double* slopes
) noexcept nogil:
    """An expectation value is linear in a density matrix. These are its coefficients."""
    cdef Py_ssize_t levels = model.levels, index, a, b
    cdef double value
    memset(slopes, 0, levels * levels * sizeof(double))
    for index in range(observable.rank):
        value = observable.eigenvalues[index] * sqrt(model.problem.columns)
        for a in range(levels):
            for b in range(levels):
                slopes[a * levels + b] += value * (
                    kets[2 * a] * (kets[2 * b] - kets[2 * b + 1])
                    + kets[2 * a + 1] * (kets[2 * b] + kets[2 * b + 1])
                )
        kets += 2 * levels


cdef inline void observe(
    Potentials* work, const Term* term, Py_ssize_t node, const double* column
) noexcept nogil:
    cdef const Model* model = work.model
    cdef const Observable* observable
    cdef const double* kets = NULL
    cdef double z[2]
    cdef Py_ssize_t count = term.observable_count, a, index
    z[:] = [0, 0]
    for a in range(count):
        observable, kets, work.inputs[a] = term.observables + a, eigenkets(work, term, a, node), 0
        if model.problem.is_mixed:
            density_slopes(model, observable, kets, work.slopes)
            work.inputs[a] = dot(work.slopes, column, model.column_size)
            continue
        for index in range(observable.rank):
            overlap(model, column, kets + 2 * model.levels * index, z)
            work.inputs[a] += observable.eigenvalues[index] * (
                z[0] if observable.is_linear else z[0] * z[0] + z[1] * z[1]
            )
    work.inputs[count] = max(0.0, 1 - work.inputs[0])
    if work.inputs[count] < NEARLY_ONE and term.is_projector and not model.problem.is_mixed:
        work.inputs[count] = complement(model, column, kets, z)
    work.inputs[count + 1] = time_at(model, node)


cdef inline void tabulate_potentials(Potentials* work, Iterate* point) noexcept nogil:
    """Each term's jets, as (members, nodes, columns, entries), and its part of the action."""
    cdef const Model* model = work.model
    cdef Py_ssize_t nodes = model.problem.steps + 1, index, place, node, column
    cdef const Term* term
    cdef const double* state
    cdef double* jet = <double*> point.propagation
    for index in range(model.problem.terms.count):
        term, point.parts[1 + index] = model.problem.terms.items + index, 0
        for place in range(model.problem.members * nodes):
            node = place % nodes
            state = state_at(model, point, place // nodes, 0, node)
            for column in range(model.problem.columns):
                if term.weights[node] and column % model.problem.tracked_every == 0:
                    observe(work, term, node, state + column * model.column_size)
                    term.kernel(term.parameters, model.smoothing, 1, work.inputs, jet)
                    if term.softness > 0:
                        shift_potential(term, 1, jet)
                    point.parts[1 + index] += term.weights[node] * jet[0]
                jet += jet_entries(term)


cdef inline void add_observable(
    Potentials* work, const Term* term, Py_ssize_t a, Py_ssize_t node, const double* column,
    double first, Block hessian,
) noexcept nogil:
    """Its gradient goes to `slopes`, and its Hessian times `first` is added to the column's."""
    cdef const Model* model = work.model
    cdef Py_ssize_t levels = model.levels, size = 2 * levels, index, row, i, j
    cdef const Observable* observable = term.observables + a
    cdef const double* kets = eigenkets(work, term, a, node)
    cdef double* probes = work.slopes + term.observable_count * size
    cdef double length = sqrt(model.problem.columns), value
    cdef double z[2]
    cdef lanes slope[2]
    cdef lanes curvature[2][2]
    cdef lanes identity
    if model.problem.is_mixed:
        density_slopes(model, observable, kets, work.slopes + a * model.column_size)
        return
    memset(work.slopes + a * size, 0, size * sizeof(double))
    for index in range(observable.rank):
        overlap(model, column, kets + size * index, z)
        (amplitude_derivatives if observable.is_linear else fidelity_derivatives)(
            pair(splat(z[0]), splat(z[1])), ZERO, slope, curvature, &identity
        )
        ket_to_final(work.frame, levels, kets + size * index, 2, 1, probes)
        for row in range(levels):
            probes[size + row], probes[size + levels + row] = probes[levels + row], -probes[row]
        value = observable.eigenvalues[index] * length
        for i in range(2):
            add_scaled(work.slopes + a * size, value * each(slope + i)[0], probes + i * size, size)
            for j in range(2):
                add_outer(
                    hessian, first * value * length * each(&curvature[i][j])[0],
                    probes + i * size, probes + j * size, size,
                )


cdef inline void differentiate_potentials(
    Potentials* work, Py_ssize_t member, Py_ssize_t node, LaterCosts* later, double* gradient
) noexcept nogil:
    """Add a node's to the later costs. Its own gradient is also written out, laid out like dx."""
    cdef const Model* model = work.model
    cdef Py_ssize_t columns = model.problem.columns, size = model.column_size
    cdef Py_ssize_t nodes = model.problem.steps + 1
    cdef const double* state = state_at(model, &model.base, member, 0, node)
    cdef Py_ssize_t index, column, count, a, b, entry
    cdef const double* jets = <const double*> model.base.propagation
    cdef const double* jet
    cdef const Term* term
    cdef double slope
    memset(gradient, 0, model.lq.states * sizeof(double))
    for index in range(model.problem.terms.count):
        term = model.problem.terms.items + index
        count = term.observable_count
        for column in range(columns if term.weights[node] else 0):
            if column % model.problem.tracked_every:
                continue
            jet = jets + ((member * nodes + node) * columns + column) * jet_entries(term)
            for a in range(count):
                slope = term.weights[node] * jet[1 + a]
                add_observable(
                    work, term, a, node, state + column * size, slope, hessian_of(later, column)
                )
                add_scaled(gradient + column * model.lq.size, slope, work.slopes + a * size, size)
            for a in range(count):
                for b in range(count):
                    entry = second_entry(count, a, b)
                    add_outer(
                        hessian_of(later, column), term.weights[node] * jet[entry],
                        work.slopes + a * size, work.slopes + b * size, size,
                    )
        jets += model.problem.members * nodes * columns * jet_entries(term)
    add_scaled(later.gradient, 1, gradient, model.lq.states)
