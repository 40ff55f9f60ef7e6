"""How near a path comes to an obstacle, between its nodes too."""

from typing import NamedTuple

import numpy as np

from qgen._problem.geodesics import tangent_part
from qgen._problem.model import Problem
from qgen._problem.summands import Obstacle
from qgen._problem.values import Complexes


class Approach(NamedTuple):
    """The least distance to one obstacle, in the space's metric.

    Attributes
    ----------
    potential : the index of the obstacle's potential in the problem
    part : which of a cover's centres, or of a region's pieces; else 0
    rim : the distance at which that potential is down to half, or for a bump to zero
    """

    potential: int
    part: int
    distance: float
    time: float
    rim: float


def approaches(problem: Problem, paths: Complexes, hamiltonians: Complexes) -> tuple[Approach, ...]:
    """For paths (any number, K + 1, n + 1) that follow the Hamiltonians (K, n + 1, n + 1)."""
    space, step, found = problem._space, problem._step, []
    for index, potential in enumerate(problem.potentials):
        for part, obstacle in enumerate(potential._obstacles(space)):
            distance, time = min(closest(obstacle, path, hamiltonians * step) for path in paths)
            scale = space.scale
            found.append(Approach(index, part, scale * distance, step * time, scale * obstacle.rim))
    return tuple(found)


def closest(obstacle: Obstacle, path: Complexes, generators: Complexes) -> tuple[float, float]:
    """The least distance and its time in steps, if exp(-i generator) takes each step."""
    at_nodes = obstacle.distance(path)
    pushed = (generators @ path[:-1, :, None])[..., 0]
    lengths = np.linalg.norm(tangent_part(path[:-1], pushed), axis=-1)
    # Distance changes no faster than the state moves, which rules out most steps.
    steps = np.flatnonzero((at_nodes[:-1] + at_nodes[1:] - lengths) / 2 <= at_nodes.min() + 1e-12)
    energies, bases = np.linalg.eigh(generators[steps])
    amplitudes = path[steps, None, :] @ bases.conj()
    rows, centers, width = np.arange(len(steps)), np.full(len(steps), 0.5), 0.5
    for _ in range(12):
        times = np.clip(centers[:, None] + width * np.linspace(-1, 1, 17), 0, 1)
        turned = amplitudes * np.exp(-1j * times[..., None] * energies[:, None, :])
        distances = obstacle.distance(turned @ bases.swapaxes(1, 2))
        centers, width = times[rows, distances.argmin(axis=1)], width / 8
    # A kick can put a node where no step leads.
    nearest = np.concatenate([distances.min(axis=1), at_nodes])
    when = np.concatenate([steps + centers, np.arange(len(path))])
    return float(nearest.min()), float(when[nearest.argmin()])
