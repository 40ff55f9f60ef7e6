"""A flux line and pink noise against GRAPE in JAX, and a laboratory's default solves."""

import warnings
from collections.abc import Iterator
from itertools import islice
from time import perf_counter
from typing import Any

import numpy as np

import qgen
from qgen._solve.pulse_search import PulseSearch
from qgen._solve.pulses import gentle_pulses
from qgen._solve.watch import Watch
from qgen._transcription.transcription import transcribe

import laboratory_replay
from laboratory_grape import FluxGrape, NoiseGrape
from large_devices import first_pulse, timed_solve
from measure import case, describe_machine, duration, table

PEERS = {"flux-line": FluxGrape, "pink-noise": NoiseGrape}
OTHERS = (
    "dressed-cz",
    "quiet-band",
    "heated-ms",
    "relaxed-transfer",
    "binomial-encode",
    "sine-basis",
    "free-detuning",
)
STARTS = 8  # of each kind
PATIENCE = 8  # seconds for a run of GRAPE


def meets_its_goal(problem: qgen.Problem, controls: Any) -> bool:
    return bool(laboratory_replay.infidelities(problem, controls).max() <= problem.end.infidelity)


def grape_times(problem: qgen.Problem, peer: Any) -> list[tuple[float, float]]:
    """From gentle starts and from qgen's own, flat tops included: the seconds that each run took,
    and the same if it met the goal or else infinity."""
    search = PulseSearch(transcribe(problem))
    usual = map(search.solver.amplitudes, search.starts.usual(STARTS, Watch()))
    found = []
    for start in [*islice(gentle_pulses(search.solver.problem), STARTS), *usual]:
        began = perf_counter()
        pulse, seconds = peer.solve(start, PATIENCE)
        found.append((perf_counter() - began, seconds))
        assert np.isinf(seconds) or meets_its_goal(problem, pulse)
    return found


def races() -> Iterator[list[str]]:
    for name, kind in PEERS.items():
        problem = case(name)
        assert laboratory_replay.confirms(qgen.solve(problem))
        first = float(np.median([first_pulse(problem, meets_its_goal) for _ in range(5)]))
        for form in ("usual", "tuned"):
            began, peer = perf_counter(), kind(problem, form == "tuned")
            jitting = perf_counter() - began
            spent, needed = np.transpose(grape_times(problem, peer))
            fastest, expected = needed.min(), spent.sum() / np.isfinite(needed).sum()
            yield [
                name,
                duration(first),
                form,
                f"{duration(fastest)}, {fastest / first:.2g}x",
                f"{np.isfinite(needed).sum()} of {len(needed)}",
                f"{duration(expected)}, {expected / first:.2g}x",
                duration(jitting),
            ]


def others() -> Iterator[list[str]]:
    for name in (*PEERS, *OTHERS):
        result, whole = timed_solve(case(name))
        yield [name, duration(whole), result.status, f"{result.action:.3g}"]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "basis: ")  # flux-line is stated in its bare levels
    describe_machine("scipy", "jax")
    headings = ["device", "qgen's first pulse", "GRAPE", "its fastest run", "runs that arrive"]
    table("To the goal", [*headings, "time for each of those", "its jit"], races())
    table("Default solves", ["device", "time", "status", "action"], others())
