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
from qgen._errors import InputError, refusal
from qgen._geometry import geodesics
from qgen._problem import values as problem_values
from qgen._problem.bases import functions
from qgen._problem.devices import control_names
from qgen._problem.ensembles import axes_of, combinations, member_count
from qgen._problem.lines import Felt
from qgen._problem.model import Problem
from qgen._transcription.outcomes import outcomes, tracked_densities
from qgen._transcription.transcription import transcribe

from .scan import Scan
from .trajectory import Trajectory

SOLVED = ("converged", "feasible")
_FELT_SAMPLES = 16  # in a step, in a file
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


class Figures(NamedTuple):
    """From a device's replay. The first two are each member's, and the last the worst one's."""

    infidelities: Reals | None = None
    formula_values: Reals | None = None
    noise_shares: Reals | None = None


_NO_FIGURES = Figures()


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
        Kets; for a gate, those that its first basis state becomes. For a device with `collapse` or
        a mixed start they are density matrices (K + 1, n + 1, n + 1). Like all arrays here they are
        in the bare basis, in which the operators are written.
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
        figures: Figures = _NO_FIGURES,
    ) -> None:
        self.problem, self._record = problem, record
        self._path, self._given_hamiltonians = path, hamiltonians
        self.controls, self.unitaries, self._figures = controls, unitaries, figures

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
        formula has none, so it is NaN. The `noise_shares` are included.
        """
        if self._figures.infidelities is not None:
            return float(self._figures.infidelities.max())
        form = transcribe(self.problem)
        if form.end.cost is not None:
            return np.nan
        if self.unitaries is not None:
            return form.infidelity(form.end, form.dressed(self.unitaries[-1], False))
        angle = geodesics.distance(self.states[-1], form.end.ket)
        return float(np.sin(angle) ** 2)

    @property
    def members(self) -> dict[str, Reals]:
        """For each parameter of the ensemble, its value in each member."""
        return combinations(axes_of(self.problem.ensemble or {}))

    @property
    def infidelities(self) -> Reals:
        """That of each member. Without an ensemble there is one."""
        known = self._figures.infidelities
        return np.array([self.infidelity] * self._member_count if known is None else known)

    @property
    def _member_count(self) -> int:
        return member_count(self.problem.ensemble or {})

    @property
    def formula_values(self) -> Reals | None:
        """For a device whose end is a `formula`: its final value in each member."""
        return self._figures.formula_values

    @property
    def noise_shares(self) -> Reals:
        """What each source of `noise` adds to the `infidelity`."""
        return np.zeros(0) if self._figures.noise_shares is None else self._figures.noise_shares

    @property
    def parameters(self) -> dict[str, float]:
        """All of the problem's, with the `free` ones as they were found."""
        return {name: float(value) for name, value in (self.problem.parameters or {}).items()}

    @property
    def basis(self) -> Complexes | None:
        """With `basis="dressed"`: the idle device's eigenvectors, as columns in the bare basis."""
        return transcribe(self.problem).basis

    @property
    def coefficients(self) -> dict[str, Reals]:
        """By name, for each control that has a `basis`: the weight of each of its functions."""
        form, found = transcribe(self.problem), {}
        if form.device is None or self.controls is None:
            return {}
        played = form.device.instrument.played_steps(form.step, form.steps)
        for j, basis in enumerate(form.device.instrument.bases):
            if basis is not None:
                columns = functions(basis, form.steps, played)
                found[form.device.names[j]] = np.linalg.lstsq(columns, self.controls[:, j])[0]
        return found

    def felt(self, times: Any) -> Reals:
        """A device's amplitudes after each control's `response`, as its Hamiltonian sees them.

        Parameters
        ----------
        times : array_like
            In T, from 0 to the duration.

        Returns
        -------
        ndarray, shape (..., m)
            A control without a response has its samples, each held over its step.
        """
        form = transcribe(self.problem)
        if form.device is None or self.controls is None:
            raise InputError("felt: only a device has amplitudes")
        given = problem_values.real_array(np.ravel(times), "times")
        if not ((given >= 0) & (given <= (1 + 1e-12) * form.duration)).all():
            raise refusal("times", times, f"from 0 to the duration of {form.duration:g}")
        felt = Felt(form.device.hamiltonian.lines, self.controls, form.step)
        return felt(given.reshape(np.shape(times)))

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
        return form.z_angles(form.end, form.dressed(self.unitaries[-1], False))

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
        hamiltonians = form.dressed(self.hamiltonians, False)
        if form.space.is_open and form.start.is_gate and form.device and form.device.members:
            nominal, controls = form.device.members.nominal, np.asarray(self.controls)
            return tracked_densities(form, nominal, controls), hamiltonians
        if self.unitaries is None:
            return self._named_states[None], hamiltonians
        paths = form.dressed(self.unitaries, False) @ form.start.kets.T
        return paths.transpose(2, 0, 1), hamiltonians

    def _arrays(self) -> dict[str, Any]:
        record = self._record._asdict()
        return {
            "action": self.action,
            "unitaries": self.unitaries,
            **self._figures._asdict(),
            "basis": self.basis,
            **self._laboratory_arrays(),
            "history": record.pop("history"),
            "record": json.dumps(record),
        }

    def _laboratory_arrays(self) -> dict[str, Any]:
        """They follow from the rest, and are for those who read the file without qgen."""
        device = transcribe(self.problem).device
        arrays: dict[str, Any] = {}
        if device and device.hamiltonian.lines:
            times = np.linspace(0, self.duration, _FELT_SAMPLES * self.problem.steps + 1)
            arrays |= {"felt_times": times, "felt": self.felt(times)}
        for name, weights in self.coefficients.items():
            arrays[f"coefficients_{control_names(self.problem.controls).index(name)}"] = weights
        return arrays

    @classmethod
    def _restore(cls, problem: Problem, arrays: Mapping[str, Any]) -> "Result":
        record = Record(history=np.asarray(arrays["history"]), **json.loads(str(arrays["record"])))
        optional = arrays.get("controls"), arrays.get("unitaries")
        figures = Figures(*map(arrays.get, Figures._fields))
        return cls(problem, record, arrays["states"], arrays["hamiltonians"], *optional, figures)


def record_of(result: Result) -> Record:
    return result._record


def amended(result: Result, **changes: Any) -> Result:
    """A copy with other entries in its record."""
    changed = copy.copy(result)
    changed._record = result._record._replace(**changes)
    return changed
