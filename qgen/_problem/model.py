"""A problem, as its user states it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from qgen._errors import InputError

from . import limits, values
from .potentials import Potential
from .spaces import Space
from .targets import Boundary, Waypoint, waypoint_nodes

SPACES = ("bloch", "projective")

Preparation = TypeVar("Preparation")


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """What to plan. It is checked when made; `dataclasses.replace` gives a changed copy.

    Parameters
    ----------
    space : "bloch" for Bloch vectors, or "projective" for kets
    duration : the time from start to end, in any unit
    steps : the number K of constant Hamiltonians
    start, end : a `Boundary`, or a bare state, which is met exactly and at rest
    n : the space is CP^n; by default the start state tells
    waypoints, potentials : any number of each
    """

    space: str
    duration: float
    steps: int = 100
    start: Any = None
    end: Any = None
    n: int | None = None
    waypoints: Sequence[Waypoint] = ()
    potentials: Sequence[Potential] = ()

    def __post_init__(self) -> None:
        self._keep("space", values.keyword(self.space, "space", SPACES))
        span = (1 / limits.DURATION, limits.DURATION)
        self._keep("duration", values.positive_number(self.duration, "duration", *span))
        self._keep("steps", values.whole_number(self.steps, "steps", 2, limits.STEPS))
        self._keep("n", self._checked_dimension())
        for name in ("start", "end"):
            self._keep(name, self._checked_boundary(getattr(self, name), name))
        self._keep_all("waypoints", Waypoint, limits.WAYPOINTS)
        self._keep_all("potentials", Potential, limits.OBSTACLES)
        waypoint_nodes(tuple(self.waypoints), self.duration, self.steps)
        self._check_size()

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

    @property
    def _stops(self) -> list[tuple[int, Any]]:
        """The start, the waypoints and the end, each with its node, in order of time."""
        nodes = waypoint_nodes(tuple(self.waypoints), self.duration, self.steps)
        between = sorted(zip(nodes, self.waypoints, strict=True), key=lambda stop: stop[0])
        return [(0, self.start), *between, (self.steps, self.end)]

    def _keep(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _keep_all(self, name: str, kind: Any, most: int) -> None:
        given, checked = getattr(self, name), []
        members = [given] if isinstance(given, kind) else values.items(given, name, name, most)
        for index, member in enumerate(members):
            where = f"{name.removesuffix('s')}[{index}]"
            if not isinstance(member, kind):
                raise values.refusal(where, member, f"a {kind.__name__.lower()} from qgen")
            checked.append(member._checked(self._space, where))
        self._keep(name, tuple(checked))

    def _checked_dimension(self) -> int:
        n = 1 if self.n is None and self.space == "bloch" else self.n
        if n is None:
            state = getattr(self.start, "state", self.start)
            n = len(values.complex_array(state, "start.state")) - 1
        n = values.whole_number(n, "n", 1, limits.DIMENSION)
        if self.space == "bloch" and n != 1:
            raise values.refusal("n", n, 'n = 1 on the Bloch sphere, or space = "projective"')
        return n

    def _checked_boundary(self, given: Any, where: str) -> Boundary:
        if given is None:
            raise values.refusal(where, None, "a state")
        boundary = given if isinstance(given, Boundary) else Boundary(given)
        boundary = boundary._checked(self._space, where)
        if boundary._is_moving:
            angle = np.linalg.norm(boundary.velocity) * self.duration / self._space.scale
            if angle > limits.STEP_ANGLE * self.steps:
                raise InputError(
                    f"{where}.velocity: so fast that neighbouring nodes are nearly orthogonal; "
                    f"use more steps, well over {angle / limits.STEP_ANGLE:.3g}"
                )
        return boundary

    def _check_size(self) -> None:
        n = self._space.levels - 1
        if self.steps * n**2 > limits.BAND_SIZE:
            raise values.refusal(
                "steps", self.steps, f"at most {limits.BAND_SIZE // n**2}, the limit for n = {n}"
            )
        count = 0
        for potential in self.potentials:
            count += max(1, len(potential._obstacles(self._space)))
            if count > limits.OBSTACLES:
                raise InputError(f"potential: too many obstacles; the limit is {limits.OBSTACLES}")
