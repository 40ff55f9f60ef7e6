"""Seeded random problems with default settings. Each success is recomputed independently."""

import sys
from collections import Counter
from typing import Any

import numpy as np

import qgen

import recompute
from measure import table
from random_problems import random_device, random_plan


def is_confirmed(result: qgen.Result) -> bool:
    problem = result.problem
    if problem.space == "device":
        action = recompute.device_action(problem, result.controls)
        miss = recompute.device_angle(
            problem, problem.end, recompute.device_replay(problem, result.controls)[-1]
        )
        bounds = np.array([control.bounds or (-np.inf, np.inf) for control in problem.controls]).T
        is_sound = miss < 1e-7 and np.array_equal(
            np.clip(result.controls, *bounds), result.controls
        )
    else:
        action = recompute.intrinsic_action(problem, result.states)
        replayed = np.abs(recompute.replay(result) - result.states).max()
        is_sound = max(replayed, recompute.miss(problem, result.states)) < 1e-10
    return bool(is_sound and abs(action - result.action) <= 1e-7 * abs(action) + 1e-12)


def outcome(result: Any) -> str:
    if isinstance(result, qgen.SolveError):
        return "failed"
    if isinstance(result, Exception):
        raise result
    return "confirmed" if is_confirmed(result) else "denied"


def main() -> int:
    rows, is_good = [], True
    for name, make, count, goal in (
        ("plans", random_plan, 1000, 0.995),
        ("devices", random_device, 100, 0.95),
    ):
        problems = [make(seed) for seed in range(count)]
        results: list[Any] = qgen.solve_many(problems)
        counts = Counter(map(outcome, results))
        wider: list[Any] = qgen.solve_many(problems, 200 if name == "plans" else 100)
        bettered = sum(
            isinstance(first, qgen.Result) and second.action < first.action * (1 - 1e-6) - 1e-7
            for first, second in zip(results, wider, strict=True)
        )
        rows.append(
            [name, count, counts["confirmed"], counts["failed"], counts["denied"], bettered]
        )
        is_good &= counts["confirmed"] >= goal * count and not counts["denied"]
    headings = ["kind", "problems", "converged", "failed", "denied", "bettered by a wider search"]
    table("Random problems with default settings", headings, rows)
    return int(not is_good)


if __name__ == "__main__":
    sys.exit(main())
