"""The potentials along each tracked column, for a number of levels that is known at run time."""

from libc.math cimport sqrt
from libc.string cimport memset

from derived.potentials.observables cimport amplitude_derivatives, fidelity_derivatives
from qgen._core.algebra.lanes cimport ZERO, each, lanes, pair, splat
from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.interface cimport Observable, Term
from qgen._core.potentials.jets cimport jet_entries, second_entry
from qgen._core.potentials.shifts cimport shift_potential
from qgen._core.pulse.frames cimport ket_to_final
from qgen._core.pulse.model cimport Model, Point, state_at


cdef inline double time_at(const Model* model, Py_ssize_t node) noexcept nogil:
    return model.device.generators.start_time + node * model.device.smoothness.constants.time_unit


cdef inline const double* eigenkets(
    Model* model, const Term* term, Py_ssize_t a, Py_ssize_t node
) noexcept nogil:
    if not term.track.length:
        return term.observables[a].eigenkets
    term.track.locate(
        &term.track, time_at(model, node), model.registers, each(model.column), model.levels
    )
    return each(model.column)


cdef inline void overlap(
    const Model* model, const double* column, const double* eigenket, double* result
) noexcept nogil:
    """<column|eigenket>, for the column at length 1."""
    cdef Py_ssize_t levels = model.levels, row
    cdef double re = 0, im = 0, length = sqrt(model.device.columns)
    for row in range(levels):
        re += column[row] * eigenket[2 * row] + column[levels + row] * eigenket[2 * row + 1]
        im += column[row] * eigenket[2 * row + 1] - column[levels + row] * eigenket[2 * row]
    result[0], result[1] = length * re, length * im


cdef inline double complement(
    const Model* model, const double* column, const double* eigenket, const double* z
) noexcept nogil:
    """1 - F from its small parts, which keep their digits. `z` is the overlap."""
    cdef Py_ssize_t levels = model.levels, row
    cdef double sum = 0, length = sqrt(model.device.columns), re, im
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
        value = observable.eigenvalues[index] * sqrt(model.device.columns)
        for a in range(levels):
            for b in range(levels):
                slopes[a * levels + b] += value * (
                    kets[2 * a] * (kets[2 * b] - kets[2 * b + 1])
                    + kets[2 * a + 1] * (kets[2 * b] + kets[2 * b + 1])
                )
        kets += 2 * levels


cdef inline void observe(
    Model* model, const Term* term, Py_ssize_t node, const double* column
) noexcept nogil:
    cdef const Observable* observable
    cdef const double* kets = NULL
    cdef double z[2]
    cdef Py_ssize_t count = term.observable_count, a, index
    z[:] = [0, 0]
    for a in range(count):
        observable, kets, model.inputs[a] = term.observables + a, eigenkets(model, term, a, node), 0
        if model.device.members.is_mixed:
            density_slopes(model, observable, kets, model.slopes)
            model.inputs[a] = dot(model.slopes, column, model.column_size)
            continue
        for index in range(observable.rank):
            overlap(model, column, kets + 2 * model.levels * index, z)
            model.inputs[a] += observable.eigenvalues[index] * (
                z[0] if observable.is_linear else z[0] * z[0] + z[1] * z[1]
            )
    model.inputs[count] = max(0.0, 1 - model.inputs[0])
    if model.inputs[count] < 1e-4 and term.is_projector and not model.device.members.is_mixed:
        model.inputs[count] = complement(model, column, kets, z)
    model.inputs[count + 1] = time_at(model, node)


cdef inline void tabulate_potentials(Model* model, Point* point) noexcept nogil:
    """Each term's jets, as (members, nodes, columns, entries), and its part of the action."""
    cdef Py_ssize_t nodes = model.device.steps + 1, index, place, node, column
    cdef const Term* term
    cdef const double* state
    cdef double* jet = point.jets
    for index in range(model.device.terms.count):
        term, point.parts[1 + index] = model.device.terms.items + index, 0
        for place in range(max(1, model.device.members.count) * nodes):
            node = place % nodes
            state = state_at(model, point, place // nodes, 0, node)
            for column in range(model.device.columns):
                if term.weights[node] and column % model.device.tracked_every == 0:
                    observe(model, term, node, state + column * model.column_size)
                    term.kernel(term.parameters, model.smoothing, 1, model.inputs, jet)
                    if term.softness > 0:
                        shift_potential(term, 1, jet)
                    point.parts[1 + index] += term.weights[node] * jet[0]
                jet += jet_entries(term)


cdef inline void add_outer(
    double* matrix, double factor, const double* left, const double* right, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(size if factor else 0):
        add_scaled(matrix + row * size, factor * left[row], right, size)


cdef inline void add_observable(
    Model* model, const Term* term, Py_ssize_t a, Py_ssize_t node, const double* state,
    Py_ssize_t column, double first,
) noexcept nogil:
    """Its gradient goes to `slopes`, and its Hessian times `first` to the column's curvature."""
    cdef Py_ssize_t levels = model.levels, size = 2 * levels, index, row, i, j
    cdef const Observable* observable = term.observables + a
    cdef const double* kets = eigenkets(model, term, a, node)
    cdef double* probes = model.slopes + term.observable_count * size
    cdef double length = sqrt(model.device.columns), value
    cdef double z[2]
    cdef lanes slope[2]
    cdef lanes curvature[2][2]
    cdef lanes identity
    if model.device.members.is_mixed:
        density_slopes(model, observable, kets, model.slopes + a * model.column_size)
        return
    memset(model.slopes + a * size, 0, size * sizeof(double))
    for index in range(observable.rank):
        overlap(model, state + column * size, kets + size * index, z)
        (amplitude_derivatives if observable.is_linear else fidelity_derivatives)(
            pair(splat(z[0]), splat(z[1])), ZERO, slope, curvature, &identity
        )
        ket_to_final(model, model.frame, kets + size * index, 2, 1, probes)
        for row in range(levels):
            probes[size + row], probes[size + levels + row] = probes[levels + row], -probes[row]
        value = observable.eigenvalues[index] * length
        for i in range(2):
            add_scaled(model.slopes + a * size, value * each(slope + i)[0], probes + i * size, size)
            for j in range(2):
                add_outer(
                    model.curvature + column * size * size,
                    first * value * length * each(&curvature[i][j])[0],
                    probes + i * size, probes + j * size, size,
                )


cdef inline void differentiate_potentials(
    Model* model, Py_ssize_t member, Py_ssize_t node, double* pull
) noexcept nogil:
    """Write a node's gradient to `pull`, and add its Hessian to `curvature`, in the final frame."""
    cdef Py_ssize_t columns = model.device.columns, size = model.column_size
    cdef Py_ssize_t nodes = model.device.steps + 1
    cdef const double* state = state_at(model, &model.base, member, 0, node)
    cdef Py_ssize_t index, column, count, a, b, entry
    cdef const double* jets = model.base.jets
    cdef const double* jet
    cdef const Term* term
    memset(pull, 0, model.states * sizeof(double))
    for index in range(model.device.terms.count):
        term = model.device.terms.items + index
        count = term.observable_count
        for column in range(columns if term.weights[node] else 0):
            if column % model.device.tracked_every:
                continue
            jet = jets + ((member * nodes + node) * columns + column) * jet_entries(term)
            for a in range(count):
                add_observable(model, term, a, node, state, column, term.weights[node] * jet[1 + a])
                add_scaled(
                    pull + column * size, term.weights[node] * jet[1 + a], model.slopes + a * size,
                    size,
                )
            for a in range(count):
                for b in range(count):
                    entry = second_entry(count, a, b)
                    add_outer(
                        model.curvature + column * size * size, term.weights[node] * jet[entry],
                        model.slopes + a * size, model.slopes + b * size, size,
                    )
        jets += max(1, model.device.members.count) * nodes * columns * jet_entries(term)
