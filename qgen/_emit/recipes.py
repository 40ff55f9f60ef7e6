"""Which derivations fill each template."""

from collections.abc import Callable
from typing import Any

from qgen.symbolic import (
    continuous,
    formulas,
    geometry,
    intrinsic,
    lifted,
    potentials,
    propagators,
    regions,
)
from qgen.symbolic.tree import FUNCTIONS_OF_ONE, Node

Context = dict[str, Any]


def _logarithms() -> Context:
    return {
        "series_limit": float(geometry.SERIES_LIMIT),
        "theta_series": geometry.theta_derivatives(series=True),
        "theta_closed_form": geometry.theta_derivatives(series=False),
        "logarithm": intrinsic.logarithm(),
        "residual": intrinsic.residual(),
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
    "driven": lambda n: {"n": n},
    "motion": lambda n: {"n": n},
    "region": lambda _: {"cap": regions.cap_routine(), "greater": regions.greater_routine()},
    "profile": _profile,
    "formula": _formula,
}
INCLUDES: dict[str, Callable[[], Context]] = {
    "logarithms.pxi": _logarithms,
    "intrinsic_jacobian.pxi": lambda: {
        "jacobian": intrinsic.jacobian(),
        "fidelity_derivatives": intrinsic.fidelity_derivatives(projective=True),
    },
    "ambient_frames.pxi": lambda: {
        "fidelity_derivatives": intrinsic.fidelity_derivatives(projective=False)
    },
    "relief.pxi": lambda: {"excess": potentials.excess_routine()},
    "stages.pxi": lambda: {name: stage.routines() for name, stage in propagators.STAGES.items()},
    "lifted_march.pxi": lifted.routines,
    "equations.pxi": lambda: {
        "sphere": continuous.sphere_routine(),
        "projective": continuous.projective_routine(),
    },
    "scalar_math.pxi": lambda: {"functions_of_one": FUNCTIONS_OF_ONE},
}
