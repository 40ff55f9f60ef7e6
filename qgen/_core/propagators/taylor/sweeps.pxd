"""The propagator for any linear system: with loss, with sensitivities, and for each member of an
ensemble. Members go through it in groups."""

from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, take, take_doubles
from qgen._core.algebra.dense cimport Block
from qgen._core.algebra.lanes cimport LANES, lanes
from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.descriptions cimport doubles, indices, zeroed
from qgen._core.ocp.lagrangian cimport differentiate_by_state
from qgen._core.ocp.later_costs cimport (
    LaterCosts, clear_later_costs, cross_step, lay_out_later_costs,
)
from qgen._core.ocp.lq cimport (
    LQ, add_jacobian_transposed, input_row, mixed_row, select_slot, transposed_transition,
)
from qgen._core.ocp.model cimport Iterate, Model, Propagator, state_at
from qgen._core.ocp.potentials cimport (
    Potentials, differentiate_potentials, lay_out_potentials, tabulate_potentials,
)
from qgen._core.ocp.problem cimport ControlProblem, has_state_costs, targets_of_a_member
from qgen._core.propagators.coefficients cimport Generators, exponentials_in, read_generators
from qgen._core.propagators.taylor.series cimport (
    Members, Taylor, assemble, begin_batch, entry_of, exponentiate, lay_out_taylor, row_stride,
    second_set, sets_up_to,
)

cdef extern from *:
    const double STATE_ERROR "2e-16"  # at which the series is cut in a rollout
    const double GAUSS_NEWTON_ERROR "1e-6"
    const double NEWTON_ERROR "1e-11"
    const double COSTATE_ERROR "1e-10"

ctypedef struct Ensemble:
    Taylor series
    Potentials potentials
    LaterCosts later[LANES]  # for each member of a group
    double* costates  # likewise
    double* spare  # one dx


cdef inline void* read_member_operators(
    const ControlProblem* problem, source, list kept
) except NULL:
    cdef Members* members = <Members*> zeroed(kept, sizeof(Members))
    cdef Generators generators = read_generators(problem, source.generators, kept)
    cdef Py_ssize_t entries = len(source.rows), own = len(source.places), terms = generators.terms
    cdef Py_ssize_t groups = (problem.members - 1) // source.spread + 1
    members[0] = Members(
        generators, problem.members, source.spread, problem.blocks > 1, entries,
        indices(source.rows, entries), indices(source.columns, entries), NULL,
        indices(source.firsts, terms + 1), indices(source.places, own),
        <const lanes*> doubles(source.values, groups * own * LANES), doubles(source.norms, terms),
    )
    if source.row_starts is not None:
        members.row_starts = indices(source.row_starts, len(source.row_starts))
    return members


cdef inline void lay_out_ensemble(Model* model, Arena* arena) noexcept nogil:
    cdef Ensemble unplaced
    model.propagation = take(arena, sizeof(Ensemble))
    cdef Ensemble* work = <Ensemble*> model.propagation if arena.memory else &unplaced
    cdef const ControlProblem* problem = model.problem
    cdef const Members* members = <const Members*> problem.operators
    cdef LQ* lq = &model.lq
    cdef Py_ssize_t slot
    lq.has_transition, lq.slots = True, members.spread
    lq.columns, lq.size = problem.columns, problem.blocks * model.column_size
    model.slope_errors[:] = [GAUSS_NEWTON_ERROR, NEWTON_ERROR]
    lay_out_taylor(&work.series, arena, members, lq.size, lq.columns)
    lay_out_potentials(&work.potentials, model, arena)
    for slot in range(lq.slots):
        lay_out_later_costs(work.later + slot, arena, lq, problem, model.column_size)
    work.costates = take_doubles(arena, lq.slots * lq.columns * lq.size)
    work.spare = take_doubles(arena, lq.columns * lq.size)


cdef inline Py_ssize_t members_in_group(const Taylor* series) noexcept nogil:
    return min(series.members.spread, series.members.count - series.group * series.members.spread)


cdef inline Py_ssize_t group_count(const Taylor* series) noexcept nogil:
    return (series.members.count - 1) // series.members.spread + 1


cdef inline void exchange_states(
    Model* model, const Iterate* point, Py_ssize_t node, bint into_batch
) noexcept nogil:
    """Between the path and the batch's first set."""
    cdef Taylor* series = &(<Ensemble*> model.propagation).series
    cdef Py_ssize_t size = model.column_size, stride = row_stride(series)
    cdef Py_ssize_t first = series.group * series.members.spread, member, block, column, row
    cdef double* state
    cdef double* entries
    for member in range(members_in_group(series)):
        for block in range(model.problem.blocks):
            state = state_at(model, point, first + member, block, node)
            for column in range(model.problem.columns):
                entries = entry_of(series, 0, column, member) + block * size * stride
                for row in range(size):
                    if into_batch:
                        entries[row * stride] = state[column * size + row]
                    else:
                        state[column * size + row] = entries[row * stride]


cdef inline void copy_out(
    const Taylor* series, Py_ssize_t set, Py_ssize_t columns, Py_ssize_t member, Block target
) noexcept nogil:
    """Each column of a set becomes a row."""
    cdef Py_ssize_t stride = row_stride(series), column, row
    cdef const double* entries
    for column in range(columns):
        entries = entry_of(series, set, column, member)
        for row in range(series.size):
            target.entries[column * target.stride + row] = entries[row * stride]


cdef inline bint carry_batch(
    Taylor* series, const Iterate* point, Py_ssize_t k, double tolerance
) noexcept nogil:
    """Over step k, and backwards if it is transposed."""
    cdef const Generators* given = series.generators
    cdef Py_ssize_t count = exponentials_in(given, k), index, at
    for index in range(count):
        at = given.first_exponentials[k] + (count - 1 - index if series.is_transposed else index)
        if not assemble(series, given.exponentials + at, point.inputs + k * given.inputs):
            return False
        exponentiate(series, tolerance)
    return True


cdef inline bint roll_out_members(Model* model, Iterate* point) noexcept nogil:
    cdef Ensemble* work = <Ensemble*> model.propagation
    cdef const ControlProblem* problem = model.problem
    cdef Py_ssize_t member, group, k
    work.series.start_time = problem.start_time
    for member in range(problem.members):
        for k in range(1 + problem.origin):
            memcpy(
                state_at(model, point, member, k, 0), problem.initial + member * model.states,
                model.states * sizeof(double),
            )
    for group in range(group_count(&work.series)):
        work.series.group = group
        begin_batch(&work.series, 0, False, False)
        exchange_states(model, point, 0, True)
        for k in range(problem.steps):
            if not carry_batch(&work.series, point, k, STATE_ERROR):
                return False
            exchange_states(model, point, k + 1, False)
    tabulate_potentials(&work.potentials, point)
    return True


cdef inline void add_forces(
    Model* model, Py_ssize_t slot, Py_ssize_t node, const double* multipliers
) noexcept nogil:
    """Add the gradients of a node's targets and potentials to one member's costate."""
    cdef Ensemble* work = <Ensemble*> model.propagation
    cdef const ControlProblem* problem = model.problem
    cdef Py_ssize_t member = work.series.group * model.lq.slots + slot
    cdef Py_ssize_t own = targets_of_a_member(problem), index
    cdef double* costate = work.costates + slot * model.lq.states
    for index in range(member * own, (member + problem.has_target[node]) * own):
        if problem.targets[index].node == node:
            add_jacobian_transposed(
                model.lq.targets + index, multipliers + index * model.residual_size, costate
            )
    if has_state_costs(problem):
        differentiate_potentials(&work.potentials, member, node, work.later + slot, work.spare)
        differentiate_by_state(&work.potentials, member, node, work.later + slot, work.spare)
        add_scaled(costate, 1, work.spare, model.lq.states)


cdef inline void differentiate_forwards(
    Model* model, Py_ssize_t k, const double* multipliers
) noexcept nogil:
    """A step's A and B, and if the LQ is curved its R."""
    cdef Ensemble* work = <Ensemble*> model.propagation
    cdef Taylor* series = &work.series
    cdef LQ* lq = &model.lq
    cdef Py_ssize_t m = lq.inputs, slot, i, j
    begin_batch(series, 1 + lq.is_curved, True, False)
    exchange_states(model, &model.base, k, True)
    carry_batch(series, &model.base, k, model.slope_errors[lq.is_curved])
    for slot in range(members_in_group(series)):
        select_slot(lq, slot)
        copy_out(
            series, sets_up_to(series, series.order), lq.size, slot, transposed_transition(lq, k)
        )
        if lq.is_curved:
            add_forces(model, slot, k + 1, multipliers)
        for i in range(m):
            copy_out(series, 1 + i, lq.columns, slot, Block(input_row(lq, k, i), lq.size))
            for j in range(i, m * lq.is_curved):
                copy_out(series, second_set(m, i, j), lq.columns, slot, Block(work.spare, lq.size))
                lq.R[(k * m + i) * m + j] += dot(
                    work.costates + slot * lq.states, work.spare, lq.states
                )


cdef inline void differentiate_backwards(Model* model, Py_ssize_t k) noexcept nogil:
    """Carry the costates back over a step. Their derivatives by its inputs are its S."""
    cdef Ensemble* work = <Ensemble*> model.propagation
    cdef Taylor* series = &work.series
    cdef LQ* lq = &model.lq
    cdef Py_ssize_t slot, column, row, j
    begin_batch(series, 1, False, True)
    for slot in range(members_in_group(series)):
        for column in range(lq.columns):
            for row in range(lq.size):
                entry_of(series, 0, column, slot)[row * row_stride(series)] = work.costates[
                    slot * lq.states + column * lq.size + row
                ]
    carry_batch(series, &model.base, k, COSTATE_ERROR)
    for slot in range(members_in_group(series)):
        select_slot(lq, slot)
        copy_out(series, 0, lq.columns, slot, Block(work.costates + slot * lq.states, lq.size))
        for j in range(lq.inputs):
            copy_out(series, 1 + j, lq.columns, slot, Block(mixed_row(lq, k, j), lq.size))
        if has_state_costs(model.problem):
            cross_step(work.later + slot, lq, k)


cdef inline void linearise_members(Model* model, const double* multipliers) noexcept nogil:
    cdef Ensemble* work = <Ensemble*> model.propagation
    cdef LQ* lq = &model.lq
    cdef Py_ssize_t group, slot, k
    for group in range(group_count(&work.series)):
        work.series.group = group
        memset(work.costates, 0, lq.slots * lq.states * sizeof(double))
        for slot in range(lq.slots):
            clear_later_costs(work.later + slot, lq)
        for k in range(lq.steps - 1, -1, -1):
            differentiate_forwards(model, k, multipliers)
            if lq.is_curved:
                differentiate_backwards(model, k)
        for slot in range(members_in_group(&work.series)):
            select_slot(lq, slot)
            model.hand_over(model, group * lq.slots + slot)


cdef inline Propagator taylor_propagator() noexcept nogil:
    return Propagator(lay_out_ensemble, NULL, roll_out_members, linearise_members, NULL, NULL)
