"""One node's gradient and Hessian the plain SymPy way: in coordinates, through `lambdify`."""

from itertools import combinations_with_replacement
from typing import Any

import sympy as sp

import recompute
from casadi_peer import Chart


def lambdified(chart: Chart) -> Any:
    """A NumPy function of the three nodes' coordinates, for all nodes at once."""
    half, barrier = chart.size // 2, chart.problem.potentials[0]
    coordinates = sp.symbols(f"z:{3 * chart.size}", real=True)

    def ket(point: Any) -> list[Any]:
        entries: list[Any] = list(zip(point[:half], point[half:], strict=True))
        entries.insert(chart.pivot, (1, 0))
        return entries

    def inner(bra: Any, other: Any) -> tuple[Any, Any]:
        pairs = list(zip(bra, other, strict=True))
        return sum(a * c + b * d for (a, b), (c, d) in pairs), sum(
            a * d - b * c for (a, b), (c, d) in pairs
        )

    def fidelity(first: Any, second: Any) -> Any:
        re, im = inner(first, second)
        return (re**2 + im**2) / (inner(first, first)[0] * inner(second, second)[0])

    before, here, after = (ket(coordinates[i * chart.size :][: chart.size]) for i in range(3))
    (a, b), (c, d), (e, f) = inner(before, here), inner(here, after), inner(after, before)
    loop = ((a * c - b * d) * e - (a * d + b * c) * f) / sp.prod(
        inner(k, k)[0] for k in (before, here, after)
    )
    center = [(z.real, z.imag) for z in recompute.ket(chart.problem, barrier.center)]
    invariants = [fidelity(here, before), fidelity(here, after), loop, fidelity(here, center)]

    # Differentiating through the invariants by the chain rule keeps the set-up to seconds.
    symbols = behind, ahead, product, near = sp.symbols("F G B C", positive=True)
    angles = [sp.acos(sp.sqrt(each)) for each in (behind, ahead, near)]
    slopes = (angles[0] ** 2).diff(behind) * (angles[1] ** 2).diff(ahead)
    square = angles[0] ** 2 + angles[1] ** 2 + 2 * slopes * (product - behind * ahead)
    length = 2 - 2 * near if barrier.kind == "axial" else chart.scale * angles[2]
    action = chart.scale**2 * square / (2 * chart.step**3)
    action += (
        chart.step
        * barrier.strength
        / (1 + (length / barrier.radius) ** int(2 * barrier.sharpness))
    )

    values = dict(zip(symbols, invariants, strict=True))
    first = sp.Matrix([action.diff(s) for s in symbols])
    second, first = first.jacobian(symbols).xreplace(values), first.xreplace(values)
    jacobian = sp.Matrix(invariants).jacobian(coordinates)
    pulled = second * jacobian
    hessian = [
        jacobian[:, i].dot(pulled[:, j]) + first.dot(jacobian[:, i].diff(coordinates[j]))
        for i, j in combinations_with_replacement(range(len(coordinates)), 2)
    ]
    flat = sp.lambdify(coordinates, [*(jacobian.T * first), *hessian], cse=True, docstring_limit=0)

    def gradient_and_hessian(*arguments: Any) -> tuple[Any, Any]:
        entries = flat(*arguments)
        return entries[: len(coordinates)], entries[len(coordinates) :]

    return gradient_and_hessian
