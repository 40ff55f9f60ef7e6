"""An end that is a formula: where it is low, and its value as a miss, like an infidelity."""

from typing import NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals, frozen, normalised

from .costs import CostTerm

_TRIED = 200
_BEYOND = 0.05  # of the range, by which the best value is put beyond a bound that no sample keeps
HEADROOM = 0.25  # of the range, beyond the best sample, where the best value is sought
_SOFTNESS = 1e-4  # of the miss that is allowed


class Scale(NamedTuple):
    """A miss is (best - value) / unit, and at most 1/2 for any state that was tried. The unit is
    negative if low values are wanted. See `shortfall_jet` in symbolic/models/targets.py."""

    best: float
    unit: float
    softness: float

    def miss(self, values: Reals) -> Reals:
        return np.asarray(np.maximum((self.best - values) / self.unit, 0))

    def value(self, miss: float) -> float:
        return self.best - miss * self.unit


def low_point(cost: CostTerm, start: Complexes, time: float, sign: int = 1) -> Complexes:
    """Of sign * the formula, among some likely states and some random ones. A tie goes to the
    start."""
    kets = _likely_kets(cost, start)
    heights = sign * cost.formula_values(
        [each.expectation(kets) for each in cost.observables], time
    )
    return frozen(kets[[np.where(np.isfinite(heights), heights, np.inf).argmin()]])


def _likely_kets(cost: CostTerm, start: Complexes) -> Complexes:
    levels = len(start)
    random = normalised(np.random.default_rng(0).normal(size=(_TRIED, levels, 2)) @ [1, 1j])
    likely = [each.eigenkets for each in cost.observables]
    return np.concatenate([start[None], *likely, np.eye(levels), random])


def scale_of(
    cost: CostTerm, start: Complexes, time: float, sign: int, bound: float | None
) -> Scale:
    """For high values of sign * the formula. The start is a ket, or a density matrix whose spectrum
    no pulse can make purer. A weakly polarised one then has a range that is as small."""
    if start.ndim == 1:
        kets = _likely_kets(cost, start)
        variables = [each.expectation(kets) for each in cost.observables]
    else:
        bases = [np.linalg.eigh(each.matrix)[1].T for each in cost.observables]
        shape = min(_TRIED, 2**16 // start.size), *start.shape, 2
        random = np.linalg.qr(np.random.default_rng(0).normal(size=shape) @ [1, 1j])[0]
        kets = np.array([*bases, *(each[::-1] for each in bases), *random])
        variables = [
            each.expectation(kets) @ np.linalg.eigvalsh(start) for each in cost.observables
        ]
    heights = sign * cost.formula_values(variables, time)
    heights = heights[np.isfinite(heights)]
    worst, best = (heights.min(), heights.max()) if len(heights) else (0, 0)
    if bound is None:
        best += HEADROOM * ((best - worst) or 1)
    elif not best - sign * bound > 1e-13 * (best - worst):
        best = sign * bound + _BEYOND * ((sign * bound - worst) or 1)
    unit = 2 * (best - (worst if bound is None else min(worst, sign * bound)))
    allowed = HEADROOM / 4 if bound is None else (best - sign * bound) / unit
    return Scale(float(sign * best), float(sign * unit), float(_SOFTNESS * allowed))
