"""Seeded random problems with default settings. Each success is recomputed independently."""

import sys
from collections import Counter
from typing import Any

import numpy as np

import qgen

import qutip_replay
import recompute
from measure import table
from random_problems import (
    random_device,
    random_instrument,
    random_laboratory,
    random_large_device,
    random_plan,
    random_richer_plan,
)

# How to make one, how many, the share that must be solved, and the starts of a wider search.
KINDS = {
    "plans": (random_plan, 1000, 0.995, 200),
    "richer-plans": (random_richer_plan, 20_000, 0.995, None),
    "devices": (random_device, 100, 0.95, 100),
    "large-devices": (random_large_device, 200, 0.98, None),
    "instruments": (random_instrument, 200, 0.98, None),
    "laboratories": (random_laboratory, 63, 0.9, None),
}


def is_confirmed(result: qgen.Result) -> bool:
    problem = result.problem
    if problem.ensemble or problem.insensitive or problem.collapse:
        return qutip_replay.confirms(result)
    if problem.space == "device":
        action = recompute.device_action(problem, result.controls)
        is_sound = recompute.meets_its_targets(problem, result.controls)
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


def bettered(problems: list[qgen.Problem], results: list[Any], starts: int) -> int:
    wider: list[Any] = qgen.solve_many(problems, starts)
    return sum(
        isinstance(first, qgen.Result) and second.action < first.action * (1 - 1e-6) - 1e-7
        for first, second in zip(results, wider, strict=True)
    )


def main(names: list[str]) -> int:
    """For the kinds that are named, or else for all."""
    rows, is_good = [], True
    for name in names or KINDS:
        make, count, goal, wider = KINDS[name]
        problems = [make(seed) for seed in range(count)]
        results: list[Any] = qgen.solve_many(problems)
        counts = Counter(map(outcome, results))
        minima = sum(getattr(result, "converged", False) for result in results)
        figures = [counts["confirmed"], minima, counts["failed"], counts["denied"]]
        rows.append([name, count, *figures, bettered(problems, results, wider) if wider else ""])
        is_good &= counts["confirmed"] >= goal * count and not counts["denied"]
    headings = ["kind", "problems", "solved", "at a minimum", "failed", "denied"]
    table("Random problems with default settings", [*headings, "bettered by a wider search"], rows)
    return int(not is_good)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
