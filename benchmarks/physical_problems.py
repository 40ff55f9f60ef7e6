"""Problems that a textbook pulse shows to be feasible, and other ways of stating the same ones."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import qgen

from textbook_gates import FAMILIES, Textbook

VARIANTS = ("plain", "loss", "clock", "shortest")
RESTATEMENTS = ("unit", "phase", "order", "limit")
_ROOM = 1.5  # the goal, over the textbook pulse's infidelity


class Case(NamedTuple):
    """`original` is the `problem` before it was restated, and `witness` is that with the textbook
    pulse as its controls' guesses. A time in the `problem` is `unit` times what it is in those."""

    problem: qgen.Problem
    original: qgen.Problem
    witness: qgen.Problem
    unit: float = 1


def physical_case(family: str, variant: str, seed: int) -> Case:
    """A variant, or a restatement of one. Each has a device of its own."""
    kinds = (*VARIANTS, *RESTATEMENTS)
    random = np.random.default_rng([seed, list(FAMILIES).index(family), kinds.index(variant)])
    device = restated = FAMILIES[family](random)
    base = {"limit": "shortest", "order": "plain"}.get(variant, VARIANTS[seed % 4])
    base = variant if variant in VARIANTS else base
    missed, unit = device.infidelity(device.pulse), 1.0
    lost = missed * random.uniform(0.05, 1) * (base == "loss")
    has_clock = base == "clock" or (base == "shortest" and seed % 2 == 1)
    if variant == "unit":
        unit = 10.0 ** random.integers(-9, 7) / device.duration
        restated = _in_other_units(device, unit)
    elif variant == "phase":
        offset = random.uniform(-300, 300) / device.duration * np.eye(len(device.drift))
        gate = np.exp(1j * random.uniform(0, 6)) * device.gate
        restated = device._replace(drift=device.drift + offset, gate=gate)
    elif variant == "order":
        restated = _reordered(device)
    problem, original = (
        _problem(each, _ROOM * missed + lost, lost, has_clock, base == "shortest")
        for each in (restated, device)
    )
    pairs = zip(original.controls, device.pulse.T, strict=True)
    witness = replace(original, controls=[replace(each, guess=signal) for each, signal in pairs])
    if base == "shortest":
        longer = int(random.integers(1, 4))
        original = replace(original, duration=longer * original.duration)
        problem = replace(
            problem, duration=longer * problem.duration * (1 + 9 * (variant == "limit"))
        )
    return Case(problem, original, witness, unit)


def _problem(
    device: Textbook, goal: float, lost: float, has_clock: bool, is_shortest: bool
) -> qgen.Problem:
    """Its loss adds at most `lost` to any pulse's infidelity."""
    steps, count = len(device.pulse), len(device.operators)
    grid: Any = {"sample_time": device.duration / steps} if has_clock else {"steps": steps}
    root_of_rate = np.sqrt(lost / device.duration) / np.linalg.norm(device.loss, 2)
    return qgen.Problem(
        space="device",
        dims=device.dims,
        duration=device.duration,
        drift=device.drift,
        controls=list(map(qgen.Control, device.operators, device.bounds)),
        limits=[qgen.Limit([*range(count)], device.disc)] if device.disc else [],
        end=qgen.Gate(device.gate, device.levels, infidelity=goal, up_to="z"),
        collapse=[root_of_rate * device.loss] if lost else [],
        objective="duration" if is_shortest else None,
        **grid,
    )


def _in_other_units(device: Textbook, unit: float) -> Textbook:
    return device._replace(
        drift=device.drift / unit,
        bounds=[(lower / unit, upper / unit) for lower, upper in device.bounds],
        duration=device.duration * unit,
        disc=device.disc and device.disc / unit,
    )


def _reordered(device: Textbook) -> Textbook:
    """The qubits change places, and the controls are listed backwards."""
    order = np.arange(len(device.drift)).reshape(device.dims).swapaxes(0, 1).ravel()
    levels, bits = np.ix_(order, order), np.ix_([0, 2, 1, 3], [0, 2, 1, 3])
    return device._replace(
        drift=device.drift[levels],
        operators=[each[levels] for each in device.operators[::-1]],
        bounds=device.bounds[::-1],
        gate=device.gate[bits],
    )
