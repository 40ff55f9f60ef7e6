"""A planned path."""

import copy
import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._compile.loader import load
from qgen._emit.catalog import PATHS
from qgen._geometry import geodesics
from qgen._problem import values as problem_values
from qgen._problem.ensembles import axes_of, combinations
from qgen._problem.model import Problem
from qgen._transcription.outcomes import outcomes, tracked_densities
from qgen._transcription.transcription import transcribe

from .scan import Scan
from .trajectory import Trajectory

SOLVED = ("converged", "feasible")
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
    error_estimate: float | None = None


class Result(Trajectory):
    """What `solve` returns. T is the problem's unit of time, K its steps and m its controls.

    A device's paths are those at its nominal parameters. Each property has a docstring of its own.

    Attributes
    ----------
    problem : Problem
        As solved, so with the duration, steps, strengths and sharpnesses that were used.
    times : ndarray, shape (K + 1,)
        In T.
    states : ndarray, shape (K + 1, n + 1)
        Kets; for a gate, those that its first basis state becomes. For a device with `collapse`
        they are density matrices (K + 1, n + 1, n + 1).
    hamiltonians : ndarray, shape (K, n + 1, n + 1)
        In rad/T, each constant over its step.
    controls : ndarray, shape (K, m), or None
        A device's amplitudes.
    unitaries : ndarray, shape (K + 1, n + 1, n + 1), or None
        From the identity, for a device without loss or if lifted.
    action : float
        In 1/T^3.

    Examples
    --------
    >>> flip = qgen.Problem(space="bloch", duration=1, start=[0, 0, 1], end=[0, 0, -1])
    >>> result = qgen.solve(flip)
    >>> result.status, result.bloch_vectors.shape
    ('converged', (101, 3))
    """

    def __init__(
        self,
        problem: Problem,
        record: Record,
        path: Complexes,
        hamiltonians: Complexes | None = None,
        controls: Reals | None = None,
        unitaries: Complexes | None = None,
        infidelities: Reals | None = None,
    ) -> None:
        self.problem, self._record = problem, record
        self._path, self._given_hamiltonians = path, hamiltonians
        self.controls, self.unitaries, self._infidelities = controls, unitaries, infidelities

    def __repr__(self) -> str:
        return f"<qgen.Result: {self.status}, action {self.action:.10g}>"

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        from .summary import plan_text, show

        show(printer, self, plan_text)

    @property
    def states(self) -> Complexes:
        return self._path

    @cached_property
    def hamiltonians(self) -> Complexes:
        if self._given_hamiltonians is not None:
            return self._given_hamiltonians
        step = self.problem.duration / self.problem.steps
        hamiltonians: Complexes = load(PATHS).hamiltonians(self.states, step)
        return hamiltonians

    @property
    def action(self) -> float:
        return sum(self._record.parts) * self._record.unit

    @property
    def action_parts(self) -> dict[str, float]:
        """By "smoothness" with the tension, "potential[i]", "collapse", and "targets" for
        weighted states and an end's formula."""
        parts: dict[str, float] = {}
        for label, part in zip(self._record.labels, self._record.parts, strict=True):
            parts[label] = parts.get(label, 0) + part * self._record.unit
        return parts

    @property
    def infidelity(self) -> float:
        """1 - |<end|last state>|^2, or 1 - |tr(gate^H U)|^2 / size^2 after any `z_angles`.

        With loss it is 1 - <end|rho|end>, a gate's process infidelity, or for a mixed end
        |rho - end|^2 / 2. For an ensemble it is that of the worst member. An end that is a
        formula has none, so it is NaN.
        """
        if self._infidelities is not None:
            return float(self._infidelities.max())
        form = transcribe(self.problem)
        if form.end.cost is not None:
            return np.nan
        if self.unitaries is not None:
            return form.infidelity(form.end, self.unitaries[-1])
        angle = geodesics.distance(self.states[-1], form.end.ket)
        return float(np.sin(angle) ** 2)

    @property
    def members(self) -> dict[str, Reals]:
        """For each parameter of the ensemble, its value in each member."""
        return combinations(axes_of(self.problem.ensemble or {}))

    @property
    def infidelities(self) -> Reals:
        """That of each member. Without an ensemble there is one."""
        return np.array([self.infidelity] if self._infidelities is None else self._infidelities)

    def scan(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Scan:
        """Replay a device's pulse at other parameters, as in `scan(gain=[-0.01, 0, 0.01])`.

        Parameters
        ----------
        values : dict, optional
            By name or by symbol, a list of values or a dict of "from", "to" and "count".
        **named : array_like
            The same, as keywords.

        Returns
        -------
        Scan
            Of every combination. The other parameters stay nominal.
        """
        given = {} if values is None else problem_values.named(values, "scan")
        return Scan(self.problem, self.controls, given | named)

    @property
    def z_angles(self) -> Reals | None:
        """For a gate with `up_to="z"`: each qubit's angle, first leftmost; else None.

        The pulse makes the gate followed by exp(-i angle Z / 2) on each qubit.
        """
        form = transcribe(self.problem)
        if form.end.z_charges is None or form.device is None or self.controls is None:
            return None
        if self.unitaries is None:
            assert form.device.members is not None
            return next(outcomes(form, [form.device.members.nominal], self.controls)).z_angles
        return form.z_angles(form.end, self.unitaries[-1])

    @property
    def error_estimate(self) -> float | None:
        """With a `tolerance`: the grid's error, as the larger of the action's relative error and
        the greatest distance from the continuous path."""
        return self._record.error_estimate

    @property
    def status(self) -> str:
        """ "converged" at a minimum, "feasible", or a way of failing that `message` explains."""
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

    def _achieved(self) -> tuple[float | None, Reals | None]:
        return self.infidelity if np.isfinite(self.infidelity) else None, self.z_angles

    def _motion(self) -> tuple[Complexes, Complexes]:
        form = transcribe(self.problem)
        if form.space.is_open and form.start.is_gate and form.device and form.device.members:
            nominal, controls = form.device.members.nominal, np.asarray(self.controls)
            return tracked_densities(form, nominal, controls), self.hamiltonians
        if self.unitaries is None:
            return super()._motion()
        return (self.unitaries @ transcribe(self.problem).start.kets.T).transpose(
            2, 0, 1
        ), self.hamiltonians

    def _arrays(self) -> dict[str, Any]:
        record = self._record._asdict()
        return {
            "action": self.action,
            "unitaries": self.unitaries,
            "infidelities": self._infidelities,
            "history": record.pop("history"),
            "record": json.dumps(record),
        }

    @classmethod
    def _restore(cls, problem: Problem, arrays: Mapping[str, Any]) -> "Result":
        record = Record(history=np.asarray(arrays["history"]), **json.loads(str(arrays["record"])))
        optional = (arrays.get(name) for name in ("controls", "unitaries", "infidelities"))
        return cls(problem, record, arrays["states"], arrays["hamiltonians"], *optional)


def amended(result: Result, **changes: Any) -> Result:
    """A copy with other entries in its record."""
    changed = copy.copy(result)
    changed._record = result._record._replace(**changes)
    return changed
