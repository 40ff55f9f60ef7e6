"""A start for a device whose density matrix is dear to differentiate.

To first order, loss costs the integral of the rate at which the kets of the closed system would
lose fidelity. So the nominal device is solved with that rate as a potential, and the true
infidelity, which takes only a propagation, chooses its weight.
"""

import math
from collections.abc import Callable

import numpy as np

from qgen._arrays import Reals
from qgen._problem.loss import Collapse, as_potential
from qgen._transcription.control_problem import ControlProblem, plan_problem
from qgen._transcription.costs import cost_terms
from qgen._transcription.terms import Term, node_shares, plan_quadrature
from qgen._transcription.transcription import Transcription

from .attempts import Attempt
from .pulse_solver import PulseSolver

LocalSolve = Callable[[Transcription, ControlProblem, Reals], Attempt | None]

_COHERENT_SHARE = 0.02  # of the goal, which the closed system may miss by
_RISE = 8  # of the weight, from one solve to the next
_RUNGS, _BISECTIONS = 8, 3
_PROGRESS = 0.97  # what a rung may leave of the infidelity
_NEAR = 0.95  # of the goal, from where the true problem is quickly solved
_MARGIN = 1e-7


def heeding_loss(solver: PulseSolver, nominal: Attempt, solve: LocalSolve) -> Reals:
    """From the nominal device's best pulse, the smoothest that was found to meet the solver's goal
    in this way, or else the nearest."""
    form, goal = solver.form, solver.form.end.goal
    assert goal is not None
    closed = form.nominal().with_end(goal=_COHERENT_SHARE * goal, least=None)
    problem = plan_problem(closed)
    costs = [
        cost
        for operator in form.as_device.system.collapse
        for cost in cost_terms(as_potential(Collapse(operator)), closed.space, form.duration)
    ]
    shares = node_shares(plan_quadrature(form)) * form.step / closed.shape.columns

    def missed(pulse: Reals) -> float:
        return float(solver.compiled.values(solver.admitted(pulse, _MARGIN))[1].max())

    def at(weight: float, pulse: Reals) -> tuple[float, Reals]:
        terms = (Term.of("collapse", cost, weight * shares) for cost in costs)
        found = solve(closed, problem._replace(terms=(*problem.terms, *terms)), pulse)
        return (math.inf, pulse) if found is None else (missed(found.point), found.point)

    miss, pulse = missed(nominal.point), nominal.point
    low = high = (abs(nominal.value) + 1) / max(miss, goal)
    for rung in range(_RUNGS):
        if not miss > goal:
            break
        low, high, before = high, _RISE * high, miss
        miss, pulse = min((miss, pulse), at(high, pulse), key=lambda pair: pair[0])
        if rung and miss > _PROGRESS * before:
            break
    for _ in range(_BISECTIONS):
        if low == high or not miss < _NEAR * goal:
            break
        other = at(middle := math.sqrt(low * high), pulse)
        if other[0] <= goal:
            (miss, pulse), high = other, middle
        else:
            low = middle
    return np.asarray(pulse)
