"""A problem, as its user states it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from qgen._errors import InputError

from . import geodesics, limits, values
from .devices import Control, Gate
from .loops import Loop
from .operators import hermitian, pauli_strings
from .potentials import Potential
from .spaces import Space
from .summands import Summand
from .targets import Boundary, Waypoint, waypoint_nodes
from .values import Complexes

SPACES = ("bloch", "projective", "device")
METHODS = ("intrinsic", "lifted")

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

    def __post_init__(self) -> None:
        self._keep("space", values.keyword(self.space, "space", SPACES))
        span = (1 / limits.DURATION, limits.DURATION)
        self._keep("duration", values.positive_number(self.duration, "duration", *span))
        self._keep("steps", values.whole_number(self.steps, "steps", 2, limits.STEPS))
        self._keep("n", self._checked_dimension())
        self._keep("dims", self._checked_dims())
        self._keep("method", self._checked_method())
        if self.tolerance is not None:
            self._keep("tolerance", values.positive_number(self.tolerance, "tolerance"))
        self._keep_device()
        self._keep_ends()
        self._keep_all("waypoints", Waypoint, limits.WAYPOINTS, self.end)
        self._keep_all("potentials", Potential, limits.OBSTACLES)
        waypoint_nodes(tuple(self.waypoints), self.duration, self.steps)
        self._check_size()
        if self.mpc is not None:
            if not isinstance(self.mpc, Loop):
                raise values.refusal("mpc", self.mpc, "a qgen.Loop")
            self._keep("mpc", self.mpc._checked(self._space, self._step))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_preparation"}

    def _prepared(self, prepare: Callable[["Problem"], Preparation]) -> Preparation:
        """The solver's form of this problem, which is made once and is not pickled."""
        if "_preparation" not in vars(self):
            self._keep("_preparation", prepare(self))
        preparation: Preparation = vars(self)["_preparation"]
        return preparation

    @property
    def _space(self) -> Space:
        assert self.n is not None
        return Space(self.space, self.n + 1)

    @property
    def _step(self) -> float:
        return self.duration / self.steps

    @cached_property
    def _stops(self) -> list[tuple[int, Any]]:
        """The start, the waypoints and the end, each with its node, in order of time."""
        nodes = waypoint_nodes(tuple(self.waypoints), self.duration, self.steps)
        between = sorted(zip(nodes, self.waypoints, strict=True), key=lambda stop: stop[0])
        return [(0, self.start), *between, (self.steps, self.end)]

    @property
    def _summands(self) -> list[tuple[int, Summand]]:
        """What V is the sum of, each with the index of its potential."""
        return list(vars(self)["_numbered_summands"])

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

    def _keep(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _keep_all(self, name: str, kind: Any, most: int, *context: Any) -> None:
        members = values.members(getattr(self, name), kind, name.removesuffix("s"), most)
        self._keep(
            name, tuple(each._checked(self._space, where, *context) for where, each in members)
        )

    def _checked_dimension(self) -> int:
        n = 1 if self.n is None and self.space == "bloch" else self.n
        n = values.whole_number(
            self._levels_implied() - 1 if n is None else n, "n", 1, limits.DIMENSION
        )
        if self.space == "bloch" and n != 1:
            raise values.refusal("n", n, 'n = 1 on the Bloch sphere, or space = "projective"')
        return n

    def _clues(self) -> dict[str, Any]:
        """The inputs that can tell the space's size, as they were given."""
        controls = self.controls if isinstance(self.controls, list | tuple) else [self.controls]
        return {
            "drift": self.drift,
            **{
                f"control[{i}].operator": getattr(c, "operator", None)
                for i, c in enumerate(controls)
            },
            "start.state": getattr(self.start, "state", self.start),
        }

    def _checked_dims(self) -> tuple[int, ...] | None:
        implied = (clue.dims[0] for clue in self._clues().values() if values.is_qutip(clue))
        dims = next((d for d in implied if len(d) > 1), None) if self.dims is None else self.dims
        if dims is None:
            return None
        levels = self._space.levels
        sizes = [
            values.whole_number(d, "dims", 1, levels)
            for d in values.items(dims, "dims", "sizes", 16)
        ]
        if math.prod(sizes) != levels:
            raise values.refusal("dims", dims, f"sizes whose product is {levels}")
        return tuple(sizes)

    def _levels_implied(self) -> int:
        for where, clue in self._clues().items():
            if clue is not None and not isinstance(clue, str):
                return len(values.complex_array(clue, where))
            if clue is not None and (strings := pauli_strings(clue, where)):
                return int(2 ** min(len(strings[0]), 20))
        raise InputError("n: missing, and no state or matrix tells it. Want the levels, less one")

    def _checked_method(self) -> str | None:
        if self.space == "device":
            if self.method is not None:
                raise values.refusal("method", self.method, "none, since a device has only one")
            return None
        method = values.keyword(
            "intrinsic" if self.method is None else self.method, "method", METHODS
        )
        if method == "lifted" and self._space.levels > limits.LIFTED_DIMENSION + 1:
            raise values.refusal(
                "n", self.n, f"at most {limits.LIFTED_DIMENSION}, the limit if lifted"
            )
        return method

    def _keep_device(self) -> None:
        levels = self._space.levels
        if self.space != "device":
            if self.drift is not None or self.controls not in ((), []):
                raise values.refusal("space", self.space, '"device", for a drift and controls')
            return
        drift = np.zeros((levels, levels)) if self.drift is None else self.drift
        self._keep("drift", hermitian(drift, levels, "drift"))
        self._keep_all("controls", Control, limits.CONTROLS)
        if not self.controls:
            raise values.refusal("control", None, "one or more, for a device")
        if np.ptp(np.linalg.eigvalsh(self.drift)) * self._step > limits.DRIFT_ANGLE:
            raise InputError(
                f"drift: turns a state by over {limits.DRIFT_ANGLE:g} radians in a step, which "
                "is the limit. Are its units those of the duration?"
            )

    def _keep_ends(self) -> None:
        if isinstance(self.end, Gate):
            if self.space != "device":
                raise values.refusal("space", self.space, '"device", for a gate')
            if self.start is not None:
                raise InputError("start: a gate starts from every basis state, so leave it out")
            self._keep("end", self.end._checked(self._space, "end"))
            return
        for name in ("start", "end"):
            self._keep(name, self._checked_boundary(getattr(self, name), name))
        if self.method != "intrinsic" and self.start.weight is not None:
            raise values.refusal(
                "start.weight", self.start.weight, "none: a unitary acts on one exact start"
            )

    def _checked_boundary(self, given: Any, where: str) -> Boundary:
        if given is None:
            raise values.refusal(where, None, "a state")
        boundary = given if isinstance(given, Boundary) else Boundary(given)
        boundary = boundary._checked(self._space, where)
        if boundary._is_moving and self.space == "device":
            raise values.refusal(
                f"{where}.velocity", boundary.velocity, 'rest or "free", on a device'
            )
        if boundary._is_moving:
            angle = np.linalg.norm(boundary.velocity) * self.duration / self._space.scale
            if angle > limits.STEP_ANGLE * self.steps:
                raise InputError(
                    f"{where}.velocity: so fast that neighbouring nodes are nearly orthogonal; "
                    f"use more steps, well over {angle / limits.STEP_ANGLE:.3g}"
                )
        return boundary

    def _check_size(self) -> None:
        if self.steps > self._most_steps:
            wanted = (
                f"at most {self._most_steps}, the limit for n = {self.n} in this kind of problem"
            )
            raise values.refusal("steps", self.steps, wanted)
        summands: list[tuple[int, Summand]] = []
        for index, potential in enumerate(self.potentials):
            summands += ((index, summand) for summand in potential._summands(self._space))
            if len(summands) > limits.OBSTACLES:
                raise InputError(f"potential: too many obstacles; the limit is {limits.OBSTACLES}")
        self._keep("_numbered_summands", summands)
