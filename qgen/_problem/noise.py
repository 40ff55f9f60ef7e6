"""Classical noise in a device's Hamiltonian, and its spectrum."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qgen import _limits as limits
from qgen._arrays import FrozenDict, Reals, frozen
from qgen._errors import InputError, note, refusal
from qgen._formula.coefficients import Coefficient
from qgen._formula.complex_parts import Splitter
from qgen._formula.definitions import defined
from qgen._formula.expression_text import formula_text
from qgen._formula.parser import mentions_time, names_in, parse, substituted
from qgen._formula.scope import Scope
from qgen._formula.symbols import naming
from qgen.symbolic.calculus.tree import Node

from . import values
from .hamiltonians import checked_terms, is_varying
from .instrument import checked_band
from .matrices import hermitian
from .remembered import formula_of
from .spaces import Space

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_PANEL = 2 * np.pi  # the widest, in radians over the duration. A filter function is smooth over it.
_PANEL_ERROR = 1e-9  # of the variance
_SPLITS = 30


@dataclass(frozen=True, eq=False)
class Noise:
    """Stationary noise b(t), which adds b(t) * operator to a device's Hamiltonian.

    Its share of the infidelity, to first order in its spectrum, is added to the rest.

    Parameters
    ----------
    operator : array_like, str or qutip.Qobj
        Hermitian. It may hold t and the controls, as "u * X / 2" does for noise in an amplitude.
    spectrum : str, SymPy expression, float or dict
        S as a formula in the angular frequency w, or a dict of "frequencies" and "values". The
        mean of b^2 is the integral of S over the band.
    band : pair of float, optional
        Positive angular frequencies, from and to, in rad/T. By default those of a table.

    Examples
    --------
    >>> pink = qgen.Noise("Z / 2", "1e-4 / w", [0.01, 30])
    >>> gate = {"controls": ["X / 2", "Y / 2"], "end": qgen.Gate("X", infidelity=1e-4)}
    >>> result = qgen.solve(qgen.Problem(space="device", duration=1, steps=20, noise=pink, **gate))
    >>> bool(0 < result.noise_shares[0] <= result.infidelity <= 1e-4)
    True
    """

    operator: Any
    spectrum: Any
    band: Any = None

    def _checked(self, space: Space, where: str, names: Sequence[str], duration: float) -> "Noise":
        operator, place = formula_of(self.operator), f"{where}.operator"
        if is_varying(operator, names, place):
            operator = checked_terms(operator, names, duration, place)
        else:
            operator = hermitian(self.operator, space, place)
        spectrum, band = _checked_spectrum(self.spectrum, f"{where}.spectrum"), self.band
        is_table = isinstance(spectrum, Mapping)
        known = tuple(spectrum["frequencies"][[0, -1]].tolist()) if is_table else (0, math.inf)
        lower, upper = band = checked_band(
            known if band is None and is_table else band, f"{where}.band"
        )
        if not 0 <= lower < upper < math.inf:
            raise refusal(f"{where}.band", band, "positive, finite frequencies, the lower first")
        if lower < known[0] * (1 - 1e-9) or upper > known[1] * (1 + 1e-9):
            raise refusal(f"{where}.band", band, f"one within the table, {list(known)}")
        if upper * duration > limits.NOISE_PHASE:
            raise InputError(
                f"{where}.band: its end times the duration is {upper * duration:.3g} radians; the "
                f"limit is {limits.NOISE_PHASE:g}. Are its units the duration's? Noise that is "
                "white so far out acts as a `collapse` operator"
            )
        return Noise(operator, spectrum, band)


def _checked_spectrum(given: Any, where: str) -> Any:
    if isinstance(given, int | float):
        return repr(values.real_number(given, where, least=0))
    if isinstance(given, list | tuple | np.ndarray):
        pairs = values.real_array(given, where)
        if pairs.shape[1:] != (2,):
            raise refusal(where, given, "a formula in w, or a table of frequencies and values")
        given = {"frequencies": pairs[:, 0], "values": pairs[:, 1]}
    if not isinstance(given, Mapping):
        with naming(["w"]):
            text = formula_text(given, where)
        if defined().has("w") and "w" in names_in(parse(text, where)):
            note(where, "w is the angular frequency here, and not your own w")
        return text
    table = {key.lower(): each for key, each in values.named(given, where).items()}
    table = {"frequencies" if key == "w" else key: each for key, each in table.items()}
    if table.keys() != {"frequencies", "values"}:
        raise refusal(where, list(given), "the keys frequencies and values")
    frequencies, heights = (
        values.real_array(table[key], f"{where}.{key}") for key in ("frequencies", "values")
    )
    if frequencies.ndim != 1 or not 2 <= len(frequencies) <= limits.STEPS + 1:
        raise refusal(f"{where}.frequencies", frequencies, f"from 2 to {limits.STEPS + 1} numbers")
    if frequencies[0] < 0 or (np.diff(frequencies) <= 0).any():
        raise refusal(f"{where}.frequencies", frequencies, "rising ones, from 0 up")
    if heights.shape != frequencies.shape or (heights < 0).any():
        raise refusal(f"{where}.values", heights, f"{len(frequencies)} that are not negative")
    return FrozenDict(frequencies=frozen(frequencies), values=frozen(heights))


class Spectrum(NamedTuple):
    """`bends` are frequencies at which it is not smooth, or round which it is narrow."""

    density: Callable[[Reals], Reals]
    band: tuple[float, float]
    bends: Reals
    where: str

    @classmethod
    def of(cls, noise: Noise, where: str) -> "Spectrum":
        """Under the definitions in force."""
        place, given = f"{where}.spectrum", noise.spectrum
        band = checked_band(noise.band, f"{where}.band")
        if isinstance(given, Mapping):
            return cls(_Table(**given), band, given["frequencies"], place)
        tree = parse(given, place)
        if mentions_time(tree):
            raise InputError(f"{place}: found t, but the noise is stationary. Want a formula in w")
        # A coefficient knows where it jumps and is narrow in time, so w takes the time's place.
        numbers = {key: each for key, each in defined().parameters.items() if key != "w"}
        Scope(place, band[1], 0, numbers, ["w"]).check(tree)
        time, scope = Node("name", value="`w"), Scope(place, band[1], 0, numbers)
        tree = substituted(tree, {Node("name", value="w"): time}.get)
        formula = Coefficient.of(Splitter(scope).real(tree), scope)
        return cls(_Formula(formula), band, formula.breaks(*band), place)

    def quadrature(self, duration: float) -> tuple[Reals, Reals]:
        """Frequencies, and the variance that each stands for, in a filter function's integral."""
        lower, upper = self.band
        edges = [
            np.linspace(lower, upper, 1 + math.ceil((upper - lower) * duration / _PANEL)),
            np.geomspace(
                lower or 1e-9 * upper, upper, 2 + int(math.log2(upper / (lower or 1e-9 * upper)))
            ),
            self.bends[(lower < self.bends) & (self.bends < upper)],
        ]
        cuts = np.unique(np.concatenate(edges).clip(lower, upper))
        starts, widths, found = cuts[:-1], np.diff(cuts), []
        total = self._panels(starts, widths)[1].sum()
        for _ in range(_SPLITS):
            nodes, variances = self._panels(starts, widths)
            halves = sum(self._panels(starts + k * widths / 2, widths / 2)[1] for k in (0, 1))
            is_done = np.abs((variances - halves).sum(axis=1)) <= _PANEL_ERROR * total
            found.append((nodes[is_done].ravel(), variances[is_done].ravel()))
            starts, widths = starts[~is_done], widths[~is_done] / 2
            starts, widths = np.append(starts, starts + widths), np.tile(widths, 2)
            if not 0 < len(starts) < limits.NOISE_PHASE:
                break
        if len(starts):
            raise InputError(
                f"{self.where}: its integral does not settle near w = {starts.min():.3g}. If it is "
                "infinite there, start the band above that"
            )
        frequencies, variances = map(np.concatenate, zip(*found, strict=True))
        return frequencies, variances

    def _panels(self, starts: Reals, widths: Reals) -> tuple[Reals, Reals]:
        nodes = starts[:, None] + widths[:, None] * (_NODES + 1) / 2
        heights = self.density(nodes)
        for frequency in nodes[~((heights >= 0) & (heights <= limits.MAGNITUDE))][:1]:
            raise InputError(f"{self.where}: it is negative or not finite at w = {frequency:.6g}")
        return nodes, heights * widths[:, None] * _WEIGHTS / 2


@dataclass(frozen=True)
class _Formula:
    coefficient: Coefficient

    def __call__(self, frequencies: Reals) -> Reals:
        return self.coefficient(np.zeros(0), frequencies)


@dataclass(frozen=True, eq=False)
class _Table:
    """Joined by power laws, as on logarithmic axes. Beside a zero the line is straight."""

    frequencies: Reals
    values: Reals

    def __call__(self, frequencies: Reals) -> Reals:
        with np.errstate(all="ignore"):
            curved = np.interp(np.log(frequencies), np.log(self.frequencies), np.log(self.values))
        after = np.searchsorted(self.frequencies, frequencies).clip(1, len(self.values) - 1)
        is_positive = (self.frequencies > 0) & (self.values > 0)
        straight = np.interp(frequencies, self.frequencies, self.values)
        return np.where(is_positive[after] & is_positive[after - 1], np.exp(curved), straight)
