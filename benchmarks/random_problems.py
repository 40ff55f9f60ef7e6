"""Seeded random problems, for the tests and the robustness benchmark."""

from typing import Any

import numpy as np
from scipy.linalg import expm

import qgen


def random_ket(random: np.random.Generator, levels: int) -> Any:
    ket = random.normal(size=(levels, 2)) @ [1, 1j]
    return ket / np.linalg.norm(ket)


def random_hermitian(random: np.random.Generator, levels: int) -> Any:
    matrix = random.normal(size=(levels, levels, 2)) @ [1, 1j]
    return (matrix + matrix.conj().T) / np.linalg.norm(matrix + matrix.conj().T, 2)


def random_plan(seed: int, n: int | None = None, steps: int = 100) -> qgen.Problem:
    """Up to five sharp obstacles close to the direct way, and every kind of end."""
    random = np.random.default_rng(seed)
    n = n or int(random.integers(1, 8))
    first, last = random_ket(random, n + 1), random_ket(random, n + 1)
    if random.random() < 0.2:
        first, last = np.eye(n + 1, dtype=complex)[:2]
    last = last * np.exp(1j * np.angle(np.vdot(last, first)))

    def near_the_way() -> Any:
        along = random.uniform(0.15, 0.85)
        return (
            (1 - along) * first + along * last + random.uniform(0, 0.3) * random_ket(random, n + 1)
        )

    def end(state: Any) -> qgen.Boundary:
        push = random_ket(random, n + 1)
        moving = random.uniform(0, 3) * (push - np.vdot(state, push) * state)
        weight = 10 ** random.uniform(0.5, 3)
        kinds = [(None, None), (moving, None), ("free", None), (None, weight), ("free", weight)]
        return qgen.Boundary(state, *kinds[random.choice(5, p=[0.3, 0.3, 0.2, 0.1, 0.1])])

    def obstacle() -> Any:
        shape: dict[str, Any] = {
            "strength": 10 ** random.uniform(1, 3),
            "radius": random.uniform(0.08, 0.35),
            "sharpness": int(random.integers(2, 9)),
        }
        kind = random.choice(["point", "cover", "bump", "axial", "subspace"])
        if kind == "cover":
            return qgen.Cover([near_the_way(), near_the_way()], **shape)
        if kind == "bump":
            return qgen.Bump(near_the_way(), **{**shape, "strength": np.log(shape["strength"]) + 1})
        if kind == "subspace" and n > 1:
            if random.random() < 0.5:
                return qgen.Subspace(levels=[n], **shape)
            return qgen.Subspace(states=[near_the_way(), random_ket(random, n + 1)], **shape)
        return (qgen.Axial if kind == "axial" else qgen.Point)(near_the_way(), **shape)

    waypoint = qgen.Waypoint(0.5, near_the_way(), [None, 100.0][random.integers(2)])
    return qgen.Problem(
        space="projective",
        duration=1.0,
        steps=steps,
        start=end(first),
        end=end(last),
        waypoints=[waypoint] * (random.random() < 0.2),
        potentials=[obstacle() for _ in range(random.integers(6))],
    )


def random_device(seed: int, steps: int = 60) -> qgen.Problem:
    """A state or a gate that a random smooth pulse reaches, within bounds half of the time."""
    random = np.random.default_rng(seed)
    levels, count = int(random.integers(2, 6)), int(random.integers(2, 4))
    duration = random.uniform(3, 8)
    drift, *operators = (random_hermitian(random, levels) for _ in range(1 + count))
    times = (np.arange(steps) + 0.5) / steps
    pulse = np.sin(np.pi * np.outer(times, [1, 2, 3])) @ random.normal(size=(3, count)) / 2
    unitary = np.eye(levels)
    for amplitudes in pulse:
        hamiltonian = drift + np.tensordot(amplitudes, operators, 1)
        unitary = expm(-1j * duration / steps * hamiltonian) @ unitary

    is_bounded, start = random.random() < 0.5, random_ket(random, levels)
    controls = [
        qgen.Control(operator, (-1.1 * peak, 1.1 * peak) if is_bounded else None)
        for operator, peak in zip(operators, np.abs(pulse).max(axis=0), strict=True)
    ]
    wants_gate = levels <= 4 and random.random() < 0.5
    leakage = qgen.Subspace(levels=[levels - 1], strength=1, radius=0.5, sharpness=1)
    return qgen.Problem(
        space="device",
        duration=duration,
        steps=steps,
        drift=drift,
        controls=controls,
        start=None if wants_gate else start,
        end=qgen.Gate(unitary) if wants_gate else unitary @ start,
        potentials=[leakage] * (random.random() < 0.3),
    )
