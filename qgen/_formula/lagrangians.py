"""A user's Lagrangian as a real formula in brakets, and sample motions at which to try it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, normalised
from qgen._errors import InputError, note
from qgen._geometry.geodesics import tangent_part
from qgen.symbolic.calculus.tree import Node

from .arithmetic import Sampler
from .brakets import BASES, STATE, Braket, Expander, amplitude
from .complex_parts import Splitter
from .convexity import Motions, stiffness_of, values_of
from .definitions import defined
from .global_phase import check_phase_invariance
from .lowering import Lowered, check_size, lower_tree
from .operators import Operators
from .parser import names_in, parse
from .scope import Scope

WHERE = "lagrangian"
_SAMPLES = 64


class Setting(NamedTuple):
    """What a Lagrangian is read for. Lengths are `scale` times those of the Fubini-Study metric."""

    levels: int
    dims: Sequence[int] | None
    scale: int
    duration: float
    speed_limit: float | None


class LoweredLagrangian(NamedTuple):
    """
    Attributes
    ----------
    real : the formula in real arithmetic, with its names still in it
    brakets : one for each of the `lowered` variables
    stiffness : its typical curvature in A, which is 1 for |A|^2 / 2
    """

    real: Node
    lowered: Lowered
    brakets: tuple[Braket, ...]
    stiffness: float

    @property
    def is_isotropic(self) -> bool:
        return all(braket.is_length for braket in self.brakets)


@dataclass(frozen=True)
class _MotionScope(Scope):
    brakets: Mapping[str, Braket] = field(default_factory=dict)
    fastest: float = 0
    scale: int = 1

    @cached_property
    def motions(self) -> Motions:
        """Accelerations span six decades, round those of a path that takes the whole duration."""
        random = np.random.default_rng(0)
        psi, *tangents = random.normal(size=(3, _SAMPLES, self.levels, 2)) @ [1, 1j]
        psi = normalised(psi * random.exponential(size=psi.shape) ** 2)
        v, acceleration = normalised(tangent_part(psi, np.array(tangents))) / self.scale
        speeds = self.fastest * 10 ** random.uniform(-3, 0, (_SAMPLES, 1))
        sizes = np.geomspace(1e-2, 1e4, _SAMPLES)[:, None] / self.duration**2
        times = self.duration * random.random(_SAMPLES)
        return Motions(np.array([psi, speeds * v, sizes * acceleration]), times)

    def sampler(self, phase: float = 0) -> Sampler:
        kets: Complexes = self.motions.kets * np.exp(
            1j * phase * np.linspace(0.1, 6.2, _SAMPLES)[:, None]
        )

        def leaf(node: Node) -> Any:
            name = str(node.value)
            if node.operation == "amplitude":
                return kets[STATE].view(float)[:, int(name)]
            if name in self.brakets:
                return values_of(self.brakets[name], kets)
            return np.float64(self.numbers[name]) if name in self.numbers else self.motions.times

        return Sampler(leaf)


def lower_lagrangian(text: str, setting: Setting) -> LoweredLagrangian:
    """It must be real, free of the global phase, and strictly convex in A."""
    parsed, (levels, dims, scale, duration, speed_limit) = parse(text, WHERE, True), setting
    for name in BASES[1:3]:
        if defined().has(name) and name in names_in(parsed):
            meaning = "velocity" if name == "v" else "acceleration"
            note(WHERE, f"{name} is the {meaning} here, and not the problem's own {name}")
    expander = Expander(WHERE, Operators(levels, dims), levels, on_sphere=scale == 2)
    expanded = expander.number(parsed)
    check_size([expanded], WHERE)
    numbers = {k: value for k, value in defined().parameters.items() if k not in BASES[1:3]}
    scope = _MotionScope(
        WHERE, duration, levels, numbers, expander.brakets,
        brakets=expander.brakets, fastest=speed_limit or 10 / duration, scale=scale,
    )  # fmt: skip
    scope.check(expanded)
    splitter = Splitter(scope)
    if not all(splitter.is_real(splitter.parts(factor)) for factor in expander.must_be_real):
        raise InputError(
            f"{WHERE}: on the Bloch sphere v and A are real vectors, which take only real factors"
        )
    if not splitter.is_real(splitter.parts(expanded)):
        raise InputError(f"{WHERE}: it is not real. Take re, im or abs of a braket")
    check_size([real := splitter.real(expanded)], WHERE)
    check_phase_invariance(real, scope)
    lowered = lower_tree(real, scope)
    if len(lowered.variables) > limits.BRAKETS:
        raise InputError(f"{WHERE}: too many brakets; the limit is {limits.BRAKETS}")
    brakets = tuple(_braket_of(each, expander.brakets, levels) for each in lowered.variables)
    stiffness = stiffness_of(lowered, brakets, scope.motions, scale)
    return LoweredLagrangian(real, lowered, brakets, stiffness)


def _braket_of(variable: str | int, named: Mapping[str, Braket], levels: int) -> Braket:
    if isinstance(variable, str):
        return named[variable]
    braket = amplitude(STATE, variable // 2, levels)
    return braket._replace(matrix=(-1j) ** (variable % 2) * braket.matrix)
