"""Potentials as SymPy expressions, with symbols for their parameters."""

from typing import Any

import sympy as sp

from qgen._errors import InputError
from qgen._problem import values
from qgen._problem.arithmetic import REAL_CONSTANTS, evaluate
from qgen._problem.expression_text import formula_text
from qgen._problem.model import Problem
from qgen._problem.parser import parse
from qgen._problem.potentials import Expression
from qgen._problem.regions import Region
from qgen._problem.spaces import SPIN, Space
from qgen._problem.tables import KINDS
from qgen.symbolic import display
from qgen.symbolic.formulas import to_sympy
from qgen.symbolic.potentials import FIDELITY, PROFILES, RADIUS, SHARPNESS, STRENGTH
from qgen.symbolic.regions import AXES
from qgen.symbolic.tree import Node

BUILT_IN_KINDS = [name for name in KINDS if name != "expression"]


class PotentialForm:
    """A sum of potentials. On the sphere it is in x, y and z, and else in expectation values."""

    def __init__(self, on_sphere: bool) -> None:
        self.on_sphere = on_sphere
        self.total = sp.S.Zero
        self.values: dict[Any, Any] = {}
        self._operators: dict[sp.Symbol, sp.Symbol] = {}

    def gradient(self) -> Any:
        if self.on_sphere:
            return display.sphere_gradient(self.total, AXES)
        return display.projective_gradient(self.total, self._operators)

    def add_unknown(self) -> None:
        self.total += sp.Function("V")(*(AXES if self.on_sphere else [self._expectation("e")]))

    def add_kind(self, kind: str) -> None:
        if kind == "region":
            axes = AXES if self.on_sphere else [self._expectation(str(axis)) for axis in AXES]
            self._add_barrier("point", "", sp.Function("d", real=True)(*axes))
            return
        if self.on_sphere:
            fidelity = (1 + sum(axis * sp.Symbol(f"c_{axis}", real=True) for axis in AXES)) / 2
        else:
            fidelity = self._expectation("F")
        barrier: Any = KINDS[kind]
        self._add_barrier(barrier._profile, "", self._angle(fidelity), fidelity)

    def add(self, potential: Any, space: Space, suffix: str) -> None:
        if isinstance(potential, Expression):
            self.total += self._formula(potential, space, suffix)
            return
        for symbol in (STRENGTH, RADIUS, SHARPNESS):
            self.values[sp.Symbol(f"{symbol}{suffix}", positive=True)] = getattr(
                potential, symbol.name
            )
        if isinstance(potential, Region) and potential.spacing is None:
            axes = [self._expectation(str(a), m) for a, m in zip(AXES, SPIN, strict=True)]
            self._add_barrier("point", suffix, sp.Function(f"d{suffix}", real=True)(*axes))
            return
        for index, span in enumerate(potential._spans(space)):
            fidelity = self._expectation(f"F{suffix}_{index}", span.matrix)
            self._add_barrier(potential._profile, suffix, self._angle(fidelity), fidelity)

    def _angle(self, fidelity: sp.Expr) -> sp.Expr:
        return sp.acos(2 * fidelity - 1) if self.on_sphere else sp.acos(sp.sqrt(fidelity))

    def _add_barrier(
        self, name: str, suffix: str, distance: sp.Expr, fidelity: Any = FIDELITY
    ) -> None:
        profile = PROFILES[name]
        symbols = {each: sp.Symbol(f"{each}{suffix}", positive=True) for each in profile.parameters}
        self.total += profile.closed_form(distance).xreplace({FIDELITY: fidelity, **symbols})

    def _formula(self, potential: Expression, space: Space, suffix: str) -> sp.Expr:
        tree = _folded(parse(formula_text(potential.formula, "formula"), "formula"))
        names: dict[str, Any] = {name: sp.E if name == "E" else sp.pi for name in REAL_CONSTANTS}
        for name in potential._lowered(space).variables:
            label = name + suffix if name in potential.observables else name
            names[name] = self._expectation(label, potential._observable(name, space).matrix)
        for name, value in potential.parameters.items():
            names[name] = sp.Symbol(name + suffix, real=True)
            self.values[names[name]] = value
        try:
            return to_sympy(tree, names)
        except (TypeError, ValueError) as error:
            raise InputError(f"formula: SymPy cannot hold it as one expression: {error}") from error

    def _expectation(self, name: str, matrix: Any = None) -> sp.Expr:
        if self.on_sphere:
            parts = [(matrix @ spin).trace().real / 2 for spin in (SPIN[0] @ SPIN[0], *SPIN)]
            numbers = (
                sp.Float(part) if round(2 * part, 14) % 1 else sp.Rational(round(2 * part), 2)
                for part in parts
            )
            return sum(number * axis for number, axis in zip(numbers, (1, *AXES), strict=True))
        value, operator = sp.Symbol(name, real=True), sp.Symbol(f"O_{name}", commutative=False)
        self._operators[value] = operator
        if matrix is not None:
            self.values[operator] = matrix
        return value


def potential_form(source: Any, space: str) -> PotentialForm:
    if isinstance(source, Problem):
        form = PotentialForm(source.space == "bloch")
        for index, potential in enumerate(source.potentials):
            form.add(potential, source._space, f"_{index}" if len(source.potentials) > 1 else "")
        return form
    form = PotentialForm(values.keyword(space, "space", ("bloch", "projective")) == "bloch")
    if source is None:
        form.add_unknown()
    else:
        form.add_kind(values.keyword(source, "the problem or kind", BUILT_IN_KINDS))
    return form


def _folded(node: Node) -> Node:
    """Powers of plain numbers as floats, since SymPy would write out every digit."""
    if node.operation == "power" and not any(part.operation == "name" for part in node.walk()):
        return Node("number", value=float(evaluate(node, {}, "formula", real=True)))
    return node._replace(arguments=tuple(map(_folded, node.arguments)))
