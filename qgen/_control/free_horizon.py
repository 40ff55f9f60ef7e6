"""The horizon of the paper's controller, which may apply any Hamiltonian."""

from typing import Any, NamedTuple

import numpy as np

from qgen._compile.loader import load
from qgen._emit.catalog import SOLVER
from qgen._problem.model import Problem
from qgen._solve import terms
from qgen._solve.intrinsic import LONGEST_SIGMA, Chain, IntrinsicSolver, ghosts
from qgen._solve.plan import default_starts
from qgen._solve.search import best_of

from .costs import running_terms, settings_of
from .step import Step


class _Settings(NamedTuple):
    iterations: int
    takes_bloch: bool
    observes: bool
    step: float
    unit: float
    longest_sigma: float
    step_type: type[Step]


def chain_of(problem: Problem) -> Chain:
    unit, steps, end = terms.action_unit(problem), problem.steps, problem.end
    weights = terms.at_node(problem, steps, end.weight)
    terminal = terms.distance_term("targets", problem, problem._space.ket(end.state), weights, unit)
    stiffness = steps**3 * (1 - terms.at_node(problem, steps, end._is_free))
    fixed = (np.arange(steps + 1) == 0).astype(np.uint8)
    all_terms = [*running_terms(problem, unit), terminal]
    return Chain(all_terms, stiffness, fixed, ghosts(problem), [True, False])


def free_horizon(problem: Problem) -> Any:
    """A compiled Horizon, whose first plan is the best of a search from the problem's start."""
    loop, space, start = settings_of(problem), problem._space, problem.start
    solver = IntrinsicSolver(problem, chain_of(problem))
    plan = best_of(solver, None, default_starts(problem), bytearray(1), True).best.path
    last_step: Any = np.zeros((space.levels, space.levels))
    if start._is_moving:
        last_step = problem._step * start._hamiltonian(space)
    settings = _Settings(
        loop.iterations, space.name == "bloch", loop.offset_free, problem._step,
        terms.action_unit(problem), LONGEST_SIGMA, Step,
    )  # fmt: skip
    return load(SOLVER).Horizon(solver.planner, plan, last_step, settings)
