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
    if options.json:
        print(json.dumps(plan_facts(result), indent=2))
    if not is_solution(result):
        if result.status == "interrupted":  # nothing is lost: it can be the next solve's guess
            outputs.write(result, options)
        raise qgen.SolveError(f"no solution ({result.status}): {result.message}")
    if not options.json:
        print(plan_text(result))
    outputs.write(result, options)
    return 0
