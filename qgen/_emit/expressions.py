"""Expressions as Cython, for each type of real."""

from collections.abc import Collection
from typing import Any

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from qgen.symbolic.calculus.routine import Assign


class Printer(StrPrinter):
    """Real arithmetic."""

    printmethod = "_cython"  # so that an expression's own idea of `str` is not used

    def assignment(self, step: Assign) -> str:
        """Its right-hand side."""
        return str(self.doprint(step.value))

    def _print_Add(self, terms: sp.Add, order: str | None = None) -> str:
        constant, rest = terms.as_coeff_Add()
        if constant and rest.is_Mul and rest.has(sp.Add):  # Horner's form reads from the left
            return f"{self._print(constant)} + {self._print(rest)}"
        return str(super()._print_Add(terms, order))

    def _print_Float(self, number: sp.Expr) -> str:
        return repr(float(number))

    _print_Rational = _print_NumberSymbol = _print_Pi = _print_Exp1 = _print_Float

    def _print_Integer(self, number: sp.Integer) -> str:
        return str(number) if abs(number) < 2**31 else self._print_Float(number)

    def _print_NaN(self, _: sp.Expr) -> str:
        return "NAN"

    _print_ComplexInfinity = _print_Infinity = _print_NegativeInfinity = _print_NaN
    _print_ImaginaryUnit = _print_NaN

    def _print_Indexed(self, entry: sp.Indexed) -> str:
        return f"{entry.base}" + "".join(f"[{index}]" for index in entry.indices)

    def _print_Mul(self, product: sp.Mul) -> str:
        coefficient, rest = product.as_coeff_Mul()
        factors = [self.parenthesize(a, PRECEDENCE["Mul"], True) for a in rest.as_ordered_factors()]
        if abs(coefficient) != 1:
            factors.insert(0, self._print(abs(coefficient)))
        return ("-" if coefficient < 0 else "") + " * ".join(factors)

    def _print_Pow(self, power: sp.Pow) -> str:
        base, exponent = self._print(power.base), power.exp
        if exponent.is_Rational and exponent.q <= 2:
            base = base if exponent.q == 1 else f"sqrt({base})"
            base = base if exponent > 0 else f"reciprocal({base})"
            exponent = sp.Integer(abs(exponent.p))
        forms = {1: base, 2: f"square({base})", 3: f"cube({base})"}
        return forms.get(exponent) or f"power({base}, {self._print(exponent)})"

    def _print_PositivePower(self, power: sp.Expr) -> str:
        return f"power({self.stringify(power.args, ', ')})"

    def _print_Abs(self, value: sp.Abs) -> str:
        return f"fabs({self._print(value.args[0])})"

    def _print_Relational(self, relation: sp.Rel) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _print_And(self, condition: sp.And) -> str:
        return f"({self.stringify(sp.ordered(condition.args), ' and ')})"

    def _print_Or(self, condition: sp.Or) -> str:
        return f"({self.stringify(sp.ordered(condition.args), ' or ')})"

    def _print_Not(self, condition: sp.Not) -> str:
        return f"not ({self._print(condition.args[0])})"


class LanesPrinter(Printer):
    """A vector of nodes has the arithmetic operators. All else is done lane by lane."""

    def assignment(self, step: Assign) -> str:
        if step.value.is_number:
            return f"splat({Printer().doprint(step.value)})"
        return super().assignment(step)

    def _print_Pow(self, power: sp.Pow) -> str:
        if power.exp in (-3, -2, -1, 2, 3):
            return super()._print_Pow(power)
        return f"raised({self.stringify(power.args, ', ')})"

    def _print_Function(self, call: sp.Function) -> str:
        return f"lanewise(math.{call.func}, {self.stringify(call.args, ', ')})"


class WidePrinter(Printer):
    """C has no operators for these reals. Only a routine's temporaries are of that type."""

    def __init__(self, temporaries: Collection[sp.Symbol]) -> None:
        super().__init__()
        self._temporaries = {*temporaries}

    def assignment(self, step: Assign) -> str:
        value = self._print(step.value)
        return value if step.target in self._temporaries else f"narrow({value})"

    def _print(self, term: Any, **options: Any) -> str:
        is_leaf = isinstance(term, sp.Expr) and (term.is_Atom or term.is_Indexed)
        if is_leaf and term not in self._temporaries:
            return f"widen({Printer().doprint(term)})"
        return str(super()._print(term, **options))

    def _call(self, name: str, *arguments: sp.Expr) -> str:
        return f"wide_{name}({self.stringify(arguments, ', ')})"

    def _chain(self, name: str, operands: list[sp.Expr]) -> str:
        """As a balanced tree, since Cython and C limit how deeply brackets nest."""
        if half := len(operands) // 2:
            parts = (self._chain(name, each) for each in (operands[:half], operands[half:]))
            return f"wide_{name}({', '.join(parts)})"
        return self._print(operands[0])

    def _print_Add(self, terms: sp.Add, order: str | None = None) -> str:
        return self._chain("add", list(terms.args))

    def _print_Mul(self, product: sp.Mul) -> str:
        return self._chain("multiply", list(product.args))

    def _print_Pow(self, power: sp.Pow) -> str:
        name = {-1: "reciprocal", sp.S.Half: "sqrt"}.get(power.exp)
        return self._call(name, power.base) if name else self._call("power", *power.args)

    def _print_PositivePower(self, power: sp.Expr) -> str:
        return self._call("power", *power.args)

    def _print_Abs(self, value: sp.Abs) -> str:
        return self._call("fabs", *value.args)

    def _print_Function(self, call: sp.Function) -> str:
        return self._call(str(call.func), *call.args)

    def _print_Relational(self, relation: sp.Rel) -> str:
        return f"{self._call('compare', *relation.args)} {relation.rel_op} 0"
