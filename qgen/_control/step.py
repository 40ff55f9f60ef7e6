"""What the controller answers at one sample."""

from typing import NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals, frozen
from qgen._emit.catalog import STATUSES
from qgen._problem.dynamics import Hamiltonian
from qgen._transcription.replay import replay_steps

_ARRAY, _REAL, _COMPLEX = np.ndarray, np.dtype(float), np.dtype(complex)


class Layout(NamedTuple):
    """Of an answer's bytes. The first `head` are the Hamiltonian, or for a device the time and the
    amplitudes. The prediction follows."""

    shape: tuple[int, int]
    head: int
    device: Hamiltonian | None = None
    step: float = 0


class Step:
    """What `Controller.step` returns. Its arrays are read-only, and T is the unit of time.

    Attributes
    ----------
    hamiltonian : ndarray, shape (n + 1, n + 1)
        In rad/T. Apply it for one sample.
    controls : ndarray, shape (m,), or None
        A device's amplitudes.
    prediction : ndarray, shape (K + 1, n + 1)
        The planned kets over the horizon.
    status : str
        How the plan came about.
    value, stage_cost, slack : float
        In 1/T^3: the horizon's cost J, this sample's share, and the margin of J's decrease.

    Examples
    --------
    >>> end = qgen.Boundary([1, 0, 0], weight=50)
    >>> horizon = qgen.Problem(space="bloch", duration=0.5, steps=10, start=[0, 0, 1], end=end)
    >>> step = qgen.Controller(horizon).step([0, 0, 1])
    >>> step.status, step.prediction.shape
    ('converged', (11, 2))
    """

    # The compiled horizon fills this in directly: a constructor would be a tenth of a step's time.
    __slots__ = ("_answer",)
    # Its status's index, the value, the stage cost, the slack, the iterations, and the arrays.
    _answer: tuple[int, float, float, float, int, Layout, bytes]

    def __repr__(self) -> str:
        return f"<qgen.Step: {self.status}, value {self.value:.10g}>"

    @property
    def hamiltonian(self) -> Complexes:
        """(n + 1, n + 1). If a device's depends on t, the constant one that has the same effect."""
        layout = self._answer[5]
        if (device := layout.device) is None:
            return _ARRAY(layout.shape, _COMPLEX, self._answer[6])
        time, amplitudes = np.frombuffer(self._answer[6], count=1)[0], np.asarray(self.controls)
        if not device.is_timed:
            return frozen(device.at(amplitudes))
        return frozen(replay_steps(device, amplitudes[None], layout.step, time)[1][0])

    @property
    def prediction(self) -> Complexes:
        """The planned kets (K + 1, n + 1), from the measured one on."""
        shape, head, _, _ = self._answer[5]
        return np.frombuffer(self._answer[6], _COMPLEX, -1, head).reshape(-1, shape[0])

    @property
    def controls(self) -> Reals | None:
        """A device's amplitudes (m,); else None."""
        _, head, device, _ = self._answer[5]
        return None if device is None else _ARRAY(head // 8 - 1, _REAL, self._answer[6], 8)

    @property
    def status(self) -> str:
        """How the plan came about. Whichever it is, the plan is finite and keeps a device's limits.

        "converged" : it is a minimum of J
        "detour" : the same, on a way round an obstacle that the loop had stalled behind
        "stuck" : the same, but the loop has stalled and no way round was found
        "iteration_limit", "stalled", "not_finite", "too_coarse" : it is the best there is
        "braking" : the best plan would break a clearance, so this one brakes, and keeps it
        "unsafe" : no plan was found that keeps every clearance; this one keeps them longest
        "escaping" : the state is within a clearance, or is about to be, and takes a short way out
        """
        return STATUSES[self._answer[0]]

    @property
    def converged(self) -> bool:
        return self.status in ("converged", "detour", "stuck")

    @property
    def value(self) -> float:
        """The horizon's cost J."""
        return self._answer[1]

    @property
    def stage_cost(self) -> float:
        """The part of J that this step spends."""
        return self._answer[2]

    @property
    def slack(self) -> float:
        """By how much J is below the bound that the last step gave. Without disturbances, and with
        the end at rest, it is never negative. It is NaN at first, after an `update`, and
        while what the horizon steers for moves."""
        return self._answer[3]

    @property
    def iterations(self) -> int:
        return self._answer[4]
