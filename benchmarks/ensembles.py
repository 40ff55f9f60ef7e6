"""Robust pulses against a vectorised GRAPE, and what loss and members cost."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, product
from time import perf_counter
from typing import Any

import numpy as np

import qgen
from qgen._solve.pulse_solver import PulseSolver
from qgen._solve.pulses import gentle_pulses
from qgen._transcription.control_problem import plan_problem
from qgen._transcription.transcription import transcribe

import recompute
from ensemble_grape import EnsembleGrape
from large_devices import first_pulse, timed_solve
from measure import case, compared, describe_machine, duration, medians, seconds, table, typical

STARTS = 4  # of each kind
PATIENCE = 4  # seconds for a run of GRAPE


def fastest_grape_run(problem: qgen.Problem) -> tuple[float, str]:
    """In the quicker library, of either cost, from gentle starts and from qgen's own."""
    peers = {library: EnsembleGrape(problem, library) for library in ("numpy", "jax")}
    pulse = np.random.default_rng(0).normal(size=2 * problem.steps) / 10
    times = medians(3, *(partial(typical, partial(p.evaluate, pulse), 5) for p in peers.values()))
    library, form = list(peers)[np.argmin(times)], transcribe(problem)
    solver = PulseSolver(form, plan_problem(form))
    varied = map(solver.amplitudes, solver.starts(STARTS))
    starts = [*islice(gentle_pulses(solver.problem), STARTS), *varied]
    costs = peers[library], EnsembleGrape(problem, library, power=2)
    pulse, seconds = min(
        (peer.solve(start, PATIENCE) for peer in costs for start in starts), key=lambda run: run[1]
    )
    assert recompute.member_infidelities(problem, pulse).max() <= problem.end.infidelity
    return seconds, library


def races() -> Iterator[list[str]]:
    for name in ("robust-x", "broadband-flip"):
        problem = case(name)
        theirs, library = fastest_grape_run(problem)
        first = float(np.median([first_pulse(problem) for _ in range(3)]))
        result, whole = timed_solve(problem)
        assert recompute.meets_its_targets(problem, result.controls)
        gain = f"{theirs / first:.1f}x"
        yield [name, f"{duration(theirs)}, {library}", duration(first), gain, duration(whole)]


def growth() -> Iterator[list[Any]]:
    for count in (10, 100, 1000):
        ensemble = {"gain": {"from": -0.03, "to": 0.03, "count": count}}
        problem = replace(case("robust-x"), ensemble=ensemble)
        result, whole = timed_solve(problem, starts=1)
        assert recompute.meets_its_targets(problem, result.controls)
        solver = PulseSolver(form := transcribe(problem), plan_problem(form))
        start = solver.compiled.start(solver.unknowns(result.controls), 1, 10)
        began = perf_counter()
        solver.compiled.advance(start, 10, bytearray(1), False)
        each = (perf_counter() - began) / start.iterations
        memory = f"{solver.compiled.memory / 2**20:.1f} MB"
        yield [
            count,
            duration(each),
            duration(each / count),
            memory,
            duration(whole),
            result.status,
        ]


def weak_loss() -> Iterator[list[Any]]:
    """The loss costs the smoothest flip an infidelity of 9e-5."""
    for steps, goal in product((100, 800, 5000), (1e-3, 1e-4)):
        closed = qgen.Problem(
            space="device",
            duration=2,
            steps=steps,
            controls=["X/2", "Y/2"],
            drift="0.3*Z",
            start=[1, 0],
            end=qgen.Boundary([0, 1], infidelity=goal),
        )
        row: list[Any] = [steps, f"{goal:g}"]
        for starts in (1, None):
            solves = (
                lambda each=each, starts=starts: seconds(lambda: qgen.solve(replace(each), starts))
                for each in (closed, replace(closed, collapse="0.01*a"))
            )
            row += compared(*medians(3, *solves))
        yield row


if __name__ == "__main__":
    describe_machine("scipy", "jax")
    qgen.solve(case("robust-x"), 1)  # imports
    headings = ["device", "GRAPE's fastest run", "qgen's first pulse", "sooner by", "default solve"]
    table("To the goal of the worst member", headings, races())
    headings = [
        "K",
        "infidelity",
        "one start",
        "with loss",
        "ratio",
        "default",
        "with loss",
        "ratio",
    ]
    table("A qubit flip with weak loss", headings, weak_loss())
    headings = ["members", "an iteration", "for each member", "memory", "one start", "status"]
    table("robust-x over a range of gains", headings, growth())
