"""Two functions that keep explicit equations short, and finite at removable singularities.

Each takes `subs`, `diff`, `latex` and `lambdify`. Their numerical forms are plain arithmetic, so
they serve floats, arrays and mpmath's numbers alike.
"""

from collections.abc import Sequence
from typing import Any

import sympy as sp


def _raised(base: Any, exponent: Any) -> Any:
    is_positive = base > 0
    return (base * is_positive + (base <= 0)) ** exponent * (is_positive | (exponent == 0))


class Raised(sp.Function):
    """A power of a squared length. Where that vanishes a negative power counts as 0, which is the
    limit of its product with the length's slopes."""

    is_real = True
    _imp_ = staticmethod(_raised)

    @classmethod
    def eval(cls, base: sp.Expr, exponent: sp.Expr) -> sp.Expr | None:
        if exponent.is_Number and not exponent:
            return sp.S.One
        if exponent.is_Integer and exponent > 0:
            return base**exponent
        if base.is_number and exponent.is_number:
            return base**exponent if base.evalf(chop=1e-100) > 0 else sp.S.Zero
        return None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        base, exponent = self.args
        return exponent * Raised(base, exponent - 1) if argindex == 1 else self * sp.log(base)

    def _eval_rewrite_as_Piecewise(self, base: sp.Expr, exponent: sp.Expr, **_: Any) -> sp.Expr:
        return sp.Piecewise((base**exponent, (base > 0) | sp.Eq(exponent, 0)), (0, True))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        power = r"\left({}\right)^{{{}}}".format(*map(printer._print, self.args))
        return power if exp is None else rf"\left({power}\right)^{{{exp}}}"


def _rows(entries: Sequence[Any]) -> list[list[Any]]:
    size = int(len(entries) ** 0.5)
    return [list(entries[row * (size + 1) : (row + 1) * (size + 1)]) for row in range(size)]


def _solution(index: int, *entries: Any) -> Any:
    """By Gauss-Jordan elimination, which needs no pivoting for a positive definite matrix."""
    rows = _rows(entries)
    for k in range(len(rows)):
        pivot = [entry / rows[k][k] for entry in rows[k]]
        rows = [
            pivot if other == k else [a - row[k] * b for a, b in zip(row, pivot, strict=True)]
            for other, row in enumerate(rows)
        ]
    return rows[index][-1]


class Solution(sp.Function):
    """An entry of M^-1 b, for a positive definite M. Its arguments are the entry's index, and then
    the rows of [M b]."""

    is_real = True
    _imp_ = staticmethod(_solution)

    @classmethod
    def eval(cls, index: sp.Expr, *entries: sp.Expr) -> sp.Expr | None:
        if all(entry.is_Number for entry in entries):
            return _solution(int(index), *entries)
        return None

    def _eval_derivative(self, variable: sp.Expr) -> sp.Expr:
        index, *entries = self.args
        rows, changed = _rows(entries), []
        solution = [Solution(k, *entries) for k in range(len(rows))]
        for *row, right in rows:
            pull = sp.Add(*(a.diff(variable) * x for a, x in zip(row, solution, strict=True)))
            changed += [*row, right.diff(variable) - pull]
        return Solution(index, *changed)

    def _eval_evalf(self, precision: int) -> sp.Expr:
        index, *entries = self.args
        return Solution(index, *(entry.evalf(precision // 3) for entry in entries))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        system = sp.Matrix(_rows(self.args[1:]))
        matrix, right = printer._print(system[:, :-1]), printer._print(system[:, -1])
        entry = rf"\left({matrix}^{{-1}} {right}\right)_{{{self.args[0]}}}"
        return entry if exp is None else f"{entry}^{{{exp}}}"
