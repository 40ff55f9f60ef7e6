"""Derivatives of a user's Lagrangian, by the brakets that it reads."""

from typing import NamedTuple

import sympy as sp

from .formulas import Walker
from .jets import partial_derivative
from .routine import Assign, Block, Branch, Function, Routine, Statement, array, scalars
from .tree import Node


class BraketDerivatives(NamedTuple):
    """
    Attributes
    ----------
    pairs : of the variables whose second derivative is not always zero
    jet : writes the value, the gradient, and the second derivative by each of those pairs
    rates : writes the gradient's first and second rate along a motion
    is_vectorised : the jet needs only operations that several nodes can take at once
    """

    pairs: list[tuple[int, ...]]
    jet: Function
    rates: Function
    is_vectorised: bool


def braket_derivatives(formula: Node) -> BraketDerivatives:
    walker = Walker(formula)
    derivatives, count = walker.jet(formula), len(walker.variables)
    statements, pairs = walker.differentiator.statements, [k for k in derivatives if len(k) == 2]
    keys = [(), *((index,) for index in range(count)), *sorted(pairs)]
    values = [derivatives.get(key, sp.S.Zero) for key in keys]
    variables, constants = (array(each.name, *each.shape) for each in walker.inputs)
    inputs, jet = (variables, constants, *scalars("time smoothing")), array("jet", len(keys))
    routine = Routine.of([*statements, *(Assign(jet[k], value) for k, value in enumerate(values))])

    changes, rates = array("changes", count, 2), array("rates", count, 2)
    motion = _Motion({variables[k]: (changes[k, 0], changes[k, 1]) for k in range(count)})
    moving = [*motion.along(statements)]
    for index, slope in enumerate(values[1 : 1 + count]):
        moving += [Assign(rates[index, k], rate) for k, rate in enumerate(motion.rates(slope))]
    return BraketDerivatives(
        keys[1 + count :],
        Function(
            "derivatives",
            "The value, the gradient, and the second derivatives by `pairs`.",
            inputs,
            (jet,),
            routine,
        ),
        Function(
            "gradient_rates",
            "The gradient's two rates, when each variable has the two rates in `changes`.",
            (*inputs, changes, *scalars("time_rate")),
            (rates,),
            Routine.of(moving),
        ),
        not routine.has_branches and not any(map(_needs_one_lane, formula.walk())),
    )


def _needs_one_lane(node: Node) -> bool:
    """A vector of nodes has no function of two such vectors."""
    has_exponent = node.operation == "power" and node.arguments[1].operation != "number"
    return has_exponent or node.operation == "atan2"


class _Motion:
    """Carries the first and second rates of a routine's inputs through its statements."""

    def __init__(self, known: dict[sp.Expr, tuple[sp.Expr, sp.Expr]]) -> None:
        time, time_rate = sp.symbols("time time_rate", real=True)
        self._known = {**known, time: (time_rate, sp.S.Zero)}

    def rates(self, value: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        moving = [atom for atom in sp.ordered(value.free_symbols) if atom in self._known]
        slopes = {atom: partial_derivative(value, atom) for atom in moving}
        first, second = (sp.Add(*(slopes[a] * self._known[a][k] for a in moving)) for k in (0, 1))
        return first, second + sp.Add(*(
            partial_derivative(slopes[a], b) * self._known[a][0] * self._known[b][0]
            for a in moving
            for b in moving
        ))  # fmt: skip

    def along(self, block: Block) -> Block:
        steps: list[Statement] = []
        for step in block:
            if isinstance(step, Branch):
                sides = self.along(step.then), self.along(step.otherwise)
                steps.append(Branch(step.condition, *sides))
                continue
            names = sp.Symbol(f"{step.target}_rate"), sp.Symbol(f"{step.target}_second_rate")
            steps += [step, *map(Assign, names, self.rates(step.value))]
            self._known[step.target] = names
        return tuple(steps)
