"""The continuous equations on the group, and the Cayley map."""

from typing import Any

import sympy as sp

from qgen._geometry.bloch import SPIN
from qgen.symbolic.calculus.words import commutator, vary, words
from qgen.symbolic.equations import lifted
from qgen.symbolic.equations.propagators import STAGES, A, Z
from qgen.symbolic.equations.statements import lifted_lagrangian

from . import printed
from .claims import Claims, Finding, without_tension

claim = Claims()
STEP = lifted.STEP
PAULI = [sp.Matrix(matrix).applyfunc(sp.nsimplify) for matrix in SPIN]


def _schrodinger() -> sp.Expr:
    return lifted.schrodinger_equation(without_tension(lifted_lagrangian()))


def _vector(name: str) -> sp.Matrix:
    return sp.Matrix(sp.symbols(f"{name}1:4", real=True))


def _spin(vector: sp.Matrix) -> sp.Matrix:
    """omega . sigma / 2."""
    return (
        sum((entry * matrix for entry, matrix in zip(vector, PAULI, strict=True)), sp.zeros(2)) / 2
    )


def _cayley(matrix: sp.Matrix) -> sp.Matrix:
    def value(polynomial: sp.Expr, letters: dict[sp.Symbol, sp.Matrix]) -> sp.Matrix:
        identity = sp.eye(matrix.rows)
        terms = (c * sp.prod([letters[f] for f in word], identity) for c, word in words(polynomial))
        return sum(terms, 0 * identity)

    stage = STAGES["cayley"]
    return value(stage.value, {Z: value(stage.inverses[Z], {A: matrix}).inv()})


@claim("eq:continuous-balance", "the balance law with mu = xi'", "It holds with mu = xi''")
def _() -> Finding:
    xi, rate, second, third = lifted.XI_RATES
    derived = lifted.continuous_equation(without_tension(lifted_lagrangian()))
    return Finding(
        printed.balance(xi, rate, second) - derived, printed.balance(xi, second, third) - derived
    )


@claim(
    "eq:second-order-schrodinger",
    "the second-order Schrodinger equation",
    "It is H''' + i[H, H''] + i grad V = 0, and for V = 0 H'' + i[H, H'] is a constant",
)
def _() -> Finding:
    rates, derived = lifted.HAMILTONIAN_RATES, _schrodinger()
    as_printed = printed.schrodinger(*rates[:3])
    corrected = rates[3] + sp.I * commutator(rates[0], rates[2])
    integral = vary(as_printed, dict(zip(rates, rates[1:], strict=False)))  # noqa: RUF007
    return Finding(as_printed - derived, sp.Matrix([corrected - derived, integral - derived]))


@claim("after eq:continuous-balance", "xi = iH", "g' = -iHg gives xi = -i g^-1 H g")
def _() -> Finding:
    hamiltonian, g, xi = lifted.HAMILTONIAN_RATES[0], lifted.UNITARY, lifted.generator_rates()[0]
    return Finding(printed.generator(hamiltonian) - xi, -sp.I * g**-1 * hamiltonian * g - xi)


@claim("the general integrator", "the Cayley map is symmetric, and of second order")
def _() -> Finding:
    x = sp.Symbol("x")
    cayley = _cayley(sp.Matrix([x]))[0]
    error = sp.series(cayley - sp.exp(x), x, 0, 3).removeO()
    return Finding(sp.Matrix([cayley * cayley.subs(x, -x) - 1, error]))


@claim(
    "the general integrator",
    "the Cayley map stays in SU(n+1)",
    "Only for n = 1; otherwise it stays in U(n+1)",
)
def _() -> Finding:
    larger = _cayley(sp.I * sp.diag(1, 1, -2))
    qubit = _cayley(-sp.I * _spin(_vector("w")))
    return Finding(larger.det() - 1, sp.Matrix([qubit.det() - 1, *(larger.H * larger - sp.eye(3))]))


@claim(
    "the general integrator",
    "a_k is the second difference of xi",
    "That is the jerk; the acceleration is (xi_k - xi_{k-1})/h",
    checks="paper",
)
def _() -> Finding:
    value, rate, second = sp.symbols("xi xi' xi''")
    xi = [value + rate * k * STEP + second * (k * STEP) ** 2 / 2 for k in (-1, 0, 1)]
    forms = printed.acceleration_from_generators(xi[0], xi[1], xi[2], STEP), (xi[1] - xi[0]) / STEP
    return Finding(*(sp.limit(form, STEP, 0) - rate for form in forms))


def _nodes_in_each_equation(last: int) -> dict[int, int]:
    nodes, lagrangian = sp.symbols(f"g:{last + 1}"), sp.Function("L")
    action = sp.Add(*(lagrangian(*nodes[k - 1 : k + 2]) for k in range(1, last)))
    return {k: len(action.diff(node).free_symbols) for k, node in enumerate(nodes)}


@claim(
    "eq:DEL2",
    "the equations hold for k = 1 ... N-1",
    "All three terms exist for k = 2 ... N-2",
    checks="paper",
)
def _() -> Finding:
    counts = _nodes_in_each_equation(8)
    spans = (printed.equation_range(8), range(2, 7))
    return Finding(*(sp.Integer(sum(counts[k] != 5 for k in span)) for span in spans))


@claim(
    "the general integrator", "the flow is on G x G", "It maps four nodes to four", checks="paper"
)
def _() -> Finding:
    known = sp.Integer(_nodes_in_each_equation(8)[4] - 1)
    return Finding(printed.FLOW_NODES - known, 4 - known)


@claim(
    "after eq:Ld_Xi",
    "the inner product -Re tr(X^H Y)",
    "It needs a plus sign to be positive",
    checks="paper",
)
def _() -> Finding:
    generator = -sp.I * _spin(_vector("w"))
    square = sum(sp.re(entry) ** 2 + sp.im(entry) ** 2 for entry in generator)
    product = printed.algebra_product(generator, generator)
    return Finding(product - square, -product - square)


@claim("sec:qubit_LGVI", "su(2) has the dot and the cross product", checks="paper")
def _() -> Finding:
    first, second = _vector("w"), _vector("e")
    x, y, z = (-sp.I * _spin(vector) for vector in (first, second, first.cross(second)))
    return Finding(
        sp.Matrix([printed.qubit_algebra_product(x, y) - first.dot(second), *(x * y - y * x - z)])
    )


@claim(
    "sec:qubit_LGVI",
    "the small-step equation is of second order in omega",
    "It is omega''' - omega x omega'' + n x grad V = 0, for n' = omega x n",
)
def _() -> Finding:
    omega = [_vector(name) for name in ("w", "dw", "ddw", "dddw")]
    letters = dict(zip(lifted.HAMILTONIAN_RATES, map(_spin, omega), strict=True))
    terms: Any = (c * sp.prod([letters[f] for f in w]) for c, w in words(_schrodinger()))
    derived = sum(terms, sp.zeros(2))
    forms = (
        printed.small_step_limit(omega[0], omega[1], omega[2], 0),
        omega[3] - omega[0].cross(omega[2]),
    )
    return Finding(*(_spin(form) - derived for form in forms))
