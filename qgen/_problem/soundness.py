"""That a Hamiltonian is finite and Hermitian within the limits. It is sampled, and not proved."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from qgen import _limits as limits
from qgen._arrays import Reals
from qgen._errors import InputError
from qgen._geometry.unitaries import adjoint
from qgen.symbolic.calculus.tree import Node

from .dynamics import Term
from .lines import Line
from .pulse_limits import PulseLimits

_SAMPLES = 4000
_HERMITIAN_SAMPLES = 200


def check_terms(
    terms: Sequence[Term],
    allowed: PulseLimits,
    names: Sequence[str],
    step: float,
    lines: Sequence[Line | None] = (),
    is_hermitian: bool = True,
) -> None:
    if not terms:
        return
    points = _points(_as_felt(allowed, lines), step)
    values = np.array([_finite_values(term, *points, names) for term in terms]).T
    is_moderate = (np.abs(values) <= limits.MAGNITUDE).all(axis=1)
    if is_hermitian:
        _check_hermitian(terms, values[is_moderate][:: _SAMPLES // _HERMITIAN_SAMPLES])


def _as_felt(allowed: PulseLimits, lines: Sequence[Line | None]) -> PulseLimits:
    """Behind a line an amplitude starts from zero, and goes as far as its gain takes it."""
    if not lines:
        return allowed
    bounds = allowed.hull()
    for j, line in ((j, each) for j, each in enumerate(lines) if each is not None):
        reach = line.gain * np.array([0, bounds[0, :, j].min(), bounds[1, :, j].max()])
        bounds[:, :, j] = [[reach.min()], [reach.max()]]
    return allowed._replace(bounds=bounds, groups=(), radii=allowed.radii[:, :0])


def _points(allowed: PulseLimits, step: float) -> tuple[Reals, Reals, NDArray[np.bool_]]:
    """Amplitudes, times, and which amplitudes lie out where there is no bound.

    Many lie at a bound or at zero, and unbounded ones have every size. The first point is at rest,
    half way through.
    """
    random, (_, steps, controls) = np.random.default_rng(0), allowed.bounds.shape
    shape = _SAMPLES, controls
    places = np.clip(random.uniform(-0.02, 1.02, _SAMPLES), 0, 1) * steps
    places[0] = steps / 2
    at = np.minimum(places.astype(int), steps - 1)
    lower, upper = allowed.hull()[:, at]
    sizes = 10 ** random.uniform(-12, 12, shape)
    first, last = np.where(
        np.isinf([lower, upper]),
        np.clip(0, lower, upper) + np.array([-sizes, sizes]),
        [lower, upper],
    )
    amplitudes = first + (last - first) * np.clip(random.uniform(-0.1, 1.1, shape), 0, 1)
    amplitudes = np.clip(amplitudes * (random.random(shape) > 0.1), lower, upper)
    amplitudes[0] = 0
    for group, radii in zip(allowed.groups, allowed.radii.T, strict=True):
        lengths = np.linalg.norm(amplitudes[:, group], axis=1) + 1e-300
        amplitudes[:, group] *= (np.minimum(lengths, (1 - 1e-12) * radii[at]) / lengths)[:, None]
    amplitudes, rest = np.clip(amplitudes, lower, upper), np.clip(0, lower, upper)
    is_out = np.isinf(lower) & (amplitudes < rest) | np.isinf(upper) & (amplitudes > rest)
    return amplitudes, places * step, is_out


def _finite_values(
    term: Term, amplitudes: Reals, times: Reals, is_out: NDArray[np.bool_], names: Sequence[str]
) -> Reals:
    coefficient, sample = term.coefficient, term.coefficient.sampler(amplitudes, times)
    values = coefficient(amplitudes, times)
    is_bad = ~np.isfinite(values)
    # An exponential overflows far out along an unbounded control, where no solve goes.
    is_near = ~is_out[:, coefficient.controls].any(axis=1)
    for node in coefficient.tree.distinct_nodes():
        if node.operation in ("exp", "sinh", "cosh"):
            is_bad &= is_near | np.isfinite(sample(node))
    if is_bad.any():
        index = np.where(
            is_bad, np.abs(amplitudes[:, coefficient.controls]).sum(axis=1), np.inf
        ).argmin()
        point = [f"{names[j]} = {amplitudes[index, j]:.6g}" for j in coefficient.controls]
        point += [f"t = {times[index]:.6g}"] * coefficient.is_timed
        raise InputError(
            f"{term.origin} is not finite at {', '.join(point)}. Narrow the bounds, or guard it "
            "with Piecewise"
        )
    for divisor in _divisors(coefficient.tree, False):
        if (sample(divisor) > 0).any() and (sample(divisor) < 0).any():
            raise InputError(
                f"{term.origin} is not finite within the bounds, where it divides by something "
                "that passes through zero. Narrow the bounds, or guard it with Piecewise"
            )
    return values


def _divisors(node: Node, is_inverted: bool) -> Iterator[Node]:
    """The factors that a tree divides by, outside any guard."""
    operation, arguments = node.operation, node.arguments
    is_whole_power = operation == "power" and arguments[1].operation == "number"
    if operation == "invert" or is_whole_power:
        flips = operation == "invert" or float(str(arguments[1].value)) < 0
        yield from _divisors(arguments[0], is_inverted != flips)
    elif operation in ("multiply", "negate", "abs", "sqrt"):
        for argument in arguments:
            yield from _divisors(argument, is_inverted)
    elif operation != "choose":
        if is_inverted or operation == "tan":
            yield node if is_inverted else Node("cos", arguments)
        for argument in arguments:
            yield from _divisors(argument, False)


def _check_hermitian(terms: Sequence[Term], values: Reals) -> None:
    """The terms' anti-Hermitian parts must cancel. `values` is (samples, terms)."""
    matrices = np.array([term.operator for term in terms])
    parts = (matrices - adjoint(matrices)).reshape(len(terms), -1)
    parts[np.abs(parts).max(axis=1) <= 1e-10 * np.abs(matrices).max(axis=(1, 2))] = 0
    parts = parts[:, parts.any(axis=0)]
    sizes = np.abs(values) @ np.abs(parts)
    left = values @ parts / (sizes + 1e-6 * sizes.max(axis=1, keepdims=True, initial=0) + 1e-300)
    if np.abs(left).max(initial=0) <= 1e-9:
        return
    sample, entry = np.unravel_index(np.abs(left).argmax(), left.shape)
    shares: dict[str, float] = {}
    for term, value, part in zip(terms, values[sample], parts[:, entry], strict=True):
        shares[term.origin] = shares.get(term.origin, 0) + (value * part / left[sample, entry]).real
    raise InputError(
        f"{max(shares, key=shares.__getitem__)} is not Hermitian, and no other term makes up for "
        "it. Add its adjoint, dag(...)"
    )
