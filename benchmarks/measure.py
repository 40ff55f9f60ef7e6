"""Timing, and tables in Markdown."""

import os
import platform
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import qgen
from qgen._compile.toolchain import instruction_sets

PROBLEMS = Path(__file__).resolve().parents[1] / "examples" / "problems"


def case(name: str) -> qgen.Problem:
    return qgen.load(PROBLEMS / f"{name}.toml")


def seconds(work: Callable[[], Any]) -> float:
    began = perf_counter()
    work()
    return perf_counter() - began


def medians(rounds: int, *measurements: Callable[[], Any]) -> list[Any]:
    """The measurements take turns, so that a slow spell of the machine falls on all of them."""
    taken = [[measure() for measure in measurements] for _ in range(rounds)]
    return [np.median(column, axis=0) for column in zip(*taken, strict=True)]


def typical(work: Callable[[], Any], repeats: int) -> float:
    return float(np.median([seconds(work) for _ in range(repeats)]))


def python(*arguments: Any, **environment: Any) -> str:
    """The output of a fresh interpreter."""
    settings = {**os.environ, **{name: str(value) for name, value in environment.items()}}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=settings, check=True, capture_output=True, text=True).stdout


def duration(value: float) -> str:
    unit, factor = next(
        pair
        for pair in (("s", 1), ("ms", 1e3), ("us", 1e6))
        if value * pair[1] >= 1 or pair[0] == "us"
    )
    return f"{float(f'{value * factor:.3g}'):g} {unit}"


def compared(ours: float, theirs: float) -> list[str]:
    return [duration(ours), duration(theirs), f"{float(f'{theirs / ours:.3g}'):g}x"]


def table(title: str, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n{title}\n")
    for row in (headings, ["---"] * len(headings)):
        print(f"| {' | '.join(row)} |")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def describe_machine(*packages: str) -> None:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    model = next(
        (line.split(": ")[1] for line in lines if "model name" in line), platform.machine()
    )
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", *packages))
    print(f"{model}, {os.cpu_count()} cores, {instruction_sets()[0]}")
    print(f"Python {platform.python_version()}, {versions}")
