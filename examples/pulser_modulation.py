"""A Pulser sequence that entangles two atoms through a laser's modulator, in µs and rad/µs.

It needs pulser-simulation. The modulator smooths a pulse on both sides, so Pulser delays it by a
rise time, and waits as long again at its end. That is a `response` and a time to `settle`.
"""

import numpy as np
import pulser
from pulser.backend import StateResult
from pulser_simulation import QutipBackendV2, QutipConfig

import qgen

machine = pulser.AnalogDevice
laser = machine.channels["rydberg_global"]
clock = 5 * laser.clock_period  # ns for each of our samples
delay = laser.rise_time

# Pulser's own answer to a step, whose sample k stands for the nanosecond that it begins.
heights = laser.modulate(np.ones(8 * delay)).as_array()[: 4 * delay]
response = {"times": (np.arange(len(heights)) + 0.5) / 1000, "values": heights}
settle = clock * -(-2 * delay // clock)

problem = qgen.Problem(
    space="device",
    dims=[2, 2],
    duration=(600 + settle) / 1000,
    sample_time=clock / 1000,
    settle=settle / 1000,
    parameters={"V": machine.interaction_coeff / 7**6},  # 7 µm apart
    hamiltonian="omega*(X[0] + X[1])/2 - delta*(n[0] + n[1]) + V*n[0]*n[1]",
    controls=[
        qgen.Control(name="omega", bounds=[0, laser.max_amp], response=response),
        # Pulser holds the first and the last detuning beyond the pulse, so those are kept at zero.
        qgen.Control(
            name="delta",
            bounds=f"{laser.max_abs_detuning}*(abs(t - 0.3) < {0.3 - clock / 1000})",
            response=response,
        ),
    ],
    start="|00>",
    end=qgen.Boundary("|01> + |10>", infidelity=5e-5),  # half of the goal, for Pulser's own grid
)


def sequence_of(result):
    played = np.repeat(result.controls, clock, axis=0)[:-settle]
    sequence = pulser.Sequence(pulser.Register({"a": (-3.5, 0), "b": (3.5, 0)}), machine)
    sequence.declare_channel("laser", "rydberg_global")
    sequence.add(pulser.Pulse(*map(pulser.CustomWaveform, played.T), 0), "laser")
    return sequence


def emulated_infidelity(sequence):
    config = QutipConfig(with_modulation=True, observables=[StateResult()])
    state = QutipBackendV2(sequence, config=config).run().final_state.to_qobj().full()
    return 1 - abs(state[1:3].sum()) ** 2 / 2


if __name__ == "__main__":
    result = qgen.solve(problem, 4)
    emulated = emulated_infidelity(sequence_of(result))
    print(f"designed: {result.infidelity:.2e}, in Pulser's emulator: {emulated:.2e}")
    assert emulated <= 1e-4
