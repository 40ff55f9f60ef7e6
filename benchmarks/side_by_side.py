"""qgen and its peers on the same problems, from the same starts, in one run.

Every comparison first asserts that the two answers agree.
"""

import contextlib
import json
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count, islice
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import sympy as sp

import qgen
from qgen._solve.intrinsic import IntrinsicSolver
from qgen._solve.pulses import gentle_pulses
from qgen._transcription.control_problem import plan_problem
from qgen._transcription.transcription import transcribe

import recompute
from casadi_peer import Buffered, Chart, Ipopt, compiled, node_derivatives
from exact_grape import ExactGrape
from grape_peer import INFIDELITY, Grape
from lagrangian_peer import LAGRANGIANS, OwnIpopt
from measure import (
    PROBLEMS,
    case,
    compared,
    describe_machine,
    duration,
    medians,
    python,
    seconds,
    table,
    typical,
)
from sympy_peer import lambdified

PLANS = "qubit-cap", "cp2-point", "cp3-point", "cp7-point", "cp15-point"
COLD_STARTS = "cp7-point", "cp15-point"
DEVICES = "transmon-flip", "hadamard", "cnot"
Row = list[str]
Maker = Callable[[float], qgen.Problem]


def geodesic(problem: qgen.Problem) -> Any:
    return IntrinsicSolver(transcribe(problem)).guesses.geodesic()


def readme_hill() -> Maker:
    x, z, height = sp.symbols("x z height")
    formula = height * sp.exp(-8 * ((x - 0.9) ** 2 + (z - 0.2) ** 2))

    def make(scale: float) -> qgen.Problem:
        hill = qgen.Expression(formula, {height: 300 * scale})
        ends = {"start": [0.6, -0.8, 0], "end": [0.2, 0.8, 0.5]}
        return qgen.Problem(space="bloch", duration=1, potentials=[hill], **ends)

    return make


def in_python(name: str) -> Maker:
    """An example as one would type it, with lists of numbers."""
    given = case(name)
    (barrier,), fields = given.potentials, {"space": given.space, "duration": given.duration}
    ends = [
        (end.state.tolist(), np.asarray(end.velocity).tolist()) for end in (given.start, given.end)
    ]
    center, shape = (
        barrier.center.tolist(),
        {"radius": barrier.radius, "sharpness": barrier.sharpness},
    )

    def make(scale: float) -> qgen.Problem:
        start, end = (qgen.Boundary(*each) for each in ends)
        potential = type(barrier)(center, strength=scale * barrier.strength, **shape)
        return qgen.Problem(**fields, steps=100, start=start, end=end, potentials=[potential])

    return make


def plans() -> Iterator[Row]:
    scales = (1 + 1e-9 * k for k in count())

    def to_hamiltonians(make: Maker, starts: int | None) -> Any:
        return qgen.solve(make(next(scales)), starts).hamiltonians

    for name, make in {"the README's": readme_hill(), **{n: in_python(n) for n in PLANS}}.items():
        problem = make(1)
        action, peer = qgen.solve(problem, 1).action, Ipopt(problem, geodesic(problem))
        calls = (partial(typical, partial(to_hamiltonians, make, s), 9) for s in (1, None))
        once, searching, (their_action, whole, own) = medians(9, *calls, peer.solve)
        assert abs(their_action / action - 1) < 1e-8, (name, action, their_action)
        ours = (f"{each[0]}, {each[2]}" for each in (compared(t, own) for t in (once, searching)))
        yield [name, duration(own), *ours, duration(whole)]


def lagrangians() -> Iterator[Row]:
    for name in LAGRANGIANS:
        problem = case(name)
        action, peer = qgen.solve(problem, 1).action, OwnIpopt(name, problem, geodesic(problem))
        prepared = partial(typical, partial(qgen.solve, problem, 1), 9)
        ours, (their_action, whole, own) = medians(9, prepared, peer.solve)
        assert abs(their_action / action - 1) < 1e-8, (name, action, their_action)
        yield [name, *compared(ours, own), duration(whole)]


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
        yield [f"n = {problem.n}, CasADi's C", *compared(ours / 500, theirs)]
        yield [f"n = {problem.n}, SymPy's lambdify", *compared(ours / 500, sympys)]


def cold_starts() -> Iterator[Row]:
    for name in COLD_STARTS:
        problem, answers = case(name), []

        def ours(name: str = name, answers: list[float] = answers) -> None:
            solve = ("-m", "qgen", "solve", PROBLEMS / f"{name}.toml", "--starts", 1, "--json")
            answers.append(
                json.loads(python(*solve, QGEN_CACHE=tempfile.mkdtemp(dir=".")))["action"]
            )

        def theirs(mapped: bool, problem: Any = problem, answers: list[float] = answers) -> None:
            answers.append(Ipopt(problem, geodesic(problem), mapped).solve()[0])

        peers = (partial(seconds, partial(theirs, mapped)) for mapped in (False, True))
        own, *others = medians(3, partial(typical, ours, 3), *peers)
        assert np.ptp(answers) < 1e-7, answers
        yield [name, *compared(own, min(others)), *map(duration, others)]


def device_starts() -> Iterator[Row]:
    for name in DEVICES:
        problem, figures = case(name), []
        peer, by_hand, form = Grape(problem), ExactGrape(problem), transcribe(problem)
        qgen.solve(problem, 1)
        for start in islice(gentle_pulses(plan_problem(form)), 9):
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
        hand = ", ".join(compared(ours, hand_time)[1:])
        yield [name, *compared(ours, theirs), hand, f"{smooth:.3g}", f"{rough:.3g}", search]


def main() -> None:
    describe_machine("casadi", "qutip-qtrl", "sympy")
    sides = ["qgen", "peer", "ratio"]
    table(
        "From new numbers to Hamiltonians, against IPOPT less its function evaluations",
        ["problem", "IPOPT, one start", "qgen, one start", "qgen, default search", "IPOPT in all"],
        plans(),
    )
    table(
        "A prepared solve with a Lagrangian of one's own, against IPOPT less its evaluations",
        ["problem", *sides, "IPOPT in all"],
        lagrangians(),
    )
    table("Residual and Jacobian at K = 100", ["dimension and peer", *sides], derivatives())
    table(
        "From nothing to the answer, against CasADi uncompiled",
        ["problem", *sides, "unrolled", "mapped"],
        cold_starts(),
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
