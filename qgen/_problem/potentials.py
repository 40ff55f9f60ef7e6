"""The potentials that users add to a problem. Lengths are in the metric of the problem's space."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self
from weakref import WeakKeyDictionary

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, FrozenDict, Reals, frozen
from qgen._errors import InputError, note, refusal
from qgen._formula.definitions import defined, defining
from qgen._formula.expression_text import formula_text
from qgen._formula.lowering import Lowered, lower
from qgen._formula.operators import Operators
from qgen._formula.parser import describe, parse
from qgen._formula.scope import Scope, density_variables
from qgen._formula.symbols import naming
from qgen._geometry.bloch import PAULI
from qgen._geometry.unitaries import adjoint
from qgen.symbolic.calculus.tree import Node

from . import values
from .centers import checked_center
from .matrices import hermitian
from .remembered import remembering
from .spaces import Space
from .subsystems import checked_levels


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
        radius = values.positive_number(self.radius, f"{where}.radius", 1e-9, 1e9)
        for name, length in (("radius", radius), ("clearance", clearance)):
            if length and length > (widest := self._widest(space, name)):
                note(
                    f"{where}.{name}",
                    f"{length:g} takes in every state, as {widest:.4g} does. Angles are in radians",
                )
        checked = object.__new__(type(self))  # `replace` would take as long as all the checks
        vars(checked).update(
            vars(self),
            strength=self._checked_strength(f"{where}.strength"),
            radius=radius,
            sharpness=values.real_number(self.sharpness, f"{where}.sharpness", 1, limits.SHARPNESS),
            clearance=clearance,
            **self._checked_set(space, where, times),
        )
        return checked

    def _widest(self, space: Space, name: str) -> float:
        return 2 if (self.kind, name) == ("axial", "radius") else np.pi / 2 * space.scale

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
    """The potential strength / (1 + (d/radius)^(2 sharpness)), with d the distance to a state.

    Parameters
    ----------
    center : array_like, str or qutip.Qobj
        A Bloch vector (3,) or a ket (n + 1,). Its entries may be formulas in the time t.
    strength : float
        The height of V, in 1/T^4 with T the problem's unit of time. It starts to bend a path at
        about 100 / duration^4.
    radius : float
        Where V is half of that, in radians of the problem's space.
    sharpness : float, default 2
        At least 1. The greater, the steeper the rim.
    clearance : float, optional
        In radians. A hard constraint: the least distance that the path may have.

    Examples
    --------
    >>> ends = {"space": "bloch", "duration": 1, "start": [0.6, -0.8, 0], "end": [0.6, 0.8, 0]}
    >>> ball = qgen.Point([1, 0, 0.1], strength=200, radius=0.3, clearance=0.3)
    >>> qgen.solve(qgen.Problem(potentials=[ball], **ends)).approaches[0].distance > 0.3
    True
    """

    kind = "point"


class Bump(_AroundCenter):
    """The potential exp(strength - 1/(1 - (d/radius)^(2 sharpness))) for d < radius, and else 0.

    Parameters
    ----------
    center : array_like, str or qutip.Qobj
        The state from which d is measured, as for `Point`.
    strength : float
        A logarithm: the height of V is exp(strength - 1), in 1/T^4.
    radius, sharpness, clearance : float
        As for `Point`, but V ends at the radius.

    Examples
    --------
    >>> ends = {"space": "bloch", "duration": 1, "start": [0.6, -0.8, 0], "end": [0.6, 0.8, 0]}
    >>> far = qgen.Bump([0, 0, 1], strength=6, radius=0.5)
    >>> qgen.solve(qgen.Problem(potentials=[far], **ends)).action_parts["potential[0]"]
    0.0
    """

    kind = "bump"

    def _checked_strength(self, where: str) -> float:
        return values.real_number(self.strength, where, most=np.log(limits.MAGNITUDE))


class Axial(_AroundCenter):
    """The potential strength / (1 + (2(1 - F)/radius)^(2 sharpness)), with F a fidelity.

    Parameters
    ----------
    center : array_like, str or qutip.Qobj
        The state with which F is taken, as for `Point`.
    radius : float
        No angle, but the value of 2(1 - F) at the rim. About the north pole that is 1 - z.
    strength, sharpness, clearance : float
        As for `Point`: in 1/T^4, a pure number, and in radians.

    Examples
    --------
    >>> ends = {"space": "bloch", "duration": 1, "start": [0.6, -0.8, 0], "end": [0.6, 0.8, 0]}
    >>> cap = qgen.Axial([0, 0, 1], strength=30, radius=1)
    >>> print(qgen.kernels(qgen.Problem(potentials=[cap], **ends)).potential([1, 1]).round(9))
    15.0
    """

    kind = "axial"


@dataclass(frozen=True, eq=False)
class Cover(Barrier):
    """The sum of `Point` over several centres.

    Parameters
    ----------
    centers : sequence
        States, each as the centre of a `Point`: (count, 3) or (count, n + 1).
    strength, radius, sharpness, clearance : float
        As for `Point`: in 1/T^4, in radians, a pure number, and in radians.

    Examples
    --------
    >>> ends = {"space": "bloch", "duration": 1, "start": [0.6, -0.8, 0], "end": [0.6, 0.8, 0]}
    >>> wall = qgen.Cover([[1, 0, -0.2], [1, 0, 0.2]], strength=200, radius=0.2)
    >>> len(qgen.solve(qgen.Problem(potentials=[wall], **ends)).approaches)
    2
    """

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
    """`Point`, with d the distance to a subspace, such as that of the leakage levels.

    Parameters
    ----------
    levels : sequence of int, optional
        The basis states that span it.
    states : sequence, optional
        In place of those: any kets (count, n + 1) that span it.
    strength, radius, sharpness, clearance : float
        As for `Point`: in 1/T^4, in radians, a pure number, and in radians.

    Examples
    --------
    >>> leak = qgen.Subspace(levels=[2], strength=20, radius=0.5)
    >>> ends = {"space": "projective", "duration": 1, "start": [1, 0, 0], "end": [0, 1, 0]}
    >>> print(qgen.kernels(qgen.Problem(potentials=[leak], **ends)).potential([0, 0, 1]))
    20.0
    """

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
    """A potential of one's own, in 1/T^4 with T the problem's unit of time.

    Parameters
    ----------
    formula : str or SymPy expression
        In the populations p0 ... pn, a qubit's x, y and z, the amplitudes psi[i], the density
        matrix rho[i,j], the time t, expect(operator), and the names of the other two. It must be
        real, and must not depend on the global phase.
    parameters : dict, optional
        Real numbers, by name or by symbol. Changing them compiles nothing.
    observables : dict, optional
        Hermitian operators (n + 1, n + 1), by name or by symbol. Each stands for its expectation
        value.

    Examples
    --------
    >>> ends = {"space": "bloch", "duration": 1, "start": [0.6, -0.8, 0], "end": [0.6, 0.8, 0]}
    >>> slope = qgen.Expression("height * z", {"height": 50})
    >>> bool(qgen.solve(qgen.Problem(potentials=[slope], **ends)).bloch_vectors[50, 2] < 0)
    True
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


def listed_potentials(given: Any) -> Any:
    """With an `Expression` round each bare formula."""
    if isinstance(given, list | tuple):
        return [each if isinstance(each, Potential) else _wrapped(each) for each in given]
    return _wrapped(given)


def _wrapped(given: Any) -> Any:
    return Expression(given) if isinstance(given, str) or hasattr(given, "free_symbols") else given


_lowered: WeakKeyDictionary[Expression, Lowered] = WeakKeyDictionary()


def text_of(potential: Expression, where: str = "formula") -> str:
    """Of a problem's own copy."""
    with naming({*potential.parameters, *potential.observables}):
        return formula_text(potential.formula, where)


def lowered(potential: Expression, scope: Scope) -> Lowered:
    """Of a problem's own copy, which has only one scope, so this is done once for each."""
    if (found := _lowered.get(potential)) is None:
        found = _lowered[potential] = lower(text_of(potential, scope.where), scope)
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
    written = [name for name in names if name in potential.observables or name in shared.operators]
    calls, expected = _expectations(potential, space, where)
    entries |= expected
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
        calls,
        [*written, *expected],
    )


def _expectations(
    potential: Expression, space: Space, where: str
) -> tuple[dict[Node, Node], dict[str, Complexes]]:
    """What stands for each expect(...) in its formula, and the observables in that."""
    observables: dict[str, Complexes] = {}
    text, calls = text_of(potential, where), {}
    shared = defined()
    for call in dict.fromkeys(parse(text, where).walk() if "expect" in text.lower() else ()):
        if call.operation != "expect":
            continue
        with defining(
            {**shared.parameters, **potential.parameters},
            {**shared.operators, **potential.observables},
        ):
            matrix = Operators(space.levels, space.dims).matrix(call.arguments[0], where)
        matrix, name = values.complex_array(matrix, where), describe(call)
        name += "'" * sum(each.startswith(name) for each in observables)
        observables[name], calls[call] = (matrix + adjoint(matrix)) / 2, Node("name", value=name)
        if np.abs(matrix - adjoint(matrix)).max() > 1e-12 * np.abs(matrix).max():
            observables[f"Im {name}"] = (matrix - adjoint(matrix)) / 2j
            imaginary = Node("number", value=1j), Node("name", value=f"Im {name}")
            calls[call] = Node("add", (calls[call], Node("multiply", imaginary)))
    return calls, observables


def _density_observables(
    potential: Expression, space: Space, where: str
) -> Iterator[tuple[str, Complexes]]:
    """For the parts of each entry of rho in its formula."""
    for node in parse(text_of(potential, where), where).walk():
        if node.operation == "entry" and len(node.arguments) == 2:
            row, column = (np.arange(space.levels) == each.value for each in node.arguments)
            unit = np.outer(column, row) + 0j
            parts = (unit + unit.T) / 2, (unit - unit.T) / 2j
            yield from zip(density_variables(node), parts, strict=False)


@remembering
def checked_states(states: Any, space: Space, where: str) -> Any:
    checked = [space.state(state, place) for place, state in _listed_states(states, where)]
    return frozen(np.array(checked))


def _listed_states(states: Any, where: str) -> list[tuple[str, Any]]:
    listed = values.items(states, where, "states", limits.OBSTACLES)
    if not listed:
        raise refusal(where, states, "one or more states")
    return [(f"{where}[{index}]", state) for index, state in enumerate(listed)]
