"""A signal line between the generator and the device: its `response`, and what it makes of a pulse.

A line is linear and starts at rest, so its step response says all there is to know.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import FrozenDict, Reals, frozen
from qgen._errors import InputError, note, refusal
from qgen._formula.arithmetic import named_numbers
from qgen._formula.definitions import defined
from qgen._formula.expression_text import formula_text
from qgen._formula.parser import names_in, parse
from qgen._formula.rationals import ratio_of
from qgen._formula.symbols import naming

from . import values
from .remembered import formula_of, remembering

_TAYLOR_ORDER = 10  # exact to rounding, for a norm of 1/8
_PROBES = 256  # times at which the gain is looked for
_SAME_PLACE = 9  # decimals of a step, within which two knots are one


@dataclass(frozen=True)
class Line:
    """`span` is the duration for which it was read."""

    span: float

    def step_response(self, step: float, steps: int, offsets: Reals) -> Reals:
        """(offsets, steps): at each time k step + offset."""
        raise NotImplementedError

    def bends(self, step: float, steps: int) -> Reals:
        """The places within a step, as shares of it, at which its output is not smooth."""
        return np.zeros(0)

    def pulse_response(self, step: float, steps: int, offsets: Reals) -> Reals:
        """The same times, after a unit that is held for the first step."""
        return np.diff(self.step_response(step, steps, offsets), prepend=0)

    @cached_property
    def gain(self) -> float:
        """The farthest that it goes after a unit step, with its sign."""
        heights = self.step_response(self.span / _PROBES, _PROBES + 1, np.zeros(1))[0]
        return float(heights[np.abs(heights).argmax()])


@dataclass(frozen=True)
class RationalLine(Line):
    """The coefficients are those of s * span, lowest first."""

    numerator: tuple[float, ...]
    denominator: tuple[float, ...]

    @cached_property
    def _realisation(self) -> tuple[Reals, Reals, Reals]:
        """x' = matrix x from a first x, and the row that reads it. The last entry is the input."""
        from scipy.linalg import matrix_balance

        order = len(self.denominator) - 1
        below = np.divide(self.denominator, self.denominator[-1])
        above = np.pad(self.numerator, (0, order + 1 - len(self.numerator))) / self.denominator[-1]
        matrix = np.eye(order + 1, k=1)
        matrix[order - 1 : order, :order] = -below[:order]
        row = np.append(above[:order] - above[order] * below[:order], above[order])
        with np.errstate(invalid="ignore"):  # SciPy also casts the scales to integers, unused
            matrix, (scales, _) = matrix_balance(matrix, permute=False, separate=True)
        return matrix / self.span, np.eye(order + 1)[order] / scales, row * scales

    def step_response(self, step: float, steps: int, offsets: Reals) -> Reals:
        matrix, first, row = self._realisation
        turns = _exponentials(np.multiply.outer(np.append(offsets, step), matrix))
        states, power = first[:, None], turns[-1]
        while states.shape[1] < steps:
            states, power = np.hstack([states, power @ states]), power @ power
        return np.asarray(row @ turns[:-1] @ states[:, :steps])


def _exponentials(matrices: Reals) -> Reals:
    """All at once, by scaling and squaring. The identity is kept apart, so that a slow pole beside
    a fast one loses no digits. SciPy's `expm` has a BLAS of its own, whose threads and NumPy's wait
    for each other. Called in turns with NumPy, it makes a replay several times slower."""
    squarings = max(0, math.frexp(8 * np.abs(matrices).sum(axis=-1).max())[1])
    small = change = matrices / 2.0**squarings
    for order in range(_TAYLOR_ORDER, 1, -1):
        change = small + small @ change / order
    for _ in range(squarings):
        change = 2 * change + change @ change
    return np.asarray(np.eye(matrices.shape[-1]) + change)


@dataclass(frozen=True)
class MeasuredLine(Line):
    """It is zero before its first time."""

    times: tuple[float, ...]
    heights: tuple[float, ...]

    def step_response(self, step: float, steps: int, offsets: Reals) -> Reals:
        times = np.add.outer(offsets, step * np.arange(steps))
        return np.asarray(np.interp(times, self.times, self.heights, left=0))

    def bends(self, step: float, steps: int) -> Reals:
        places = np.array(self.times) / step
        places = places[(places > 0) & (places < steps)]
        rounded, firsts = np.unique((places % 1).round(_SAME_PLACE), return_index=True)
        return np.asarray((places[firsts] % 1)[(rounded > 0) & (rounded < 1)])


class Felt:
    """What a device feels of a pulse (K, m), at any times from 0 to its end."""

    def __init__(self, lines: Sequence[Line | None], amplitudes: Reals, step: float) -> None:
        self._lines, self._amplitudes, self._step = lines, amplitudes, step

    def __call__(self, times: Any) -> Reals:
        """(..., m). A node belongs to the step that it starts."""
        steps, places = len(self._amplitudes), np.ravel(times) / self._step
        owners = np.clip(np.floor(places), 0, steps - 1).astype(np.intp)
        offsets = places - owners
        _, firsts, kinds = np.unique(offsets.round(12), return_index=True, return_inverse=True)
        felt = self._amplitudes[owners]
        for j, line in enumerate(self._lines):
            if line is not None:
                echoes = line.pulse_response(self._step, steps, self._step * offsets[firsts])
                spectra = (
                    np.fft.rfft(each, 2 * steps) for each in (echoes, self._amplitudes[:, j])
                )
                felt[:, j] = np.fft.irfft(np.multiply(*spectra))[kinds, owners]
        return felt.reshape(*np.shape(times), -1)

    def breaks(self, first: float, last: float) -> Reals:
        steps = len(self._amplitudes)
        times = self._step * np.add.outer(
            np.arange(steps), bends_of(self._lines, self._step, steps)
        )
        return np.asarray(times[(first < times) & (times < last)])


def bends_of(lines: Sequence[Line | None], step: float, steps: int) -> Reals:
    found = [line.bends(step, steps) for line in lines if line is not None]
    return np.unique(np.concatenate([np.zeros(0), *found]))


def checked_response(given: Any, where: str) -> Any:
    """The text of a formula in s, or a table of `times` and `values`."""
    if given is None:
        return None
    if not isinstance(given, Mapping):
        if isinstance(given, int | float):
            return repr(values.real_number(given, where))
        if isinstance(given, list | tuple | np.ndarray):
            raise refusal(where, given, "a formula in s, or a table of times and values")
        with naming(["s"]):
            text = formula_text(given, where)
        if defined().has("s") and "s" in names_in(parse(text, where)):
            note(where, "s is the variable of the transfer function here, and not your own s")
        return text
    table = {key.lower(): each for key, each in values.named(given, where).items()}
    if table.keys() != {"times", "values"}:
        raise refusal(where, list(given), "the keys times and values")
    times, heights = (_samples(table[key], f"{where}.{key}") for key in ("times", "values"))
    if times[0] < 0 or (np.diff(times) <= 0).any():
        raise refusal(f"{where}.times", times, "rising times, from 0 up")
    if len(heights) != len(times) or not heights.any():
        raise refusal(f"{where}.values", heights, f"{len(times)} values that are not all zero")
    return FrozenDict(times=times, values=heights)


@remembering
def _samples(given: Any, where: str) -> Reals:
    samples = values.real_array(given, where)
    if samples.ndim != 1 or not 0 < len(samples) <= limits.STEPS + 1:
        raise refusal(where, given, f"a list of numbers; the limit is {limits.STEPS + 1}")
    return frozen(samples)


def lines_of(controls: Sequence[Any], duration: float) -> tuple[Line | None, ...]:
    """Under the definitions in force. It is empty if no control has a response."""
    lines = tuple(
        _line(each.response, duration, f"control[{j}].response") for j, each in enumerate(controls)
    )
    return lines if any(lines) else ()


def _line(response: Any, duration: float, where: str) -> Line | None:
    if response is None:
        return None
    if isinstance(response, Mapping):
        table = checked_response({key: formula_of(each) for key, each in response.items()}, where)
        return MeasuredLine(duration, *(tuple(each.tolist()) for each in table.values()))
    above, below = ratio_of(parse(response, where), named_numbers(), duration, where)
    if len(above) > len(below):
        raise InputError(
            f"{where}: not proper. Its numerator has the higher degree, so a step gives a spike"
        )
    with np.errstate(all="ignore"):
        is_moderate = np.abs(np.append(above, below) / below[-1]).max() <= limits.MAGNITUDE
    poles = np.polynomial.polynomial.polyroots(below) if is_moderate else np.array([-np.inf])
    if np.abs(poles).max(initial=0) > limits.RESPONSE_SPEED:
        raise InputError(
            f"{where}: it has a time constant below 1/{limits.RESPONSE_SPEED:g} of the duration, "
            "which is the limit. Are its units the duration's?"
        )
    for pole in poles[poles.real >= -1e-12 * np.abs(poles)]:
        raise InputError(f"{where}: not stable. It has a pole at s = {pole / duration:.4g}")
    return RationalLine(duration, tuple(above.tolist()), tuple(below.tolist()))


def check_lines(lines: Sequence[Line | None], step: float, steps: int) -> None:
    for j, line in ((j, each) for j, each in enumerate(lines) if each is not None):
        if not line.gain:
            raise InputError(f"control[{j}].response: it stays zero for the whole duration")
        if steps * (count := len(line.bends(step, steps))) > limits.RESPONSE_PIECES:
            raise InputError(
                f"control[{j}].response: its times fall on {count} places within a step; the limit "
                f"on that times the steps is {limits.RESPONSE_PIECES}. Sample it at a whole "
                "fraction of the step"
            )
