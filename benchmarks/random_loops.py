"""Seeded closed loops that have obstacles in the way, and a check of their clearances."""

from dataclasses import replace
from typing import Any

import numpy as np

import qgen

import recompute
from random_problems import random_hermitian, random_ket

SHAPES = "points", "wall", "cup"
DISTURBANCES = "none", "noise", "kicks", "detuning", "all"
NOISE, KICK, DETUNING = 1e-3, 0.3, 0.5  # radians, radians, and radians in a unit of time


def _frame(random: np.random.Generator, levels: int) -> tuple[Any, Any, Any]:
    """A state, a tangent there, and the other real directions."""
    basis = np.linalg.qr([random_ket(random, levels) for _ in range(levels)])[0]
    return basis[0], basis[1], np.array([1j * basis[1], *basis[2:], *(1j * basis[2:])])


def _away(ket: Any, tangent: Any) -> Any:
    angle = np.linalg.norm(tangent)
    return np.cos(angle) * ket + np.sinc(angle / np.pi) * tangent


def random_loop(seed: int) -> qgen.Problem:
    """The obstacles lie within 1.1 radians of the middle of the geodesic, in the Fubini-Study
    metric with their clearance, and are open towards the start. So there is a way through."""
    random = np.random.default_rng([14, seed])
    n, shape = 1 + seed % 3, SHAPES[seed // 3 % 3]
    middle, along, across = _frame(random, n + 1)
    clearance = random.uniform(0.03, 0.12)
    radius, span = clearance * random.uniform(0.6, 1.3), random.uniform(0.25, 0.5)
    barrier = {
        "strength": 10 ** (random.uniform(2, 3.5) if seed // 9 % 2 else random.uniform(-1, 0.5)),
        "radius": radius,
        "sharpness": int(random.integers(2, 6)),
        "clearance": clearance,
    }
    depth = random.uniform(0.25, 0.5) * (shape == "cup")

    def point(direction: Any, share: float) -> Any:
        return _away(middle, share * span * direction - share**2 * depth * along)

    if shape == "points":
        places = random.uniform(-0.2, 0.2, random.integers(1, 5))
        offsets = random.normal(size=(len(places), len(across))) * clearance / 2 / n
        offsets[0] *= seed % 2  # some lie exactly in the way
        centers = [
            _away(middle, p * along + o @ across) for p, o in zip(places, offsets, strict=True)
        ]
        potentials = [qgen.Point(center, **barrier) for center in centers]
    elif n == 1 and seed % 2:
        corners = [point(across[0], share) for share in (-1, -0.6, 0, 0.6, 1)]
        potentials = [qgen.Region(arcs=[corners], **barrier)]
    else:
        count = int(np.ceil((span + depth) / clearance / 1.3))
        shares = np.delete(np.linspace(-1, 1, 2 * count + 1), count)
        centers = [middle, *(point(each, share) for each in across for share in shares)]
        potentials = [qgen.Cover(centers, **barrier)]
    start, end = (_away(middle, side * random.uniform(0.45, 0.7) * along) for side in (-1, 1))
    if shape == "cup" and random.random() < 0.5:
        start = _away(middle, -(1.5 * clearance + 0.08) * along)
    weight = 2.5 * 10 ** random.uniform(0, 2)
    problem = qgen.Problem(
        space="projective",
        duration=0.5,
        steps=10,
        start=start,
        end=qgen.Boundary(end, random.choice(["rest", "free"]), weight=weight),
        potentials=potentials,
        mpc=qgen.Loop(samples=800, offset_free=True, seed=seed),
    )
    if gaps(problem, problem.start.state[None], np.zeros(1))[0] < 0.01:
        return replace(problem, start=_away(middle, -0.7 * along))
    return problem


def disturbed(problem: qgen.Problem, kind: str) -> qgen.Problem:
    random = np.random.default_rng([15, problem.mpc.seed])
    detuning = random_hermitian(random, problem.n + 1)
    step = problem.duration / problem.steps
    changes = {
        "noise": {"noise": NOISE},
        "kicks": {"kicks": [qgen.Kick(step * k, KICK) for k in random.integers(5, 120, 3)]},
        "detuning": {"detuning": DETUNING * detuning / np.ptp(np.linalg.eigvalsh(detuning))},
    }
    chosen = {
        key: value
        for name in changes
        if kind in (name, "all")
        for key, value in changes[name].items()
    }
    return replace(problem, mpc=replace(problem.mpc, **chosen))


def gaps(problem: qgen.Problem, kets: Any, times: Any) -> Any:
    """By how much each ket is beyond every clearance."""
    held = (each for each in problem.potentials if getattr(each, "clearance", None))
    found = [
        recompute.obstacle_distances(problem, each, kets, times) - each.clearance for each in held
    ]
    return np.min(found, axis=0)


def sample_gaps(loop: qgen.ClosedLoop, points: int = 64) -> Any:
    """(samples, points + 1), along the exact motion from each of the plant's states."""
    problem, detuning = loop.problem, loop.problem.mpc.detuning
    within = np.linspace(0, problem.duration / problem.steps, points + 1)
    energies, bases = np.linalg.eigh(loop.hamiltonians + (0 if detuning is None else detuning))
    amplitudes = loop.states[:-1, None] @ bases.conj()
    kets = amplitudes * np.exp(-1j * within[:, None] * energies[:, None]) @ bases.swapaxes(1, 2)
    times = loop.times[:-1, None] + within
    return gaps(problem, kets.reshape(times.size, -1), times.ravel()).reshape(times.shape)
