"""How near a path comes to an obstacle, between its nodes too."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qgen import _limits as limits
from qgen._arrays import Complexes, Reals
from qgen._geometry import geodesics
from qgen._geometry.geodesics import tangent_part
from qgen._geometry.unitaries import evolution, spectral_width
from qgen._problem.dynamics import Hamiltonian
from qgen._transcription.member import Member
from qgen._transcription.obstacles import Obstacle
from qgen._transcription.outcomes import tracked_densities
from qgen._transcription.replay import carried, replay_steps
from qgen._transcription.transcription import Transcription

SAMPLES = 16  # in a step, at least
_TURN = 0.1  # radians from one sample to the next, at most
_MOST_SAMPLES = 2**20  # for a pure state's path, times its levels
_PEAKS, _ZOOMS = 3, 3  # of a mixed state's samples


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


def approaches(
    form: Transcription,
    paths: Complexes,
    hamiltonians: Complexes,
    device: Hamiltonian | None,
    controls: Any,
) -> tuple[Approach, ...]:
    """For paths (any number, K + 1, n + 1) that follow the Hamiltonians (K, n + 1, n + 1), or
    within a step a device's, if that depends on the time."""
    scale, step, found = form.space.scale, form.step, []
    if device and device.is_timed:
        paths, hamiltonians, step = _finer_motion(form, device, paths, controls)
    for each in form.obstacles:
        distance, time = min(_closest(each, path, hamiltonians, step) for path in paths)
        found.append(Approach(each.potential, each.part, scale * distance, time, scale * each.rim))
    return tuple(found)


def _finer_motion(
    form: Transcription, timed: Hamiltonian, paths: Complexes, controls: Reals
) -> tuple[Complexes, Complexes, float]:
    """The paths, the Hamiltonians and the step of a finer grid."""
    count = max(1, min(SAMPLES, limits.DEVICE_RESULT // (len(controls) * form.space.levels**2)))
    amplitudes, step = np.repeat(controls, count, axis=0), form.step / count
    timed = timed.playing(controls, form.step)
    turns, hamiltonians = replay_steps(timed, amplitudes, step)
    finer = np.repeat(paths, count, axis=1)[:, : len(amplitudes) + 1]
    for k in range(1, count):
        finer[:, k::count] = (turns[k - 1 :: count] @ finer[:, k - 1 : -1 : count, :, None])[..., 0]
    return finer, hamiltonians, step


def pulse_approaches(form: Transcription, controls: Reals) -> tuple[Approach, ...]:
    """By a replay on a device. Of an ensemble they are the closest of any member."""
    assert form.device is not None
    if not form.obstacles:
        return ()
    if form.device.members is None:
        return _pure_approaches(form, form.device.hamiltonian, form.start.kets, controls)
    found = [
        _mixed_approaches(form, each, controls)
        if form.space.is_open
        else _pure_approaches(form, each.system.hamiltonian, each.conditions[0].kets, controls)
        for each in form.device.members.each
    ]
    return tuple(min(each, key=lambda one: one.distance) for each in zip(*found, strict=True))


def _pure_approaches(
    form: Transcription, hamiltonian: Hamiltonian, kets: Complexes, controls: Reals
) -> tuple[Approach, ...]:
    turns, hamiltonians = replay_steps(hamiltonian, controls, form.step)
    paths = (evolution(turns) @ kets.T).transpose(2, 0, 1)
    return approaches(form, paths, hamiltonians, hamiltonian, controls)


def _mixed_approaches(form: Transcription, member: Member, controls: Reals) -> tuple[Approach, ...]:
    """From samples that the state moves little between, and ever finer ones round the nearest."""
    held = np.nan_to_num(member.system.hamiltonian.at(controls, form.times[:-1] + form.step / 2))
    most = limits.DEVICE_RESULT // (len(controls) * form.space.levels**4)
    count = max(SAMPLES, min(math.ceil(spectral_width(held).max() * form.step / _TURN), most))
    amplitudes, step = np.repeat(controls, count, axis=0), form.step / count
    paths, system = tracked_densities(form, member, amplitudes), member.alone().extended(())
    system = system.playing(controls, form.step)
    times, found = step * np.arange(paths.shape[1]), []

    def zoomed(obstacle: Obstacle, path: Complexes, node: int) -> tuple[float, float]:
        first = min(max(node - 1, 0), len(amplitudes) - 2)
        density, pair, time, length = path[first], amplitudes[first : first + 2], times[first], step
        for _ in range(_ZOOMS):
            finer, length = np.repeat(pair, SAMPLES, axis=0), length / SAMPLES
            within = carried(system, finer, length, density.reshape(1, -1), time)
            within, when = (
                within.reshape(-1, *density.shape),
                time + length * np.arange(len(within)),
            )
            nearness = _fidelities(obstacle, within, when)
            first = min(max(int(nearness.argmax()) - 1, 0), len(finer) - 2)
            density, pair, time = within[first], finer[first : first + 2], when[first]
        return nearness.max(), when[nearness.argmax()]

    for each in form.obstacles:
        peaks = _peaks(_fidelities(each, paths, times))
        found.append(_approach(form, each, *max(zoomed(each, paths[k], node) for k, node in peaks)))
    return tuple(found)


def _peaks(values: Reals) -> list[tuple[int, int]]:
    """The row and the column of the highest few, each by the parabola through its neighbours."""
    before, here, after = sliding_window_view(np.pad(values, ((0, 0), (1, 1)), "reflect"), 3, 1).T
    heights = here + (after - before) ** 2 / np.maximum(8 * (2 * here - before - after), 1e-100)
    heights = np.where(here >= np.maximum(before, after), heights, -1).T
    highest = np.argsort(-heights, axis=None)[: min(_PEAKS, (heights >= 0).sum()) or 1]
    return [divmod(int(index), heights.shape[1]) for index in highest]


def sampled_approaches(form: Transcription, paths: Complexes, times: Reals) -> tuple[Approach, ...]:
    """Of density matrices (any number, times, n + 1, n + 1), at those times alone."""
    nearness = ((each, _fidelities(each, paths, times).max(axis=0)) for each in form.obstacles)
    return tuple(_approach(form, each, at.max(), times[at.argmax()]) for each, at in nearness)


def _fidelities(obstacle: Obstacle, densities: Complexes, times: Reals) -> Reals:
    weights, kets = np.linalg.eigh(densities)
    pure = np.cos(obstacle.distance(kets.swapaxes(-1, -2), times[:, None])) ** 2
    return np.asarray(np.clip((weights * pure).sum(axis=-1), 0, 1))


def _approach(form: Transcription, obstacle: Obstacle, fidelity: float, time: float) -> Approach:
    """A mixed state's distance is that of its fidelity."""
    scale = form.space.scale
    distance = scale * math.acos(math.sqrt(fidelity))
    return Approach(obstacle.potential, obstacle.part, distance, float(time), scale * obstacle.rim)


def _closest(
    obstacle: Obstacle, path: Complexes, hamiltonians: Complexes, step: float
) -> tuple[float, float]:
    """The least distance, and its time."""
    nodes, generators = np.arange(len(path)), hamiltonians * step
    at_nodes = obstacle.distance(path, step * nodes)
    pushed = (generators @ path[:-1, :, None])[..., 0]
    lengths = np.linalg.norm(tangent_part(path[:-1], pushed), axis=-1) + _travel(
        obstacle, nodes, step
    )
    # Distance changes no faster than the state and the obstacle move, which rules out most steps.
    steps = np.flatnonzero((at_nodes[:-1] + at_nodes[1:] - lengths) / 2 <= at_nodes.min() + 1e-12)
    energies, bases = np.linalg.eigh(generators[steps])
    amplitudes = path[steps, None, :] @ bases.conj()
    rows, centers, width = np.arange(len(steps)), np.full(len(steps), 0.5), 0.5
    wanted = math.ceil(np.ptp(energies, axis=1).max(initial=0) / _TURN)
    first = max(SAMPLES, min(wanted, _MOST_SAMPLES // max(1, energies.size)))
    for count in (first, *[SAMPLES] * 11):
        times = np.clip(centers[:, None] + width * np.linspace(-1, 1, count + 1), 0, 1)
        turned = amplitudes * np.exp(-1j * times[..., None] * energies[:, None, :])
        distances = obstacle.distance(
            turned @ bases.swapaxes(1, 2), step * (steps[:, None] + times)
        )
        centers, width = times[rows, distances.argmin(axis=1)], 2 * width / count
    # A kick can put a node where no step leads.
    nearest = np.concatenate([distances.min(axis=1), at_nodes])
    when = np.concatenate([steps + centers, nodes])
    return float(nearest.min()), step * float(when[nearest.argmin()])


def _travel(obstacle: Obstacle, nodes: Reals, step: float) -> Any:
    """How far a centre moves in each step, with a margin for what lies between the samples."""
    if obstacle.track is None:
        return 0
    kets = (obstacle.track.kets(step * (nodes[:-1] + k / SAMPLES)) for k in range(SAMPLES + 1))
    return 1.5 * np.nan_to_num(sum(geodesics.distance(*pair) for pair in pairwise(kets)), nan=np.pi)
