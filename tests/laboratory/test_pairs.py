"""A transmon's gate in ns with two or more features at once, judged by the independent replay."""

import pytest

import qgen
from qgen import Boundary, Control, Gate, Limit, Noise

import laboratory_replay
from support import with_slow

LINE, SINES = {"response": "1/(1 + tau*s)"}, {"basis": {"kind": "sine", "count": 6}}
PINK = {"noise": Noise("n", "2e-7/w", [1e-3, 3])}
NOTCH = {"limits": [Limit(["u", "v"], band=[0.6, 0.8], spectrum=0.03)]}
FREE, SHORTEST = {"free": {"d": [-0.2, 0.2]}}, {"objective": "duration"}
FLIP = {"start": "|0>", "end": Boundary("|1>", infidelity=1e-4)}
OBSTACLE = qgen.Point("|0> + i*|1>", strength=1e-4, radius=0.2, clearance=0.2)
SPECTATOR = {
    "n": None,
    "dims": [2, 2],
    "basis": "dressed",
    "drift": "d*n[0] + 1.5*n[1] + 0.1*(adag[0]*a[1] + adag[1]*a[0])",
    "controls": [Control("g*X[0]/2", 0.6), Control("g*Y[0]/2", 0.6)],
    "end": Gate("X", subsystems=[0], infidelity=1e-4),
}
# What each control takes, and what the problem does.
PAIRS = {
    "line, tolerance": (LINE, {"tolerance": 3e-2, "settle": 2}),
    "line, clearance, notch": (LINE, FLIP | NOTCH | {"potentials": [OBSTACLE]}),
    "line, shortest": (LINE, SHORTEST),
    "line, noise, insensitive": (LINE, PINK | {"insensitive": ["g"], "duration": 40}),
    "sines, free, shortest": (SINES, FREE | SHORTEST),
    "sines, slew, notch": (SINES | {"slew": 0.1}, NOTCH),
    "noise, shortest": ({}, PINK | SHORTEST),
    "noise, weight": ({}, PINK | {"end": Gate("X", [0, 1], weight=100)}),
    "dressed, free, ensemble": ({}, SPECTATOR | FREE | {"ensemble": {"g": [0.998, 1.002]}}),
    "all": (
        LINE | SINES,
        {
            **PINK | NOTCH | FREE,
            "collapse": "5e-4*a",
            "ensemble": {"tau": [0.49, 0.51]},
            "settle": 2,
            "lagrangian": "rate(u)**2 + rate(v)**2 + u**2*p2",
        },
    ),
}
DEAR = "line, shortest", "line, noise, insensitive", "noise, shortest", "all"


def transmon(control, changes, unit=1):
    drives = {"u": "g*(a + adag)/2", "v": "g*i*(adag - a)/2"}
    fields = {
        "n": 2,
        "duration": 20 * unit,
        "steps": 40,
        "parameters": {"g": 1, "d": 0, "tau": 0.5 * unit},
        "drift": f"d*n - {0.7 / unit}*n*(n - 1)",
        "controls": [Control(each, 0.6 / unit, name, **control) for name, each in drives.items()],
        "end": Gate("X", [0, 1], infidelity=1e-4),
    }
    return qgen.Problem(space="device", **fields | changes)


@pytest.mark.parametrize("name", with_slow(list(PAIRS), *DEAR))
def test_they_combine(name):
    result = qgen.solve(transmon(*PAIRS[name]), 4)
    assert result.converged
    assert laboratory_replay.confirms(result)


def test_the_unit_of_time_does_not_matter():
    in_seconds = {
        "noise": Noise("n", "2e11/w", [1e6, 3e9]),
        "limits": [Limit(["u", "v"], band=[0.6e9, 0.8e9], spectrum=0.03)],
    }
    first, second = transmon(LINE, PINK | NOTCH), transmon(LINE, in_seconds, 1e-9)
    assert qgen.solve(second, 2).action == pytest.approx(
        1e27 * qgen.solve(first, 2).action, rel=1e-3
    )
