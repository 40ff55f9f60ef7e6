"""A device's Hamiltonian as SymPy expressions, term by term, and the equations that follow."""

from typing import Any, NamedTuple

import sympy as sp

from qgen._problem.model import Problem
from qgen._transcription.transcription import transcribe
from qgen.symbolic.calculus.lagrangians import Lagrangian
from qgen.symbolic.equations import device as equations

from .potential_forms import TIME, as_sympy


class DerivedTerm(NamedTuple):
    """coefficient * operator. The derivatives are by all controls, in order.

    Attributes
    ----------
    operator : a symbol, whose matrix is among the derivation's values
    """

    coefficient: Any
    operator: Any
    gradient: Any
    hessian: Any


def derived_terms(problem: Problem) -> tuple[tuple[DerivedTerm, ...], dict[Any, Any]]:
    """With what their symbols stand for. An array of samples is an unknown function s_k(t)."""
    device = transcribe(problem).device
    if device is None:
        return (), {}
    controls = [sp.Symbol(name, real=True) for name in device.names]
    parameters = {
        sp.Symbol(name, real=True): float(v) for name, v in (problem.parameters or {}).items()
    }
    names = {symbol.name: symbol for symbol in (*parameters, *controls)}
    coefficients = [sp.S.One, *controls]
    for index, term in enumerate(device.hamiltonian.terms):
        is_sampled = term.coefficient.envelope is not None
        envelope = sp.Function(f"s_{index}", real=True)(TIME) if is_sampled else 1
        coefficients.append(as_sympy(term.formula, names) * envelope)
    merged: dict[Any, Any] = {}
    for coefficient, matrix in zip(coefficients, device.hamiltonian.matrices, strict=True):
        sign = -1 if coefficient.could_extract_minus_sign() else 1
        merged[sign * coefficient] = merged.get(sign * coefficient, 0) + sign * matrix
    terms: list[DerivedTerm] = []
    values: dict[Any, Any] = {}
    for coefficient, matrix in ((key, each) for key, each in merged.items() if each.any()):
        operator = sp.Symbol(f"O_{len(terms)}", commutative=False)
        gradient = sp.Matrix([coefficient.diff(each) for each in controls])
        terms.append(DerivedTerm(coefficient, operator, gradient, gradient.jacobian(controls)))
        values |= {each: v for each, v in parameters.items() if coefficient.has(each)}
        values[operator] = matrix
    return tuple(terms), values


def device_equations(
    problem: Problem, lagrangian: Lagrangian, terms: tuple[DerivedTerm, ...]
) -> tuple[Any, tuple[Any, ...], dict[Any, Any]]:
    """The Lagrangian, the optimality conditions, and the collapse operators by their symbols."""
    controls = [sp.Symbol(name, real=True) for name in transcribe(problem).as_device.names]
    collapse = {
        sp.Symbol(f"C_{index}", commutative=False): each.operator
        for index, each in enumerate(problem.collapse)
    }
    products = [(term.coefficient, term.operator) for term in terms]
    conditions = equations.optimality_equations(lagrangian, controls, products, [*collapse])
    return equations.lagrangian_equation(lagrangian, controls), conditions, collapse
