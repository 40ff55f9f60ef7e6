"""The potentials that users add to a problem. Lengths are in the metric of the problem's space."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self
from weakref import WeakKeyDictionary

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, FrozenDict, Reals, frozen
from qgen._errors import InputError, refusal
from qgen._formula.definitions import defined, defining
from qgen._formula.expression_text import formula_text
from qgen._formula.lowering import Lowered, lower
from qgen._formula.parser import parse
from qgen._formula.scope import Scope, density_variables
from qgen._geometry.bloch import PAULI

from . import values
from .centers import checked_center
from .matrices import hermitian
from .remembered import remembering
from .spaces import Space


class Potential:
    """A part of V. A problem checks its potentials, and keeps copies with plain values."""

    kind: ClassVar[str]

    def _checked(self, space: Space, where: str, times: Reals) -> Self:
        raise NotImplementedError

    def _term_count(self, space: Space) -> int:
        return 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Barrier(Potential):
    """A potential that falls off with the distance d to a set, from `strength` at d = 0."""

    strength: float
    radius: float
    sharpness: float = 2
    clearance: float | None = None

    def _checked(self, space: Space, where: str, times: Reals) -> Self:
        clearance = self.clearance
        if clearance is not None:
            clearance = values.positive_number(clearance, f"{where}.clearance")
        return replace(
            self,
            strength=self._checked_strength(f"{where}.strength"),
            radius=values.positive_number(self.radius, f"{where}.radius", 1e-9, 1e9),
            sharpness=values.real_number(self.sharpness, f"{where}.sharpness", 1, limits.SHARPNESS),
            clearance=clearance,
            **self._checked_set(space, where, times),
        )

    def _checked_strength(self, where: str) -> float:
        return values.real_number(self.strength, where, least=0)

    def _checked_set(self, space: Space, where: str, times: Reals) -> dict[str, Any]:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class _AroundCenter(Barrier):
    center: Any

    def _checked_set(self, space: Space, where: str, times: Reals) -> dict[str, Any]:
        return {"center": checked_center(self.center, space, f"{where}.center", times)}


class Point(_AroundCenter):
    """strength / (1 + (d/radius)^(2 sharpness)), with d the distance to `center`.

    The entries of a centre may be formulas in the time t, as text or in SymPy.
    """

    kind = "point"


class Bump(_AroundCenter):
    """exp(strength - 1/(1 - (d/radius)^(2 sharpness))) within `radius` of `center`, else 0."""

    kind = "bump"

    def _checked_strength(self, where: str) -> float:
        return values.real_number(self.strength, where, most=np.log(limits.MAGNITUDE))


class Axial(_AroundCenter):
    """strength / (1 + (2(1 - F)/radius)^(2 sharpness)), with F the fidelity with `center`."""

    kind = "axial"


@dataclass(frozen=True, eq=False)
class Cover(Barrier):
    """The sum of `Point` over `centers`."""

    centers: Any
    kind = "cover"

    def _checked_set(self, space: Space, where: str, times: Reals) -> dict[str, Any]:
        centers = tuple(
            checked_center(center, space, place, times)
            for place, center in _listed_states(self.centers, f"{where}.centers")
        )
        has_moving = any(isinstance(center, tuple) for center in centers)
        return {"centers": centers if has_moving else frozen(np.array(centers))}

    def _term_count(self, space: Space) -> int:
        return len(self.centers)


@dataclass(frozen=True, kw_only=True, eq=False)
class Subspace(Barrier):
    """`Point`, with d the distance to the span of some `levels`, or of some `states`."""

    levels: Any = None
    states: Any = None
    kind = "subspace"

    def _checked_set(self, space: Space, where: str, times: Reals) -> dict[str, Any]:
        if (self.levels is None) == (self.states is None):
            raise InputError(f"{where}: want either levels or states, and not both")
        if self.levels is None:
            return {"states": checked_states(self.states, space, f"{where}.states")}
        return {"levels": checked_levels(self.levels, space, f"{where}.levels")}


@dataclass(frozen=True, eq=False)
class Expression(Potential):
    """A potential of one's own.

    Parameters
    ----------
    formula : text or a SymPy expression
        In the populations p0 ... pn, a qubit's x, y and z, the amplitudes psi[i], the density
        matrix rho[i,j], the time t, and the names of the other two. It must be real, and must not
        depend on the global phase.
    parameters : numbers, by name or by symbol
    observables : Hermitian operators, by name or by symbol; each stands for its expectation value
    """

    formula: Any
    parameters: Mapping[Any, float] = field(default_factory=dict)
    observables: Mapping[Any, Any] = field(default_factory=dict)
    kind = "expression"

    def _checked(self, space: Space, where: str, times: Reals) -> Self:
        parameters = {
            name: values.real_number(value, f"{where}.parameters.{name}")
            for name, value in values.named(self.parameters, f"{where}.parameters").items()
        }
        observables = {
            name: hermitian(value, space, f"{where}.observables.{name}")
            for name, value in values.named(self.observables, f"{where}.observables").items()
        }
        checked = replace(
            self, parameters=FrozenDict(parameters), observables=FrozenDict(observables)
        )
        scope = scope_of(checked, space, times[-1], f"{where}.formula")
        for name in parameters.keys() & scope.variables:
            raise InputError(
                f"{where}.parameters: {name!r} already names an expectation value; rename it"
            )
        lowered(checked, scope)
        return checked


_lowered: WeakKeyDictionary[Expression, Lowered] = WeakKeyDictionary()


def lowered(potential: Expression, scope: Scope) -> Lowered:
    """Of a problem's own copy, which has only one scope, so this is done once for each."""
    if (found := _lowered.get(potential)) is None:
        found = _lowered[potential] = lower(formula_text(potential.formula, scope.where), scope)
    return found


def scope_of(potential: Expression, space: Space, duration: float, where: str = "formula") -> Scope:
    def operator(name: str) -> Complexes:
        if name in potential.observables:
            return np.asarray(potential.observables[name])
        if name in entries:
            return entries[name]
        if name in shared.operators:
            with defining(*shared):
                return np.asarray(hermitian(f"`{name}`", space, f"{where}: {name}"))
        if name in "xyz":
            return PAULI[name.upper()]
        return np.diag(np.arange(space.levels) == int(name[1:])).astype(complex)

    axes = "xyz" if space.levels == 2 else ""
    built_in, shared = (*axes, *(f"p{level}" for level in range(space.levels))), defined()
    names = [name for name in built_in if not shared.has(name)] + [*potential.observables]
    names += (name for name in shared.operators if name not in potential.parameters)
    entries = dict(_density_observables(potential, space, where)) if space.is_open else {}
    names += entries
    numbers = {name: value for name, value in shared.parameters.items() if name not in names}
    return Scope(
        where,
        duration,
        space.levels,
        numbers | {**potential.parameters},
        names,
        operator,
        space.is_open,
    )


def _density_observables(
    potential: Expression, space: Space, where: str
) -> Iterator[tuple[str, Complexes]]:
    """For the parts of each entry of rho in its formula."""
    for node in parse(formula_text(potential.formula, where), where).walk():
        if node.operation == "entry" and len(node.arguments) == 2:
            row, column = (np.arange(space.levels) == each.value for each in node.arguments)
            unit = np.outer(column, row) + 0j
            parts = (unit + unit.T) / 2, (unit - unit.T) / 2j
            yield from zip(density_variables(node), parts, strict=False)


def checked_levels(levels: Any, space: Space, where: str) -> tuple[int, ...]:
    checked = tuple(
        values.whole_number(level, where, 0, space.levels - 1)
        for level in values.items(levels, where, "levels", space.levels)
    )
    if not checked or len({*checked}) < len(checked):
        raise refusal(where, levels, "one or more distinct levels")
    return checked


@remembering
def checked_states(states: Any, space: Space, where: str) -> Any:
    checked = [space.state(state, place) for place, state in _listed_states(states, where)]
    return frozen(np.array(checked))


def _listed_states(states: Any, where: str) -> list[tuple[str, Any]]:
    listed = values.items(states, where, "states", limits.OBSTACLES)
    if not listed:
        raise refusal(where, states, "one or more states")
    return [(f"{where}[{index}]", state) for index, state in enumerate(listed)]
