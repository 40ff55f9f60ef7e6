"""A SymPy expression as formula text, so that it meets the same checks and can be saved.

Expressions are read by their class names, so SymPy is not imported.
"""

import re
from typing import Any

from qgen._errors import InputError

from . import limits
from .parser import NAME
from .values import refusal

_COMMUTATIVE = {"Add": " + ", "Mul": "*", "And": " & ", "Or": " | "}
_NUMBER = re.compile(r"\(-?[0-9][0-9.e+-]*\)")


def formula_text(formula: Any, where: str) -> str:
    if isinstance(formula, str):
        return formula
    if not hasattr(formula, "free_symbols"):
        raise refusal(where, formula, "a formula, as text or as a SymPy expression")
    return _text(formula, where, 0)


def _text(expression: Any, where: str, depth: int) -> str:
    if depth > limits.FORMULA_NESTING:
        raise InputError(f"{where}: nested too deeply; the limit is {limits.FORMULA_NESTING}")
    kind = type(expression).__name__
    if getattr(expression, "is_Symbol", False):
        if "`" in expression.name:
            raise refusal(where, expression.name, "a name without backquotes")
        return (
            str(expression.name) if re.fullmatch(NAME, expression.name) else f"`{expression.name}`"
        )
    if kind == "BooleanTrue":
        return "True"
    if not expression.args:
        if not (getattr(expression, "is_number", False) and expression.is_real):
            raise refusal(where, expression, "a finite real number")
        return f"({float(expression)!r})".replace("inf", "1e999")

    arguments = expression.args[:1] if kind == "Heaviside" else expression.args
    parts = [_text(argument, where, depth + 1) for argument in arguments]
    if sum(map(len, parts)) > 100 * limits.FORMULA_TOKENS:
        raise InputError(f"{where}: too long; the limit is {limits.FORMULA_TOKENS} tokens")
    if kind in (*_COMMUTATIVE, "Max", "Min"):
        # SymPy's own order depends on the numbers, which must not decide the kernel.
        parts.sort(key=lambda part: _NUMBER.sub("#", part))
    if kind in _COMMUTATIVE:
        return f"({_COMMUTATIVE[kind].join(parts)})"
    if kind == "Pow":
        return f"sqrt({parts[0]})" if parts[1] == "(0.5)" else f"({parts[0]}**{parts[1]})"
    if expression.is_Relational:
        return f"({parts[0]} {expression.rel_op} {parts[1]})"
    if kind == "ITE":
        return f"(({parts[0]} & {parts[1]}) | (~{parts[0]} & {parts[2]}))"
    if not re.fullmatch(NAME, kind):
        raise refusal(where, kind, "a known function")
    return f"{'' if kind == 'ExprCondPair' else kind}({', '.join(parts)})"
