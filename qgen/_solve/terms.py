"""The potentials and weighted states of an action, as the arrays that kernels read."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qgen._compile.loader import load
from qgen._problem.model import Problem
from qgen._problem.summands import Summand, squared_distance
from qgen._problem.values import Complexes, Reals


class Term(NamedTuple):
    """A summand with a weight at each node. See Term in templates/interface.pxi.j2."""

    label: str
    kernel: Any
    parameters: Reals
    first_eigenket: NDArray[np.intp]
    eigenvalues: Reals
    eigenkets: Complexes
    weights: Reals
    only_node: int
    kinked: bool
    level: float = 0
    softness: float = 0

    @classmethod
    def of(cls, label: str, summand: Summand, weights: Reals) -> "Term":
        observables, weighted = summand.observables, np.flatnonzero(weights)
        return cls(
            label,
            load(summand.kernel).kernel,
            np.array(summand.parameters, dtype=float),
            np.cumsum([0, *(len(each.eigenvalues) for each in observables)], dtype=np.intp),
            np.concatenate([each.eigenvalues for each in observables]),
            np.ascontiguousarray(np.concatenate([each.eigenkets for each in observables]), complex),
            weights,
            int(weighted[0]) if len(weighted) == 1 else -1,
            summand.kinked,
        )


def action_unit(problem: Problem) -> float:
    """The intrinsic kernels' unit: they work in time from 0 to 1, in the Fubini-Study metric."""
    return problem._space.scale**2 / problem.duration**3


def potential_terms(problem: Problem, quadrature: Reals, unit: float) -> list[Term]:
    """V, where each node counts for `quadrature` steps."""
    weights = quadrature * (problem._step / unit)
    return [
        Term.of(f"potential[{index}]", summand, weights) for index, summand in problem._summands
    ]


def distance_term(
    label: str, problem: Problem, ket: Complexes, weights: Reals, unit: float
) -> Term:
    """The sum of weights * d^2, with d the distance to a ket in the problem's metric."""
    return Term.of(label, squared_distance(ket), weights * (problem._space.scale**2 / unit))


def at_node(problem: Problem, node: int, weight: float) -> Reals:
    return np.where(np.arange(problem.steps + 1) == node, weight, 0.0)


def trapezoid(problem: Problem) -> Reals:
    return np.concatenate([[0.5], np.ones(problem.steps - 1), [0.5]])
