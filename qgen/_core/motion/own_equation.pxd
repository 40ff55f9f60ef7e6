"""The fourth-order equation of a user's Lagrangian, and what that adds to a node of a march."""

from libc.math cimport NAN
from libc.string cimport memcpy, memset

from derived.motion.own_equation cimport (
    KET_FA, KET_FORCE, KET_FPSI, KET_FV, KETS, equation_factors, rate_factors, slope_factors,
)
from qgen._core.algebra.band cimport B
from qgen._core.algebra.dense cimport Block, eliminate_rows, substitute_back, substitute_forward
from qgen._core.algebra.frames cimport TangentFrame, make_frame, real_basis
from qgen._core.algebra.lanes cimport Complex, inner, pair, real_product
from qgen._core.algebra.levels cimport N
from qgen._core.interface cimport (
    ACCELERATION, FIRST_LEVEL, STATE, VELOCITY, Braket, Constants, Lagrangian,
)
from qgen._core.intrinsic.brakets cimport (
    D, Brakets, add_ket_derivatives, add_slopes, find_jet, forget_derivatives, value_of,
)
from qgen._core.motion.workspace cimport FlowWorkspace, add_multiple, find_force, make_tangent

cdef extern from *:
    const double UNSMOOTHED "1e-60"  # keeps the derivatives of a kink finite

# The kets that the equation is written in, their brackets, and room for derived factors.
ctypedef struct Kets:
    Complex at[KETS][N]
    double products[KETS][2 * KETS]
    double factors[7][2 * KETS]


cdef inline void find_products(Kets* kets) noexcept nogil:
    cdef Py_ssize_t a, b
    memset(kets.factors, 0, sizeof(kets.factors))
    for a in range(KETS):
        for b in range(a, KETS):
            (<Complex*> kets.products[a])[b] = inner(kets.at[a], kets.at[b], N)


cdef inline void add_combination(Complex* result, const Kets* kets, Py_ssize_t row) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(KETS):
        add_multiple(result, (<const Complex*> kets.factors[row])[index], kets.at[index])


cdef inline void add_formula(
    FlowWorkspace* work, double time, const Complex* state, const Complex* velocity,
    const Complex* acceleration, Py_ssize_t side, double weight,
) noexcept nogil:
    """Add a multiple of its derivatives to those that the workspace holds, and keep its jet."""
    cdef Brakets* brakets = work.brakets
    brakets.kets[<int> STATE], brakets.kets[<int> VELOCITY] = state, velocity
    brakets.kets[<int> ACCELERATION] = acceleration
    find_jet(brakets, time * work.flow.constants.time_unit, UNSMOOTHED, work.jet)
    add_ket_derivatives(brakets, side, weight * brakets.lagrangian.factor, work.jet)


cdef inline void divide_by_inertia(
    FlowWorkspace* work, const Complex* state, Complex* tangent
) noexcept nogil:
    """Solve with the formula's Hessian by A, on the tangent space. NaN if that is singular."""
    cdef TangentFrame frame
    cdef Complex* basis = <Complex*> work.hessian
    cdef double* inertia = <double*> work.work
    cdef Block rows = Block(inertia, B), factor = Block(inertia + B * B, B)
    cdef double pulled[D]
    cdef double solution[B]
    cdef double inverses[B]
    cdef Py_ssize_t r, s
    make_frame(&frame, state)
    real_basis(&frame, basis)
    memset(inertia, 0, B * B * sizeof(double))
    for s in range(B):
        solution[s] = real_product(basis + s * N, tangent, D)
        for r in range(D):
            pulled[r] = real_product(work.brakets.half_hessian[3 * D + r] + 3 * D, basis + s * N, D)
        for r in range(B):
            inertia[r * B + s] += real_product(basis + r * N, pulled, D)
            inertia[s * B + r] += real_product(basis + r * N, pulled, D)
    if eliminate_rows(rows, factor, inverses, B, B, False):
        substitute_forward(factor, inverses, B, B, False, solution)
        substitute_back(factor, B, B, False, solution)
    else:
        solution[0] = NAN
    memset(tangent, 0, N * sizeof(Complex))
    for s in range(B):
        add_multiple(tangent, pair(solution[s], 0), basis + s * N)


cdef inline void find_gradient_rates(
    FlowWorkspace* work, Kets* kets, Complex[N]* rates
) noexcept nogil:
    """The formula's gradients and their rates, by Leibniz's rule. `rates` are `rate_factors`'s."""
    cdef const Lagrangian* lagrangian = work.brakets.lagrangian
    cdef const Complex* moving[3][4]  # by the order of the rate, and by `Argument`
    cdef Complex gradients[3][4][N]
    cdef Complex still[N]
    cdef const Braket* braket
    cdef double* changes = work.rates
    cdef double* slopes = work.rates + 2 * lagrangian.count
    cdef double share, slope
    cdef Py_ssize_t index, order, k
    memset(still, 0, sizeof(still))
    memset(gradients, 0, sizeof(gradients))
    memset(changes, 0, 2 * lagrangian.count * sizeof(double))
    for k in range(3):
        moving[0][k], moving[1][k], moving[2][k] = kets.at[k], rates[k], rates[4 + k]
        moving[k][<int> FIRST_LEVEL] = &still[0] if k else &work.brakets.first_level[0]
    for index in range(lagrangian.count):
        braket = lagrangian.brakets + index
        for order in range(1, 3):
            for k in range(order + 1):
                changes[2 * index + order - 1] += (1 + (0 < k < order)) * value_of(
                    braket, moving[k][braket.bra], moving[order - k][braket.ket]
                )
    lagrangian.kernel.rates(
        lagrangian.parameters, UNSMOOTHED, work.brakets.inputs, changes,
        work.flow.constants.time_unit, slopes,
    )
    for index in range(lagrangian.count):
        braket = lagrangian.brakets + index
        for order in range(3):
            for k in range(order + 1):
                slope = slopes[2 * index + k - 1] if k else work.jet[1 + index]
                add_slopes(
                    gradients[order][braket.bra], gradients[order][braket.ket],
                    (1 + (0 < k < order)) * lagrangian.factor * slope, braket,
                    moving[order - k][braket.bra], moving[order - k][braket.ket],
                )
    memcpy(kets.at[<int> KET_FPSI], gradients[0][<int> STATE], sizeof(still))
    for order in range(3):
        memcpy(kets.at[KET_FA + order], gradients[order][<int> ACCELERATION], sizeof(still))
        if order < 2:
            memcpy(kets.at[KET_FV + order], gradients[order][<int> VELOCITY], sizeof(still))


cdef inline void find_equation(
    FlowWorkspace* work, double time, const double* state, Kets* kets, Complex[N]* rates,
    double* values,
) noexcept nogil:
    """Leaves the factors of the equation, the moment and the momentum in `kets`."""
    cdef Constants given = work.flow.constants
    cdef Py_ssize_t row
    memset(kets, 0, sizeof(Kets))
    memset(rates, 0, 7 * N * sizeof(Complex))
    memcpy(kets.at, state, 4 * N * sizeof(Complex))
    find_products(kets)
    rate_factors(kets.products, kets.factors)
    for row in range(7):
        add_combination(rates[row], kets, row)
    find_force(work, time, kets.at[0], kets.at[<int> KET_FORCE])
    forget_derivatives(work.brakets)
    add_formula(work, time, kets.at[0], kets.at[1], kets.at[2], 0, 1)
    find_gradient_rates(work, kets, rates)
    find_products(kets)
    equation_factors(
        kets.products, work.flow.lagrangian.factor * work.jet[0], given.time_unit,
        given.length_unit, given.tension, kets.factors, values,
    )


cdef inline void own_rates(
    FlowWorkspace* work, double time, const double* state, double* result
) noexcept nogil:
    cdef Kets kets
    cdef Complex rates[7][N]
    cdef Complex rest[N]
    cdef double values[2]
    find_equation(work, time, state, &kets, rates, values)
    memset(rest, 0, sizeof(rest))
    add_combination(rest, &kets, 0)
    divide_by_inertia(work, kets.at[0], rest)
    add_multiple(rates[3], pair(-1, 0), rest)
    memcpy(result, rates, 4 * sizeof(rest))


cdef inline void own_conserved(
    FlowWorkspace* work, double time, const double* state, double* values, double* result
) noexcept nogil:
    cdef Kets kets
    cdef Complex rates[7][N]
    cdef Py_ssize_t row
    find_equation(work, time, state, &kets, rates, values)
    memset(result, 0, 2 * N * sizeof(Complex))
    for row in range(2):
        add_combination(<Complex*> result + row * N, &kets, 1 + row)


cdef inline void find_node_slopes(
    FlowWorkspace* work, double time, const Complex* state, const Complex* arrival,
    const Complex* difference, Complex[N]* slopes,
) noexcept nogil:
    """The tangent gradients of the formula's share of an inner node's term: by log(prev), by
    log(next), and by the state when those are carried along in parallel."""
    cdef Kets kets
    cdef Complex[N]* gradient = work.brakets.gradient
    cdef Py_ssize_t side
    memset(&kets, 0, sizeof(Kets))
    memset(slopes, 0, 3 * N * sizeof(Complex))
    memcpy(kets.at[0], state, sizeof(kets.at[0]))
    memcpy(kets.at[1], arrival, sizeof(kets.at[0]))
    memcpy(kets.at[2], difference, sizeof(kets.at[0]))
    forget_derivatives(work.brakets)
    for side in range(2):
        add_multiple(kets.at[1], pair(side, 0), difference)
        memset(gradient, 0, sizeof(work.brakets.gradient))
        add_formula(work, time, state, kets.at[1], difference, side, 0.5)
        memcpy(kets.at[<int> KET_FPSI], gradient[0], sizeof(kets.at[0]))
        memcpy(kets.at[<int> KET_FV], gradient[1 + side], sizeof(kets.at[0]))
        memcpy(kets.at[<int> KET_FA], gradient[3], sizeof(kets.at[0]))
        find_products(&kets)
        slope_factors(kets.products, kets.factors)
        add_combination(slopes[2], &kets, 0)
        add_multiple(slopes[side], pair(2 * side - 1, 0), gradient[1 + side])
        add_multiple(slopes[0], pair(1, 0), gradient[3])
        add_multiple(slopes[1], pair(1, 0), gradient[3])
    for side in range(2):
        make_tangent(slopes[side], state)
