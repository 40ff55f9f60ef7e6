"""What an instrument can play: bounds, joint limits, limits on the spectrum, and its clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._errors import InputError, refusal, suggestion
from qgen._formula.expression_text import formula_text
from qgen._formula.parser import mentions_time, parse

from . import values
from .remembered import formula_of


class ImpliedSteps(int):
    """A number of steps that the user did not give, and that a `sample_time` may so replace."""


DEFAULT_STEPS = ImpliedSteps(100)


@dataclass(frozen=True, eq=False)
class Limit:
    """A joint limit on some controls, such as the two quadratures of one drive.

    Parameters
    ----------
    controls : sequence of str or int
        Their names, or their indices.
    amplitude : float or str, optional
        The most that their Euclidean norm may be, in their own unit. It may be a formula in t.
    band : pair of float, optional
        Signed angular frequencies w, from and to, in rad/T. Either may be infinite.
    spectrum : float, optional
        For one control u, or two as u + iv: the most that the modulus of the integral of
        (u + iv) exp(i w t) may be, throughout the band.

    Examples
    --------
    >>> flip = {"space": "device", "duration": 4, "start": "|0>", "end": "|1>"}
    >>> disc = qgen.Limit([0, 1], amplitude=1)
    >>> result = qgen.solve(qgen.Problem(controls=["X / 2", "Y / 2"], limits=[disc], **flip))
    >>> bool(np.linalg.norm(result.controls, axis=1).max() <= 1)
    True
    """

    controls: Sequence[str | int]
    amplitude: Any = None
    band: Any = None
    spectrum: float | None = None

    def _checked(self, _: Any, where: str, names: Sequence[str]) -> "Limit":
        given = [self.controls] if isinstance(self.controls, str) else self.controls
        listed = values.items(given, f"{where}.controls", "names", limits.CONTROLS)
        indices = control_indices(listed, names, f"{where}.controls")
        if not indices or len({*indices}) < len(indices):
            raise refusal(f"{where}.controls", self.controls, "one or more distinct controls")
        amplitude, band, spectrum = self.amplitude, self.band, self.spectrum
        if band is not None or spectrum is not None:
            if len(indices) > 2:
                raise refusal(f"{where}.controls", self.controls, "one or two, for a spectrum")
            band = checked_band(band, f"{where}.band")
            spectrum = values.positive_number(spectrum, f"{where}.spectrum", 1 / limits.MAGNITUDE)
        elif amplitude is None:
            raise InputError(f"{where}.amplitude: missing. Want it, or a band and a spectrum")
        if amplitude is not None:
            place = f"{where}.amplitude"
            amplitude = _in_time(amplitude, place) or values.positive_number(amplitude, place)
        members = (names[j] if names.count(names[j]) == 1 else j for j in indices)
        return Limit(tuple(members), amplitude, band, spectrum)


def checked_band(given: Any, where: str) -> tuple[float, float]:
    sides = values.items(given, where, "angular frequencies, from and to", 100)
    if len(sides) != 2:
        raise refusal(where, given, "[from, to]")
    lower, upper = _bound(sides[0], -np.inf, where), _bound(sides[1], np.inf, where)
    if isinstance(lower, str) or isinstance(upper, str):
        raise refusal(where, given, "constants, without t")
    if not (lower <= upper and lower < np.inf and upper > -np.inf):
        raise refusal(where, given, "the lower frequency first")
    return lower, upper


def checked_settle(given: Any, step: float, steps: int) -> float | None:
    if given is None:
        return None
    settle = values.real_number(given, "settle", least=0)
    count = min(round(settle / step), steps - 1)
    if abs(settle / step - count) > 1e-9 * steps:
        wanted = f"a whole number of steps, less than the duration, such as {count * step:.12g}"
        raise refusal("settle", settle, wanted)
    return settle


def control_indices(given: Sequence[Any], names: Sequence[str], where: str) -> list[int]:
    indices = []
    for member in (getattr(each, "name", each) for each in given):
        if not isinstance(member, str):
            indices.append(values.whole_number(member, where, 0, len(names) - 1))
        elif names.count(member) == 1:
            indices.append(names.index(member))
        else:
            advice = "Two have it" if member in names else suggestion(member, list(names))
            raise refusal(where, member, f"the name of one control. {advice}")
    return indices


def checked_bounds(given: Any, where: str) -> tuple[Any, Any] | None:
    """Each side is a number, or the text of a formula in t."""
    if given is None:
        return None
    if isinstance(given, list | tuple) or np.ndim(given):
        sides = values.items(given, where, "bounds", 100)
        if len(sides) != 2:
            raise refusal(where, given, "[lower, upper], or one number for both signs")
        lower, upper = _bound(sides[0], -np.inf, where), _bound(sides[1], np.inf, where)
    else:
        formula = formula_of(upper := _bound(given, np.inf, where))
        lower = _bound(f"-({formula})", 0, where) if isinstance(formula, str) else -upper
    if isinstance(lower, str) or isinstance(upper, str):
        return lower, upper
    if (lower, upper) == (-np.inf, np.inf):
        return None
    if lower > upper:
        raise refusal(where, given, "the lower bound first")
    if not upper - lower > 1e-9 * min(abs(lower), abs(upper)):
        raise refusal(where, given, "room between them; a constant belongs in drift")
    return lower, upper


def checked_steps(given: Any, sample_time: float | None, duration: float) -> int:
    given = DEFAULT_STEPS if given is None else given
    steps = values.whole_number(given, "steps", 2, limits.STEPS)
    if sample_time is None:
        return ImpliedSteps(steps) if isinstance(given, ImpliedSteps) else steps
    count = min(max(round(duration / sample_time), 2), limits.STEPS)
    if abs(duration / sample_time - count) > 1e-9 * count:
        wanted = f"from 2 to {limits.STEPS} whole samples, such as {count * sample_time:.12g}"
        raise refusal("duration", duration, wanted)
    if steps != count and not isinstance(given, ImpliedSteps):
        raise InputError(f"steps: found {steps}, but sample_time makes {count}; leave one out")
    return ImpliedSteps(count)


def _bound(value: Any, missing: float, where: str) -> Any:
    if isinstance(value, str) and value.strip().lstrip("+-").lower() in ("inf", "infinity"):
        return -np.inf if "-" in value else np.inf
    if isinstance(value, float) and np.isinf(value):
        return float(value)
    return missing if value is None else _in_time(value, where) or values.real_number(value, where)


def _in_time(value: Any, where: str) -> str | None:
    if not isinstance(value, str) and not getattr(value, "free_symbols", None):
        return None
    text = formula_text(value, where)
    return text if mentions_time(parse(text, where)) else None
