"""The whole intrinsic action, as an Objective for Newton's method."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, allocate
from qgen._core.algebra.band cimport B, TAIL, WIDTH, Factor, Panel, eliminate, solve_band
from qgen._core.algebra.frames cimport TangentFrame, embed, make_frame
from qgen._core.algebra.lanes cimport (
    LANES, ZERO, Complex, each, get_lane, lanes, plus, scaled, set_lane, splat, total,
)
from qgen._core.algebra.levels cimport N
from qgen._core.algebra.narrow_band cimport (
    IS_NARROW, NarrowFactor, NarrowPanel, eliminate_narrow, load_narrow, solve_narrow,
)
from qgen._core.algebra.qubit_band cimport QubitFactor, factorise_qubit, solve_qubit
from qgen._core.algebra.vectors cimport longest
from qgen._core.interface cimport Chain, Objective, Terms
from qgen._core.intrinsic.action cimport (
    Sums, add_jacobian, add_residual, measure_difference, measure_edge, start_jet,
)
from qgen._core.intrinsic.brakets cimport jet_size
from qgen._core.intrinsic.own_lagrangian cimport (
    add_own_derivatives, add_own_value, take_over, value_at_rest,
)
from qgen._core.intrinsic.speed_limit cimport add_limit
from qgen._core.intrinsic.workspace cimport (
    ChainWorkspace, Derivatives, has_own, lay_out, set_clock,
)
from qgen._core.potentials.chain_rule cimport add_derivatives
from qgen._core.potentials.tables cimport tabulate


cdef inline void node_costs(Objective* objective, Py_ssize_t node, double* costs) noexcept nogil:
    cdef ChainWorkspace* work = <ChainWorkspace*> objective
    cdef const Terms* terms = &work.chain.terms
    cdef Py_ssize_t row = node % work.length, lane = node // work.length, index
    cdef lanes resting
    costs[0], costs[1], costs[2] = each(work.rows[row].jet)[lane], 0, 0
    if has_own(work.chain):
        resting = value_at_rest(
            &work.own, work.own.jets + 2 * work.length * jet_size(work.own.lagrangian),
            work.trial + row, work.own.rows[row].time + work.chain.constants.time_unit,
        )
        costs[2] = work.chain.quadrature[0].after * each(&resting)[lane]
    for index in range(terms.count):
        if terms.items[index].only_node < 0:
            costs[1] += terms.items[index].weights[0] * each(work.tables[index].jets + row)[lane]


cdef inline double evaluate(Objective* objective) noexcept nogil:
    cdef ChainWorkspace* work = <ChainWorkspace*> objective
    cdef const Terms* terms = &work.chain.terms
    cdef lanes smoothness = ZERO, own_size = ZERO, limit = ZERO, forces = ZERO
    cdef Py_ssize_t row, index
    for row in range(-1, work.length):
        measure_edge(work.edges + row, work.trial + row)
    for row in range(work.length):
        measure_difference(work.rows + row, work.edges + row)
        start_jet(work.rows + row, work.edges + row, &work.chain.constants)
        if has_own(work.chain):
            own_size += add_own_value(
                &work.own, row, work.rows + row, work.trial + row, work.edges + row,
                objective.smoothing,
            )
        if work.penalty:
            limit += add_limit(work, work.rows + row, work.edges + row)
            forces += work.rows[row].force
        smoothness += work.rows[row].jet[0]
    cdef double action = total(smoothness), size = max(fabs(action), total(own_size)), part
    objective.parts[0], objective.scale = action, fabs(action)
    for index in range(terms.count):
        part = tabulate(
            work.tables + index, terms.items + index, work.trial.ket, N + 1, objective.smoothing
        )
        objective.parts[1 + index] = part
        objective.scale += fabs(part)
        action += part
    # Every second difference carries an error of a few roundings, which weighs K^3.
    cdef double steps = work.chain.nodes - 1
    cdef double rounding = 4 * DBL_EPSILON * steps * sqrt(steps)
    objective.noise = 32 * DBL_EPSILON * (objective.scale + total(own_size)) + rounding * (
        2 * sqrt(size) + 100 * steps * rounding
    )
    if work.penalty:
        action += total(limit)
        objective.noise += 4 * DBL_EPSILON * (total(limit) + total(forces) / work.chain.speed_limit)
    return action


cdef inline void store(ChainWorkspace* work, Sums* sums, Py_ssize_t row) noexcept nogil:
    """Move a finished row's sums to their nodes, while they are still in the cache.

    The first and the last row of a chunk get a share from the neighbouring chunk too.
    """
    cdef bint adds = row >= work.length - 1
    cdef Py_ssize_t lane, node, index
    cdef double* entries
    for lane in range(LANES):
        node = lane * work.length + row
        if 0 <= node < work.chain.nodes:
            entries = <double*> (work.derivatives + node)
            if adds and (row == work.length or lane < LANES - 1):
                for index in range(B + B * WIDTH):
                    entries[index] += each(sums)[index * LANES + lane]
            else:
                get_lane(entries, sums, lane, B + B * WIDTH)
    for index in range(B + B * WIDTH):
        (<lanes*> sums)[index] = ZERO


cdef inline void detach(ChainWorkspace* work, Py_ssize_t node) noexcept nogil:
    """Give a fixed node or a ghost an identity for its block, and no coupling to the others."""
    cdef Py_ssize_t block, r, s
    memset(work.derivatives + node, 0, sizeof(Derivatives))
    for r in range(B):
        work.derivatives[node].hessian[r][r] = 1
        for block in range(1, min(2, node) + 1):
            for s in range(B):
                work.derivatives[node - block].hessian[r][block * B + s] = 0


cdef inline void linearise(Objective* objective) noexcept nogil:
    cdef ChainWorkspace* work = <ChainWorkspace*> objective
    cdef const Chain* chain = work.chain
    cdef bint has_brakets = has_own(chain) and not chain.lagrangian.is_isotropic
    cdef Sums* sums[3]
    cdef Py_ssize_t row, node, index
    work.base, work.trial = work.trial, work.base
    sums[:] = [work.sums, work.sums + 1, work.sums + 2]
    for row in range(work.length):
        if has_brakets:
            add_own_derivatives(sums, &work.own, row, work.base + row, work.edges + row)
        if not has_brakets or longest(each(work.rows[row].jet + 1), 9 * LANES):
            add_residual(sums, work.rows + row, work.base + row, work.edges + row)
            add_jacobian(sums, work.rows + row, work.base + row - 1, work.edges + row - 1)
        for index in range(chain.terms.count):
            add_derivatives(
                work.tables + index, chain.terms.items + index, row, work.base + row, NULL,
                work.base[row].ket, sums[1].gradient, sums[1].hessian[0], WIDTH,
            )
        store(work, sums[0], row - 1)
        sums[0], sums[1], sums[2] = sums[1], sums[2], sums[0]
    store(work, sums[0], work.length - 1)
    store(work, sums[1], work.length)
    for node in range(chain.nodes + 2):
        if node >= chain.nodes or chain.fixed[node]:
            detach(work, node)
        for index in range(B):
            objective.gradient[node * B + index] = work.derivatives[node].gradient[index]


cdef inline void load_panel(
    Panel* panel, const ChainWorkspace* work, Py_ssize_t node, double shift
) noexcept nogil:
    cdef Py_ssize_t r, s
    for r in range(B):
        for s in range(WIDTH):
            panel.rows[r][s] = work.derivatives[node].hessian[r][s]
        panel.rows[r][r] += shift


cdef inline bint factorise_narrow(ChainWorkspace* work, double shift) noexcept nogil:
    cdef NarrowPanel panels[3]
    cdef NarrowPanel* panel = panels
    cdef NarrowPanel* next = panel + 1
    cdef NarrowPanel* last = panel + 2
    cdef Py_ssize_t node
    load_narrow(panel, work.derivatives[0].hessian[0], shift)
    load_narrow(next, work.derivatives[1].hessian[0], shift)
    for node in range(work.chain.nodes):
        load_narrow(last, work.derivatives[node + 2].hessian[0], shift)
        if not eliminate_narrow(panel, <NarrowFactor*> work.factors + node, next, last):
            return False
        panel, next, last = next, last, panel
    return True


cdef inline bint factorise(Objective* objective, double shift) noexcept nogil:
    cdef ChainWorkspace* work = <ChainWorkspace*> objective
    cdef Panel* panel = work.panels
    cdef Panel* next = panel + 1
    cdef Panel* last = panel + 2
    cdef Py_ssize_t node
    shift *= objective.mass
    if B == 2:
        return factorise_qubit(
            <QubitFactor*> work.factors, work.derivatives.hessian[0], B + B * WIDTH,
            work.chain.nodes, shift,
        )
    if IS_NARROW:
        return factorise_narrow(work, shift)
    memset(panel, 0, 3 * sizeof(Panel))  # a failed attempt may have left NaN in the padding
    load_panel(panel, work, 0, shift)
    load_panel(next, work, 1, shift)
    for node in range(work.chain.nodes):
        load_panel(last, work, node + 2, shift)
        if not eliminate(panel, <Factor*> work.factors + node, next, last):
            return False
        panel, next, last = next, last, panel
    return True


cdef inline void substitute(Objective* objective, double* vector) noexcept nogil:
    cdef ChainWorkspace* work = <ChainWorkspace*> objective
    cdef Py_ssize_t node
    for node in range(work.chain.nodes):
        if work.chain.fixed[node]:
            memset(vector + node * B, 0, B * sizeof(double))
    memset(vector + work.chain.nodes * B, 0, TAIL * sizeof(double))
    if B == 2:
        solve_qubit(<QubitFactor*> work.factors, work.chain.nodes, vector)
    elif IS_NARROW:
        solve_narrow(<NarrowFactor*> work.factors, work.chain.nodes, vector)
    else:
        solve_band(<Factor*> work.factors, work.chain.nodes, vector)


cdef inline void move(Objective* objective, const double* step, double length) noexcept nogil:
    cdef ChainWorkspace* work = <ChainWorkspace*> objective
    cdef Complex tangent[N - 1]
    cdef Complex ket[N]
    cdef Py_ssize_t row, lane, node, r, nodes = work.chain.nodes
    for row in range(-1, work.length + 1):
        for lane in range(LANES):
            node = lane * work.length + row
            set_lane(tangent, lane, step + B * (node if 0 <= node < nodes else nodes), B)
        embed(work.base + row, tangent, ket)
        for r in range(N):
            ket[r] = plus(work.base[row].ket[r], scaled(splat(length), ket[r]))
        make_frame(work.trial + row, ket)


cdef inline void keep(Objective* objective) noexcept nogil:
    cdef ChainWorkspace* work = <ChainWorkspace*> objective
    memcpy(work.kept - 1, work.base - 1, (work.length + 2) * sizeof(TangentFrame))


cdef inline void recall(Objective* objective) noexcept nogil:
    cdef ChainWorkspace* work = <ChainWorkspace*> objective
    memcpy(work.trial - 1, work.kept - 1, (work.length + 2) * sizeof(TangentFrame))


cdef inline Objective* create(const Chain* chain) noexcept nogil:
    """A new workspace, or NULL if there is no memory for it."""
    cdef ChainWorkspace measured
    cdef Arena arena = Arena(NULL, sizeof(ChainWorkspace))
    lay_out(&measured, &arena, chain)
    if not allocate(&arena, sizeof(ChainWorkspace)):
        return NULL
    cdef ChainWorkspace* work = <ChainWorkspace*> arena.memory
    lay_out(work, &arena, chain)

    cdef Py_ssize_t lane, row, node, last = chain.nodes - 1
    for lane in range(LANES):
        for row in range(-1, work.length):
            node = lane * work.length + row
            each(&work.edges[row].counts)[lane] = (
                chain.ghost_counts[0] if node < 0
                else chain.ghost_counts[1] if node == last
                else node < last
            )
            if row >= 0 and node <= last:
                set_lane(work.rows + row, lane, <const double*> (chain.quadrature + node), 3)
    for row in range(work.length if has_own(chain) else 0):
        take_over(&work.own, row, work.rows + row)

    cdef Objective* objective = &work.objective
    cdef double steps = last
    objective.size = chain.nodes * B + TAIL
    objective.cost = chain.nodes * (7.0 * B * B * B + (200 + 6 * B * B) * (5 + chain.terms.count))
    objective.cost += chain.nodes * 30.0 * N * N * (N + chain.lagrangian.pair_count) * (
        chain.lagrangian.count > 0
    )
    objective.mass = 1 / steps
    objective.longest_step = 0.5
    objective.least_shift = 1e-9 + 64 * DBL_EPSILON * steps * steps * steps * steps
    objective.evaluate = evaluate
    objective.linearise = linearise
    objective.factorise = factorise
    objective.substitute = substitute
    objective.move = move
    objective.keep = keep
    objective.recall = recall
    set_clock(objective, 0)
    return objective
