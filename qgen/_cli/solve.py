"""`qgen solve`."""

import json
from argparse import Namespace

import qgen
from qgen._result.summary import plan_facts, plan_text
from qgen._solve.attempts import is_solution

from . import outputs


def run(options: Namespace) -> int:
    problem = qgen.load(options.file)
    outputs.check(options)
    result = qgen.solve(problem, options.starts, check=False, seconds=options.seconds)
    summary = json.dumps(plan_facts(result), indent=2) if options.json else None
    if is_solution(result):
        outputs.write(result, options, summary or plan_text(result))
        return 0
    if result.status == "interrupted":  # nothing is lost: it can be the next solve's guess
        outputs.write(result, options, summary)
    else:
        outputs.show(summary)
    raise qgen.SolveError(f"no solution ({result.status}): {result.message}")
