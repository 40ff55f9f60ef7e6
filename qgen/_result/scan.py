"""One pulse, replayed at other values of its device's parameters."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Reals
from qgen._errors import InputError
from qgen._problem.ensembles import axes_of, checked_ensemble, combinations
from qgen._problem.member_checks import check_varied
from qgen._problem.model import Problem, checked_problem, definitions_of
from qgen._problem.values import real_array
from qgen._transcription.members import members_at
from qgen._transcription.outcomes import outcomes
from qgen._transcription.transcription import transcribe


class Scan:
    """A pulse, replayed at each combination of some parameters' values. `Result.scan` makes one.

    Parameters
    ----------
    problem : Problem
        A device. Its other parameters stay nominal.
    controls : array_like, shape (steps, m)
        Any amplitudes, such as those of a pulse from elsewhere.
    values : dict
        By parameter, a list of values or a dict of "from", "to" and "count".

    Attributes
    ----------
    values : dict of ndarray
        By parameter, the values that were tried.
    infidelities : ndarray
        With an axis for each of those parameters, in order.
    formula_values : ndarray or None
        The same, for an end that is a `formula`. That has no infidelities, so they are NaN.
    z_angles : ndarray or None
        For a gate with `up_to="z"`: the best at each point, in radians, along one more axis.

    Examples
    --------
    >>> drive = {"controls": "gain * X / 2", "parameters": {"gain": 1}, "end": qgen.Gate("X")}
    >>> problem = qgen.Problem(space="device", duration=1, **drive)
    >>> square = np.full((100, 1), np.pi)
    >>> qgen.Scan(problem, square, {"gain": [0.5, 1]}).infidelities.round(9).tolist()
    [0.5, 0.0]
    """

    def __init__(self, problem: Problem, controls: Any, values: Mapping[Any, Any]) -> None:
        if checked_problem(problem).space != "device":
            raise InputError("scan: only a device's pulse has parameters to be replayed at")
        controls, wanted = real_array(controls, "controls"), (problem.steps, len(problem.controls))
        if controls.shape != wanted:
            raise InputError(f"controls: found shape {controls.shape}, want {wanted}")
        with definitions_of(problem):
            self.values = axes_of(checked_ensemble(values, "scan", limits.SCAN_POINTS))
            check_varied(vars(problem), self.values, "scan")
        if not self.values:
            raise InputError("scan: want a parameter's values, such as gain=[-0.01, 0, 0.01]")
        form, shape = transcribe(problem), [len(axis) for axis in self.values.values()]
        members = members_at(problem, form.space, combinations(self.values))
        found = list(outcomes(form, members, controls))
        self.infidelities: Reals = np.reshape([each.infidelities[-1] for each in found], shape)
        self.formula_values: Reals | None = None
        if form.end.cost is not None:
            self.formula_values = np.reshape([each.value for each in found], shape)
            self.infidelities = np.full(shape, np.nan)
        angles = [each.z_angles for each in found if each.z_angles is not None]
        self.z_angles: Reals | None = np.reshape(angles, (*shape, -1)) if angles else None
        self._goal = form.end.goal

    def __repr__(self) -> str:
        found = f"at worst {self.infidelities.max():.3g}"
        if self.formula_values is not None:
            found = f"from {self.formula_values.min():.3g} to {self.formula_values.max():.3g}"
        return f"<qgen.Scan over {', '.join(self.values)}: {found}>"

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the infidelity, or an end's formula, against one or two parameters.

        Parameters
        ----------
        path : str or path-like, optional
            Where to save it, in the format of its ending, such as .png, .pdf or .svg.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it.
        """
        from qgen._plot.figures import written
        from qgen._plot.scans import scan_figure

        if len(self.values) > 2:
            raise InputError("scan: a plot shows one or two parameters")
        return written(scan_figure(self, self._goal), path)
