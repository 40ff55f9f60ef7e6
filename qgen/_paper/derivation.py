"""`derive`: the equations that the kernels solve, as SymPy expressions."""

from dataclasses import dataclass
from typing import Any

from qgen._problem.model import Problem


@dataclass(frozen=True)
class Derivation:
    """Vectors and matrices are symbols that do not commute, and `<a|b>` is an inner product.

    Attributes
    ----------
    potential : V, in x, y and z on the Bloch sphere, and else in expectation values
    gradient : its Riemannian gradient, a 3 by 1 matrix on the Bloch sphere
    ode : the fourth-order equation, on the Bloch sphere or as a first-order system on CP^n
    intrinsic, lifted : each method's discrete Euler-Lagrange equation, with its definitions
    values : the number or the operator that each parameter's symbol stands for in the problem
    """

    potential: Any
    gradient: Any
    ode: tuple[Any, ...]
    intrinsic: tuple[Any, ...]
    lifted: tuple[Any, ...]
    values: dict[Any, Any]


def derive(source: Problem | str | None = None, *, space: str = "bloch") -> Derivation:
    """The equations for a problem's potential, for a kind such as "point", or for any V.

    `space` is for the last two: "bloch" or "projective".
    """
    from qgen.symbolic import display

    from .potential_forms import potential_form

    form = potential_form(source, space)
    ode = (display.sphere_equation(),) if form.on_sphere else display.projective_equations()
    equations = display.intrinsic_equations(), display.lifted_equations()
    return Derivation(form.total, form.gradient(), ode, *equations, form.values)
