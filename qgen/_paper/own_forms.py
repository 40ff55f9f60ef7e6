"""A user's Lagrangian F and its gradients, as equations for people to read."""

from typing import Any

import numpy as np
import sympy as sp

from qgen._formula.brakets import BASES, FIRST_LEVEL
from qgen._problem.model import Problem
from qgen.symbolic.calculus.brakets import real
from qgen.symbolic.calculus.notation import Notation
from qgen.symbolic.calculus.stages import Stages
from qgen.symbolic.calculus.words import matrices
from qgen.symbolic.equations.coordinates import BlochVectors
from qgen.symbolic.models.regions import AXES

from .potential_forms import TIME
from .regular_forms import RegularFormula


def formula_equations(problem: Problem) -> tuple[sp.Expr, tuple[sp.Eq, ...], dict[Any, Any]]:
    """F; its definition and those of its three gradients; and what their symbols stand for."""
    formula = RegularFormula(problem)
    total, gradients = (_on_the_sphere if problem.space == "bloch" else _in_kets)(formula)
    sides = zip((real("F"), *matrices("F_psi F_v F_A")), (total, *gradients), strict=True)
    return total, tuple(sp.Eq(*pair, evaluate=False) for pair in sides), formula.values


def _on_the_sphere(formula: RegularFormula) -> tuple[sp.Expr, list[Any]]:
    vectors = [AXES, *([real(f"{name}_{axis}") for axis in AXES] for name in BASES[1:3])]
    stages, (n, v, A) = Stages(), vectors
    total = stages.written_out(formula.at(BlochVectors(stages), n, v, A, TIME, {}))
    return total, [sp.ImmutableMatrix([total.diff(x) for x in vector]) for vector in vectors]


def _in_kets(formula: RegularFormula) -> tuple[sp.Expr, list[Any]]:
    """Each braket is Re <x|O|y>, or Im of that. The matrix of each O joins the values."""
    kets, gradients = matrices("psi v A e_0"), [sp.S.Zero] * (FIRST_LEVEL + 1)
    for index, (symbol, (bra, ket, matrix, _)) in enumerate(formula.brakets.items()):
        turn, sides = -sp.I if symbol.name.startswith("Im ") else sp.S.One, symbol.name.split("|")
        matrix, name = matrix / complex(turn), sides[1] if len(sides) == 3 else f"Q_{index}"
        operator = adjoint = sp.S.One
        if len(sides) != 2 or bra == FIRST_LEVEL:
            operator = adjoint = Notation(name, commutative=False)
            if not np.allclose(matrix, matrix.conj().T, rtol=1e-14, atol=0):
                adjoint = Notation(f"dag({name})", commutative=False)
            formula.values |= {adjoint: matrix.conj().T, operator: matrix}
        slope = formula.total.diff(symbol)
        gradients[bra] += slope * turn * operator * kets[ket]
        gradients[ket] += slope / turn * adjoint * kets[bra]
    return formula.total, gradients[:FIRST_LEVEL]
