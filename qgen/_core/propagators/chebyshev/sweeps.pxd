"""The propagator for one closed system of any size. Its dx is in the final frame."""

from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, take, take_doubles
from qgen._core.algebra.blocks cimport row_dot
from qgen._core.algebra.lanes cimport LANES, Complex, lanes
from qgen._core.algebra.vectors cimport add_scaled
from qgen._core.descriptions cimport doubles, indices, zeroed
from qgen._core.ocp.frames cimport frame_groups, ket_from_final, ket_to_final, set_identity
from qgen._core.ocp.lagrangian cimport differentiate_by_state
from qgen._core.ocp.later_costs cimport (
    LaterCosts, clear_later_costs, cross_step, lay_out_later_costs,
)
from qgen._core.ocp.lq cimport LQ, add_jacobian_transposed, input_row, mixed_row
from qgen._core.ocp.model cimport Iterate, Model, Propagator
from qgen._core.ocp.potentials cimport (
    Potentials, differentiate_potentials, lay_out_potentials, tabulate_potentials,
)
from qgen._core.ocp.problem cimport ControlProblem, has_state_costs
from qgen._core.propagators.chebyshev.packing cimport (
    Packing, add_to_lanes, from_lanes, lay_out_packing, tangent_of, to_lanes,
)
from qgen._core.propagators.chebyshev.series cimport (
    Series, SparseOperators, differentiate, expand, most_terms, propagate, tabulate_polynomials,
)
from qgen._core.propagators.chebyshev.sparse cimport Sparse
from qgen._core.propagators.coefficients cimport (
    Coefficient, Generators, exponentials_in, lay_out_factors, read_generators,
)

cdef extern from *:
    const double STATE_ERROR "2e-16"  # at which the series is cut in a rollout
    const double RECALL_ERROR "1e-13"  # and for the states within a step, for its derivatives
    const double GAUSS_NEWTON_ERROR "1e-8"
    const double NEWTON_ERROR "1e-12"

ctypedef struct Chebyshev:
    Model* model
    Series series
    Packing packing
    Potentials potentials  # whose frame is that of the backward sweep
    LaterCosts later
    Complex* kets
    Complex* costates
    Complex* polynomials
    Complex* scratch
    Complex* target_frames
    lanes* pairings
    double* within  # the state before each exponential of one step
    double* rows  # one exponential's share of B, and of S


cdef inline Sparse read_sparse(source, Py_ssize_t levels, Py_ssize_t matrices) except *:
    cdef Py_ssize_t entries = len(source.columns)
    return Sparse(
        indices(source.starts, levels + 1), indices(source.columns, entries),
        doubles(source.values, 2 * entries * matrices),
    )


cdef inline void* read_sparse_operators(
    const ControlProblem* problem, source, list kept
) except NULL:
    cdef SparseOperators* operators = <SparseOperators*> zeroed(kept, sizeof(SparseOperators))
    operators.generators = read_generators(problem, source.generators, kept)
    cdef Py_ssize_t levels = problem.levels, terms = operators.generators.terms, j
    cdef Sparse* alone = <Sparse*> zeroed(kept, terms * sizeof(Sparse))
    for j in range(terms):
        alone[j] = read_sparse(source.alone[j], levels, 1)
    operators.alone, operators.pattern = alone, read_sparse(source.pattern, levels, terms)
    operators.diagonal = indices(source.diagonal, levels)
    operators.spectra = doubles(source.spectra, 2 * terms)
    return operators


cdef inline Complex* take_groups(Arena* arena, const Model* model, Py_ssize_t count) noexcept nogil:
    return <Complex*> take(arena, count * model.levels * sizeof(Complex))


cdef inline void lay_out_series(
    Series* series, Arena* arena, const ControlProblem* problem
) noexcept nogil:
    cdef const SparseOperators* given = <const SparseOperators*> problem.operators
    series.levels, series.operators, series.generators = problem.levels, given, &given.generators
    series.twice_x = given.pattern
    series.twice_x.values = take_doubles(arena, 2 * given.pattern.starts[problem.levels])
    series.coefficients = take_doubles(arena, 2 * most_terms(given.generators.greatest_radius) + 2)
    series.factors = lay_out_factors(&given.generators, arena)


cdef inline void lay_out_chebyshev(Model* model, Arena* arena) noexcept nogil:
    cdef Chebyshev unplaced
    model.propagation = take(arena, sizeof(Chebyshev))
    cdef Chebyshev* work = <Chebyshev*> model.propagation if arena.memory else &unplaced
    cdef const ControlProblem* problem = model.problem
    model.lq.has_transition, model.lq.slots, work.model = False, 1, model
    model.lq.columns, model.lq.size = problem.columns, model.column_size
    model.slope_errors[:] = [GAUSS_NEWTON_ERROR, NEWTON_ERROR]
    lay_out_series(&work.series, arena, problem)
    lay_out_packing(&work.packing, arena, problem)
    lay_out_potentials(&work.potentials, model, arena)
    lay_out_later_costs(&work.later, arena, &model.lq, problem, model.lq.size)
    cdef const Generators* given = work.series.generators
    cdef Py_ssize_t groups = work.packing.groups, tangents = work.packing.tangent_groups
    cdef Py_ssize_t longest = 1, k
    work.kets, work.costates = take_groups(arena, model, groups), take_groups(arena, model, groups)
    work.polynomials = take_groups(arena, model, (most_terms(given.greatest_radius) + 1) * groups)
    work.scratch = take_groups(arena, model, 2 * (groups + tangents) + 1)
    work.target_frames = take_groups(
        arena, model, problem.target_count * frame_groups(model.levels)
    )
    work.pairings = <lanes*> take(arena, (given.inputs + given.terms) * tangents * sizeof(lanes))
    for k in range(problem.steps):
        longest = max(longest, exponentials_in(given, k))
    work.within = take_doubles(arena, longest * model.states)
    work.rows = take_doubles(arena, 2 * given.inputs * (model.states + LANES))


cdef inline bint expand_at(
    Chebyshev* work, const Iterate* point, Py_ssize_t k, Py_ssize_t index, double tolerance
) noexcept nogil:
    """One of the exponentials of step k."""
    cdef const Generators* given = work.series.generators
    return expand(
        &work.series, given.exponentials + given.first_exponentials[k] + index,
        point.inputs + k * given.inputs, work.model.problem.start_time, tolerance,
    )


cdef inline bint roll_out_kets(Model* model, Iterate* point) noexcept nogil:
    cdef Chebyshev* work = <Chebyshev*> model.propagation
    cdef Py_ssize_t k, index
    memcpy(point.path, model.problem.initial, model.states * sizeof(double))
    to_lanes(&work.packing, work.kets, model.problem.initial)
    for k in range(model.problem.steps):
        for index in range(exponentials_in(work.series.generators, k)):
            if not expand_at(work, point, k, index, STATE_ERROR):
                return False
            propagate(&work.series, 1, work.kets, work.packing.groups, work.scratch)
        from_lanes(&work.packing, point.path + (k + 1) * model.states, work.kets)
    tabulate_potentials(&work.potentials, point)
    return True


cdef inline void store_rows(Chebyshev* work, const Complex* tangents, double* rows) noexcept nogil:
    """Rows of B or S, from tangents at the time that the sweep has reached."""
    cdef const LQ* lq = &work.model.lq
    cdef Py_ssize_t j, column
    for j in range(lq.inputs):
        for column in range(lq.columns):
            ket_to_final(
                work.potentials.frame, work.series.levels,
                tangent_of(&work.packing, tangents, lq.size, j, column), 2 * LANES, LANES,
                rows + j * lq.row + column * lq.size,
            )


cdef inline double pairing(const Chebyshev* work, Py_ssize_t row, Py_ssize_t j) noexcept nogil:
    cdef const lanes* pairings = work.pairings + row * work.packing.tangent_groups
    cdef double sum = 0
    cdef Py_ssize_t column
    for column in range(work.packing.columns):
        sum += tangent_of(&work.packing, pairings, 1, j, column)[0]
    return sum


cdef inline void add_own_curvature(const Chebyshev* work, double* R) noexcept nogil:
    """Of one exponential: that at fixed slopes, and that of each term's coefficient."""
    cdef const Generators* given = work.series.generators
    cdef Py_ssize_t m = given.inputs, i, j, a, b
    cdef const Coefficient* term
    cdef double by_coefficient
    for i in range(m):
        for j in range(i, m):
            R[i * m + j] += pairing(work, i, j) + pairing(work, j, i)
    for j in range(given.terms):
        term, by_coefficient = given.coefficients + j, pairing(work, m + j, 0)
        for a in range(term.count if term.kernel != NULL else 0):
            for b in range(a, term.count):
                i = min(term.inputs[a], term.inputs[b])
                R[i * m + max(term.inputs[a], term.inputs[b])] += (
                    by_coefficient * work.series.factors[j].curvature[a * term.count + b]
                )


cdef inline void add_products(
    const LQ* lq, const double* left, const double* right, double* R
) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(lq.inputs):
        for j in range(i, lq.inputs):
            R[i * lq.inputs + j] += row_dot(left + i * lq.row, right + j * lq.row, lq.row)


cdef inline void recall_states(Chebyshev* work, Py_ssize_t k) noexcept nogil:
    cdef Model* model = work.model
    cdef const double* first = model.base.path + k * model.states
    cdef Py_ssize_t index
    memcpy(work.within, first, model.states * sizeof(double))
    for index in range(1, exponentials_in(work.series.generators, k)):
        if index == 1:
            to_lanes(&work.packing, work.kets, first)
        expand_at(work, &model.base, k, index - 1, RECALL_ERROR)
        propagate(&work.series, 1, work.kets, work.packing.groups, work.scratch)
        from_lanes(&work.packing, work.within + index * model.states, work.kets)


cdef inline void differentiate_step(Chebyshev* work, Py_ssize_t k) noexcept nogil:
    """Carry the frame and the costates back over step k, and write its stage of the LQ.

    Its exponentials share their inputs. So their rows add up, and each pair of them adds to R what
    two steps would have between them.
    """
    cdef Model* model = work.model
    cdef const LQ* lq = &model.lq
    cdef Py_ssize_t size = lq.inputs * lq.row, count = exponentials_in(work.series.generators, k)
    cdef Py_ssize_t index
    cdef double* B = input_row(lq, k, 0)
    cdef double* S = mixed_row(lq, k, 0)
    cdef double* R = lq.R + k * lq.inputs * lq.inputs
    cdef const Complex* tangents
    cdef bint is_last
    recall_states(work, k)
    for index in range(count - 1, -1, -1):
        is_last = index == count - 1
        expand_at(work, &model.base, k, index, model.slope_errors[lq.is_curved])
        to_lanes(&work.packing, work.kets, work.within + index * model.states)
        if lq.is_curved:
            tabulate_polynomials(&work.series, work.costates, work.packing.groups, work.polynomials)
        tangents = differentiate(
            &work.series, &work.packing, 1, work.kets, work.polynomials if lq.is_curved else NULL,
            work.pairings, work.scratch,
        )
        store_rows(work, tangents, B if is_last else work.rows)
        propagate(&work.series, -1, work.potentials.frame, frame_groups(model.levels), work.scratch)
        if not is_last:
            add_scaled(B, 1, work.rows, size)
        if not lq.is_curved:
            continue
        add_own_curvature(work, R)
        tangents = differentiate(
            &work.series, &work.packing, -1, work.costates, NULL, NULL, work.scratch
        )
        store_rows(work, tangents, S if is_last else work.rows + size)
        if not is_last:
            add_products(lq, work.rows, S, R)
            add_products(lq, S, work.rows, R)
            add_scaled(S, 1, work.rows + size, size)


cdef inline Complex* target_frame(const Model* model, Py_ssize_t index) noexcept nogil:
    cdef Complex* frames = (<Chebyshev*> model.propagation).target_frames
    return frames + index * frame_groups(model.levels) * model.levels


cdef inline void from_final(
    const Model* model, const Complex* frame, const double* x, double* state
) noexcept nogil:
    cdef Py_ssize_t size = model.column_size, column
    for column in range(model.problem.columns):
        ket_from_final(frame, model.levels, x + column * size, state + column * size)


cdef inline void add_target_force(
    Chebyshev* work, Py_ssize_t index, const double* multiplier
) noexcept nogil:
    """To the costates. Only a target at the end has a Jacobian of its own, and dx is the state's
    change there."""
    cdef Model* model = work.model
    if model.lq.targets[index].has_jacobian:
        memset(model.vectors, 0, model.states * sizeof(double))
        add_jacobian_transposed(model.lq.targets + index, multiplier, model.vectors)
        multiplier = model.vectors
    add_to_lanes(&work.packing, work.costates, multiplier)


cdef inline void linearise_kets(Model* model, const double* multipliers) noexcept nogil:
    cdef Chebyshev* work = <Chebyshev*> model.propagation
    cdef const ControlProblem* problem = model.problem
    cdef Py_ssize_t size = model.states, index = problem.target_count - 1, k
    cdef Complex* frame = work.potentials.frame
    cdef bint has_potentials = model.lq.is_curved and has_state_costs(problem)
    set_identity(frame, model.levels)
    memset(work.costates, 0, work.packing.groups * model.levels * sizeof(Complex))
    clear_later_costs(&work.later, &model.lq)
    for k in range(problem.steps - 1, -1, -1):
        while index >= 0 and problem.targets[index].node == k + 1:
            memcpy(
                target_frame(model, index), frame,
                frame_groups(model.levels) * model.levels * sizeof(Complex),
            )
            if model.lq.is_curved:
                add_target_force(work, index, multipliers + index * model.residual_size)
            index -= 1
        if has_potentials:
            differentiate_potentials(&work.potentials, 0, k + 1, &work.later, model.vectors)
            differentiate_by_state(&work.potentials, 0, k + 1, &work.later, model.vectors)
            from_final(model, frame, model.vectors, model.vectors + size)
            add_to_lanes(&work.packing, work.costates, model.vectors + size)
        differentiate_step(work, k)
        if has_potentials:
            cross_step(&work.later, &model.lq, k)
    model.hand_over(model, 0)


cdef inline void to_its_node(
    Model* model, Py_ssize_t target, const double* x, double* change
) noexcept nogil:
    if model.problem.targets[target].node == model.problem.steps:
        memcpy(change, x, model.states * sizeof(double))
    else:
        from_final(model, target_frame(model, target), x, change)


cdef inline void add_from_its_node(
    Model* model, Py_ssize_t target, const double* force, double* x
) noexcept nogil:
    cdef Py_ssize_t levels = model.levels, size = model.column_size, column
    cdef double* ket = (<Chebyshev*> model.propagation).within
    if model.problem.targets[target].node == model.problem.steps:
        add_scaled(x, 1, force, model.states)
        return
    for column in range(model.problem.columns):
        ket_to_final(target_frame(model, target), levels, force + column * size, 1, levels, ket)
        add_scaled(x + column * size, 1, ket, size)


cdef inline Propagator chebyshev_propagator() noexcept nogil:
    return Propagator(
        lay_out_chebyshev, NULL, roll_out_kets, linearise_kets, to_its_node, add_from_its_node
    )
