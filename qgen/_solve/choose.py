"""The only place that picks a pulse's numerics: propagator, linear solver, optimiser and starts.

What a problem holds rules some of them out (see qgen/_problem/capacity.py). Its size picks among
the rest.
"""

import math

import numpy as np

from qgen import _limits as limits
from qgen._geometry.unitaries import spectral_width
from qgen._problem.capacity import Shape, capacities
from qgen._transcription.control_problem import LEAST_ACTION, Aim
from qgen._transcription.discretised import Discretised, Numerics
from qgen._transcription.generators import SparseOperators
from qgen._transcription.member_generators import MemberOperators
from qgen._transcription.transcription import Transcription

_FEW_LEVELS = 4  # up to which multiplying whole matrices is quickest
_LONG_SERIES = 200  # radians of drift in a step, from which it is so at any size
_BLOCK = 24  # controls that Riccati's recursion eliminates together, roughly
_CONDENSED_HANDICAP = 1.5  # its operations are slower, since its matrix outgrows the cache
_UNLIKE_CONTROLS = 100  # a ratio of strengths that only the SQP's damping copes with
_LOSS_SHARE = 0.5  # of a goal, which a typical state's loss may take if each step is to hold it
_STARTS = ((3e7, 48), (1e8, 32), (1e9, 24), (3e9, 10), (math.inf, 4))  # by operations
_DEAR_LOSS = 2e8  # multiplications, to chain the transitions of all steps
_MEMBER_EFFORT = 8  # how much more an operation counts with members, whose solves take longer
_SPECTRUM_EFFORT = 30  # the same for a limit on the spectrum, which each factorisation adds anew


def valid_pairs(form: Transcription, aim: Aim = LEAST_ACTION) -> list[tuple[str, str]]:
    """Of a propagator and a linear solver."""
    pairs = [pair for pair, most in capacities(_shape(form, aim)).items() if form.steps <= most]
    only_dense = [pair for pair in pairs if pair[0] == "dense"]
    return only_dense if only_dense and _drift_angle(form) > limits.SERIES_ANGLE else pairs


def for_sqp(form: Transcription, aim: Aim = LEAST_ACTION) -> Numerics:
    """The SQP takes every problem. It meets constant bounds exactly, by an active set, where the
    problem is so nearly quadratic that the set soon settles."""
    shape = _shape(form, aim)
    is_mild = shape.is_linear and not shape.has_members and aim.objective == "action"
    has_rows = not (is_mild and form.as_device.instrument.is_box and not shape.statics)
    return Numerics(*_quickest_pair(form, aim), has_rows, _needs_multipliers(form))


def for_newton(form: Transcription) -> Numerics | None:
    """For Newton's method on an augmented Lagrangian, if that is worth trying before the SQP. It
    takes fewer and cheaper iterations on small problems, but is less sure to arrive."""
    numerics, device = Numerics(*_quickest_pair(form, LEAST_ACTION), True), form.as_device
    if form.method == "lifted":
        return numerics
    if numerics.propagator != "dense" or not device.instrument.is_box:
        return None
    strengths = np.linalg.norm(device.hamiltonian.operators, axis=(1, 2))
    is_alike = strengths.max() < _UNLIKE_CONTROLS * strengths.min()
    return numerics if is_alike and form.end.goal is None else None


def for_feedback(form: Transcription) -> Numerics:
    """A device's controller changes its drift and propagates over parts of a step, which takes
    Chebyshev's series."""
    return Numerics("dense" if form.method == "lifted" else "chebyshev", "riccati", True)


def is_loss_dear(form: Transcription) -> bool:
    """Whether an iteration with the loss costs as much as a whole search without it."""
    shape = form.shape
    return shape.is_open and form.steps * shape.members * shape.size**3 > _DEAR_LOSS


def newton_starts(form: Transcription) -> int:
    """Fewer where each costs more."""
    levels = form.space.levels
    if form.method == "lifted":
        return 24 if levels <= 3 else 12 if levels <= 5 else 6
    return 32 if levels <= 4 else 12 if levels <= 8 else 6


def sqp_starts(given: Discretised) -> int:
    """Fewer where an iteration costs more, by a rough count of its operations."""
    problem, operators = given.problem, given.operators
    levels, columns, inputs = problem.levels, problem.columns, len(problem.scales)
    steps, unknowns = problem.steps, problem.steps * inputs
    if isinstance(operators, MemberOperators):
        size, count = operators.rows.max(initial=0) + 1, len(operators.generators.exponentials)
        vectors = (2 + inputs) ** 2 * columns + size
        series = 30 * max(1, operators.norms[0]) * len(operators.rows) * vectors
        tangents = steps * size**2 * (size + 4 * inputs * columns) + size * columns * unknowns**2
        members = max(len(problem.initial), 4)
        operations = _MEMBER_EFFORT * (members * (count * series + tangents) + unknowns**3)
    else:
        terms, entries = 15.0 * steps, levels**2
        if isinstance(operators, SparseOperators):
            terms = np.ptp(operators.spectra[0]) / 2 * steps
            terms += 15 * len(operators.generators.exponentials)
            entries = len(operators.pattern.columns)
        series = 8 * terms * entries * (levels + 2 * inputs * columns + 48)
        operations = series + 4 * unknowns * (2 * levels * columns) ** 2
    if given.noise:
        errors = 2 * given.noise.initial.size * given.noise.weights.shape[2]
        operations += _MEMBER_EFFORT * errors * unknowns * (unknowns + 16 * levels**2 / columns)
    operations += _SPECTRUM_EFFORT * len(problem.instrument.spectrum_limits) * unknowns**2
    return next(starts for most, starts in _STARTS if operations < most)


def _needs_multipliers(form: Transcription) -> bool:
    """Holding a goal in every step takes a third of the iterations. But it serves only one goal, of
    which most is left to the pulse."""
    members = form.as_device.members
    if form.end.least is not None or members is None:
        return form.end.least is not None
    if len(members.each) > 1 or members.insensitive:
        return True
    if is_loss_dear(form):  # its start has weighed the loss, and multipliers would wander off it
        return False
    # The rate at which a pure state loses fidelity, averaged over all of them.
    system, levels = members.each[0].system, form.space.levels
    amplitudes = form.as_device.natural_amplitudes(form.duration) if system.jumps else None
    collapse = system.collapse_at(amplitudes, form.duration / 2)
    traces = np.abs(np.trace(collapse, 0, 1, 2)) ** 2
    rate = (np.linalg.norm(collapse) ** 2 - traces.sum() / levels) / (levels + 1)
    return bool(rate * form.duration > _LOSS_SHARE * (form.end.goal or 0))


def _quickest_pair(form: Transcription, aim: Aim) -> tuple[str, str]:
    shape, pairs = _shape(form, aim), valid_pairs(form, aim)
    order = ["chebyshev", "dense", "taylor"]
    if shape.levels <= _FEW_LEVELS or _drift_angle(form) > _LONG_SERIES:
        order.remove("dense")
        order.insert(0, "dense")
    return min(
        pairs, key=lambda pair: (order.index(pair[0]), _operations(shape, form.steps, *pair))
    )


def _operations(shape: Shape, steps: int, propagator: str, solver: str) -> float:
    """The multiplications of one factorisation, with its share of what prepares it."""
    states, unknowns = shape.coordinates(propagator), steps * shape.controls
    if solver == "riccati":
        carrying = 2 * states**2 * shape.size / _BLOCK * (propagator == "taylor")
        return unknowns * (2 * (states + shape.controls + _BLOCK / 2) ** 2 + carrying)
    rows = shape.targets * shape.coordinates("taylor") + states / 2
    return _CONDENSED_HANDICAP * unknowns**2 * (unknowns / 6 + rows / 2)


def _shape(form: Transcription, aim: Aim) -> Shape:
    return form.shape._replace(statics=form.as_device.instrument.statics + bool(aim.time_scales))


def _drift_angle(form: Transcription) -> float:
    """How far the drift turns a state in one step, at most."""
    return float(spectral_width(form.device.hamiltonian.drift)) * form.step if form.device else 0
