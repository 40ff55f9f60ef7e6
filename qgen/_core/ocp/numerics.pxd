"""The propagator and the linear solver that qgen/_solve/choose.py has named."""

from qgen._core.descriptions cimport doubles
from qgen._core.interface cimport contents
from qgen._core.kkt.condensed cimport condensed_solver
from qgen._core.kkt.riccati cimport riccati_solver
from qgen._core.ocp.description cimport read_problem, read_rows
from qgen._core.ocp.model cimport Numerics, Propagator
from qgen._core.ocp.problem cimport ControlProblem, Noise, Waveform
from qgen._core.propagators.chebyshev.sweeps cimport chebyshev_propagator, read_sparse_operators
from qgen._core.propagators.dense.operators cimport read_dense_operators
from qgen._core.propagators.taylor.sweeps cimport read_member_operators, taylor_propagator


cdef inline int read_waveform(ControlProblem* problem, object source) except -1:
    problem.waveform = Waveform(
        source.signals, source.coordinates, read_rows(source.felt, problem.steps * source.signals),
        read_rows(source.span, problem.steps * problem.controls),
    )
    return 0


cdef inline int read_noise(ControlProblem* problem, object source, list kept) except -1:
    cdef Noise* noise = &problem.noise
    noise.moments, noise.modes = source.weights.shape[1:]
    noise.harmless_count, _, noise.kets = source.harmless.shape[1:]
    cdef Py_ssize_t size = problem.members * 2 * problem.levels * noise.kets
    noise.is_at_the_end = source.is_at_the_end
    noise.weights = doubles(source.weights, problem.steps * noise.moments * noise.modes)
    noise.initial = doubles(source.initial, size)
    noise.harmless = doubles(source.harmless, noise.harmless_count * size)
    noise.operators = read_member_operators(problem, source.operators, kept)
    return 0


cdef inline list read_discretised(ControlProblem* problem, Numerics* numerics, object source):
    """From a Discretised. The dense propagator is compiled apart, for each number of levels."""
    cdef list kept = read_problem(problem, source.problem, source.numerics.has_multipliers)
    kept.append(source)
    if source.waveform is not None:
        read_waveform(problem, source.waveform)
    if source.noise is not None:
        read_noise(problem, source.noise, kept)
    if source.numerics.propagator == "dense":
        numerics.propagator = (<const Propagator*> contents(source.operators.kernel))[0]
        problem.operators = read_dense_operators(problem, source.operators, kept)
    elif source.numerics.propagator == "chebyshev":
        numerics.propagator = chebyshev_propagator()
        problem.operators = read_sparse_operators(problem, source.operators, kept)
    else:
        numerics.propagator = taylor_propagator()
        problem.operators = read_member_operators(problem, source.operators, kept)
    if source.numerics.solver == "riccati":
        numerics.solver = riccati_solver()
    else:
        numerics.solver = condensed_solver()
    numerics.has_rows = source.numerics.has_rows
    return kept
