"""Devices of 8 to 256 levels, against GRAPE with an exact gradient. A replay judges every pulse."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from time import perf_counter
from typing import Any

import numpy as np

import qgen
from qgen._solve.pulse_solver import PulseSolver
from qgen._solve.pulses import gentle_pulses
from qgen._transcription.control_problem import plan_problem
from qgen._transcription.transcription import transcribe

import recompute
from exact_grape import ExactGrape
from measure import case, describe_machine, duration, medians, table, typical

RACES = ("cnot-guards", "cross-resonance", "cavity-fock", "cavity-cat", "toffoli-qutrits")
OTHERS = ("rydberg-ghz", "transmon17-x", "flux-cz", "ring-ghz")
STARTS = 3  # of each kind, for GRAPE


def quicker_grape(problem: qgen.Problem) -> tuple[str, ExactGrape]:
    peers = {library: ExactGrape(problem, library) for library in ("numpy", "jax")}
    pulse = np.random.default_rng(0).normal(size=problem.steps * len(problem.controls)) / 10
    times = medians(
        3, *(partial(typical, partial(peer.evaluate, pulse), 3) for peer in peers.values())
    )
    return list(peers.items())[np.argmin(times)]


def fastest_grape_run(problem: qgen.Problem, peer: ExactGrape) -> tuple[float, float]:
    """Its seconds, and the least action of any run, from gentle starts and from qgen's own."""
    form = transcribe(problem)
    solver = PulseSolver(form, plan_problem(form))
    varied = map(solver.amplitudes, solver.starts(STARTS))
    runs = [
        (seconds, recompute.device_action(problem, pulse))
        for pulse, seconds in map(
            peer.solve, [*islice(gentle_pulses(solver.problem), STARTS), *varied]
        )
        if recompute.meets_its_targets(problem, pulse)
    ]
    seconds, action = np.min(runs, axis=0).tolist()
    return seconds, action


def timed_solve(problem: qgen.Problem, **options: Any) -> tuple[qgen.Result, float]:
    """Of a fresh copy, so that the set-up counts."""
    fresh, began = replace(problem), perf_counter()
    result = qgen.solve(fresh, check=False, **options)
    return result, perf_counter() - began


def first_pulse(problem: qgen.Problem, judge: Any = recompute.meets_its_targets) -> float:
    """The whole time of the call with the fewest `seconds` that gives a pulse."""
    limit = 0.004
    while (found := timed_solve(problem, seconds=limit))[0].status == "interrupted":
        limit *= 1.25
    assert judge(problem, found[0].controls)
    return found[1]


def races() -> Iterator[list[str]]:
    gains = []
    for name in RACES:
        problem = case(name)
        library, peer = quicker_grape(problem)
        theirs, rough = fastest_grape_run(problem, peer)
        first = float(np.median([first_pulse(problem) for _ in range(3)]))
        result, whole = timed_solve(problem)
        assert recompute.meets_its_targets(problem, result.controls)
        gains.append(theirs / first)
        yield [
            name,
            f"{duration(theirs)}, {library}",
            duration(first),
            f"{gains[-1]:.1f}x",
            duration(whole),
            f"{whole / theirs:.1f}",
            f"{result.action:.3g}",
            f"{rough:.3g}",
        ]
    gain = float(np.median(gains))
    yield ["median", "", "", f"{gain:.1f}x", "", "", "", ""]


def others() -> Iterator[list[Any]]:
    for name in OTHERS:
        result, whole = timed_solve(case(name))
        assert recompute.meets_its_targets(result.problem, result.controls)
        yield [name, result.problem.n + 1, duration(whole), result.status, f"{result.action:.3g}"]


if __name__ == "__main__":
    describe_machine("scipy", "jax")
    qgen.solve(case("cavity-fock"), 1)  # imports
    headings = ["device", "GRAPE's fastest run", "qgen's first pulse", "sooner by", "default solve"]
    table(
        "To the goal, and to a minimum",
        [*headings, "in runs of GRAPE", "qgen's action", "GRAPE's"],
        races(),
    )
    table("Other default solves", ["device", "levels", "time", "status", "action"], others())
