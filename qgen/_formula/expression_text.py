"""A SymPy expression as formula text, so that it meets the same checks and can be saved.

Expressions are read by their class names, so SymPy is not imported.
"""

import re
from collections.abc import Hashable
from functools import lru_cache
from typing import Any

from qgen import _limits as limits
from qgen._errors import InputError, refusal

from .parser import NAME
from .symbols import check_symbols, name_of

_COMMUTATIVE = {"Add": " + ", "Mul": "*", "And": " & ", "Or": " | "}
_SYNONYMS = {"MatAdd": "Add", "MatMul": "Mul", "MatPow": "Pow"}
_SYNONYMS |= dict.fromkeys(("Dagger", "adjoint", "Adjoint"), "dag")
_WORDS = {"BooleanTrue": "True", "ImaginaryUnit": "(1j)"}
_NUMBER = re.compile(r"\(-?[0-9][0-9.e+-]*\)")


def formula_text(formula: Any, where: str) -> str:
    if isinstance(formula, str):
        return formula
    formula = lone_entry(formula)
    symbols = getattr(formula, "free_symbols", None)
    if symbols is None or hasattr(formula, "tolist") or not isinstance(formula, Hashable):
        raise refusal(where, formula, "a formula, as text or as a SymPy expression")
    check_symbols(symbols, where)
    return _whole_text(formula, where, frozenset(map(name_of, symbols)))


@lru_cache(512, typed=True)  # a sweep reads one formula with many numbers
def _whole_text(formula: Any, where: str, _names: frozenset[str]) -> str:
    """The names are in the key, because a dummy's depends on the problem."""
    return _text(formula, where, 0)


def lone_entry(value: Any) -> Any:
    """A product such as psi.H * A * psi is a 1 by 1 matrix, and stands for its entry."""
    if not (getattr(value, "is_Matrix", False) and getattr(value, "shape", ()) == (1, 1)):
        return value
    return (value.as_explicit() if hasattr(value, "as_explicit") else value)[0, 0]


def _name(name: str, where: str) -> str:
    if "`" in name:
        raise refusal(where, name, "a name without backquotes")
    return name if re.fullmatch(NAME, name) else f"`{name}`"


def _entry(entry: Any, where: str) -> str:
    """Of an IndexedBase or a MatrixSymbol. A column has one index."""
    base, *indices = entry.args
    if not hasattr(base, "name") or not all(index.is_Integer for index in indices):
        raise refusal(where, entry, "a named array with numbers for indices; try .doit()")
    if type(entry).__name__ == "MatrixElement" and base.shape[1] == 1:
        indices.pop()
    return f"{_name(base.name, where)}[{','.join(map(str, indices))}]"


def _text(expression: Any, where: str, depth: int) -> str:
    if depth > limits.FORMULA_NESTING:
        raise InputError(f"{where}: nested too deeply; the limit is {limits.FORMULA_NESTING}")
    kind = _SYNONYMS.get(type(expression).__name__, type(expression).__name__)
    if kind in ("MatrixSymbol", "IndexedBase", "Operator", "HermitianOperator"):
        return _name(str(expression.args[0]), where)
    if kind in ("Indexed", "MatrixElement"):
        return _entry(expression, where)
    if getattr(expression, "is_Symbol", False):
        return _name(name_of(expression), where)
    if kind in _WORDS:
        return _WORDS[kind]
    if not expression.args:
        if not (getattr(expression, "is_number", False) and expression.is_real):
            raise refusal(where, expression, "a finite real number")
        return f"({float(expression)!r})".replace("inf", "1e999")

    arguments = expression.args
    if kind == "Heaviside" and 2 * arguments[-1] == 1:
        arguments = arguments[:1]
    parts = [_text(argument, where, depth + 1) for argument in arguments]
    if sum(map(len, parts)) > 100 * limits.FORMULA_TOKENS:
        raise InputError(f"{where}: too long; the limit is {limits.FORMULA_TOKENS} tokens")
    if kind in (*_COMMUTATIVE, "Max", "Min"):
        # SymPy's own order depends on the numbers, which must not decide the kernel. Operators
        # keep theirs.
        stays = [kind == "Mul" and not argument.is_commutative for argument in arguments]
        keys = (
            (stay, "" if stay else _NUMBER.sub("#", part))
            for stay, part in zip(stays, parts, strict=True)
        )
        parts = [
            part for _, part in sorted(zip(keys, parts, strict=True), key=lambda pair: pair[0])
        ]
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
