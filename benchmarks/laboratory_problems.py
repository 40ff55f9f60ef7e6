"""Seeded problems of a laboratory, from textbook devices in their own units.

Each family is like one of the examples, with other numbers. Each also takes one more feature.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import qgen

Random = np.random.Generator
TURN = 2 * np.pi


def _transmon(random: Random, duration: float, steps: int, **control: Any) -> dict[str, Any]:
    """In ns."""
    operators = "gain*(a + adag)/2", "gain*i*(adag - a)/2"
    return {
        "n": 2,
        "duration": duration,
        "sample_time": duration / steps,
        "parameters": {"gain": 1, "alpha": -TURN * random.uniform(0.18, 0.3)},
        "drift": "alpha*n*(n - 1)/2",
        "controls": [
            qgen.Control(o, 0.8, n, **control) for o, n in zip(operators, "uv", strict=True)
        ],
        "end": qgen.Gate(random.choice(["X", "sx", "H"]), [0, 1], infidelity=1e-5),
    }


def _two_transmons(random: Random) -> dict[str, Any]:
    """In ns. The first is tuned down to the second, and the duration has room for a CZ."""
    coupling, gap = random.uniform(0.012, 0.02), random.uniform(0.6, 0.9)
    return {
        "dims": [3, 3],
        "duration": float(np.ceil(0.36 / coupling) + 14),
        "sample_time": 1,
        "parameters": {"gain": 1},
        "drift": f"2*pi*({gap}*n[0] - 0.15*(n[0]*(n[0] - 1) + n[1]*(n[1] - 1))"
        f" + gain*{coupling}*(adag[0]*a[1] + adag[1]*a[0]))",
        "end": qgen.Gate("cz", up_to="z", infidelity=1e-4),
    }


def dressed(random: Random) -> dict[str, Any]:
    flux = qgen.Control("n[0]", (-TURN * 0.8, 0.3), "flux")
    return {**_two_transmons(random), "controls": [flux], "basis": "dressed"}


def flux_line(random: Random) -> dict[str, Any]:
    """A low-pass with a slow tail, one that rings, or a measured one with an echo."""
    rise, tail, slow = random.uniform(0.4, 1.2), random.uniform(-0.06, 0.06), random.uniform(8, 30)
    times = np.arange(0, 25, 0.5)
    echo = 1 - np.exp(-times / rise) + tail * np.exp(-((times - slow / 2) ** 2) / 4)
    responses = [
        f"(1 + {(1 + tail) * slow}*s)/((1 + {slow}*s)*(1 + {rise}*s))",
        f"1/(1 + {1.3 * rise}*s + ({rise}*s)**2)",
        {"times": times, "values": echo},
    ]
    flux = qgen.Control(name="flux", bounds=(0, 0.24), response=responses[random.integers(3)])
    tuning = "2*pi*6*(sqrt(cos(pi*flux)) - 1)*n[0]"
    fields = {"controls": [flux], "hamiltonian": tuning, "settle": 4, "basis": "dressed"}
    return _two_transmons(random) | fields


def quiet_band(random: Random) -> dict[str, Any]:
    notch, edge = random.choice([-1, 1]) * random.uniform(0.06, 0.1), random.uniform(0.3, 0.45)
    # Beyond the Nyquist frequency of 0.75 GHz lie the images of the pulse itself, which it needs.
    bands = [(notch - 0.012, notch + 0.012), (edge, 0.75), (-0.75, -edge)]
    limits = [qgen.Limit(["u", "v"], None, TURN * np.array(each), 0.03) for each in bands]
    return {**_transmon(random, 32, 48), "limits": limits}


def shaped(random: Random) -> dict[str, Any]:
    kind = random.choice(["sine", "fourier", "spline", "slepian"])
    basis = {"kind": str(kind), "count": int(random.integers(6, 10))}
    return _transmon(random, random.uniform(12, 20), 40, basis=basis)


def ions(random: Random) -> dict[str, Any]:
    """In µs: a gate through a mode that starts warm, and may end anywhere. Were it warmer, its
    highest level here would spoil the gate."""
    drives = "(a[2] + adag[2])", "i*(adag[2] - a[2])"
    return {
        "dims": [2, 2, 3],
        "duration": 100,
        "sample_time": 4,
        "parameters": {"gain": 1},
        "drift": f"-2*pi*{random.uniform(0.015, 0.03)}*n[2]",
        "controls": [qgen.Control(f"gain*0.05*(X[0] + X[1])*{each}", 2) for each in drives],
        "start": qgen.Boundary(traced=[f"thermal({random.uniform(0.01, 0.04)})"]),
        "end": qgen.Gate("exp(-i*pi/4*XX)", traced=[2], infidelity=2e-3),
    }


def relaxed(random: Random) -> dict[str, Any]:
    """In 1/J: 95% of Khaneja's bound, for a relaxation rate xi times the coupling."""
    xi = random.uniform(0.5, 1.2)
    return {
        "dims": [2, 2],
        "duration": 1,
        "sample_time": 1 / 40,
        "edges": "free",
        "parameters": {"gain": 1},
        "drift": "pi*ZZ/2",
        "controls": [qgen.Control(f"gain*{each}/2", 60) for each in ("XI", "YI")],
        "collapse": [f"sqrt(pi*{xi}/2)*ZZ"],
        "start": np.diag([0.5, 0.5, 0, 0]),
        "end": qgen.Boundary(formula="expect(ZZ)", at_least=0.95 * (np.hypot(1, xi) - xi)),
    }


def encoding(random: Random) -> dict[str, Any]:
    """In µs: a qubit is written into two states of a cavity."""
    words = [["|0,0>", "|0,1>"], ["|0,0> + |0,2>", "|0,1>"], ["|0,1>", "|0,2>"]][random.integers(3)]
    drives = [
        f"gain*{o}/2" for k in "01" for o in (f"(a[{k}] + adag[{k}])", f"i*(adag[{k}] - a[{k}])")
    ]
    return {
        "dims": [2, 4],
        "duration": 0.9,
        "sample_time": 0.03,
        "parameters": {"gain": 1},
        "drift": f"-2*pi*{random.uniform(1.5, 2.5)}*n[0]*n[1]",
        "controls": [qgen.Control(each, 20) for each in drives],
        "start": qgen.Boundary(states=["|0,0>", "|1,0>"]),
        "end": qgen.Boundary(
            states=words, infidelity=1e-3, phases=str(random.choice(["common", "free"]))
        ),
    }


def noisy(random: Random) -> dict[str, Any]:
    """In µs: a spin qubit under a power law, or under a narrow line on top of one. The goal is a
    quarter of what a pulse that corrects nothing would lose."""
    power, centre = random.uniform(0.8, 1.6), TURN * random.uniform(0.2, 1)
    spectrum = f"0.02/w**{power}" + f" + 0.01/(0.01 + (w - {centre})**2)/30" * random.integers(2)
    lowest = TURN * 0.002
    variance = 0.02 * (lowest ** (1 - power) - TURN ** (1 - power)) / (power - 1)
    return {
        "duration": 0.5,
        "sample_time": 0.0125,
        "parameters": {"gain": 1},
        "controls": [qgen.Control(f"gain*{o}/2", name=n) for o, n in zip("XY", "uv", strict=True)],
        "limits": [qgen.Limit(["u", "v"], TURN * 6)],
        "noise": [qgen.Noise("Z/2", spectrum, [lowest, TURN * 30])],
        "end": qgen.Gate(
            random.choice(["X", "H", "sx"]), infidelity=variance * 0.5**2 / np.pi**2 / 4
        ),
    }


def free_detuning(random: Random) -> dict[str, Any]:
    """In µs: a gate that one quadrature cannot make on resonance."""
    return {
        "duration": 1,
        "sample_time": 0.025,
        "parameters": {"gain": 1, "detuning": 0},
        "free": {"detuning": [-1.5, 1.5]},
        "drift": "2*pi*detuning*Z/2",
        "controls": [qgen.Control("gain*X/2", 14, "u")],
        "end": qgen.Gate(
            f"exp(-i*{random.uniform(0.4, 1.5)}*(Y + {random.normal()}*Z))", infidelity=1e-5
        ),
    }


FAMILIES: dict[str, Callable[[Random], dict[str, Any]]] = {
    each.__name__.replace("_", "-"): each
    for each in (
        dressed,
        flux_line,
        quiet_band,
        shaped,
        ions,
        relaxed,
        encoding,
        noisy,
        free_detuning,
    )
}
FEATURES = ("plain", "loss", "ensemble", "line", "noise", "lagrangian", "shortest")


def laboratory_problem(family: str, feature: str, seed: int) -> qgen.Problem:
    """The feature is slight enough to leave the goal within reach."""
    random = np.random.default_rng([seed, list(FAMILIES).index(family), FEATURES.index(feature)])
    problem = qgen.Problem(space="device", **FAMILIES[family](random))
    goal, duration, first = problem.end.infidelity or 1e-3, problem.duration, problem.controls[0]
    number = "n[0]" if problem.dims else "n"
    if feature == "loss":
        return replace(
            problem, collapse=[*problem.collapse, f"sqrt({0.1 * goal / duration})*{number}"]
        )
    if feature == "ensemble":
        return replace(problem, ensemble={"gain": 1 + 0.03 * goal**0.5 * np.array([-1, 1])})
    if feature == "line" and first.response is None:
        line = replace(first, response=f"1/(1 + {0.5 * problem.sample_time}*s)")
        return replace(problem, controls=[line, *problem.controls[1:]])
    if feature == "noise" and problem.end.infidelity:
        band = np.array([0.01, 30]) / duration
        pink = qgen.Noise(number, f"{0.02 * goal / duration**2}/w", band)
        return replace(problem, noise=[*problem.noise, pink])
    if feature == "lagrangian":
        names = [control.name or f"u{j}" for j, control in enumerate(problem.controls)]
        terms = [f"(1 + t/{duration})*rate({u})**2 + ({3 / duration}*{u})**2" for u in names]
        return replace(problem, lagrangian=" + ".join(terms))
    return replace(problem, objective="duration") if feature == "shortest" else problem
