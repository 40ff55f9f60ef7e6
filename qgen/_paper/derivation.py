"""`derive`: the equations that the kernels solve, as SymPy expressions."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from qgen._errors import InputError
from qgen._problem.model import Problem

if TYPE_CHECKING:
    from .explicit import Explicit


@dataclass(frozen=True)
class Derivation:
    """What `derive` returns, in SymPy.

    Vectors and matrices are symbols that do not commute, and `<a|b>` is an inner product. They
    hold for every n, and are for reading. To compute with them, see `explicit`.

    Attributes
    ----------
    potential : sympy.Expr
        V, in x, y and z on the Bloch sphere, and else in expectation values.
    gradient : sympy.Expr or sympy.Matrix
        Its Riemannian gradient, of shape (3, 1) on the Bloch sphere.
    ode : tuple of sympy.Eq
        The fourth-order equation, on the Bloch sphere or as a first-order system on CP^n. For
        a device: those of its state, its costate and each control, where no limit binds.
        Behind a line H holds `u_felt`, and `back` is the line's response run backwards in time.
    intrinsic, lifted : tuple of sympy.Eq
        Each method's discrete Euler-Lagrange equation, with its definitions. Those are a free
        state's, also where the problem is a device's.
    values : dict
        The number or the operator that each parameter's symbol stands for in the problem.
    lagrangian : tuple of sympy.Eq
        The intrinsic L, and what follows from it at the boundary: the moment M, which is zero at a
        free velocity; the momentum Pi, which jumps where a weight pulls; and the energy. A
        problem's own `lagrangian` F follows those, with its gradients F_psi, F_v and F_A. A device
        has only its own L.
    hamiltonian : tuple
        A device's terms. Each has a real `coefficient`, its `gradient` and `hessian` by the
        controls, and a symbol for its `operator`, whose matrix is in `values`.

    Examples
    --------
    >>> qgen.derive("axial").gradient.shape
    (3, 1)
    """

    potential: Any
    gradient: Any
    ode: tuple[Any, ...]
    intrinsic: tuple[Any, ...]
    lifted: tuple[Any, ...]
    values: dict[Any, Any]
    lagrangian: tuple[Any, ...] = ()
    hamiltonian: tuple[Any, ...] = ()
    _problem: Problem | None = field(default=None, repr=False, compare=False)

    def explicit(self) -> "Explicit":
        """The problem's equations as ordinary SymPy matrices, for its own n, step and potentials.

        Returns
        -------
        object
            With the symbols `t`, `state`, `jet` and `nodes`, the parameters' `values`, and the
            `potential`, `gradient`, `ode`, `residual` and `jacobian`. On the Bloch sphere `bloch`
            has the same in Bloch vectors.

        Raises
        ------
        InputError
            There is no problem, or it is too large to write out.

        Examples
        --------
        >>> ends = {"space": "bloch", "duration": 1, "start": [0.6, -0.8, 0], "end": [0.6, 0.8, 0]}
        >>> explicit = qgen.derive(qgen.Problem(potentials="z**2", **ends)).explicit()
        >>> explicit.jacobian.shape, explicit.bloch.gradient[0]
        ((4, 20), -2*x*z**2)
        """
        from .explicit import Explicit

        if self._problem is None:
            raise InputError("explicit: it needs an n and a step, so derive from a problem")
        return Explicit(self._problem)

    def _repr_latex_(self) -> str:
        """In a notebook: the potential, its gradient and the continuous equation."""
        from .latex import latex_equation

        named = ("V", self.potential), ("gradV", self.gradient)
        lines = (latex_equation(*sides) for sides in (*named, *(each.args for each in self.ode)))
        return r"$\displaystyle \begin{gathered}" + r" \\ ".join(lines) + r"\end{gathered}$"


def derive(source: Problem | str | None = None, *, space: str = "bloch") -> Derivation:
    """The equations that the kernels solve, as SymPy expressions.

    Parameters
    ----------
    source : Problem or str, optional
        A problem, or a kind of potential such as "point". By default they are for any V.
    space : {"bloch", "projective"}, default "bloch"
        Where there is no problem to tell.

    Returns
    -------
    Derivation
        Its equations hold the symbol `tension` if the problem has one.

    Examples
    --------
    >>> ends = {"space": "bloch", "duration": 1, "start": [0.6, -0.8, 0], "end": [0.6, 0.8, 0]}
    >>> qgen.derive(qgen.Problem(potentials="z**2", **ends)).potential
    z**2
    """
    from sympy import Eq, Symbol

    from qgen.symbolic.calculus.lagrangians import TENSION
    from qgen.symbolic.calculus.notation import with_plain_keys
    from qgen.symbolic.equations import display, statements

    from .hamiltonian_terms import derived_terms, device_equations
    from .own_forms import formula_equations
    from .potential_forms import potential_form

    form = potential_form(source, space)
    intrinsic, lifted = statements.intrinsic_lagrangian(), statements.lifted_lagrangian()
    if isinstance(source, Problem) and source.tension:
        form.values[TENSION] = source.tension
    else:
        intrinsic, lifted = intrinsic.with_tension(0), lifted.with_tension(0)
    terms, operators = derived_terms(source) if isinstance(source, Problem) else ((), {})
    problem = source if isinstance(source, Problem) else None
    if problem and problem.lagrangian and problem.space != "device":
        total, definitions, values = formula_equations(problem)
        (first, *boundary), ode = display.own_equations(intrinsic, form.on_sphere)
        stated = Eq(first.lhs, first.rhs.xreplace({Symbol("F", real=True): total}), evaluate=False)
        lagrangian, intrinsic = (stated, *boundary, *definitions), intrinsic.with_formula()
        operators |= values
    elif problem and problem.space == "device":
        stated = statements.device_lagrangian().with_tension(TENSION if problem.tension else 0)
        first, ode, collapse = device_equations(problem, stated, terms)
        lagrangian, operators = (first,), operators | collapse
    else:
        lagrangian = display.lagrangian_equations(intrinsic)
        ode = (
            (display.sphere_equation(intrinsic),)
            if form.on_sphere
            else display.projective_equations(intrinsic)
        )
    return Derivation(
        form.total,
        form.gradient(),
        ode,
        display.intrinsic_equations(intrinsic),
        display.lifted_equations(lifted),
        with_plain_keys(form.values | operators),
        lagrangian,
        terms,
        problem,
    )
