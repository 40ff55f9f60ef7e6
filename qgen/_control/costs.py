"""The cost of one horizon, and what a problem needs in order to have one."""

import numpy as np

from qgen._errors import InputError
from qgen._problem import geodesics, landscape, values
from qgen._problem.loops import Loop
from qgen._problem.model import Problem
from qgen._problem.summands import Summand
from qgen._problem.targets import Boundary
from qgen._solve import terms
from qgen._solve.plan import checked_problem

# The relieved potential sets in over about this angle beyond the target's level.
_ONSET = 0.01


def settings_of(problem: Problem) -> Loop:
    """The problem's loop. What a receding horizon cannot honour is refused, not ignored."""
    loop = checked_problem(problem).mpc or Loop()
    if not isinstance(problem.end, Boundary) or problem.end.weight is None:
        raise InputError("end: a controller needs an end state with a weight, its terminal cost")
    if problem.start.weight is not None or problem.start._is_free:
        raise InputError("start: a controller starts from an exact state, at rest or at a velocity")
    unused = {
        "waypoint": problem.waypoints,
        "tolerance": problem.tolerance,
        "clearance": any(getattr(each, "clearance", None) for each in problem.potentials),
        'method = "lifted"': problem.method == "lifted",
        "mpc.offset_free on a device": loop.offset_free and problem.space == "device",
    }
    for name, is_given in unused.items():
        if is_given:
            raise InputError(f"{name}: not available in a closed loop; leave it out")
    space = problem._space
    for index, potential in enumerate(problem.potentials if loop.offset_free else ()):
        target = space.ket(problem.end.state)
        if any(each.distance(target) < each.rim for each in potential._obstacles(space)):
            raise values.refusal(
                "end.state", problem.end.state, f"one outside potential[{index}], to be offset-free"
            )
    return loop


def running_terms(problem: Problem, unit: float) -> list[terms.Term]:
    """h W = h (V + tracking d^2), at every node but the last."""
    loop, space = settings_of(problem), problem._space
    quadrature, target = 1 - terms.at_node(problem, problem.steps, 1), space.ket(problem.end.state)
    running = terms.potential_terms(problem, quadrature, unit)
    if loop.offset_free:
        summands = (summand for _, summand in problem._summands)
        running = [_relieved(*pair, target) for pair in zip(running, summands, strict=True)]
    if loop.tracking:
        weights = loop.tracking * problem._step * quadrature
        running.append(terms.distance_term("tracking", problem, target, weights, unit))
    return running


def _relieved(term: terms.Term, summand: Summand, target: values.Complexes) -> terms.Term:
    """The term, counted only by its excess over its value at the target, which it then no longer
    pushes the state off. An obstacle keeps the rest of its height."""
    level, *slopes = landscape.tabulate(summand, target[None])[:, 0]
    pulls = (
        2 * slope * each.matrix @ target
        for slope, each in zip(slopes, summand.observables, strict=False)
    )
    steepness = np.linalg.norm(geodesics.tangent_part(target, sum(pulls, 0 * target)))
    softness = float(np.fmax(_ONSET * steepness, 1e-3 * abs(level) + 1e-30))
    return term._replace(level=level, softness=softness)
