"""Equations as LaTeX, in the paper's notation."""

from typing import Any

import sympy as sp

from qgen.symbolic.calculus.notation import Notation


def latex_equation(left: Any, right: Any) -> str:
    """The left side may be a name."""
    return f"{sp.latex(Notation(left) if isinstance(left, str) else left)} = {sp.latex(right)}"
