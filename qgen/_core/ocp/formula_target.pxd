"""An end that is a formula in the state. The first entry of its residual is the root of what the
formula lacks of its best value, and the others are zero."""

from libc.math cimport sqrt
from libc.string cimport memset

from derived.ocp.targets cimport shortfall_entry
from qgen._core.algebra.dense cimport Block
from qgen._core.algebra.vectors cimport add_scaled
from qgen._core.ocp.lq cimport Linearised
from qgen._core.ocp.model cimport Model
from qgen._core.ocp.potentials cimport Potentials, add_observable, observe
from qgen._core.ocp.problem cimport Target
from qgen._core.potentials.jets cimport second_entry


cdef inline void formula_jets(
    Model* model, const Target* target, const double* state, double* entry
) noexcept nogil:
    """The formula's goes to the model's own jet. `entry` gets that of the residual by its value."""
    cdef Potentials* work = <Potentials*> model.observing
    cdef double rate = -1 / (target.value_unit * target.softness), size = sqrt(target.softness)
    observe(work, target.formula, target.node, state)
    target.formula.kernel(target.formula.parameters, model.smoothing, 1, work.inputs, model.own_jet)
    shortfall_entry(rate * (model.own_jet[0] - target.best_value), entry)
    entry[0], entry[1], entry[2] = (
        size * entry[0], size * rate * entry[1], size * rate * rate * entry[2]
    )


cdef inline Py_ssize_t formula_pairs(const Model* model, const Target* target) noexcept nogil:
    """One for each observable. For a ket, whose expectation values are curved, one for each row of
    their Hessian too."""
    return target.formula.observable_count + model.column_size * (not model.problem.is_mixed)


cdef inline void linearise_formula(
    Model* model, const Target* target, Linearised* about, const double* state, double multiplier
) noexcept nogil:
    cdef Potentials* work = <Potentials*> model.observing
    cdef Py_ssize_t size = model.column_size, count = target.formula.observable_count
    cdef Py_ssize_t row = model.lq.row, a, b
    cdef const double* jet = model.own_jet
    cdef Block half_hessian = Block(about.pairs + (2 * count + 1) * row, 2 * row)
    cdef double entry[3]
    formula_jets(model, target, state, entry)
    memset(about.pairs, 0, 2 * formula_pairs(model, target) * row * sizeof(double))
    memset(about.values, 0, size * sizeof(double))
    for a in range(count):
        add_observable(
            work, target.formula, a, target.node, state, multiplier * entry[1] * jet[1 + a] / 2,
            half_hessian,
        )
        add_scaled(about.values, entry[1] * jet[1 + a], work.slopes + a * size, size)
    for a in range(model.states):
        about.starts[a + 1] = size
    for a in range(size):
        about.columns[a] = a
    about.pair_count = formula_pairs(model, target) if multiplier else 0
    for a in range(count, about.pair_count):
        about.pairs[2 * a * row + a - count] = 1
    for a in range(count):
        add_scaled(about.pairs + 2 * a * row, 1, work.slopes + a * size, size)
        for b in range(count):
            add_scaled(
                about.pairs + (2 * a + 1) * row,
                multiplier / 2 * (
                    entry[1] * jet[second_entry(count, a, b)] + entry[2] * jet[1 + a] * jet[1 + b]
                ),
                work.slopes + b * size, size,
            )
