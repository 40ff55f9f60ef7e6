"""`Derivation.explicit`: a problem's equations as ordinary SymPy matrices."""

from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any

import sympy as sp

from qgen import _limits as limits
from qgen._errors import InputError
from qgen._problem.model import Problem
from qgen._transcription.transcription import transcribe
from qgen.symbolic.calculus.lagrangians import TENSION
from qgen.symbolic.calculus.notation import with_plain_keys
from qgen.symbolic.calculus.shared_matrices import SharedMatrix
from qgen.symbolic.calculus.stages import Stages
from qgen.symbolic.equations import statements
from qgen.symbolic.equations.coordinates import BlochVectors, Kets, Vector
from qgen.symbolic.equations.explicit import Equations

from .exact_numbers import exact
from .potential_forms import TIME
from .regular_forms import RegularFormula, RegularPotential


class Explicit:
    """What `Derivation.explicit` returns, in the units and conventions of `qgen.kernels`.

    A ket is the real symbols (Re psi_0, Im psi_0, Re psi_1, ...), and has D of them. Each matrix is
    worked out when it is first read. They hold for unit kets, and tangent v, Dv and D^2 v.

    Attributes
    ----------
    t : sympy.Symbol
    state, jet, nodes : tuple of sympy.Symbol
        Those of one ket, of (psi, v, Dv, D^2 v), and of five neighbouring kets.
    values : dict
        Each parameter's number, for `subs`.
    """

    def __init__(self, problem: Problem, in_vectors: bool = False) -> None:
        self._problem, self._form, self._stages = problem, transcribe(problem), Stages()
        _check_size(problem)
        scale, lagrangian = self._form.space.scale, statements.intrinsic_lagrangian()
        space = BlochVectors(self._stages) if in_vectors else Kets(self._stages, scale)
        potential = RegularPotential(problem)
        formula = RegularFormula(problem) if problem.lagrangian else None
        values = potential.values | (formula.values if formula else {})
        values |= {TENSION: problem.tension} if problem.tension else {}
        self.t, self.values = TIME, with_plain_keys(values)
        self._equations = Equations(
            space,
            scale,
            lagrangian if problem.tension else lagrangian.with_tension(0),
            partial(potential.at, space),
            partial(formula.at, space) if formula else None,
        )
        if in_vectors:
            jet = [[axis + rate for axis in "xyz"] for rate in ("", "dot", "ddot", "dddot")]
            nodes = [[f"{axis}_{node}" for axis in "xyz"] for node in range(5)]
        else:
            entries = [f"{k}__{p}" for k in range(self._form.space.levels) for p in ("re", "im")]
            jet = [[f"{name}_{entry}" for entry in entries] for name in ("psi", "v", "A", "B")]
            nodes = [[f"psi_{node}_{entry}" for entry in entries] for node in range(5)]
        self._jet, self._nodes = ([self._symbols(row) for row in rows] for rows in (jet, nodes))
        self.state = tuple(self._jet[0])
        self.jet, self.nodes = (_flat(rows) for rows in (self._jet, self._nodes))

    def __repr__(self) -> str:
        return f"<qgen explicit equations in {len(self.state)} real numbers for each state>"

    @cached_property
    def bloch(self) -> "Explicit":
        """On the Bloch sphere, the same in the paper's vectors.

        `state` is (x, y, z), `jet` that with its first three time derivatives, and `nodes` five
        Bloch vectors. The gradient and the residual are tangent vectors, with dV = gradient . dn.
        """
        if self._problem.space != "bloch":
            raise InputError('bloch: only a problem with space = "bloch" has Bloch vectors')
        return Explicit(self._problem, in_vectors=True)

    @cached_property
    def potential(self) -> Any:
        """V, in `t` and `state`."""
        return self._stages.written_out(self._equations.potential(self.state, self.t))

    @cached_property
    def gradient(self) -> Any:
        """(D, 1): the Riemannian gradient of V, in `t` and `state`."""
        return self._matrix("gradient", [self._equations.gradient(self.state, self.t)])

    @cached_property
    def ode(self) -> Any:
        """(4 D, 1): the rate of `jet`, in `t` and `jet`."""
        return self._matrix("ode", [_flat(self._intrinsic("ode").ode(self._jet, self.t))])

    @cached_property
    def residual(self) -> Any:
        """(D, 1): that of the middle one of `nodes`, whose time is `t`.

        It is the kernels' at any node that has no condition, and is two or more from both ends.
        """
        return self._matrix("residual", [self._residual])

    @cached_property
    def jacobian(self) -> Any:
        """(D, 5 D): the residual's derivative by `nodes`, for moves that are tangent to them."""
        return self._matrix("jacobian", self._equations.jacobian(self._residual, self.nodes))

    @cached_property
    def _residual(self) -> Vector:
        step = exact(self._form.duration) / self._form.steps
        return self._intrinsic("residual").residual(self._nodes, self.t, step)

    def _intrinsic(self, name: str) -> Equations:
        if self._form.method != "intrinsic":
            raise InputError(
                f"{name}: the action of a {self._form.method} problem is no function of states. "
                "Only its potential and that gradient are written out"
            )
        return self._equations

    def _symbols(self, names: list[str]) -> Vector:
        """A parameter keeps its name, if a coordinate would have the same."""
        taken = {symbol.name for symbol in self.values}
        return [sp.Symbol(name + "__c" * (name in taken), real=True) for name in names]

    def _matrix(self, name: str, columns: list[Vector]) -> Any:
        sizes: dict[Any, int] = {}
        size = sum(self._stages.size(entry, sizes) for entry in _flat(columns))
        if size > limits.EXPLICIT_TERMS:
            raise InputError(
                f"{name}: written out it has {size:.2g} terms, more than SymPy gets through in a "
                f"minute; the limit is {limits.EXPLICIT_TERMS:.2g}. `qgen.kernels` has its numbers"
            )
        rows = zip(*columns, strict=True)
        return SharedMatrix([[*map(self._stages.written_out, row)] for row in rows])


def _flat(rows: Iterable[Vector]) -> tuple[Any, ...]:
    return tuple(entry for row in rows for entry in row)


def _check_size(problem: Problem) -> None:
    form = transcribe(problem)
    if form.space.levels - 1 > (most := limits.EXPLICIT_DIMENSION - bool(form.lagrangian)):
        raise InputError(
            f"n: found {problem.n}, but explicit equations are written out only up to "
            f"n = {most}. `qgen.kernels` has their numbers for any n"
        )
    if len(form.costs) * form.space.levels**2 > limits.EXPLICIT_POTENTIALS:
        raise InputError(
            f"potential: {len(form.costs)} terms are too many to write out; at this n the limit is "
            f"{limits.EXPLICIT_POTENTIALS // form.space.levels**2}"
        )
