"""Equations as LaTeX, in the paper's notation."""

import re
from typing import Any

import sympy as sp


def latex_equation(left: Any, right: Any) -> str:
    symbols = left.free_symbols | right.free_symbols
    names = {symbol: name for symbol in symbols if (name := _latex_name(str(symbol)))}
    return f"{sp.latex(left, symbol_names=names)} = {sp.latex(right, symbol_names=names)}"


def _latex_name(name: str) -> str | None:
    if bracket := re.fullmatch(r"<(.+)\|(.+)>", name):
        bra, ket = (_latex_name(side) or sp.latex(sp.Symbol(side)) for side in bracket.groups())
        return rf"\langle {bra} | {ket} \rangle"
    if name.startswith(("psi_{", "Xi_{")):
        return "\\" + name
    if name.endswith("'"):
        return "{" + str(sp.latex(sp.Symbol(name.rstrip("'")))) + "'" * name.count("'") + "}"
    paper = {
        "gradV": r"\operatorname{grad} V",
        "strength": r"\tau",
        "radius": "D",
        "sharpness": "N",
    }
    stem, _, index = name.partition("_")
    return f"{{{paper[stem]}}}" + (f"_{{{index}}}" if index else "") if stem in paper else None
