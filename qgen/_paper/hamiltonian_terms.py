"""A device's Hamiltonian as SymPy expressions, term by term, and the equations that follow."""

from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from qgen._errors import InputError
from qgen._formula.lowering import real_formula
from qgen._formula.parser import words_in
from qgen._problem.model import Problem, definitions_of
from qgen._problem.pulse_lagrangian import lowered_lagrangian, rate_name
from qgen._transcription.device import Device
from qgen._transcription.transcription import transcribe
from qgen.symbolic.calculus.lagrangians import Lagrangian
from qgen.symbolic.equations import device as equations

from .potential_forms import TIME, as_sympy


class DerivedTerm(NamedTuple):
    """coefficient * operator. The derivatives are by all controls, in order, as they are felt.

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
    felt = _felt_controls(device)
    controls = [*felt.values()]
    parameters = {
        sp.Symbol(name, real=True): float(v) for name, v in (problem.parameters or {}).items()
    }
    names = {each.name: each for each in parameters} | {u.name: each for u, each in felt.items()}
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


def _felt_controls(device: Device) -> dict[sp.Symbol, sp.Symbol]:
    lines = device.hamiltonian.lines or [None] * len(device.names)
    return {
        sp.Symbol(name, real=True): sp.Symbol(name + "_felt" * (line is not None), real=True)
        for name, line in zip(device.names, lines, strict=True)
    }


def device_equations(
    problem: Problem, lagrangian: Lagrangian, terms: tuple[DerivedTerm, ...]
) -> tuple[Any, tuple[Any, ...], dict[Any, Any]]:
    """The Lagrangian, the optimality conditions, and what their other symbols stand for."""
    device = transcribe(problem).as_device
    controls, jumps = _felt_controls(device), iter(device.system.jumps)
    running = equations.Running(equations.smoothness(lagrangian, [*controls]), TIME, {})
    running, values = _own_cost(problem, [*controls]) if problem.lagrangian else (running, {})
    collapse, felt = {}, [*controls.values()]
    for index, each in enumerate(problem.collapse):
        symbol = sp.Symbol(f"C_{index}", commutative=False)
        varying = () if isinstance(each.operator, np.ndarray) else next(jumps)
        used = {j for term in varying for j in term.coefficient.controls}
        collapse[symbol], values[symbol] = [felt[j] for j in sorted(used)], each.operator
    products = [(term.coefficient, term.operator) for term in terms]
    conditions = equations.optimality_equations(lagrangian, running, controls, products, collapse)
    return equations.lagrangian_equation(lagrangian, running), conditions, values


def _own_cost(
    problem: Problem, controls: list[sp.Symbol]
) -> tuple[equations.Running, dict[Any, Any]]:
    names = {u.name: u for u in controls} | {rate_name(u.name): equations.rate(u) for u in controls}
    values: dict[Any, Any] = {}
    operators, text = {}, str(problem.lagrangian)
    with definitions_of(problem):
        lowered, scope = lowered_lagrangian(vars(problem), transcribe(problem).space)
        tree = real_formula(text, scope)
        assert scope.operator is not None
        for name in (each for each in lowered.variables if each not in names):
            if isinstance(name, int):
                raise InputError("derive: write a device's `lagrangian` in expectation values")
            names[name] = sp.Symbol(name, real=True)
            operator = operators[names[name]] = sp.Symbol(f"O_{name}", commutative=False)
            values[operator] = scope.operator(name)
    for name in words_in(text) & scope.parameters.keys():
        names[name] = sp.Symbol(name, real=True)
        values[names[name]] = scope.parameters[name]
    return equations.Running(as_sympy(tree, names), TIME, operators), values
