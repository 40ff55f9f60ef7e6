"""Close the loop round a QuTiP simulation whose drive is 10% weak and whose qubit is detuned."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import qutip

import qgen


def plant(ket: np.ndarray, hamiltonian: np.ndarray, time: float, step: float) -> qutip.Qobj:
    actual = 0.9 * qutip.Qobj(hamiltonian) + 0.2 * qutip.sigmaz()
    options = {"atol": 1e-12, "rtol": 1e-10}
    return qutip.sesolve(actual, qutip.Qobj(ket), [time, time + step], options=options).final_state


problem = qgen.load(Path(__file__).parent / "problems" / "qubit-mpc.toml")
plain = qgen.simulate(replace(problem, mpc=qgen.Loop(samples=200)), plant)
offset_free = qgen.simulate(replace(problem, mpc=qgen.Loop(samples=200, offset_free=True)), plant)

print(f"the paper's controller ends {plain.distances[-1]:.2g} from the target")
print(f"the offset-free one ends {offset_free.distances[-1]:.2g} from it")
