"""The coefficients of a Hamiltonian's terms in one exponential, and their derivatives by inputs.

A step is one exponential, or several if the Hamiltonian depends on the time.
"""

from libc.math cimport isfinite
from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, take, take_doubles
from qgen._core.descriptions cimport doubles, indices, zeroed
from qgen._core.interface cimport CoefficientKernel, contents
from qgen._core.ocp.problem cimport ControlProblem, input_count
from qgen._core.potentials.jets cimport second_entry

# It is that of the sum of weight * H(time).
ctypedef struct Exponential:
    double times[2]
    double weights[2]

ctypedef struct Coefficient:
    CoefficientKernel kernel  # NULL if it is its one control, or 1
    Py_ssize_t amplitudes  # that it reads. Its last variable is the time scale.
    Py_ssize_t count  # of the inputs that it reads
    const Py_ssize_t* inputs
    const Py_ssize_t* variables  # that each of those adds to
    # Behind a line an amplitude is a sum of inputs, each times a mode that changes within the step.
    const double* modes  # (members or 1, exponentials, 2, inputs), or NULL
    Py_ssize_t mode_width
    Py_ssize_t member_stride
    const Exponential* first_exponential
    double unit  # of an amplitude
    bint is_timed
    Py_ssize_t constant_count
    bint varies  # if so, each member has constants of its own
    const double* constants
    Py_ssize_t pieces  # of its envelope, if any
    Py_ssize_t piece_size
    const double* envelope  # each piece's knot and polynomial, which are the last constants

# An exponential's generator is the sum of the terms' operators, each times its coefficient.
ctypedef struct Generators:
    Py_ssize_t inputs
    Py_ssize_t terms
    const Coefficient* coefficients
    const Exponential* exponentials
    const Py_ssize_t* first_exponentials  # of each step, and one more
    double greatest_radius

# One coefficient at given inputs.
ctypedef struct Factor:
    double value
    double* slopes  # (count,)
    double* curvature  # (count, count), upper triangle
    double* arguments  # the kernel's variables, and its constants
    double* jet
    double* rates  # (count,): of each input's variable
    Py_ssize_t member


cdef inline Coefficient read_coefficient(source) except *:
    cdef Coefficient term
    term.kernel = NULL if source.kernel is None else <CoefficientKernel> contents(source.kernel)
    term.count, term.amplitudes, term.modes = len(source.inputs), source.amplitudes, NULL
    term.inputs = indices(source.inputs, term.count)
    term.variables = indices(source.variables, term.count)
    term.unit, term.is_timed = source.unit, source.is_timed
    term.varies, term.constant_count = len(source.constants) > 1, source.constants.shape[1]
    term.constants = doubles(source.constants, -1)
    term.pieces, term.piece_size = source.envelope.shape
    term.envelope = doubles(source.envelope, -1)
    return term


cdef inline Generators read_generators(const ControlProblem* problem, source, list kept) except *:
    cdef Py_ssize_t terms = len(source.coefficients), j
    cdef Coefficient* coefficients = <Coefficient*> zeroed(kept, terms * sizeof(Coefficient))
    cdef const Py_ssize_t* firsts = indices(source.first_exponentials, problem.steps + 1)
    cdef Py_ssize_t inputs = input_count(problem), count = firsts[problem.steps]
    cdef const Exponential* exponentials = <const Exponential*> doubles(
        source.exponentials, 4 * count
    )
    for j in range(terms):
        coefficients[j] = read_coefficient(source.coefficients[j])
        if source.coefficients[j].is_filtered:
            coefficients[j].modes = doubles(source.modes, len(source.modes) * 2 * count * inputs)
            coefficients[j].mode_width, coefficients[j].first_exponential = inputs, exponentials
            coefficients[j].member_stride = (len(source.modes) > 1) * 2 * count * inputs
    return Generators(inputs, terms, coefficients, exponentials, firsts, source.greatest_radius)


cdef inline Py_ssize_t exponentials_in(const Generators* given, Py_ssize_t step) noexcept nogil:
    return given.first_exponentials[step + 1] - given.first_exponentials[step]


cdef inline Factor lay_out_factor(const Coefficient* given, Arena* arena) noexcept nogil:
    cdef Py_ssize_t variables = given.amplitudes + 1
    cdef Factor factor
    factor.value, factor.slopes = 0, take_doubles(arena, given.count * (given.count + 1))
    factor.curvature = factor.slopes + given.count
    factor.arguments = take_doubles(arena, variables + given.constant_count)
    factor.jet = take_doubles(arena, (variables + 1) * (variables + 2) // 2)
    factor.rates, factor.member = take_doubles(arena, given.count), 0
    if arena.memory:
        memcpy(factor.arguments + variables, given.constants, given.constant_count * sizeof(double))
    return factor


cdef inline Factor* lay_out_factors(const Generators* given, Arena* arena) noexcept nogil:
    cdef Factor* factors = <Factor*> take(arena, given.terms * sizeof(Factor))
    cdef Factor factor
    cdef Py_ssize_t j
    for j in range(given.terms):
        factor = lay_out_factor(given.coefficients + j, arena)
        if arena.memory:
            factors[j] = factor
    return factors


cdef inline void choose_piece(const Coefficient* given, double time, double* piece) noexcept nogil:
    cdef Py_ssize_t low = 0, high = given.pieces, middle
    while high - low > 1:
        middle = (low + high) // 2
        if given.envelope[middle * given.piece_size] <= time:
            low = middle
        else:
            high = middle
    memcpy(piece, given.envelope + low * given.piece_size, given.piece_size * sizeof(double))


cdef inline void add_jet(
    const Coefficient* given, double time, double weight, Factor* factor
) noexcept nogil:
    """A derivative that is not finite, as at the tip of a cone, counts as zero."""
    cdef Py_ssize_t variables = given.amplitudes + 1, a, b
    cdef double* constants = factor.arguments + variables
    cdef double by_a, second
    if given.pieces:
        choose_piece(
            given, time * factor.arguments[given.amplitudes],
            constants + given.constant_count - given.piece_size,
        )
    given.kernel(factor.arguments, constants, time, factor.jet)
    factor.value += weight * factor.jet[0]
    for a in range(given.count):
        by_a = weight * factor.rates[a]
        if isfinite(factor.jet[1 + given.variables[a]]):
            factor.slopes[a] += by_a * factor.jet[1 + given.variables[a]]
        for b in range(a, given.count):
            second = factor.jet[second_entry(variables, given.variables[a], given.variables[b])]
            if isfinite(second):
                factor.curvature[a * given.count + b] += by_a * factor.rates[b] * second


cdef inline void set_arguments(
    const Coefficient* given, const double* u, const double* modes, Factor* factor
) noexcept nogil:
    cdef Py_ssize_t a
    for a in range(given.amplitudes):
        factor.arguments[a] = 0
    factor.arguments[given.amplitudes] = 1
    for a in range(given.count):
        if given.variables[a] == given.amplitudes:
            factor.rates[a], factor.arguments[given.amplitudes] = 1, u[given.inputs[a]]
        else:
            factor.rates[a] = given.unit * (modes[given.inputs[a]] if modes else 1)
            factor.arguments[given.variables[a]] += factor.rates[a] * u[given.inputs[a]]


cdef inline void weigh(
    const Coefficient* given, const Exponential* exponential, const double* u, double start_time,
    Factor* factor,
) noexcept nogil:
    """For one step's inputs."""
    cdef double weight = exponential.weights[0] + exponential.weights[1]
    cdef const double* modes = given.modes
    cdef Py_ssize_t a
    if given.kernel == NULL:
        factor.value = weight * (u[given.inputs[0]] if given.count else 1)
        if given.count:
            factor.slopes[0] = weight
        return
    factor.value = 0
    memset(factor.slopes, 0, given.count * (given.count + 1) * sizeof(double))
    if modes:
        modes += factor.member * given.member_stride
        modes += (exponential - given.first_exponential) * 2 * given.mode_width
    set_arguments(given, u, modes, factor)
    if given.is_timed or modes:
        for a in range(2):
            if a and modes:
                set_arguments(given, u, modes + given.mode_width, factor)
            add_jet(given, start_time + exponential.times[a], exponential.weights[a], factor)
    else:
        add_jet(given, 0, weight, factor)
