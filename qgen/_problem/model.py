"""A problem, as its user states it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from qgen._errors import InputError

from . import geodesics, limits, values
from .checks import checked_fields
from .devices import Control, Gate
from .loops import Loop
from .potentials import Potential
from .spaces import Space
from .summands import Summand
from .targets import Waypoint, waypoint_nodes
from .values import Complexes

Preparation = TypeVar("Preparation")


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """What to plan. It is checked when made; `dataclasses.replace` gives a changed copy.

    Parameters
    ----------
    space : "bloch" for Bloch vectors, "projective" for kets, or "device" for kets under controls
    duration : the time from start to end, in any unit
    steps : the number K of constant Hamiltonians
    start, end : a `Boundary`, or a bare state, which is met exactly and at rest. A device's
        end may be a `Gate`, and then there is no start.
    n : the space is CP^n; by default the states or the operators tell
    waypoints, potentials : any number of each
    method : "intrinsic" (the default) for the smoothest path of the state, or "lifted" for the
        least change of the whole Hamiltonian
    tolerance : if given, `steps` is multiplied until the estimated error is below it
    drift, controls : a device's Hamiltonian is drift + the sum of amplitude * control.operator
    mpc : the settings for `Controller` and `simulate`
    dims : the sizes of the subsystems, for `to_qutip`; by default those of any QuTiP input
    """

    space: str
    duration: float
    steps: int = 100
    start: Any = None
    end: Any = None
    n: int | None = None
    waypoints: Sequence[Waypoint] = ()
    potentials: Sequence[Potential] = ()
    method: str | None = None
    tolerance: float | None = None
    drift: Any = None
    controls: Sequence[Control] = ()
    mpc: Loop | None = None
    dims: Sequence[int] | None = None

    # Worked out from the fields: the start, the waypoints and the end, each with its node, in order
    # of time; and what V is the sum of, each with the index of its potential.
    if TYPE_CHECKING:
        _stops: ClassVar[list[tuple[int, Any]]]
        _summands: ClassVar[list[tuple[int, Summand]]]

    def __post_init__(self) -> None:
        vars(self).update(checked_fields(self))
        vars(self).update(_stops=self._ordered_stops(), _summands=self._numbered_summands())
        if self.steps > self._most_steps:
            wanted = f"at most {self._most_steps}, the limit for n = {self.n} in such a problem"
            raise values.refusal("steps", self.steps, wanted)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_preparation"}

    def _prepared(self, prepare: Callable[["Problem"], Preparation]) -> Preparation:
        """The solver's form of this problem, which is made once and is not pickled."""
        if "_preparation" not in vars(self):
            vars(self)["_preparation"] = prepare(self)
        preparation: Preparation = vars(self)["_preparation"]
        return preparation

    @property
    def _space(self) -> Space:
        assert self.n is not None
        return Space(self.space, self.n + 1)

    @property
    def _step(self) -> float:
        return self.duration / self.steps

    @property
    def _first_kets(self) -> Complexes:
        """The rows are the states whose paths count: the start, or a gate's basis states."""
        if isinstance(self.end, Gate):
            return np.eye(self._space.levels, dtype=complex)[list(self.end.levels)]
        return self._space.ket(self.start.state)[None]

    def _wanted_kets(self, stop: Any) -> Complexes:
        """Where a waypoint or the end wants those rows. A state is one row."""
        if getattr(stop, "gate", None) is None:
            return self._space.ket(stop.state)[None]
        wanted: Complexes = stop.gate.T @ self._first_kets
        return wanted

    def _infidelity(self, stop: Any, unitary: Complexes) -> float:
        reached, wanted = self._first_kets @ unitary.T, self._wanted_kets(stop)
        pair = (kets.ravel() / np.linalg.norm(kets) for kets in (reached, wanted))
        return float(np.sin(geodesics.distance(*pair)) ** 2)

    @property
    def _most_steps(self) -> int:
        levels = self._space.levels
        most = min(limits.STEPS, limits.BAND_SIZE // (levels - 1) ** 2)
        if self.method == "intrinsic":
            return most
        columns, controls = len(self._first_kets), len(self.controls) or levels**2
        width = (2 * levels - columns) * columns + 2 * controls
        return min(most, limits.RICCATI_SIZE // width**2)

    def _ordered_stops(self) -> list[tuple[int, Any]]:
        nodes = waypoint_nodes(tuple(self.waypoints), self.duration, self.steps)
        between = sorted(zip(nodes, self.waypoints, strict=True), key=lambda stop: stop[0])
        return [(0, self.start), *between, (self.steps, self.end)]

    def _numbered_summands(self) -> list[tuple[int, Summand]]:
        summands: list[tuple[int, Summand]] = []
        for index, potential in enumerate(self.potentials):
            summands += ((index, summand) for summand in potential._summands(self._space))
            if len(summands) > limits.OBSTACLES:
                raise InputError(f"potential: too many obstacles; the limit is {limits.OBSTACLES}")
        return summands
