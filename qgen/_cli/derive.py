"""`qgen derive`."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import sympy as sp

import qgen
from qgen._paper.latex import latex_equation
from qgen._paper.potential_forms import BUILT_IN_KINDS

Sections = dict[str, list[Any]]
_MOST_LEVELS_SHOWN = 4
_TITLES = {
    "potential": "The potential",
    "gradient": "Its Riemannian gradient",
    "ode": "The rate of the jet",
    "residual": "The DEL residual at the middle node, where Theta(k, s) is the k-th derivative of "
    "asin(sqrt(s))**2",
    "jacobian": "Its Jacobian by the nodes",
}


def run(options: Namespace) -> int:
    source = options.source
    if source is not None and (Path(source).is_file() or source.lower() not in BUILT_IN_KINDS):
        source = qgen.load(source)
    found = qgen.derive(source, space=options.space)
    if not options.explicit:
        sections = _sections(found)
    else:
        explicit, has_path = found.explicit(), source.method == "intrinsic"
        sections = _explicit_sections(explicit, has_path)
        if source.space == "bloch":
            in_vectors = _explicit_sections(explicit.bloch, has_path).items()
            sections |= {f"{title}, in Bloch vectors": each for title, each in in_vectors}
    for title, equations in sections.items():
        print(f"% {title}" if options.latex else f"{title}:")
        for left, right in equations:
            value = sp.sympify(right)
            print(
                rf"\[ {latex_equation(left, value)} \]"
                if options.latex
                else f"    {left} = {value}"
            )
        print()
    return 0


def _sections(found: qgen.Derivation) -> Sections:
    gradient = [("gradV", found.gradient)]
    if isinstance(found.gradient, sp.MatrixBase):
        gradient = [
            (f"gradV_{axis}", entry) for axis, entry in zip("xyz", found.gradient, strict=True)
        ]
    numbers = [(name, value) for name, value in found.values.items() if isinstance(value, float)]
    potential: Sections = {
        "The potential and its Riemannian gradient": [("V", found.potential), *gradient, *numbers]
    }
    if found.hamiltonian:
        return {
            "The Hamiltonian's terms f_j O_j, with gradients and Hessians by the controls": [
                *_terms(found)
            ],
            **potential,
            "The Lagrangian": [equation.args for equation in found.lagrangian],
            "The smoothest pulse's state, costate and controls, where no limit binds": [
                equation.args for equation in found.ode
            ],
        }
    return {
        **potential,
        "The Lagrangian, for A = Dv and B = DA; M = 0 at a free velocity, and <Pi, X> - <M, DX> "
        "is the momentum of a symmetry X": [equation.args for equation in found.lagrangian],
        "The fourth-order equation": [equation.args for equation in found.ode],
        "The intrinsic DEL equation on CP^n; P_k projects on the tangent space at psi_k": [
            equation.args for equation in found.intrinsic
        ],
        "The lifted DEL equation, and its limit; F is the gradient of V on the group": [
            equation.args for equation in found.lifted
        ],
    }


def _explicit_sections(explicit: Any, has_path: bool) -> Sections:
    """Each part that repeats is printed once, as a name of its own."""
    names = ["potential", "gradient", *["ode", "residual", "jacobian"] * has_path]
    symbols = [(name, sp.Tuple(*getattr(explicit, name))) for name in ("state", "jet", "nodes")]
    sections: Sections = {
        "The symbols": [*symbols[: 3 if has_path else 1], *explicit.values.items()]
    }
    for name in names:
        value = getattr(explicit, name)
        entries = (
            {"V": value}
            if name == "potential"
            else {
                f"{name}_{row}" + f"_{column}" * (value.cols > 1): value[row, column]
                for row in range(value.rows)
                for column in range(value.cols)
            }
        )
        unused = sp.numbered_symbols("w_", exclude=explicit.values)
        shared, reduced = sp.cse([*entries.values()], unused, order="none")
        sections[_TITLES[name]] = [*shared, *zip(entries, reduced, strict=True)]
    return sections


def _terms(found: qgen.Derivation) -> Iterator[tuple[str, Any]]:
    """A large operator is left as its symbol."""
    yield "H", sum(term.coefficient * term.operator for term in found.hamiltonian)
    for index, term in enumerate(found.hamiltonian):
        yield f"f_{index}", term.coefficient
        if any(term.gradient):
            yield f"gradient_{index}", term.gradient.T
        if any(term.hessian):
            yield f"hessian_{index}", term.hessian
        if len(matrix := found.values[term.operator]) <= _MOST_LEVELS_SHOWN:
            yield str(term.operator), sp.Matrix(matrix).evalf(6)
