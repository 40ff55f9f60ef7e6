"""The built-in potentials, as functions of the fidelity F with an obstacle."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from ..calculus.jets import SMOOTHING, Differentiator, independent
from ..calculus.notation import Notation
from ..calculus.routine import Function, array, scalars
from ..calculus.special import Raised
from .geometry import SERIES_LIMIT, SIGMA, theta_series

FIDELITY = sp.Symbol("fidelity", real=True)
COMPLEMENT = sp.Symbol("complement", real=True)
STRENGTH, RADIUS, SHARPNESS = sp.symbols("strength radius sharpness", positive=True, cls=Notation)
SQUARED_DISTANCE, RATIO, POWER = sp.symbols("squared_distance ratio raised", real=True)

# A ratio is kept above 1/HUGE, so that it can divide, and its power counts as infinite past HUGE.
HUGE = sp.Float(1e100)


class PositivePower(sp.Function):
    """A power of a positive base. Its derivatives reuse its value, at the price of a division."""

    @classmethod
    def eval(cls, base: sp.Expr, exponent: sp.Expr) -> sp.Expr | None:
        return base**exponent if base.is_Number and exponent.is_Number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        base, exponent = self.args
        return exponent * self / base


@dataclass(frozen=True)
class Profile:
    """A potential, as stages that each define a symbol from the earlier ones."""

    description: str
    parameters: tuple[sp.Symbol, ...]
    stages: Mapping[sp.Symbol, sp.Expr]

    def closed_form(self, distance: sp.Expr) -> sp.Expr:
        """V in F and in a `distance`, without the guards that floating point needs."""
        length = sp.Dummy(positive=True)
        ratio = (self.stages[RATIO] - 1 / HUGE).subs(
            {SQUARED_DISTANCE: length**2, COMPLEMENT: length}
        )
        root = sp.sqrt(ratio).subs(
            length, 1 - FIDELITY if self.stages[RATIO].has(COMPLEMENT) else distance
        )
        profile = self.stages[POTENTIAL].subs(POWER < HUGE, True)
        return profile.subs(POWER, root ** (2 * SHARPNESS))

    def regular_form(self, squared_distance: sp.Expr) -> sp.Expr:
        """V in F and in a `squared_distance`, with derivatives that are finite at the centre."""
        lengths = {SQUARED_DISTANCE: squared_distance, COMPLEMENT: 1 - FIDELITY}
        ratio = (self.stages[RATIO] - 1 / HUGE).xreplace(lengths)
        profile = self.stages[POTENTIAL].subs(POWER < HUGE, True)
        return profile.xreplace({POWER: Raised(ratio, SHARPNESS)})

    def jet(self, name: str = "derivatives") -> Function:
        differentiator = Differentiator(["F"])
        jets = {FIDELITY: independent(FIDELITY, 0), COMPLEMENT: {(): COMPLEMENT, (0,): -sp.S.One}}
        return Function(
            name,
            "V, dV/dF and d2V/dF2. The complement 1 - F comes separately, for its digits.",
            scalars(" ".join(map(str, (FIDELITY, COMPLEMENT, SMOOTHING, *self.parameters)))),
            (array("jet", 3),),
            differentiator.routine(differentiator.apply_in_turn(self.stages, jets)[POTENTIAL]),
        )


POTENTIAL = sp.Symbol("potential", real=True)
_ROUNDED_FIDELITY = sp.Symbol("rounded_fidelity", real=True)

# The distance has a kink where F = 0. `smoothing` rounds it off over that many radians.
DISTANCE = {
    SIGMA: (1 - SMOOTHING**2) * COMPLEMENT,
    _ROUNDED_FIDELITY: SMOOTHING**2 + (1 - SMOOTHING**2) * FIDELITY,
    SQUARED_DISTANCE: sp.Piecewise(
        (theta_series(), SIGMA < SERIES_LIMIT), (sp.acos(sp.sqrt(_ROUNDED_FIDELITY)) ** 2, True)
    ),
}
_SHAPE = (STRENGTH, RADIUS, SHARPNESS)
_BARRIER = sp.Piecewise((STRENGTH / (1 + POWER), POWER < HUGE), (0, True))


def barrier(ratio: sp.Expr, profile: sp.Expr = _BARRIER) -> dict[sp.Symbol, sp.Expr]:
    """The stages of a barrier whose `ratio` is 0 at its centre and 1 at its rim."""
    return {RATIO: ratio + 1 / HUGE, POWER: PositivePower(RATIO, SHARPNESS), POTENTIAL: profile}


PROFILES = {
    "distance": Profile(
        "d^2, for weighted ends, weighted waypoints and tracking",
        (),
        {**DISTANCE, POTENTIAL: SQUARED_DISTANCE},
    ),
    "point": Profile(
        "strength / (1 + (d/radius)^(2 sharpness)), for points, covers and subspaces",
        _SHAPE,
        {**DISTANCE, **barrier(SQUARED_DISTANCE / RADIUS**2)},
    ),
    "bump": Profile(
        "exp(strength - 1/(1 - (d/radius)^(2 sharpness))) inside the radius, and 0 outside",
        _SHAPE,
        {
            **DISTANCE,
            **barrier(
                SQUARED_DISTANCE / RADIUS**2,
                sp.Piecewise((sp.exp(STRENGTH - 1 / (1 - POWER)), POWER < 1), (0, True)),
            ),
        },
    ),
    "axial": Profile(
        "strength / (1 + (2 (1 - F)/radius)^(2 sharpness))",
        _SHAPE,
        barrier((2 * COMPLEMENT / RADIUS) ** 2),
    ),
}


def shifted_potential() -> Function:
    """How far a potential's `height` exceeds a `level`, setting in smoothly over `softness`."""
    height, level, softness, over = sp.symbols("height level softness over", real=True)
    differentiator = Differentiator(["V"])
    stages = {
        over: height - level,
        POTENTIAL: sp.Piecewise((0, over <= 0), (over**3 / (over**2 + softness**2), True)),
    }
    jets = differentiator.apply_in_turn(stages, {height: independent(height, 0)})
    return Function(
        "excess",
        "The shifted potential, and its two derivatives by the plain one.",
        scalars("height level softness"),
        (array("jet", 3),),
        differentiator.routine(jets[POTENTIAL]),
    )
