"""qgen and its peers on the same problems, from the same starts, in one run.

Every comparison first asserts that the two answers agree.
"""

import contextlib
import json
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import qgen
from qgen._solve.intrinsic import IntrinsicSolver
from qgen._solve.pulses import gentle_pulses
from qgen._transcription.drive import plan_drive
from qgen._transcription.transcription import transcribe

import recompute
from casadi_peer import Buffered, Chart, Ipopt, compiled, node_derivatives
from exact_grape import ExactGrape
from grape_peer import INFIDELITY, Grape
from measure import (
    PROBLEMS,
    case,
    describe_machine,
    duration,
    medians,
    python,
    seconds,
    table,
    typical,
)
from sympy_peer import lambdified

PLANS = {"qubit-cap": 30, "cp2-point": 20, "cp3-point": 20, "cp7-point": 10, "cp15-point": 10}
COLD_STARTS = {"cp7-point": 2, "cp15-point": 20}
DEVICES = {"transmon-flip": 5, "hadamard": 5, "cnot": 1}
Row = list[str]


def compared(ours: float, theirs: float, goal: float | None) -> Row:
    verdict = "" if goal is None else f"{goal}x" + ("" if theirs / ours >= goal else ", missed")
    return [duration(ours), duration(theirs), f"{float(f'{theirs / ours:.3g}'):g}x", verdict]


def geodesic(problem: qgen.Problem) -> Any:
    return IntrinsicSolver(transcribe(problem)).first_guess(None)


def local_solves() -> Iterator[Row]:
    for name, goal in PLANS.items():
        problem = case(name)
        action, peer = qgen.solve(problem, 1).action, Ipopt(problem, geodesic(problem))
        solve = partial(qgen.solve, problem, 1)
        ours, (their_action, whole, own) = medians(9, partial(typical, solve, 9), peer.solve)
        assert abs(their_action / action - 1) < 1e-8, (name, action, their_action)
        copies = [replace(problem) for _ in range(30)]
        first = np.median([seconds(partial(qgen.solve, copy, 1)) for copy in copies])
        yield [name, *compared(ours, own, goal), duration(whole), duration(first)]


def derivatives() -> Iterator[Row]:
    for name in ("qubit-cap", "cp3-point"):
        problem = case(name)
        path, planner = qgen.solve(problem, 1).states, IntrinsicSolver(transcribe(problem)).planner
        function, arguments = node_derivatives(problem, path)
        peer = Buffered(compiled(function.map(len(arguments)), Path.cwd()))
        peer.inputs[0][:] = arguments.ravel()
        peer.call()
        gradients = peer.outputs[0].reshape(len(arguments), 3, -1)
        # The peer's residual vanishes on qgen's solution, and SymPy's terms are the peer's.
        assert np.abs(gradients[:-2, 2] + gradients[1:-1, 1] + gradients[2:, 0]).max() < 1e-6
        symbolic = partial(lambdified(Chart(problem, path)), *arguments.T)
        assert np.allclose(
            np.transpose(symbolic()[0]), gradients.reshape(len(arguments), -1), atol=1e-3
        )

        repeated = partial(planner.repeat, path, "derivatives", 500)
        ours, theirs, sympys = medians(
            9,
            partial(seconds, repeated),
            partial(typical, peer.call, 50),
            partial(typical, symbolic, 5),
        )
        yield [f"n = {problem.n}, CasADi's C", *compared(ours / 500, theirs, 5)]
        yield [f"n = {problem.n}, SymPy's lambdify", *compared(ours / 500, sympys, None)]


def cold_starts() -> Iterator[Row]:
    for name, goal in COLD_STARTS.items():
        problem, answers = case(name), []

        def ours(name: str = name, answers: list[float] = answers) -> None:
            solve = ("-m", "qgen", "solve", PROBLEMS / f"{name}.toml", "--starts", 1, "--json")
            answers.append(
                json.loads(python(*solve, QGEN_CACHE=tempfile.mkdtemp(dir=".")))["action"]
            )

        def theirs(problem: qgen.Problem = problem, answers: list[float] = answers) -> None:
            answers.append(Ipopt(problem, geodesic(problem)).solve()[0])

        times = medians(3, partial(typical, ours, 3), partial(seconds, theirs))
        assert np.ptp(answers) < 1e-7, answers
        yield [name, *compared(*times, goal)]


def device_starts() -> Iterator[Row]:
    for name, goal in DEVICES.items():
        problem, figures = case(name), []
        peer, by_hand, form = Grape(problem), ExactGrape(problem), transcribe(problem)
        qgen.solve(problem, 1)
        for start in islice(gentle_pulses(plan_drive(form, form.device)), 9):
            began = perf_counter()
            result = qgen.solve(problem, guess=start)
            ours = perf_counter() - began
            pulse, theirs = peer.solve(start)
            hand_pulse, hand_time = by_hand.solve(start)
            for controls in (result.controls, pulse, hand_pulse):
                unitary = recompute.device_replay(problem, controls)[-1]
                assert (
                    np.sin(recompute.device_angle(problem, problem.end, unitary)) ** 2 <= INFIDELITY
                )
            rough = recompute.device_action(problem, pulse)
            figures.append((ours, theirs, hand_time, result.action, rough))
        ours, theirs, hand_time, smooth, rough = np.median(figures, axis=0)
        search = duration(seconds(partial(qgen.solve, problem)))
        hand = ", ".join(compared(ours, hand_time, None)[1:3])
        yield [name, *compared(ours, theirs, goal), hand, f"{smooth:.3g}", f"{rough:.3g}", search]


def main() -> None:
    describe_machine("casadi", "qutip-qtrl", "sympy")
    sides = ["qgen", "peer", "ratio", "goal"]
    table(
        "One local solve, against IPOPT less its function evaluations",
        ["problem", *sides, "IPOPT in all", "qgen with set-up"],
        local_solves(),
    )
    table("Residual and Jacobian at K = 100", ["dimension and peer", *sides], derivatives())
    table(
        "From nothing to the answer, against CasADi uncompiled", ["problem", *sides], cold_starts()
    )
    table(
        "One start to an exact pulse, against GRAPE",
        ["device", *sides, "GRAPE by hand", "qgen's action", "GRAPE's", "qgen's default search"],
        device_starts(),
    )


if __name__ == "__main__":
    # CasADi compiles in the working directory.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        main()
