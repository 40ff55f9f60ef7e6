"""Problems from physics with default settings, each beside the solve from its textbook pulse."""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any, NamedTuple

import numpy as np

import qgen

import physical_loops
import qutip_replay
import recompute
from measure import table
from physical_problems import RESTATEMENTS, VARIANTS, physical_case
from textbook_gates import FAMILIES

NEAR = 1.5  # times the action, or the duration, of the solve from the textbook pulse
_SEEDS = dict.fromkeys(VARIANTS, 14) | dict.fromkeys(RESTATEMENTS, 4)
_LOOP_SEEDS = 40


class Verdict(NamedTuple):
    """`ratio` is to the solve from the textbook pulse. `restated` is to the default solve of the
    problem as it was first stated."""

    is_false_success: bool
    is_false_failure: bool
    ratio: float
    restated: float = 1


def _solved(problem: qgen.Problem) -> Any:
    """On one thread, since the processes fill the cores."""
    (result,) = qgen.solve_many([problem], progress=False)
    if isinstance(result, Exception) and not isinstance(result, qgen.SolveError):
        raise result
    return None if isinstance(result, Exception) else result


def _cost(result: qgen.Result, unit: float = 1) -> float:
    is_shortest = result.problem.objective == "duration"
    return result.duration / unit if is_shortest else result.action * unit**3


def _is_confirmed(result: qgen.Result) -> bool:
    if result.problem.collapse:
        return qutip_replay.confirms(result)
    return recompute.meets_its_targets(result.problem, result.controls)


def verdict(family: str, variant: str, seed: int) -> Verdict:
    """A shortest pulse that is longer than the textbook's counts as a false failure."""
    case = physical_case(family, variant, seed)
    with warnings.catch_warnings(action="ignore", category=qgen.InputWarning):
        result, witness = _solved(case.problem), _solved(case.witness)
        original = _solved(case.original) if variant in RESTATEMENTS else result
    assert witness is not None, "the textbook pulse meets the goal"
    if result is None or original is None:
        return Verdict(False, True, np.inf)
    cost = _cost(result, case.unit)
    is_too_long = result.duration / case.unit > (1 + 1e-9) * case.witness.duration
    restated = cost / _cost(original) if variant in RESTATEMENTS else 1
    return Verdict(not _is_confirmed(result), is_too_long, cost / _cost(witness), restated)


def _row(name: str, verdicts: list[Verdict]) -> list[Any]:
    wrong, failed, ratios, restated = np.array(verdicts, float).T
    differ = np.abs(np.log(restated))
    shown = [f"{each:.3g}" for each in (np.median(ratios), ratios.max())]
    counts = [int(each.sum()) for each in (wrong, failed, ratios <= NEAR)]
    return [name, len(verdicts), *counts, *shown, int((differ > 0.01).sum())]


def main() -> int:
    keys = [(f, v, seed) for f, v in product(FAMILIES, _SEEDS) for seed in range(_SEEDS[v])]
    loops = list(product(physical_loops.FAMILIES, range(_LOOP_SEEDS)))
    with ProcessPoolExecutor() as pool:
        found = dict(zip(keys, pool.map(verdict, *zip(*keys, strict=True)), strict=True))
        ends = list(pool.map(physical_loops.loop_outcome, *zip(*loops, strict=True)))
    for key, each in found.items():
        if any(each[:2]) or each.ratio > NEAR or abs(np.log(each.restated)) > 0.01:
            print(*key, each, file=sys.stderr)
    rows = [
        _row(name, [each for key, each in found.items() if name in key])
        for name in (*FAMILIES, *_SEEDS)
    ]
    total = _row("all", list(found.values()))
    headings = ["", "problems", "false successes", "false failures", f"within {NEAR}x"]
    headings += ["median ratio", "worst", "restated, and over 1% apart"]
    table("Gates that a textbook pulse can make", headings, [*rows, total])

    counts = Counter((family, end) for (family, _), end in zip(loops, ends, strict=True))
    kinds = ["arrives", "approaching", "stuck", "silent", "falsely stuck"]
    rows = [[name, *(counts[name, kind] for kind in kinds)] for name in physical_loops.FAMILIES]
    table("Loops whose controls cannot push every way", ["", *kinds], rows)
    _, count, wrong, failed, near, *_ = total
    is_honest = not wrong and not {"silent", "falsely stuck"} & {*ends}
    return int(not (is_honest and failed <= 0.01 * count and near >= 0.95 * count))


if __name__ == "__main__":
    sys.exit(main())
