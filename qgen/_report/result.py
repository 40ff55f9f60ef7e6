"""A planned path."""

import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qgen._problem import geodesics
from qgen._problem.model import Problem
from qgen._problem.values import Complexes, Reals

from .trajectory import Trajectory

_HISTORY = ("action", "decrement", "shift", "step_length")


class Record(NamedTuple):
    """How a solve went. `parts` and the history's first two columns are multiples of `unit`."""

    status: str
    message: str
    starts: int
    labels: Sequence[str]
    parts: Sequence[float]
    history: Reals
    unit: float


class Result(Trajectory):
    """What `solve` returns. Arrays that follow from the path are computed when first read."""

    def __init__(
        self,
        problem: Problem,
        record: Record,
        path: Complexes,
        hamiltonians: Complexes | None = None,
    ) -> None:
        self.problem, self._record = problem, record
        self._path, self._given_hamiltonians = path, hamiltonians

    def __repr__(self) -> str:
        return f"<qgen.Result: {self.status}, action {self.action:.10g}>"

    @cached_property
    def states(self) -> Complexes:
        if self._given_hamiltonians is not None:
            return self._path
        return geodesics.horizontal(self._path, self.problem._space.ket(self.problem.start.state))

    @cached_property
    def hamiltonians(self) -> Complexes:
        if self._given_hamiltonians is not None:
            return self._given_hamiltonians
        velocities = geodesics.logarithm(self.states[:-1], self.states[1:]) / self.problem._step
        return geodesics.driving_hamiltonian(self.states[:-1], velocities)

    @property
    def action(self) -> float:
        return sum(self._record.parts) * self._record.unit

    @property
    def action_parts(self) -> dict[str, float]:
        """By "smoothness", "potential[i]", and "targets" for the weighted states."""
        parts: dict[str, float] = {}
        for label, part in zip(self._record.labels, self._record.parts, strict=True):
            parts[label] = parts.get(label, 0) + part * self._record.unit
        return parts

    @property
    def status(self) -> str:
        """ "converged", or a way of failing that `message` explains."""
        return self._record.status

    @property
    def converged(self) -> bool:
        return self._record.status == "converged"

    @property
    def message(self) -> str:
        return self._record.message

    @property
    def starts(self) -> int:
        """The number of local solves that this is the best of."""
        return self._record.starts

    @property
    def iterations(self) -> int:
        return len(self._record.history)

    @property
    def history(self) -> dict[str, Reals]:
        """For each iteration: the "action" before it, Newton's "decrement", the "shift" that made
        the Hessian positive definite, and the "step_length" as a fraction of Newton's step."""
        units = [self._record.unit, self._record.unit, 1, 1]
        return dict(zip(_HISTORY, (self._record.history * units).T, strict=True))

    def _arrays(self) -> dict[str, Any]:
        record = self._record._asdict()
        return {
            "action": self.action,
            "history": record.pop("history"),
            "record": json.dumps(record),
        }

    @classmethod
    def _restore(cls, problem: Problem, arrays: Mapping[str, Any]) -> "Result":
        record = Record(history=np.asarray(arrays["history"]), **json.loads(str(arrays["record"])))
        return cls(problem, record, arrays["states"], arrays["hamiltonians"])
