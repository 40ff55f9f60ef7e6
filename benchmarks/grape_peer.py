"""A device problem in qutip-qtrl's GRAPE, which seeks any pulse that meets the target."""

from time import perf_counter
from typing import Any

import numpy as np
import qutip
from qutip_qtrl import pulseoptim

import qgen

INFIDELITY = 1e-8


class Grape:
    """With exact gradients and L-BFGS-B, which are its defaults, and the problem's own bounds."""

    def __init__(self, problem: qgen.Problem) -> None:
        is_gate = isinstance(problem.end, qgen.Gate)
        first = np.eye(len(problem.drift)) if is_gate else problem.start.state
        bounds: dict[str, Any] = {}
        if all(control.bounds for control in problem.controls):
            lower, upper = zip(*(control.bounds for control in problem.controls), strict=True)
            bounds = {"amp_lbound": list(lower), "amp_ubound": list(upper)}
        self._optimiser = pulseoptim.create_pulse_optimizer(
            qutip.Qobj(problem.drift),
            [qutip.Qobj(control.operator) for control in problem.controls],
            qutip.Qobj(first),
            qutip.Qobj(problem.end.gate if is_gate else problem.end.state),
            num_tslots=problem.steps,
            evo_time=problem.duration,
            dyn_type="UNIT",
            fid_params={"phase_option": "PSU"},
            fid_err_targ=INFIDELITY / 2,  # its error is 1 - |overlap|
            min_grad=1e-20,
            max_iter=2000,
            method_params={"accuracy_factor": 1},
            **bounds,
        )

    def solve(self, start: Any) -> tuple[Any, float]:
        """The pulse, and the seconds that optimising it took."""
        self._optimiser.dynamics.initialize_controls(np.array(start))
        began = perf_counter()
        result = self._optimiser.run_optimization()
        return result.final_amps, perf_counter() - began
