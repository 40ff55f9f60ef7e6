"""A problem's potential and Lagrangian as functions of explicit vectors.

Their removable singularities are bridged, as they are in the kernels.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import sympy as sp

from qgen._formula.brakets import BASES, FIRST_LEVEL, STATE
from qgen._formula.parser import words_in
from qgen._problem.model import Problem
from qgen._transcription.transcription import transcribe
from qgen.symbolic.calculus.formulas import regular_sympy
from qgen.symbolic.calculus.notation import Notation
from qgen.symbolic.calculus.tree import Node
from qgen.symbolic.equations.coordinates import Kets, Vector
from qgen.symbolic.models.geometry import Theta
from qgen.symbolic.models.potentials import FIDELITY, PROFILES, Profile

from .exact_numbers import exact, exact_matrix
from .potential_forms import TIME, PotentialForm, as_sympy
from .region_forms import squared_gap

_POINT = PROFILES["point"]


class RegularPotential(PotentialForm):
    def __init__(self, problem: Problem) -> None:
        super().__init__(on_sphere=False)
        self._scale = transcribe(problem).space.scale
        self._regions: dict[sp.Expr, tuple[list[Any], list[sp.Expr]]] = {}
        self.add_all(problem)
        operators = self._operators.items()
        self._matrices = {e: exact_matrix(self.values.pop(operator)) for e, operator in operators}

    def at(self, space: Kets, state: Vector, time: sp.Expr) -> sp.Expr:
        inputs = {
            value: space.expectation(matrix.xreplace({TIME: time}), state)
            for value, matrix in self._matrices.items()
        }
        for value in self._amplitudes:
            part, _, level = value.name.split("_")
            inputs[value] = space.amplitudes(state)[2 * int(level) + (part == "im")]
        for gap, (shapes, axes) in self._regions.items():
            inputs[gap] = squared_gap(space.stages, shapes, [inputs[axis] for axis in axes])
        terms = (term.xreplace(inputs | {TIME: time}) for term in sp.Add.make_args(self.total))
        return space.stages.named(sp.Add(*map(space.stages.named, terms)))

    def _barrier(self, profile: Profile, distance: sp.Expr) -> sp.Expr:
        return profile.regular_form(self._scale**2 * Theta(0, 1 - FIDELITY))

    def _add_region(self, suffix: str, shapes: list[Any]) -> None:
        gap = sp.Dummy(real=True)
        self._regions[gap] = shapes, self._axes()
        symbols = {each: Notation(f"{each}{suffix}", positive=True) for each in _POINT.parameters}
        self.total += _POINT.regular_form(self._scale**2 * gap).xreplace(symbols)

    def _as_sympy(self, tree: Node, names: dict[str, Any]) -> sp.Expr:
        variables = [*self._operators, *self._amplitudes]
        return as_sympy(tree, names, partial(regular_sympy, variables=variables))


class RegularFormula:
    """A user's Lagrangian.

    Attributes
    ----------
    total : in the time, the parameters and the symbols of `brakets`
    """

    def __init__(self, problem: Problem) -> None:
        reading, parameters = problem.lagrangian.reading, problem.parameters or {}
        used = words_in(problem.lagrangian) - {*BASES[1:3]}
        self.values = {sp.Symbol(k, real=True): v for k, v in parameters.items() if k in used}
        names, self.brakets = {symbol.name: symbol for symbol in self.values}, {}
        for variable, braket in zip(reading.lowered.variables, reading.brakets, strict=True):
            if isinstance(variable, int):
                key = Node("amplitude", value=variable).text()
                variable = f"{('Re', 'Im')[variable % 2]} <{variable // 2}|psi>"
            else:
                key = variable
            names[key] = Notation(variable, real=True)
            self.brakets[names[key]] = braket
        convert = partial(regular_sympy, variables=[*self.brakets])
        self.total = as_sympy(reading.real, names, convert)

    def at(
        self,
        space: Kets,
        state: Vector,
        velocity: Vector,
        acceleration: Vector,
        time: sp.Expr,
        squares: Mapping[str, sp.Expr],
    ) -> sp.Expr:
        vectors, inputs = (state, velocity, acceleration), {TIME: time}
        for symbol, (bra, ket, matrix, is_length) in self.brakets.items():
            if is_length and BASES[ket] in squares:
                value = exact(matrix[0, 0].real) * squares[BASES[ket]]
            elif bra == FIRST_LEVEL:
                entries = space.amplitudes(state) if ket == STATE else vectors[ket]
                value = space.dot([*map(exact, matrix[0].conj().view(float))], entries)
            else:
                are_states = bra == STATE, ket == STATE
                value = space.braket(vectors[bra], exact_matrix(matrix), vectors[ket], are_states)
            inputs[symbol] = space.stages.named(value)
        return space.stages.named(self.total.xreplace(inputs))
