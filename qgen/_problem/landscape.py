"""A problem's potential at any states, from the compiled kernels."""

import numpy as np

from qgen._compile.loader import load
from qgen._emit.catalog import SOLVER

from .model import Problem
from .summands import Summand
from .values import Complexes, Reals


def tabulate(summand: Summand, kets: Complexes) -> Reals:
    """A summand's jets (entries, count) at kets (count, n + 1), by its observables."""
    inputs = [observable.expectation(kets) for observable in summand.observables]
    complement = np.sin(summand.observables[0].distance(kets)) ** 2
    kernel = load(summand.kernel).kernel
    parameters = np.array(summand.parameters, dtype=float)
    jets: Reals = load(SOLVER).tabulate(kernel, parameters, 0.0, np.array([*inputs, complement]))
    return jets


def potential(problem: Problem, kets: Complexes) -> Reals:
    """V at kets (count, n + 1)."""
    summands = (each for part in problem.potentials for each in part._summands(problem._space))
    return sum((tabulate(summand, kets)[0] for summand in summands), np.zeros(len(kets)))


def undefined_place(problem: Problem, path: Complexes) -> str:
    """Which potential is not a finite real number, or has no derivatives, at which node."""
    for index, potential in enumerate(problem.potentials):
        for summand in potential._summands(problem._space):
            finite = np.isfinite(tabulate(summand, path))
            checks = {"is not a finite real number": finite[0], "has no derivatives": finite.all(0)}
            for fault, is_sound in checks.items():
                if not is_sound.all():
                    node = int(is_sound.argmin())
                    return (
                        f"potential[{index}] {fault} at node {node} (t = {node * problem._step:g})"
                    )
    return "the action overflowed"
