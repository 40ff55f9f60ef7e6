"""The shortest pulse, where the drift alone is fastest, on a clock, and under any upper limit."""

from dataclasses import replace

import numpy as np
import pytest

import qgen
from qgen import Boundary, Control, Gate

import recompute
from support import qubit_device

XY = {"drift": "-0.1*(XX + YY)", "controls": [Control("ZI", 1), Control("IZ", 1)]}
ZZ = {"drift": "0.11*ZZ", "controls": [Control("XI", 1), Control("IX", 1)]}
DISC = {"controls": ["X/2", "Y/2"], "limits": qgen.Limit([0, 1], 1)}


def shortest(duration, **fields):
    fields = {"start": None if isinstance(fields.get("end"), Gate) else [1, 0], **fields}
    steps = None if "sample_time" in fields else 40
    result = qgen.solve(
        qubit_device(objective="duration", duration=duration, steps=steps, **fields)
    )
    assert result.problem.collapse or recompute.meets_its_targets(result.problem, result.controls)
    return result


@pytest.mark.parametrize(
    ("fields", "least"),
    [
        ({"drift": "X/2", "controls": [Control("Z/2", 1)]}, np.pi),
        ({**XY, "end": Gate("iswap")}, np.pi / 0.4),
        ({**XY, "end": Gate("iswap", infidelity=1e-8)}, np.pi / 0.4),
        ({**XY, "start": [0, 1, 0, 0], "end": [0, 0, 1, 0]}, np.pi / 0.4),
        ({**ZZ, "end": Gate("cz", up_to="z")}, np.pi / 0.44),
    ],
)
def test_the_drift_alone_is_fastest(fields, least):
    assert shortest(30, **fields).duration == pytest.approx(least, 1e-3)


@pytest.mark.parametrize(
    ("gate", "detuning", "clock"), [("h", 1, 0.5), ("s", 1, 0.5), ("t", 0.5, 0.5), ("s", 0.5, 0.25)]
)
def test_the_fewest_samples(gate, detuning, clock):
    fields = {"drift": f"{detuning}*Z/2", "controls": [Control("X/2", 1)], "sample_time": clock}
    result = shortest(24, end=Gate(gate, infidelity=1e-4), **fields)
    assert result.converged
    for count in range(max(2, result.problem.steps - 3), result.problem.steps):
        fewer = replace(result.problem, objective=None, duration=count * clock)
        assert qgen.solve(fewer, 8, check=False).status == "out_of_reach"


def test_a_clock_that_is_slower_than_the_flip():
    assert shortest(12, sample_time=4, **DISC).duration == 8


@pytest.mark.parametrize(
    ("changes", "uppers"),
    [
        ({"end": Gate("x", infidelity=1e-3), "collapse": "a/sqrt(3000)"}, (5, 150, 1000)),
        ({"limits": qgen.Limit([0, 1], "2*exp(-t/2)")}, (10, 60)),
        ({"limits": qgen.Limit([0, 1], 1e8)}, (1e-6, 1)),
        ({"sample_time": 0.25, "drift": "Z/3"}, (5, 500)),
        ({"limits": (), "controls": [Control("X/2", slew=2)]}, (4, 4e4)),
    ],
)
def test_the_upper_limit_does_not_matter(changes, uppers):
    fields = {**DISC, "end": Boundary([0, 1], infidelity=1e-3), **changes}
    first, *others = (shortest(upper, **fields).duration for upper in uppers)
    assert others == pytest.approx([first] * len(others), 1e-3)


@pytest.mark.parametrize("seconds", [1e-6, None])
def test_it_is_never_longer_than_a_guess_that_serves(seconds):
    known = shortest(30, **XY, end=Gate("iswap", infidelity=1e-4))
    again = qgen.solve(replace(known.problem, duration=30), guess=known, seconds=seconds)
    assert again.duration <= known.duration * (1 + 1e-9)
