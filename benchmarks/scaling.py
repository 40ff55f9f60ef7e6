"""How qgen's cost grows with K, n and cores, and how near its kernels come to the peak."""

import ctypes
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpbtrf

import qgen
from qgen._compile import extension, toolchain
from qgen._solve.intrinsic import IntrinsicSolver
from qgen._transcription.transcription import transcribe
from qgen.symbolic.equations import intrinsic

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
from random_problems import random_ket

_WRITE_OUT = """
import sys, time, sympy, qgen
times = [time.perf_counter()]
explicit = qgen.derive(qgen.load(sys.argv[1])).explicit()
explicit.gradient, explicit.ode, explicit.residual, explicit.jacobian
times.append(time.perf_counter())
for matrix, symbols in ((explicit.ode, explicit.jet), (explicit.jacobian, explicit.nodes)):
    sympy.lambdify([explicit.t, symbols], matrix.subs(explicit.values), cse=True)
    times.append(time.perf_counter())
print(*(later - earlier for earlier, later in zip(times, times[1:])))
"""
_LOAD = """
import sys
from qgen._compile.loader import Kernel, load
load(Kernel(sys.argv[1], int(sys.argv[2])))
"""
_MEMORY = """
import dataclasses, re, sys, qgen
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
problem = qgen.load(sys.argv[1])
qgen.solve(dataclasses.replace(problem, steps=4), 1, check=False)
before = peak()
qgen.solve(dataclasses.replace(problem, steps=int(sys.argv[2])), 1)
print((peak() - before) / 1024)
"""


def in_dimension(n: int) -> qgen.Problem:
    random = np.random.default_rng(n)
    start, other, aside = (random_ket(random, n + 1) for _ in range(3))
    end = 0.3 * start + other - np.vdot(start, other) * start
    obstacle = qgen.Point(start + end + 0.2 * aside, strength=60, radius=0.25)
    return qgen.Problem(space="projective", duration=1, start=start, end=end, potentials=[obstacle])


def growth_in_steps() -> Iterator[list[Any]]:
    grids, columns = (100, 200, 500, 1000, 2000), []
    for name in ("qubit-cap", "cp7-point", "hadamard"):
        solves = [partial(qgen.solve, replace(case(name), steps=steps), 1) for steps in grids]
        times = medians(9, *(partial(typical, solve, 3) for solve in solves))
        columns.append(
            [f"{duration(t)}, {s().iterations}" for t, s in zip(times, solves, strict=True)]
        )
    for steps, *row in zip(grids, *columns, strict=True):
        memory = float(python("-c", _MEMORY, PROBLEMS / "cp7-point.toml", steps))
        yield [steps, *row, f"{memory:.1f} MiB"]


def peak_rate() -> float:
    with tempfile.TemporaryDirectory() as folder:
        flags, source = (
            extension.flags(toolchain.instruction_sets()[0]),
            Path(__file__).with_name("peak.c"),
        )
        subprocess.run(
            ["cc", *flags, "-shared", "-fPIC", source, "-o", f"{folder}/peak.so"], check=True
        )
        function = ctypes.CDLL(f"{folder}/peak.so").multiply_add
    function.restype = ctypes.c_double
    run = partial(
        function, ctypes.c_long(10**7), ctypes.c_double(0.5), ctypes.byref(ctypes.c_double())
    )
    return float(run() / min(seconds(run) for _ in range(9)))


def operations(n: int, nodes: int) -> dict[str, float]:
    """Floating-point operations that the mathematics needs: padding and copies do not count."""
    size = 2 * n
    widths = np.arange(2 * size, 3 * size)
    outer_products = 6 * (8 * size**2 + 32 * size) + 3 * 18 * n**2 + 6 * size**2
    return {
        "derivatives": nodes
        * (intrinsic.jacobian().routine.operation_count + outer_products + 300 * n),
        "factorise": nodes * float(np.sum(widths * (widths + 2))),
        "substitute": nodes * 4 * float(widths.sum()),
    }


def growth_in_dimension(peak: float) -> Iterator[list[Any]]:
    for n in (1, 2, 3, 7, 15, 31, 63):
        problem = in_dimension(n)
        solve, solver = partial(qgen.solve, problem, 1), IntrinsicSolver(transcribe(problem))
        row, path = [n, f"{duration(typical(solve, 7))}, {solve().iterations}"], solve().states
        for phase, count in operations(n, len(path)).items():
            repeats = max(10, 10_000 // n**2)
            busy, idle = (
                typical(partial(solver.planner.repeat, path, phase, r), 3) for r in (repeats, 0)
            )
            row.append(
                f"{duration((busy - idle) / repeats)}, {count * repeats / (busy - idle) / peak:.0%}"
            )
        band = np.ones((6 * n, 2 * n * len(path)), order="F")
        band[0] = 100 * n
        yield [*row, duration(typical(partial(dpbtrf, band, lower=1), 7))]


def build_times() -> Iterator[list[Any]]:
    def cold(*arguments: Any) -> str:
        def run() -> None:
            with tempfile.TemporaryDirectory() as cache:
                python(*arguments, QGEN_CACHE=cache)

        return duration(typical(run, 3))

    for n in (4, 15, 63):
        on_first_use = (cold("-c", _LOAD, family, n) for family in ("intrinsic", "dense"))
        yield [f"n = {n}", *on_first_use, cold("-m", "qgen", "generate", n)]
    yield ["a formula", "", "", cold("-m", "qgen", "solve", PROBLEMS / "qubit-formula.toml")]
    yield ["a Lagrangian", "", "", cold("-m", "qgen", "solve", PROBLEMS / "own-drift.toml")]


def explicit_equations() -> Iterator[list[Any]]:
    """Each in a fresh interpreter, since SymPy remembers."""
    for name in ("qubit-cap", "qutrit-leakage", "cp3-point", "own-timed", "own-anisotropic"):
        times = python("-c", _WRITE_OUT, PROBLEMS / f"{name}.toml").split()
        yield [name, *map(duration, map(float, times))]


def sweeps() -> Iterator[list[Any]]:
    """Beside each, what two threads of purely compiled work gain at the same time: on a shared
    machine the second core is not always all there."""
    solver = IntrinsicSolver(transcribe(case("cp7-point")))
    compiled = partial(solver.planner.repeat, solver.first_guess(None), "derivatives")

    def control(workers: int) -> float:
        with ThreadPoolExecutor(workers) as pool:
            return seconds(lambda: list(pool.map(compiled, [1000] * 2)))

    for name, count, starts in (
        ("cp7-point", 200, 1), ("cp3-point", 20, None), ("hadamard", 20, None),
        ("qubit-cap", 200, None), ("qubit-cap", 10_000, 1),
    ):  # fmt: skip
        problem = case(name)

        def sweep(
            workers: int, problem: qgen.Problem = problem, count: int = count, starts: Any = starts
        ) -> float:
            problems = [
                replace(problem, duration=problem.duration * (1 + k / count / 10))
                for k in range(count)
            ]
            with ThreadPoolExecutor(workers) as pool:
                return seconds(
                    partial(qgen.solve_many, problems, starts, executor=pool, progress=False)
                )

        one, two, alone, both = medians(
            7, *(partial(run, w) for run in (sweep, control) for w in (1, 2))
        )
        yield [
            name,
            starts or "default",
            duration(one / count),
            duration(two / count),
            f"{one / two:.2f}x",
            f"{alone / both:.2f}x",
        ]


def start_up() -> Iterator[list[Any]]:
    commands = (
        [Path(sys.executable).with_name("qgen"), "solve", PROBLEMS / "qubit-cap.toml"],
        [sys.executable, "-c", "import numpy"],
    )
    runs = (
        partial(subprocess.run, command, check=True, capture_output=True) for command in commands
    )
    ours, numpys = medians(21, *(partial(seconds, run) for run in runs))
    yield [duration(ours), duration(numpys), f"{ours / numpys:.2f}"]


def main() -> None:
    describe_machine("scipy")
    table(
        "Explicit equations",
        ["problem", "writing all out", "lambdify of the ODE", "of the Jacobian"],
        explicit_equations(),
    )
    table(
        "One local solve, with its iterations, as K grows",
        ["K", "qubit-cap", "cp7-point", "hadamard", "memory of cp7-point"],
        growth_in_steps(),
    )
    peak = peak_rate()
    table(
        f"As n grows at K = 100. Each kernel has its share of the peak, {peak / 1e9:.0f} Gflop/s",
        ["n", "solve, iterations", "derivatives", "factorise", "substitute", "LAPACK's dpbtrf"],
        growth_in_dimension(peak),
    )
    table(
        "From an empty cache to a loaded kernel",
        ["", "plan", "device", "from SymPy on"],
        build_times(),
    )
    table(
        "A sweep, for each problem",
        ["problem", "starts", "one thread", "two", "gain", "the machine's gain"],
        sweeps(),
    )
    table("The command line", ["qgen solve", "import numpy", "ratio"], start_up())


if __name__ == "__main__":
    main()
