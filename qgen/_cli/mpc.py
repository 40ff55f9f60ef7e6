"""`qgen mpc`."""

import json
from argparse import Namespace

import qgen
from qgen._result.summary import loop_facts, loop_text

from . import outputs

_FAILURES = {
    "stuck": "the loop is stuck short of its end. If an obstacle is in the way, no way round was "
    "found. Otherwise give it a greater weight, or a longer horizon",
    "escaping": "the loop ends within a clearance",
    "unsafe": "no plan keeps every clearance. Use a longer horizon, or wider limits",
    "not_finite": "a potential is not finite along the plan. Guard its formula",
    "too_coarse": "neighbouring nodes are nearly orthogonal. Use more steps",
}


def run(options: Namespace) -> int:
    problem = qgen.load(options.file)
    outputs.check(options)
    loop = qgen.simulate(problem)
    summary = json.dumps(loop_facts(loop), indent=2) if options.json else loop_text(loop)
    outputs.write(loop, options, summary)
    if loop.statuses[-1] in _FAILURES:
        raise qgen.SolveError(_FAILURES[loop.statuses[-1]])
    return 0
