"""Which derivations fill each template."""

from collections.abc import Callable
from typing import Any

from qgen.symbolic import formulas, geometry, intrinsic, potentials
from qgen.symbolic.tree import FUNCTIONS_OF_ONE, Node

Context = dict[str, Any]


def _intrinsic_formulas() -> Context:
    return {
        "series_limit": float(geometry.SERIES_LIMIT),
        "theta_series": geometry.theta_derivatives(series=True),
        "theta_closed_form": geometry.theta_derivatives(series=False),
        "logarithm": intrinsic.logarithm(),
        "residual": intrinsic.residual(),
        "jacobian": intrinsic.jacobian(),
        "fidelity_derivatives": intrinsic.fidelity_derivatives(projective=True),
    }


def _profile(name: str) -> Context:
    profile = potentials.PROFILES[name]
    return {
        "description": profile.description,
        "parameters": [str(parameter) for parameter in profile.parameters],
        "routine": profile.routine(),
    }


def _formula(formula: Node) -> Context:
    return {
        "formula": formula.text(),
        "variable_count": max(1, formula.count("variable")),
        "constant_count": formula.count("constant"),
        "routine": formulas.formula_routine(formula),
    }


# A module's recipe takes its kernel's variant. An included file is the same for every kernel.
MODULES: dict[str, Callable[[Any], Context]] = {
    "solver": lambda _: {},
    "intrinsic": lambda n: {"n": n},
    "profile": _profile,
    "formula": _formula,
}
INCLUDES: dict[str, Callable[[], Context]] = {
    "intrinsic_formulas.pxi": _intrinsic_formulas,
    "scalar_math.pxi": lambda: {"functions_of_one": FUNCTIONS_OF_ONE},
}
