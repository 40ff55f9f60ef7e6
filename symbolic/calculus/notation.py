"""Symbols that print as the paper writes them, and that know what they depend on."""

import re
from collections.abc import Mapping
from typing import Any

import sympy as sp

_WORDS = {
    "gradV": r"\operatorname{grad} V",
    "strength": r"\tau",
    "radius": "D",
    "sharpness": "N",
    "tension": r"\mathrm{tension}",
    "energy": r"\mathcal{E}",
}
_BRACKET = re.compile(r"(Re |Im |)<(.+)>")


class Notation(sp.Symbol):
    """It equals the plain symbol of its name, so `subs` takes either.

    A bracket <a|b> hides its vectors, and gradV the state. A derivative by those is refused, since
    SymPy would take it for zero.
    """

    __slots__ = ()

    def __eq__(self, other: object) -> bool:
        symbol: Any = other
        is_symbol = type(other) in (sp.Symbol, Notation)
        return is_symbol and self._hashable_content() == symbol._hashable_content()

    __hash__ = sp.Symbol.__hash__

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        bracket = _BRACKET.fullmatch(self.name)
        sides = bracket[2].split("|") if bracket else ["psi", "n"] * (self.name == "gradV")
        return {self, *(Notation(side, commutative=False) for side in sides[:1] + sides[-1:])}

    def _eval_derivative_n_times(self, variable: sp.Expr, order: Any) -> sp.Expr:
        if variable != self and variable in self.free_symbols:
            raise TypeError(
                f"{self} depends on the vector {variable}, by which SymPy cannot differentiate. "
                "`derive(problem).explicit()` has the equations in real numbers"
            )
        return super()._eval_derivative_n_times(variable, order)

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> Any:
        return new if self == old else super()._eval_subs(old, new)

    def _latex(self, _: Any) -> str:
        return _latex_name(self.name)


# SymPy hashes and sorts by the class's name, and these must go with the plain symbols.
Notation.__name__ = "Symbol"


def with_plain_keys(values: Mapping[sp.Symbol, Any]) -> dict[sp.Symbol, Any]:
    """For `subs`, which finds both kinds of symbol by a plain one."""
    return {sp.Symbol(key.name, **key.assumptions0): value for key, value in values.items()}


def _latex_name(name: str) -> str:
    if bracket := _BRACKET.fullmatch(name):
        sides = map(_latex_name, bracket[2].split("|"))
        part = rf"\operatorname{{{bracket[1].strip()}}}" if bracket[1] else ""
        return rf"{part}\langle {' | '.join(sides)} \rangle"
    if name.endswith("'"):
        return "{" + _latex_name(name.rstrip("'")) + "}" + "'" * name.count("'")
    if adjoint := re.fullmatch(r"dag\(((?:[^()]|\([^()]*\))*)\)", name):
        inside = _latex_name(adjoint[1])
        return rf"({inside})^\dagger" if "*" in name else rf"{{{inside}}}^\dagger"
    if "*" in name:
        return " ".join(map(_latex_name, name.split("*")))
    stem, _, index = name.partition("_")
    if index.startswith("{"):
        return f"{_latex_name(stem)}_{index}"
    if stem in _WORDS:
        return f"{{{_WORDS[stem]}}}" + (f"_{{{index}}}" if index else "")
    return str(sp.latex(sp.Symbol(name)))
