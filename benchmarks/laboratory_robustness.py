"""A laboratory's problems with default settings, each judged by an independent replay."""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from time import perf_counter

import numpy as np

import qgen

import laboratory_replay
from laboratory_problems import FAMILIES, FEATURES, laboratory_problem
from measure import duration, table

SEEDS = 2
SECONDS = 60
VERDICTS = ("converged", "feasible", "failed", "denied")


def is_confirmed(result: qgen.Result) -> bool:
    problem = result.problem
    if getattr(problem.end, "formula", None) is None:
        return laboratory_replay.confirms(result)
    values = laboratory_replay.expectations(problem, result.controls, np.diag([1, -1, -1, 1]))
    return bool(np.allclose(values, result.formula_values) and values.min() >= problem.end.at_least)


def verdict(family: str, feature: str, seed: int) -> tuple[str, float]:
    """And the seconds of the solve."""
    with warnings.catch_warnings(action="ignore", category=qgen.InputWarning):
        problem, began = laboratory_problem(family, feature, seed), perf_counter()
        result = qgen.solve(problem, check=False, seconds=SECONDS)
        seconds = perf_counter() - began
        if result.status not in VERDICTS:
            return "failed", seconds
        return result.status if is_confirmed(result) else "denied", seconds


def main() -> int:
    keys = list(product(FAMILIES, FEATURES, range(SEEDS)))
    with ProcessPoolExecutor() as pool:
        found = dict(zip(keys, pool.map(verdict, *zip(*keys, strict=True)), strict=True))
    for key, (end, _) in found.items():
        if end != "converged":
            print(*key, end, file=sys.stderr)
    rows = []
    for name in (*FAMILIES, *FEATURES, "all"):
        ends, seconds = zip(
            *(each for key, each in found.items() if name in (*key, "all")), strict=True
        )
        counts = Counter(ends)
        rows.append(
            [name, len(ends), *(counts[each] for each in VERDICTS), duration(np.median(seconds))]
        )
    table("A laboratory's problems", ["", "problems", *VERDICTS, "median time"], rows)
    return int(counts["denied"] > 0 or counts["failed"] > 0.02 * len(keys))


if __name__ == "__main__":
    sys.exit(main())
