"""The horizon of the paper's controller, which may apply any Hamiltonian. A plan is its path."""

from libc.float cimport DBL_EPSILON
from libc.math cimport M_PI_4, fabs
from libc.string cimport memcpy, memmove, memset

from derived.potentials.clearance cimport tilt
from qgen._core.algebra.kets cimport (
    add_hamiltonian, amplitude, copy_ket, exponential, length, logarithm, make_tangent, normalise,
    overlap, rotate,
)
from qgen._core.descriptions cimport read_chain
from qgen._core.interface cimport Chain, ChainKernel, Objective, Term, contents
from qgen._core.mpc.goals cimport follow_preview, is_end_smooth
from qgen._core.mpc.estimator cimport learn
from qgen._core.mpc.predictor cimport ORDER, predict
from qgen._core.mpc.state cimport Loop, Preview, end_ket, remembered

ctypedef struct FreeModel:
    const ChainKernel* kernel
    Chain chain
    amplitude* intended  # the applied Hamiltonian, before the disturbance is taken off
    amplitude* ghosts  # (2), and the predicted state
    double* changes  # (ORDER + 1): the last steps' changes to their shifted plans, latest first
    # For a moving end:
    Chain bare_chain  # without terms
    Objective* bare
    double end_smoothness
    Term* tilts
    Preview sides[2]
    double* band
    amplitude* frames


cdef inline bint prepare(Loop* loop, const double* velocity) noexcept nogil:
    return True


cdef inline void shift_plan(Loop* loop, FreeModel* model) noexcept nogil:
    """Drop the first node and append one. Then turn the whole plan onto the measured state."""
    cdef Py_ssize_t size = loop.levels, last = loop.steps, r
    cdef amplitude* plan = <amplitude*> loop.plan
    cdef amplitude* end = plan + last * size
    cdef amplitude* predicted = model.ghosts + 2 * size
    cdef amplitude mirror
    if loop.clock.has_stepped:
        memmove(plan, plan + size, last * size * sizeof(amplitude))
        if model.chain.quadrature[last].stiffness == 0:  # a free end coasts on
            mirror = 2 * overlap(end, end - 2 * size, size)
            for r in range(size):
                end[r] = mirror * end[r] - end[r - 2 * size]
    copy_ket(predicted, plan, size)
    logarithm(loop.tangent, predicted, loop.state, size)
    rotate(plan, last + 1, predicted, loop.tangent, 1, size)
    copy_ket(plan, loop.state, size)
    if loop.observes and loop.clock.is_steady:
        learn(loop, predicted, loop.tangent, loop.wall_count)


cdef inline void extrapolate(Loop* loop, FreeModel* model) noexcept nogil:
    """Turn `guess` from the last plan into the shifted one plus the change that this step is
    expected to make to it, which saves iterations."""
    cdef Py_ssize_t size = loop.levels, count = loop.size // 2, start, node, r, age
    cdef amplitude* plan = <amplitude*> loop.plan
    cdef amplitude* guess = <amplitude*> loop.guess
    cdef amplitude* shifted = <amplitude*> loop.shifted
    cdef amplitude* changes = <amplitude*> model.changes
    cdef amplitude onto_solved, onto_shifted
    for node in range(loop.steps + 1):
        start = node * size
        onto_solved = overlap(guess + start, plan + start, size) if node else 0
        onto_shifted = overlap(shifted + start, plan + start, size) if node else 0
        for r in range(start, start + size):
            for age in range(ORDER, 0, -1):
                changes[age * count + r] = onto_shifted * changes[(age - 1) * count + r]
            changes[r] = onto_solved * guess[r] - onto_shifted * shifted[r]
            shifted[r] = plan[r]
    predict(loop.guess, loop.plan, model.changes, loop.size, loop.tuning.steady_steps > ORDER + 1)


cdef inline void place_ghost(
    Loop* loop, FreeModel* model, const amplitude* velocity
) noexcept nogil:
    """One step back along the given velocity, or along that of the last Hamiltonian."""
    cdef Py_ssize_t size = loop.levels, r, s
    for r in range(size):
        loop.tangent[r] = velocity[r] * loop.step_length if velocity else 0
        for s in range(0 if velocity else size):
            loop.tangent[r] -= 1j * model.intended[r * size + s] * loop.state[s]
    make_tangent(loop.tangent, loop.state, size)
    exponential(model.ghosts, loop.state, loop.tangent, -1, size)


cdef inline void shift(Loop* loop, const double* velocity) noexcept nogil:
    memcpy(loop.guess, loop.plan, loop.size * sizeof(double))
    shift_plan(loop, <FreeModel*> loop.model)
    place_ghost(loop, <FreeModel*> loop.model, <const amplitude*> velocity)
    extrapolate(loop, <FreeModel*> loop.model)


cdef inline void tabulate_tilt(
    const double* parameters, double smoothing, Py_ssize_t count, const double* inputs, double* jets
) noexcept nogil:
    cdef double jet[3]
    cdef Py_ssize_t node, entry
    for node in range(count):
        tilt(inputs[node], inputs[count + node], smoothing, jet)
        for entry in range(3):
            jets[entry * count + node] = jet[entry]


cdef inline void set_tilts(Loop* loop, FreeModel* model, bint is_followed) noexcept nogil:
    """Cancel the smoothness term's gradient on the end's own path, which so becomes the minimum."""
    cdef Py_ssize_t size = loop.levels, node, side, r, s
    cdef const amplitude* frame
    cdef const amplitude* gradient
    cdef double slope
    model.kernel.set_clock(model.bare, loop.time)
    model.kernel.write(model.bare, <double*> end_ket(loop, 0), <double*> loop.ends)
    model.end_smoothness = is_followed * model.bare.evaluate(model.bare)
    model.bare.linearise(model.bare)
    model.kernel.export(model.bare, model.band, <double*> model.frames)
    for node in range(loop.steps + 1):
        frame = model.frames + node * size * size
        gradient = <const amplitude*> model.bare.gradient + node * (size - 1)
        memset(loop.tangent, 0, size * sizeof(amplitude))
        for r in range(size - 1 if is_followed else 0):
            for s in range(size):
                loop.tangent[s] += gradient[r] * frame[(r + 1) * size + s]
        slope = length(loop.tangent, size)
        if not normalise(loop.tangent, size):
            slope = 0
        for side in range(2):
            exponential(
                model.sides[side].kets + node * size, frame, loop.tangent,
                (1 - 2 * side) * M_PI_4 * (slope > 0), size,
            )
            (<double*> model.tilts[side].weights)[node] = (side - 0.5) * slope


cdef inline void aim(Loop* loop, bint is_at_the_end, bint has_new_weights) noexcept nogil:
    cdef FreeModel* model = <FreeModel*> loop.model
    if model.bare:
        set_tilts(loop, model, is_at_the_end and is_end_smooth(loop))
    if model.bare or has_new_weights:
        model.kernel.reweigh(loop.f)
    model.kernel.set_clock(loop.f, loop.time)


cdef inline void write(Loop* loop, double* plan) noexcept nogil:
    cdef FreeModel* model = <FreeModel*> loop.model
    model.kernel.write(loop.f, plan, <double*> model.ghosts)


cdef inline bint read(Loop* loop, double* plan) noexcept nogil:
    cdef bint is_resolved = (<FreeModel*> loop.model).kernel.read(loop.f, <double*> loop.path)
    if plan:
        memcpy(plan, loop.path, loop.size * sizeof(double))
    return is_resolved


cdef inline void brake(Loop* loop, double* plan, Py_ssize_t node) noexcept nogil:
    cdef amplitude* kets = <amplitude*> plan
    cdef Py_ssize_t later
    for later in range(node + 1, loop.steps + 1):
        copy_ket(kets + later * loop.levels, kets + node * loop.levels, loop.levels)


cdef inline double last_height(Loop* loop) noexcept nogil:
    cdef double costs[3]
    (<FreeModel*> loop.model).kernel.node_costs(loop.f, loop.steps, costs)
    return costs[1] + costs[2]


cdef inline double finish(Loop* loop, double* value, bint comes_to_rest) noexcept nogil:
    cdef FreeModel* model = <FreeModel*> loop.model
    cdef Py_ssize_t size = loop.levels, r
    cdef double steps = loop.steps
    cdef double costs[3]
    logarithm(loop.tangent, loop.path, loop.path + size, size)
    memset(model.intended, 0, size * size * sizeof(amplitude))
    add_hamiltonian(model.intended, 1, loop.path, loop.tangent, size)
    for r in range(size * size):
        (<amplitude*> loop.output)[r] = (model.intended[r] - loop.disturbance[r]) * (
            1 / loop.step_length
        )
    if comes_to_rest:
        memset(model.intended, 0, size * size * sizeof(amplitude))
    model.kernel.node_costs(loop.f, 0, costs)
    value[0] -= model.end_smoothness
    # Second differences of a few roundings are none, however much short steps make them weigh.
    if fabs(loop.f.parts[0]) <= (64 * DBL_EPSILON * steps * steps) ** 2:
        value[0] -= loop.f.parts[0]
        return costs[1]
    return costs[0] + costs[1]


cdef inline list describe(Loop* loop, dict arrays, object source):
    kernel, chain = source
    cdef FreeModel* model = <FreeModel*> remembered(arrays, "_model", sizeof(FreeModel))
    cdef list kept = read_chain(&model.chain, chain)
    cdef size_t ket = model.chain.levels * sizeof(amplitude)
    model.kernel = <const ChainKernel*> contents(kernel)
    model.intended = <amplitude*> remembered(arrays, "intended", model.chain.levels * ket)
    model.ghosts = <amplitude*> remembered(arrays, "_ghosts", 3 * ket)
    model.changes = <double*> remembered(arrays, "changes", (ORDER + 1) * model.chain.nodes * ket)
    memcpy(model.ghosts, model.chain.ghosts, 2 * ket)
    loop.model, loop.terms = model, &model.chain.terms
    loop.tolerance, loop.size = 1e-4, 2 * model.chain.levels * model.chain.nodes
    loop.prepare, loop.shift, loop.aim, loop.write, loop.read = prepare, shift, aim, write, read
    loop.brake, loop.last_height, loop.finish = brake, last_height, finish
    return kept


cdef inline int create(Loop* loop, dict arrays) except -1:
    cdef FreeModel* model = <FreeModel*> loop.model
    cdef size_t path = loop.size * sizeof(double)
    cdef Py_ssize_t side
    if loop.end_track.length:
        model.tilts = <Term*> loop.terms.items + loop.terms.count - 2
        for side in range(2):
            model.sides[side] = Preview(
                &loop.time, loop.step_length, <amplitude*> remembered(arrays, f"_side{side}", path)
            )
            follow_preview(model.tilts + side, model.sides + side)
        model.band = <double*> remembered(arrays, "_band", 6 * loop.levels * path)
        model.frames = <amplitude*> remembered(arrays, "_frames", loop.levels * path)
        model.bare_chain = model.chain
        model.bare_chain.terms.count = 0
        model.bare = model.kernel.create(&model.bare_chain)
        loop.workspaces[1] = model.bare
    loop.workspaces[0] = loop.f = model.kernel.create(&model.chain)
    if not loop.f or (loop.end_track.length and not model.bare):
        raise MemoryError
    return 0
