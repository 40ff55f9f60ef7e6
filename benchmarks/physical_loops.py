"""Closed loops whose controls cannot push every way. Each can reach its end, and hold it."""

import numpy as np

import qgen

import recompute

ARRIVED = 1e-3  # radians


def _loop(random: np.random.Generator, end: list[complex], **fields: object) -> qgen.Problem:
    weight, steps = 10 ** random.uniform(1, 3), int(random.integers(8, 15))
    return qgen.Problem(
        space="device",
        duration=1,
        steps=steps,
        start=np.eye(len(end))[0],
        end=qgen.Boundary(end, weight=weight),
        mpc=qgen.Loop(samples=60 * steps),
        **fields,
    )


def _qubit_state(random: np.random.Generator) -> list[complex]:
    angle, phase = random.uniform(0.2, 1.5), random.uniform(0, 2 * np.pi)
    return [np.cos(angle), np.exp(1j * phase) * np.sin(angle)]


def amplitude_and_phase(random: np.random.Generator) -> qgen.Problem:
    controls = [qgen.Control(name="A", bounds=[0, random.uniform(1, 3)]), qgen.Control(name="f")]
    hamiltonian = "A*(cos(f)*X + sin(f)*Y)/2"
    return _loop(random, _qubit_state(random), hamiltonian=hamiltonian, controls=controls)


def one_sided(random: np.random.Generator) -> qgen.Problem:
    controls = [qgen.Control(each, [0, random.uniform(1, 3)]) for each in ("X/2", "Y/2")]
    return _loop(random, _qubit_state(random), controls=controls)


def second_level(random: np.random.Generator) -> qgen.Problem:
    drift = f"-{random.uniform(0.5, 6)}*n*(n - 1)/2"
    controls = [qgen.Control(each, 4) for each in ("(a + adag)/2", "i*(adag - a)/2")]
    return _loop(random, [0, 0, 1], drift=drift, controls=controls)


FAMILIES = {
    "amplitude-and-phase": amplitude_and_phase,
    "one-sided": one_sided,
    "second-level": second_level,
}


def loop_outcome(family: str, seed: int) -> str:
    """It "arrives", is still "approaching" or says that it is "stuck". Otherwise it is "silent"."""
    problem = FAMILIES[family](np.random.default_rng(seed))
    loop = qgen.simulate(problem)
    distances = recompute.angle(problem.end.state, loop.states)
    earlier, last = (each.min() for each in np.array_split(distances, 4)[2:])
    if last < ARRIVED:
        return "falsely stuck" if loop.statuses[-1] == "stuck" else "arrives"
    if loop.statuses[-1] == "stuck":
        return "stuck"
    return "approaching" if last < 0.9 * earlier else "silent"
