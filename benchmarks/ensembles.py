"""Robust pulses against a vectorised GRAPE, and how their cost grows with the members."""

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
from ensemble_grape import EnsembleGrape
from large_devices import first_pulse, timed_solve
from measure import case, describe_machine, duration, medians, table, typical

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


if __name__ == "__main__":
    describe_machine("scipy", "jax")
    qgen.solve(case("robust-x"), 1)  # imports
    headings = ["device", "GRAPE's fastest run", "qgen's first pulse", "sooner by", "default solve"]
    table("To the goal of the worst member", headings, races())
    headings = ["members", "an iteration", "for each member", "memory", "one start", "status"]
    table("robust-x over a range of gains", headings, growth())
