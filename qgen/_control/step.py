"""What the controller answers at one sample."""

import numpy as np

from qgen._problem.values import Complexes, Reals
from qgen._solve.attempts import OUTCOMES

STATUSES = (*OUTCOMES, "too_coarse")

# The outcome's index, the value, the stage cost, the slack, the iterations, and the bytes of the
# Hamiltonian followed by those of the prediction.
Answer = tuple[int, float, float, float, int, bytes]


class Step:
    """Apply `hamiltonian` for one step of the problem's grid. The arrays are read-only.

    Attributes
    ----------
    status : "converged"; or "iteration_limit", "stalled", "not_finite" or "too_coarse", with the
        best plan there is; or "stuck", if the loop has come to rest behind an obstacle
    value : the horizon's cost J
    stage_cost : the part of it that this step spends
    slack : by how much J is below the bound that the last step gave. Without disturbances, and
        with the end at rest, it is never negative. It is NaN at first, and after an `update`.
    controls : a device's amplitudes (m,); else None
    """

    __slots__ = (
        "_arrays",
        "_levels",
        "controls",
        "iterations",
        "slack",
        "stage_cost",
        "status",
        "value",
    )

    def __init__(self, answer: Answer, levels: int, controls: Reals | None = None) -> None:
        outcome, self.value, self.stage_cost, self.slack, self.iterations, self._arrays = answer
        self.status, self._levels, self.controls = STATUSES[outcome], levels, controls

    def __repr__(self) -> str:
        return f"<qgen.Step: {self.status}, value {self.value:.10g}>"

    @property
    def converged(self) -> bool:
        return self.status in ("converged", "stuck")

    @property
    def hamiltonian(self) -> Complexes:
        """(n + 1, n + 1)."""
        return np.ndarray((self._levels, self._levels), complex, self._arrays)

    @property
    def prediction(self) -> Complexes:
        """The planned kets (K + 1, n + 1), from the measured one on."""
        return np.frombuffer(self._arrays, complex).reshape(-1, self._levels)[self._levels :]
