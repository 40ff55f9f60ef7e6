"""Potentials as SymPy expressions, with symbols for their parameters."""

from typing import Any

import sympy as sp

from qgen._errors import InputError
from qgen._files.tables import KINDS
from qgen._formula.arithmetic import REAL_CONSTANTS, evaluate
from qgen._formula.lowering import is_numeric, lower, real_formula
from qgen._formula.parser import words_in
from qgen._formula.tracks import Track
from qgen._geometry.bloch import SPIN
from qgen._problem import values
from qgen._problem.model import Problem, definitions_of
from qgen._problem.potentials import Expression, scope_of, text_of
from qgen._problem.regions import Region, shapes_of
from qgen._transcription.costs import profile_of
from qgen._transcription.transcription import Transcription, potentials_of, transcribe
from qgen.symbolic.calculus.formulas import to_sympy
from qgen.symbolic.calculus.notation import Notation
from qgen.symbolic.calculus.tree import Node
from qgen.symbolic.equations import display
from qgen.symbolic.models.potentials import (
    FIDELITY,
    PROFILES,
    RADIUS,
    SHARPNESS,
    STRENGTH,
    Profile,
)
from qgen.symbolic.models.regions import AXES

TIME = sp.Symbol("t", real=True)
BUILT_IN_KINDS = [name for name in KINDS if name != "expression"]


class PotentialForm:
    """A sum of potentials. On the sphere it is in x, y and z, and else in expectation values."""

    def __init__(self, on_sphere: bool) -> None:
        self.on_sphere = on_sphere
        self.total = sp.S.Zero
        self.values: dict[Any, Any] = {}
        self._operators: dict[sp.Symbol, sp.Symbol] = {}
        self._amplitudes: dict[sp.Symbol, sp.Expr] = {}

    def gradient(self) -> Any:
        if self.on_sphere:
            return display.sphere_gradient(self.total, AXES)
        return display.projective_gradient(self.total, self._operators, self._amplitudes)

    def add_unknown(self) -> None:
        self.total += sp.Function("V")(*(AXES if self.on_sphere else [self._expectation("e")]))

    def add_kind(self, kind: str) -> None:
        if kind == "region":
            axes = AXES if self.on_sphere else [self._expectation(str(axis)) for axis in AXES]
            self._add_barrier("point", "", sp.Function("d", real=True)(*axes))
            return
        if self.on_sphere:
            fidelity = (1 + sum(axis * sp.Symbol(f"c_{axis}", real=True) for axis in AXES)) / 2
        else:
            fidelity = self._expectation("F")
        self._add_barrier(profile_of(kind), "", self._angle(fidelity), fidelity)

    def add_all(self, problem: Problem) -> None:
        for index, potential in enumerate(potentials := potentials_of(problem)):
            suffix = f"_{index}" if len(potentials) > 1 else ""
            with definitions_of(problem):
                self._add(potential, transcribe(problem), index, suffix)

    def _add(self, potential: Any, form: Transcription, index: int, suffix: str) -> None:
        if isinstance(potential, Expression):
            self.total += self._formula(potential, form, suffix)
            return
        for symbol in (STRENGTH, RADIUS, SHARPNESS):
            numbered = Notation(f"{symbol}{suffix}", positive=True)
            self.values[numbered] = getattr(potential, symbol.name)
        if isinstance(potential, Region) and potential.spacing is None:
            self._add_region(suffix, [*shapes_of(potential, form.space)])
            return
        for part, cost in enumerate(cost for owner, cost in form.costs if owner == index):
            name = f"F{suffix}_{part}"
            if cost.track is None:
                fidelity = self._expectation(name, cost.observables[0].matrix)
            else:
                fidelity = self._moving_fidelity(name, cost.track)
            self._add_barrier(profile_of(potential.kind), suffix, self._angle(fidelity), fidelity)

    def _add_region(self, suffix: str, shapes: list[Any]) -> None:
        self._add_barrier("point", suffix, sp.Function(f"d{suffix}", real=True)(*self._axes()))

    def _moving_fidelity(self, name: str, track: Track) -> sp.Expr:
        parts = [as_sympy(tree, {}) for tree in track.trees]
        squared_length = sum(part**2 for part in parts)
        if track.is_bloch:
            return (1 + sp.Matrix(parts).dot(self._axes()) / sp.sqrt(squared_length)) / 2
        ket = sp.Matrix(parts[::2]) + sp.I * sp.Matrix(parts[1::2])
        return self._expectation(name, sp.ImmutableMatrix(ket * ket.H / squared_length))

    def _angle(self, fidelity: sp.Expr) -> sp.Expr:
        return sp.acos(2 * fidelity - 1) if self.on_sphere else sp.acos(sp.sqrt(fidelity))

    def _add_barrier(
        self, name: str, suffix: str, distance: sp.Expr, fidelity: Any = FIDELITY
    ) -> None:
        profile = PROFILES[name]
        symbols = {each: Notation(f"{each}{suffix}", positive=True) for each in profile.parameters}
        self.total += self._barrier(profile, distance).xreplace({FIDELITY: fidelity, **symbols})

    def _barrier(self, profile: Profile, distance: sp.Expr) -> sp.Expr:
        return profile.closed_form(distance)

    def _as_sympy(self, tree: Node, names: dict[str, Any]) -> sp.Expr:
        return as_sympy(tree, names)

    def _axes(self) -> list[sp.Expr]:
        return [self._expectation(str(axis), spin) for axis, spin in zip(AXES, SPIN, strict=True)]

    def _formula(self, potential: Expression, form: Transcription, suffix: str) -> sp.Expr:
        scope, names = scope_of(potential, form.space, form.duration), {}
        assert scope.operator is not None
        text = text_of(potential)
        for variable in lower(text, scope).variables:
            if isinstance(variable, int):
                names[Node("amplitude", value=variable).text()] = self._amplitude(variable)
            else:
                label = variable + suffix if variable in potential.observables else variable
                names[variable] = self._expectation(label, scope.operator(variable))
        for name, value in scope.parameters.items():
            if name in potential.parameters or name in words_in(text):
                names[name] = sp.Symbol(name + suffix * (name in potential.parameters), real=True)
                self.values[names[name]] = value
        return self._as_sympy(real_formula(text, scope), names)

    def _amplitude(self, index: int) -> sp.Expr:
        """Part `index` of psi. On the sphere its phase makes psi[0] positive."""
        if self.on_sphere:
            x, y, z = AXES
            return (1 + z, 0, x, y)[index] / sp.sqrt(2 * (1 + z))
        level, part = divmod(index, 2)
        value = sp.Symbol(f"{('re', 'im')[part]}_psi_{level}", real=True)
        self._amplitudes[value] = sp.I**part * sp.Symbol(f"e_{level}", commutative=False)
        return value

    def _expectation(self, name: str, matrix: Any = None) -> sp.Expr:
        if self.on_sphere:
            parts = [(matrix @ spin).trace().real / 2 for spin in (SPIN[0] @ SPIN[0], *SPIN)]
            numbers = (
                sp.Float(part) if round(2 * part, 14) % 1 else sp.Rational(round(2 * part), 2)
                for part in parts
            )
            return sum(number * axis for number, axis in zip(numbers, (1, *AXES), strict=True))
        value, operator = sp.Symbol(name, real=True), sp.Symbol(f"O_{name}", commutative=False)
        self._operators[value] = operator
        if matrix is not None:
            self.values[operator] = matrix
        return value


def potential_form(source: Any, space: str) -> PotentialForm:
    if isinstance(source, Problem):
        form = PotentialForm(source.space == "bloch")
        form.add_all(source)
        return form
    form = PotentialForm(values.keyword(space, "space", ("bloch", "projective")) == "bloch")
    if source is None:
        form.add_unknown()
    else:
        form.add_kind(values.keyword(source, "the problem or kind", BUILT_IN_KINDS))
    return form


def as_sympy(tree: Node, names: dict[str, Any], convert: Any = to_sympy) -> sp.Expr:
    built_in = {name: sp.E if name == "E" else sp.pi for name in REAL_CONSTANTS}
    try:
        return convert(_folded(tree), {**built_in, "t": TIME, **names})
    except (TypeError, ValueError) as error:
        raise InputError(f"formula: SymPy cannot hold it as one expression: {error}") from error


def _folded(node: Node) -> Node:
    """Powers of plain numbers as floats, since SymPy would write out every digit."""
    if node.operation == "power" and is_numeric(node):
        return Node("number", value=float(evaluate(node, {}, "formula", real=True)))
    return node._replace(arguments=tuple(map(_folded, node.arguments)))
