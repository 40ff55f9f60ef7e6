"""Two-qubit gates of real devices with random numbers, each with the pulse that a textbook gives.

Superconducting devices are in nanoseconds, atoms and ions in microseconds, and spins in seconds.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize

TAU = 2 * np.pi
X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
CZ, CNOT = np.diag([1, 1, 1, -1]), np.eye(4)[[0, 1, 3, 2]]
ISWAP = np.diag([1, 1j, 1j, 1])[[0, 2, 1, 3]]


class Textbook(NamedTuple):
    """The first two subsystems are the qubits. The gate is wanted up to their Z rotations.

    `disc` limits the norm of all controls together. `loss` has no particular strength.
    """

    dims: tuple[int, ...]
    drift: Any
    operators: list[Any]
    bounds: list[Any]
    gate: Any
    duration: float
    pulse: Any
    loss: Any
    disc: float | None = None

    @property
    def levels(self) -> list[int]:
        rest = [0] * (len(self.dims) - 2)
        return [int(np.ravel_multi_index([*bits, *rest], self.dims)) for bits in np.ndindex(2, 2)]

    def infidelity(self, pulse: Any) -> float:
        """With the Z angles read off the single excitations, as a laboratory would."""
        energies, bases = np.linalg.eigh(self.drift + np.tensordot(pulse, self.operators, 1))
        kets = np.eye(len(self.drift))[:, self.levels]
        for turns, basis in zip(energies * self.duration / len(pulse), bases, strict=True):
            kets = basis @ (np.exp(-1j * turns)[:, None] * (basis.conj().T @ kets))
        first, right, left, both = np.diagonal(kets[self.levels] @ self.gate.conj().T)
        left_over = np.angle(first * both / (right * left + 1e-300)) / 4 * np.array([1, -1, -1, 1])
        return float(1 - abs(np.abs([first, right, left, both]) @ np.exp(1j * left_over) / 4) ** 2)

    def calibrated(self, shape: Callable[..., Any], guesses: Any) -> "Textbook":
        """With the pulse's few numbers tuned, from the best of some guesses."""

        def missed(numbers: Any) -> float:
            return self.infidelity(np.clip(shape(*numbers), *np.transpose(self.bounds)))

        best = minimize(missed, min(guesses, key=missed), method="Nelder-Mead", tol=1e-3).x
        return self._replace(pulse=np.clip(shape(*best), *np.transpose(self.bounds)))


def on(dims: tuple[int, ...], place: int, operator: Any) -> Any:
    return reduce(np.kron, (operator if k == place else np.eye(n) for k, n in enumerate(dims)))


def ladders(dims: tuple[int, ...]) -> list[Any]:
    return [on(dims, k, np.diag(np.sqrt(np.arange(1, n)), 1)) for k, n in enumerate(dims)]


def exchange(a: Any, b: Any) -> Any:
    return a.T @ b + b.T @ a


def flat_top(steps: int, share: float, ramp: float = 0) -> Any:
    """(steps, 1), of height 1. Its width at half height and its ramps are shares of the whole."""
    inside = share / 2 - np.abs((np.arange(steps) + 0.5) / steps - 0.5)
    rising = np.clip(inside / ramp + 0.5, 0, 1) if ramp else inside > 0
    return np.sin(np.pi / 2 * rising)[:, None] ** 2


def _flux_gate(random: Any, levels: int, gate: Any, anharmonicity: float, turn: float) -> Textbook:
    """A square pulse takes the upper qubit to a resonance, for `turn` over the coupling."""
    dims, steps = (levels, levels), int(random.integers(24, 49))
    (a, b), coupling = ladders(dims), TAU * random.uniform(0.008, 0.02)
    depth, count = TAU * random.uniform(0.3, 0.9), int(steps * random.uniform(0.55, 0.85))
    drift = (depth + anharmonicity) * a.T @ a + coupling * exchange(a, b)
    drift -= anharmonicity / 2 * (a.T @ a.T @ a @ a + b.T @ b.T @ b @ b)
    bounds = [(-random.uniform(1.1, 1.6) * depth, random.choice([0, 0.2]) * depth)]
    pulse = -depth * np.roll(np.arange(steps) < count, (steps - count) // 2)[:, None]
    duration = turn / coupling * steps / count
    return Textbook(dims, drift, [a.T @ a], bounds, gate, duration, pulse, a)


def flux_iswap(random: Any) -> Textbook:
    return _flux_gate(random, 2, ISWAP, 0, np.pi / 2)


def flux_cz(random: Any) -> Textbook:
    """|11> goes round through |20>, as in Strauch et al., PRL 91, 167005."""
    return _flux_gate(random, 3, CZ, TAU * random.uniform(0.2, 0.3), np.pi / np.sqrt(2))


def tunable_coupler(random: Any) -> Textbook:
    """Two resonant qubits, whose direct coupling the idle coupler cancels. Lowering it makes an
    iSWAP, as in Yan et al., Phys. Rev. Applied 10, 054062."""
    dims, steps = (2, 2, 2), int(random.integers(32, 49))
    (a, b, c), idle = ladders(dims), TAU * random.uniform(1.0, 1.5)
    coupling, near = TAU * random.uniform(0.06, 0.08), TAU * random.uniform(0.25, 0.35)
    drift = idle * c.T @ c + coupling * exchange(a + b, c) + coupling**2 / idle * exchange(a, b)
    duration = np.pi / 2 / (coupling**2 / near - coupling**2 / idle) * random.uniform(1.6, 2)
    device = Textbook(dims, drift, [c.T @ c], [(0.6 * near - idle, 0)], ISWAP, duration, None, a)
    return device.calibrated(
        lambda level, share: level * flat_top(steps, share, 0.15),
        [(near - idle, share) for share in np.linspace(0.4, 0.85, 10)],
    )


def cross_resonance(random: Any) -> Textbook:
    """The first qubit is driven at the second's frequency, in whose frame this is. A tone on the
    second cancels what is unconditional, as in Sheldon et al., PRA 93, 060302."""
    dims, steps = (2, 2), int(random.integers(40, 65))
    (a, b), detuning = ladders(dims), TAU * random.uniform(0.08, 0.15)
    coupling, drive = detuning * random.uniform(0.025, 0.04), detuning * random.uniform(0.25, 0.4)
    drift = detuning * a.T @ a + coupling * exchange(a, b) + coupling**2 / detuning * b.T @ b
    duration = np.pi / 2 * detuning / (coupling * drive) * random.uniform(1.3, 1.6)
    operators, bounds = [(a + a.T) / 2, (b + b.T) / 2], [(-1.5 * drive, 1.5 * drive)] * 2
    gate = expm(-0.25j * np.pi * np.kron(Z, X))
    return Textbook(dims, drift, operators, bounds, gate, duration, None, b).calibrated(
        lambda level, share: flat_top(steps, share, 0.15) * [level, 0],
        [(sign * drive, share) for sign in (1, -1) for share in np.linspace(0.55, 0.85, 7)],
    )


def rydberg_cz(random: Any) -> Textbook:
    """Two global pulses under blockade, with the detuning, length and jump of phase of Levine et
    al., PRL 123, 170503. An atom's levels are 0, 1 and the Rydberg state."""
    dims, half, rabi = (3, 3), int(random.integers(14, 21)), TAU * random.uniform(2, 6)
    idle = int(random.integers(1, 6))
    up, rydberg = np.diag([0, 1], -1), np.diag([0, 0, 1])
    raising = on(dims, 0, up) + on(dims, 1, up)
    drift = rabi * random.uniform(15, 30) * np.kron(rydberg, rydberg)
    operators = [(raising + raising.T) / 2, 1j * (raising - raising.T) / 2]
    step, places = 4.29268 / rabi / half, np.arange(2 * half) + 0.5

    def shape(detuning: float, jump: float) -> Any:
        phases = detuning * rabi * step * places + jump * (places > half)
        return np.pad(rabi * np.stack([np.cos(phases), np.sin(phases)], 1), ((idle, idle), (0, 0)))

    disc, duration = rabi * random.uniform(1.01, 1.3), 2 * (half + idle) * step
    bounds, loss = [(-np.inf, np.inf)] * 2, on(dims, 0, up.T)
    return Textbook(dims, drift, operators, bounds, CZ, duration, None, loss, disc).calibrated(
        shape, [(a * 0.377371, b * 3.90242) for a in (1, -1) for b in (1, -1)]
    )


def molmer_sorensen(random: Any) -> Textbook:
    """A force that depends on the spins takes a mode round two or three closed loops: Sorensen and
    Molmer, PRA 62, 022311."""
    dims, steps, loops = (2, 2, 4), int(random.integers(20, 33)), int(random.integers(2, 4))
    mode, detuning = ladders(dims)[2], TAU * random.uniform(0.01, 0.04)
    force = (on(dims, 0, X) + on(dims, 1, X)) @ (mode + mode.T) / 2
    level, gate = detuning / (2 * np.sqrt(loops)), expm(0.25j * np.pi * np.kron(X, X))
    bounds, pulse = [(0, level * random.uniform(1.2, 2))], np.full((steps, 1), level)
    drift, duration = detuning * mode.T @ mode, loops * TAU / detuning
    return Textbook(dims, drift, [force], bounds, gate, duration, pulse, on(dims, 0, Z))


def nmr_cnot(random: Any) -> Textbook:
    """Two hard pulses on the target spin, a delay of 1/(2J) apart: Vandersypen and Chuang, Rev.
    Mod. Phys. 76, 1037."""
    dims, steps, coupling = (2, 2), int(random.integers(30, 49)), random.uniform(50, 220)
    hard, spare = int(random.integers(1, 4)), int(random.integers(0, 5))
    step = 1 / (2 * coupling) / (steps - spare - 2 * hard + 4 * hard / np.pi)
    level, pulse = np.pi / 2 / (hard * step), np.zeros((steps, 2))
    pulse[:hard, 1], pulse[steps - spare - hard : steps - spare, 0] = level, level
    operators, drift = (
        [on(dims, 1, X) / 2, on(dims, 1, Y) / 2],
        np.pi / 2 * coupling * np.kron(Z, Z),
    )
    bounds = [tuple(level * random.uniform(1.1, 2) * np.array([-1, 1]))] * 2
    device = Textbook(dims, drift, operators, bounds, CNOT, steps * step, None, on(dims, 1, Z))
    return device.calibrated(
        lambda first, second: pulse * [first, second], [(a, b) for a in (1, -1) for b in (1, -1)]
    )


FAMILIES = {
    "flux-iswap": flux_iswap,
    "flux-cz": flux_cz,
    "tunable-coupler": tunable_coupler,
    "cross-resonance": cross_resonance,
    "rydberg": rydberg_cz,
    "ion": molmer_sorensen,
    "nmr": nmr_cnot,
}
