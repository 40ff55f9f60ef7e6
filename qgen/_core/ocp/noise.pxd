"""What noise adds to the end's residual, and its derivatives.

The noise is a sum of independent modes e(t). To first order each turns the unitary by
R = -i (the integral of e U^H B U), and the part of R psi that is not harmless is an error.
Taylor's series carries the unitary over a step together with a few moments of that integral,
and the modes are fixed sums of those. A change du of the inputs turns U into U (1 + G du).
Those G are the B of a second LQ, whose transition is the identity.
"""

from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, take, take_doubles
from qgen._core.algebra.blocks cimport dot_rows, take_block
from qgen._core.algebra.dense cimport Block, corner
from qgen._core.algebra.stacks cimport (
    Stack, add_product, add_stack, adjoint, cleared, inner, nth, numbers_in, stack_at, take_stack,
)
from qgen._core.algebra.vectors cimport add_scaled
from qgen._core.ocp.lq cimport LQ, input_row, lay_out_lq, mixed_row
from qgen._core.ocp.model cimport Iterate, Model
from qgen._core.ocp.problem cimport Noise, targets_of_a_member
from qgen._core.propagators.taylor.series cimport (
    Members, Taylor, begin_batch, entry_of, lay_out_taylor, row_stride, second_set, sets_up_to,
)
from qgen._core.propagators.taylor.sweeps cimport carry_batch

cdef extern from *:
    const double NOISE_ERROR "1e-14"  # at which the series is cut, unless derivatives are wanted


ctypedef struct NoiseWork:
    Taylor series
    LQ lq
    # Of one member's residual: a row for each signal of each step, and for each static unknown.
    Block jacobian
    Stack unitary  # at the node that has been reached
    Stack last  # and at the end
    Stack local  # (sets, 1 + moments): the step's unitary and moments, each in the initial frame
    Stack whole  # each mode's R
    Stack later  # its part from the steps after this one
    Stack from_here
    Stack forces  # on each R
    Stack change
    Stack errors  # (2), shaped like the kets
    Stack singles  # (3 + moments + inputs)
    double* overlaps


cdef inline void lay_out_noise(Model* model, Arena* arena) noexcept nogil:
    cdef const Noise* noise = &model.problem.noise
    cdef NoiseWork unplaced
    model.noise_work = take(arena, sizeof(NoiseWork)) if noise.modes else NULL
    if not noise.modes:
        return
    cdef NoiseWork* work = <NoiseWork*> model.noise_work if arena.memory else &unplaced
    cdef Py_ssize_t n = model.levels, blocks = 1 + noise.moments, inputs = model.lq.inputs
    lay_out_taylor(&work.series, arena, <const Members*> noise.operators, 2 * n * blocks, n)
    work.lq.has_transition, work.lq.slots, work.lq.columns = False, 1, 1
    work.lq.size = noise_states(model)
    lay_out_lq(&work.lq, arena, model.problem)
    work.jacobian = take_block(
        arena, model.lq.steps * model.lq.signals + model.problem.statics,
        model.residual_size - model.states,
    )
    work.unitary, work.last = take_stack(arena, 1, n, n, 1), take_stack(arena, 1, n, n, 1)
    work.local = take_stack(arena, 1, n, n, sets_up_to(&work.series, 2) * blocks)
    work.whole = take_stack(arena, noise.modes, n, n, 5)
    work.later, work.from_here = nth(work.whole, 1), nth(work.whole, 2)
    work.forces, work.change = nth(work.whole, 3), nth(work.whole, 4)
    work.errors = take_stack(arena, noise.modes, n, noise.kets, 2)
    work.singles = take_stack(arena, 1, n, n, 3 + noise.moments + inputs)
    work.overlaps = take_doubles(arena, noise.modes)


cdef inline Py_ssize_t noise_states(const Model* model) noexcept nogil:
    """Of the second LQ."""
    cdef const Noise* noise = &model.problem.noise
    return 2 * model.levels * model.levels * (1 + noise.is_at_the_end) * (noise.modes > 0)


cdef inline void exchange(
    Taylor* series, Py_ssize_t set, Py_ssize_t block, Stack matrix, bint into_batch
) noexcept nogil:
    cdef Py_ssize_t n = matrix.rows, stride = row_stride(series), column, row
    cdef double* entries
    cdef double* entry
    for column in range(n):
        entries = entry_of(series, set, column, 0) + 2 * n * block * stride
        for row in range(2 * n):
            entry = matrix.entries + 2 * (row % n * n + column) + row // n
            if into_batch:
                entries[row * stride] = entry[0]
            else:
                entry[0] = entries[row * stride]


cdef inline Stack local_at(const Model* model, Py_ssize_t set, Py_ssize_t block) noexcept nogil:
    cdef Py_ssize_t blocks = 1 + model.problem.noise.moments
    return nth((<NoiseWork*> model.noise_work).local, set * blocks + block)


cdef inline void begin_member(Model* model, Py_ssize_t member) noexcept nogil:
    cdef NoiseWork* work = <NoiseWork*> model.noise_work
    cdef Py_ssize_t level
    work.series.group, work.series.start_time = member, model.problem.start_time
    cleared(work.unitary)
    for level in range(model.levels):
        work.unitary.entries[2 * level * (model.levels + 1)] = 1


cdef inline bint cross_noisy_step(
    Model* model, const Iterate* point, Py_ssize_t k, Py_ssize_t order
) noexcept nogil:
    """With so many derivatives. False if the pulse is too strong."""
    cdef NoiseWork* work = <NoiseWork*> model.noise_work
    cdef Py_ssize_t set, block
    begin_batch(&work.series, order, False, False)
    exchange(&work.series, 0, 0, work.unitary, True)
    if not carry_batch(
        &work.series, point, k, model.slope_errors[order - 1] if order else NOISE_ERROR
    ):
        return False
    exchange(&work.series, 0, 0, work.unitary, False)
    for set in range(sets_up_to(&work.series, order)):
        for block in range(set == 0, 1 + model.problem.noise.moments):
            exchange(&work.series, set, block, work.singles, False)
            add_product(
                cleared(local_at(model, set, block)), 1, adjoint(work.unitary), work.singles
            )
    return True


cdef inline const double* mode_weights(
    const Noise* noise, Py_ssize_t k, Py_ssize_t moment
) noexcept nogil:
    return noise.weights + (k * noise.moments + moment) * noise.modes


cdef inline void add_moments(
    const Model* model, Stack result, double factor, Py_ssize_t k, Py_ssize_t set
) noexcept nogil:
    """Add what step k gives each mode, or a derivative of that."""
    cdef const Noise* noise = &model.problem.noise
    cdef Py_ssize_t moment, entry
    cdef const double* given
    for moment in range(noise.moments):
        given = local_at(model, set, 1 + moment).entries
        for entry in range(2 * model.levels * model.levels):
            add_scaled(
                result.entries + entry * noise.modes, factor * given[entry],
                mode_weights(noise, k, moment), noise.modes,
            )


cdef inline bint integrate_modes(
    Model* model, const Iterate* point, Py_ssize_t member
) noexcept nogil:
    cdef NoiseWork* work = <NoiseWork*> model.noise_work
    cdef Py_ssize_t k
    begin_member(model, member)
    cleared(work.whole)
    for k in range(model.problem.steps):
        if not cross_noisy_step(model, point, k, 0):
            return False
        add_moments(model, work.whole, 1, k, 0)
    add_stack(cleared(work.last), 1, work.unitary)
    return True


cdef inline Stack initial_kets(const Model* model, Py_ssize_t member) noexcept nogil:
    cdef const Noise* noise = &model.problem.noise
    return nth(stack_at(noise.initial, 1, model.levels, noise.kets), member)


cdef inline void remove_harmless(
    const Model* model, Py_ssize_t member, Stack errors
) noexcept nogil:
    cdef const Noise* noise = &model.problem.noise
    cdef Py_ssize_t size = 2 * model.levels * noise.kets, index, entry
    cdef double* overlaps = (<NoiseWork*> model.noise_work).overlaps
    cdef const double* row
    for index in range(noise.harmless_count):
        row = noise.harmless + (member * noise.harmless_count + index) * size
        memset(overlaps, 0, noise.modes * sizeof(double))
        for entry in range(size):
            if row[entry]:
                add_scaled(overlaps, row[entry], errors.entries + entry * noise.modes, noise.modes)
        for entry in range(size):
            if row[entry]:
                add_scaled(errors.entries + entry * noise.modes, -row[entry], overlaps, noise.modes)


cdef inline void add_errors(
    const Model* model, Py_ssize_t member, Stack turns, double* result
) noexcept nogil:
    """Those that a stack of R makes."""
    cdef NoiseWork* work = <NoiseWork*> model.noise_work
    cdef Stack errors = cleared(work.errors)
    add_product(errors, 1, turns, initial_kets(model, member))
    if model.problem.noise.is_at_the_end:
        errors = cleared(nth(work.errors, 1))
        add_product(errors, 1, work.last, work.errors)
    remove_harmless(model, member, errors)
    add_scaled(result, 1, errors.entries, numbers_in(errors))


cdef inline Py_ssize_t noisy_target(const Model* model, Py_ssize_t member) noexcept nogil:
    cdef Py_ssize_t index = member * targets_of_a_member(model.problem)
    while not model.problem.targets[index].has_noise:
        index += 1
    return index


cdef inline Py_ssize_t first_error(const Model* model, Py_ssize_t member) noexcept nogil:
    """Its place among all residuals."""
    return noisy_target(model, member) * model.residual_size + model.states


cdef inline bint measure_noise(Model* model, Iterate* point) noexcept nogil:
    """False if the pulse is too strong."""
    cdef NoiseWork* work = <NoiseWork*> model.noise_work
    cdef Py_ssize_t member
    cdef double* errors
    for member in range(model.problem.members if work else 0):
        if not integrate_modes(model, point, member):
            return False
        errors = point.residuals + first_error(model, member)
        memset(errors, 0, numbers_in(work.errors) * sizeof(double))
        add_errors(model, member, work.whole, errors)
    return True


cdef inline void find_forces(Model* model, Py_ssize_t member) noexcept nogil:
    """From the multipliers, by the adjoint of `add_errors`."""
    cdef NoiseWork* work = <NoiseWork*> model.noise_work
    cdef Stack forces = work.errors
    memcpy(
        forces.entries, model.multipliers + first_error(model, member),
        numbers_in(forces) * sizeof(double),
    )
    remove_harmless(model, member, forces)
    if model.problem.noise.is_at_the_end:
        forces = cleared(nth(work.errors, 1))
        add_product(forces, 1, adjoint(work.last), work.errors)
    add_product(cleared(work.forces), 1, forces, adjoint(initial_kets(model, member)))
    add_product(cleared(nth(work.singles, 1)), 1, work.forces, adjoint(work.whole))


cdef inline Stack pushed_by(const Model* model, Py_ssize_t i) noexcept nogil:
    """The gradient by G of the forces' slope along input i."""
    return nth((<NoiseWork*> model.noise_work).singles, 3 + model.problem.noise.moments + i)


cdef inline void differentiate_input(
    Model* model, Py_ssize_t member, Py_ssize_t k, Py_ssize_t i
) noexcept nogil:
    """Its row of the Jacobian, and its rows of B and S."""
    cdef NoiseWork* work = <NoiseWork*> model.noise_work
    cdef const LQ* lq = &work.lq
    cdef bint is_at_the_end = model.problem.noise.is_at_the_end
    cdef Stack G = local_at(model, 1 + i, 0), change = cleared(work.change)
    cdef Stack B = stack_at(input_row(lq, k, i), 1, G.rows, G.rows)
    cdef Stack S = stack_at(mixed_row(lq, k, i), 1, G.rows, G.rows)
    add_moments(model, change, 1, k, 1 + i)
    add_product(change, 1, work.later, G)
    if lq.is_curved:
        add_product(cleared(pushed_by(model, i)), 1, change, adjoint(work.forces))
    add_product(change, -1, G, work.from_here)
    if lq.is_curved:
        add_stack(cleared(B), 1, G)
        add_product(cleared(S), 1, adjoint(change), work.forces)
    if lq.is_curved and is_at_the_end:
        add_product(S, 1, adjoint(G), nth(work.singles, 1))
        add_stack(cleared(nth(S, 1)), 1, G)
        add_product(cleared(nth(B, 1)), 1, work.forces, adjoint(change))
        add_stack(pushed_by(model, i), 1, nth(B, 1))
    elif lq.is_curved:
        add_product(S, -1, work.forces, adjoint(change))
    if is_at_the_end:
        add_product(change, 1, G, work.whole)
    cdef Py_ssize_t row = (k if i < lq.signals else lq.steps - 1) * lq.signals + i
    add_errors(model, member, change, corner(work.jacobian, row, 0).entries)


cdef inline void add_step_curvature(Model* model, Py_ssize_t k) noexcept nogil:
    """To the R of the problem's own LQ."""
    cdef NoiseWork* work = <NoiseWork*> model.noise_work
    cdef const Noise* noise = &model.problem.noise
    cdef Py_ssize_t inputs = model.lq.inputs, i, j, block
    cdef Stack by_unitary = cleared(nth(work.singles, 2))  # and then by each moment
    cdef double* entry
    add_product(by_unitary, 1, work.from_here, adjoint(work.forces))
    add_product(by_unitary, 1, adjoint(work.later), work.forces)
    if noise.is_at_the_end:
        add_stack(by_unitary, 1, nth(work.singles, 1))
    for block in range(noise.moments):
        dot_rows(
            nth(by_unitary, 1 + block).entries, Block(work.forces.entries, noise.modes),
            mode_weights(noise, k, block), numbers_in(by_unitary), noise.modes,
        )
    for i in range(inputs):
        for j in range(i, inputs):
            entry = model.lq.R + (k * inputs + i) * inputs + j
            entry[0] += inner(local_at(model, 1 + i, 0), pushed_by(model, j))
            entry[0] += inner(local_at(model, 1 + j, 0), pushed_by(model, i))
            for block in range(1 + noise.moments):
                entry[0] += inner(
                    local_at(model, second_set(inputs, i, j), block), nth(by_unitary, block)
                )


cdef inline void linearise_noise(Model* model, Py_ssize_t member) noexcept nogil:
    cdef NoiseWork* work = <NoiseWork*> model.noise_work
    cdef Py_ssize_t rows = model.lq.steps * model.lq.signals + model.problem.statics, k, i
    work.lq.is_curved = model.lq.is_curved
    memset(work.jacobian.entries, 0, rows * work.jacobian.stride * sizeof(double))
    integrate_modes(model, &model.base, member)
    if work.lq.is_curved:
        find_forces(model, member)
    begin_member(model, member)
    add_stack(cleared(work.later), 1, work.whole)
    for k in range(model.lq.steps):
        cross_noisy_step(model, &model.base, k, 1 + work.lq.is_curved)
        add_stack(cleared(work.from_here), 1, work.later)
        add_moments(model, work.later, -1, k, 0)
        for i in range(model.lq.inputs):
            differentiate_input(model, member, k, i)
        if work.lq.is_curved:
            add_step_curvature(model, k)
