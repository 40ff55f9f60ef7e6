"""The potentials that users add to a problem. Lengths are in the metric of the problem's space."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from qgen._emit.catalog import Kernel
from qgen._errors import InputError
from qgen.symbolic.tree import KINKS

from . import limits, values
from .expression_text import formula_text
from .formulas import Lowered, lower
from .operators import hermitian
from .spaces import PAULI, Space
from .summands import Observable, Obstacle, Summand


class Potential:
    """A part of V. A problem checks its potentials, and keeps copies with plain values."""

    kind: ClassVar[str]

    def _checked(self, space: Space, where: str) -> Self:
        raise NotImplementedError

    def _summands(self, space: Space) -> list[Summand]:
        raise NotImplementedError

    def _obstacles(self, space: Space) -> list[Obstacle]:
        return []


@dataclass(frozen=True, kw_only=True, eq=False)
class Barrier(Potential):
    """A potential that falls off with the distance d to a set, from `strength` at d = 0."""

    strength: float
    radius: float
    sharpness: float = 2
    clearance: float | None = None

    _profile: ClassVar[str] = "point"

    def _checked(self, space: Space, where: str) -> Self:
        clearance = self.clearance
        if clearance is not None:
            clearance = values.positive_number(clearance, f"{where}.clearance")
        return replace(
            self,
            strength=self._checked_strength(f"{where}.strength"),
            radius=values.positive_number(self.radius, f"{where}.radius", 1e-9, 1e9),
            sharpness=values.real_number(self.sharpness, f"{where}.sharpness", 1, limits.SHARPNESS),
            clearance=clearance,
            **self._checked_set(space, where),
        )

    def _checked_strength(self, where: str) -> float:
        return values.real_number(self.strength, where, least=0)

    def _checked_set(self, space: Space, where: str) -> dict[str, Any]:
        raise NotImplementedError

    def _spans(self, space: Space) -> list[Observable]:
        raise NotImplementedError

    def _shape(self, space: Space) -> values.Reals:
        return np.array([self.strength, self.radius / space.scale, self.sharpness])

    def _rim(self, space: Space) -> float:
        return self.radius / space.scale

    def _summands(self, space: Space) -> list[Summand]:
        kernel, kinked = Kernel("profile", self._profile), self._profile != "axial"
        return [Summand(kernel, self._shape(space), (span,), kinked) for span in self._spans(space)]

    def _obstacles(self, space: Space) -> list[Obstacle]:
        return [Obstacle.around(span, self._rim(space)) for span in self._spans(space)]


@dataclass(frozen=True, eq=False)
class _AroundCenter(Barrier):
    center: Any

    def _checked_set(self, space: Space, where: str) -> dict[str, Any]:
        return {"center": space.state(self.center, f"{where}.center")}

    def _spans(self, space: Space) -> list[Observable]:
        return [Observable.projector(space.ket(self.center))]


class Point(_AroundCenter):
    """strength / (1 + (d/radius)^(2 sharpness)), with d the distance to `center`."""

    kind = "point"


class Bump(_AroundCenter):
    """exp(strength - 1/(1 - (d/radius)^(2 sharpness))) within `radius` of `center`, else 0."""

    kind = _profile = "bump"

    def _checked_strength(self, where: str) -> float:
        return values.real_number(self.strength, where, most=np.log(limits.MAGNITUDE))


class Axial(_AroundCenter):
    """strength / (1 + (2(1 - F)/radius)^(2 sharpness)), with F the fidelity with `center`."""

    kind = _profile = "axial"

    def _shape(self, space: Space) -> values.Reals:
        return np.array([self.strength, self.radius, self.sharpness])

    def _rim(self, space: Space) -> float:
        return float(np.arcsin(np.sqrt(min(1, self.radius / 2))))


@dataclass(frozen=True, eq=False)
class Cover(Barrier):
    """The sum of `Point` over `centers`."""

    centers: Any
    kind = "cover"

    def _checked_set(self, space: Space, where: str) -> dict[str, Any]:
        return {"centers": checked_states(self.centers, space, f"{where}.centers")}

    def _spans(self, space: Space) -> list[Observable]:
        return [Observable.projector(ket) for ket in space.ket(self.centers)]


@dataclass(frozen=True, kw_only=True, eq=False)
class Subspace(Barrier):
    """`Point`, with d the distance to the span of some `levels`, or of some `states`."""

    levels: Any = None
    states: Any = None
    kind = "subspace"

    def _checked_set(self, space: Space, where: str) -> dict[str, Any]:
        if (self.levels is None) == (self.states is None):
            raise InputError(f"{where}: want either levels or states, and not both")
        if self.levels is None:
            return {"states": checked_states(self.states, space, f"{where}.states")}
        return {"levels": checked_levels(self.levels, space, f"{where}.levels")}

    def _spans(self, space: Space) -> list[Observable]:
        if self.levels is not None:
            return [Observable.projector(np.eye(space.levels, dtype=complex)[list(self.levels)])]
        _, sizes, rows = np.linalg.svd(space.ket(self.states), full_matrices=False)
        return [Observable.projector(rows[sizes > 1e-10 * sizes[0]])]


@dataclass(frozen=True, eq=False)
class Expression(Potential):
    """A potential of one's own.

    Parameters
    ----------
    formula : text or a SymPy expression
        In the populations p0 ... pn, a qubit's x, y and z, and the names of the other two.
    parameters : numbers, by name or by symbol
    observables : Hermitian operators, by name or by symbol; each stands for its expectation value
    """

    formula: Any
    parameters: Mapping[Any, float] = field(default_factory=dict)
    observables: Mapping[Any, Any] = field(default_factory=dict)
    kind = "expression"

    def _checked(self, space: Space, where: str) -> Self:
        parameters = {
            name: values.real_number(value, f"{where}.parameters.{name}")
            for name, value in values.named(self.parameters, f"{where}.parameters").items()
        }
        observables = {
            name: hermitian(value, space.levels, f"{where}.observables.{name}")
            for name, value in values.named(self.observables, f"{where}.observables").items()
        }
        checked = replace(self, parameters=parameters, observables=observables)
        for name in parameters.keys() & checked._variables(space):
            raise InputError(
                f"{where}.parameters: {name!r} already names an expectation value; rename it"
            )
        checked._lowered(space, f"{where}.formula")
        return checked

    def _variables(self, space: Space) -> list[str]:
        axes = "xyz" if space.levels == 2 else ""
        return [*axes, *(f"p{level}" for level in range(space.levels)), *self.observables]

    def _lowered(self, space: Space, where: str = "formula") -> Lowered:
        text = formula_text(self.formula, where)
        return lower(text, self._variables(space), self.parameters, where)

    def _observable(self, name: str, space: Space) -> Observable:
        if name in self.observables:
            return Observable.of(self.observables[name])
        if name in "xyz":
            return Observable.of(PAULI[name.upper()])
        return Observable.projector(np.eye(space.levels, dtype=complex)[int(name[1:])])

    def _summands(self, space: Space) -> list[Summand]:
        tree, variables, constants = self._lowered(space)
        observables = tuple(self._observable(name, space) for name in variables or ["p0"])
        kinked = any(node.operation in KINKS for node in tree.walk())
        return [Summand(Kernel("formula", tree), np.array(constants), observables, kinked)]


def checked_levels(levels: Any, space: Space, where: str) -> tuple[int, ...]:
    checked = tuple(
        values.whole_number(level, where, 0, space.levels - 1)
        for level in values.items(levels, where, "levels", space.levels)
    )
    if not checked or len({*checked}) < len(checked):
        raise values.refusal(where, levels, "one or more distinct levels")
    return checked


def checked_states(states: Any, space: Space, where: str) -> Any:
    listed = values.items(states, where, "states", limits.OBSTACLES)
    if not listed:
        raise values.refusal(where, states, "one or more states")
    checked = [space.state(state, f"{where}[{index}]") for index, state in enumerate(listed)]
    return values.frozen(np.array(checked))
