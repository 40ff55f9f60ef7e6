"""What the controller answers at one sample."""

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._emit.catalog import STATUSES

_COMPLEX = np.dtype(complex)


class Step:
    """Apply `hamiltonian` for one step of the problem's grid. The arrays are read-only."""

    # The compiled horizon fills this in directly: a constructor would be a tenth of a step's time.
    __slots__ = ("_answer",)
    # Its status's index, the value, the stage cost, the slack, the iterations, the Hamiltonian's
    # shape, the bytes of the Hamiltonian and then of the prediction, and the controls.
    _answer: tuple[int, float, float, float, int, tuple[int, int], bytes, Reals | None]

    def __repr__(self) -> str:
        return f"<qgen.Step: {self.status}, value {self.value:.10g}>"

    @property
    def hamiltonian(self) -> Complexes:
        """(n + 1, n + 1). If a device's depends on t, the constant one that has the same effect."""
        return np.ndarray(self._answer[5], _COMPLEX, self._answer[6])

    @property
    def prediction(self) -> Complexes:
        """The planned kets (K + 1, n + 1), from the measured one on."""
        levels = self._answer[5][0]
        return np.frombuffer(self._answer[6], _COMPLEX).reshape(-1, levels)[levels:]

    @property
    def controls(self) -> Reals | None:
        """A device's amplitudes (m,); else None."""
        return self._answer[7]

    @property
    def status(self) -> str:
        """Either "converged"; or "iteration_limit", "stalled", "not_finite" or "too_coarse", with
        the best plan there is; or "stuck", if the loop has come to rest behind an obstacle."""
        return STATUSES[self._answer[0]]

    @property
    def converged(self) -> bool:
        return self.status in ("converged", "stuck")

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
        the end at rest, it is never negative. It is NaN at first, and after an `update`."""
        return self._answer[3]

    @property
    def iterations(self) -> int:
        return self._answer[4]
