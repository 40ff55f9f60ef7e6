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


def heights(problem: Problem, kets: Complexes) -> Reals:
    """Each summand of V at kets (count, n + 1)."""
    rows = [tabulate(summand, kets)[0] for _, summand in problem._summands]
    return np.reshape(rows, (len(rows), len(kets)))


def potential(problem: Problem, kets: Complexes) -> Reals:
    """V at kets (count, n + 1)."""
    return sum((tabulate(each, kets)[0] for _, each in problem._summands), np.zeros(len(kets)))


def undefined_place(problem: Problem, path: Complexes) -> str:
    """Which potential is not a finite real number, or has no derivatives, at which node."""
    for index, summand in problem._summands:
        finite = np.isfinite(tabulate(summand, path))
        checks = {"is not a finite real number": finite[0], "has no derivatives": finite.all(0)}
        for fault, is_sound in checks.items():
            if not is_sound.all():
                node = int(is_sound.argmin())
                return f"potential[{index}] {fault} at node {node} (t = {node * problem._step:g})"
    return "a potential is not finite at a target, or the action overflowed"
