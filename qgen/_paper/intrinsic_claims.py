"""The discrete equations on CP^n."""

from itertools import combinations, product
from typing import Any

import numpy as np
import sympy as sp

from qgen._arrays import normalised
from qgen._geometry import geodesics
from qgen._motion.shooting import shoot
from qgen._solve.plan import solve
from qgen.symbolic.calculus import lagrangians
from qgen.symbolic.equations import intrinsic
from qgen.symbolic.equations.statements import intrinsic_lagrangian
from qgen.symbolic.models import geometry

from . import printed, scenes
from .claims import OWN, Claims, Finding, without_tension

claim = Claims()
STEP = sp.Symbol("h", positive=True)
_TENSION = 0.7


def _kets(seed: int, count: int) -> Any:
    noise = np.random.default_rng(seed).normal(size=(count, 3, 2)) @ [1, 1j]
    return normalised(np.array([2, 2j, 1]) + noise / 2)


def _theta(here: Any, there: Any) -> list[float]:
    sigma = 1 - abs(np.vdot(here, there)) ** 2
    series = sigma < geometry.SERIES_LIMIT
    return list(intrinsic.theta_derivatives(series).run(sigma=sigma).values())


def _logarithm(here: Any, there: Any) -> Any:
    """As derived."""
    factor = intrinsic.logarithm().run(here_there=np.vdot(here, there), theta=_theta(here, there))
    return complex(*factor.values()) * geodesics.tangent_part(here, there)


def _node(kets: Any) -> dict[str, Any]:
    """The inputs of the middle node's term, in a kernel's units."""
    logs = [_logarithm(kets[1], kets[side]) for side in (0, 2)]
    lengths = (np.vdot(vector, vector).real for vector in (*logs, sum(logs)))
    names = (argument.name for argument in (*lagrangians.NODE, *lagrangians.CONSTANTS))
    return dict(zip(names, (*lengths, 0.5, 0.5, 1, 1, 1, _TENSION), strict=True))


def _probes(delta: Any, *kets: Any) -> Any:
    return np.array([np.vdot(delta, ket) for ket in kets]).view(float)


def _jet(kets: Any) -> list[float]:
    return list(lagrangians.node_jet("node", intrinsic_lagrangian()).run(**_node(kets)).values())


def _differences(kets: Any, deltas: Any) -> tuple[float, float]:
    """The first two derivatives of the middle node's term along the deltas, by differences."""
    offsets = 2e-3 * np.arange(-3, 4)
    moved = normalised(kets + offsets[:, None, None] * deltas)
    logs = geodesics.logarithm(moved[:, 1:2], moved[:, ::2])
    acceleration, edges = np.linalg.norm(logs.sum(axis=1), axis=1), np.linalg.norm(logs, axis=2)
    terms = (acceleration**2 + _TENSION * (edges**2).mean(axis=1)) / 2
    series = np.polynomial.polynomial.polyfit(offsets, terms, 6)
    return series[1], 2 * series[2]


@claim("eq:discrete_Lagrangian_projective", "the kinetic term |A|^2/(2h)", "It is h |A|^2/2")
def _() -> Finding:
    square = sp.Symbol("|A|^2")
    inner = {lagrangians.BEFORE: STEP / 2, lagrangians.AFTER: STEP / 2, lagrangians.STIFFNESS: 1}
    share = without_tension(intrinsic_lagrangian()).at_node()
    derived = share.subs({**inner, lagrangians.DIFFERENCE: square})
    return Finding(printed.kinetic_term(square, STEP) - derived, STEP * square / 2 - derived)


@claim("subsec:VI_projective", "the logarithm", "First turn psi_j so that <psi_k|psi_j> > 0")
def _() -> Finding:
    here, there = _kets(0, 2)
    there, derived = 1j * there, _logarithm(here, there)
    aligned = there * geodesics.phase(np.vdot(there, here))
    return Finding(*(printed.logarithm(here, ket) - derived for ket in (there, aligned)))


@claim("subsec:VI_projective", "A_k is a difference of logarithms", "It is their sum")
def _() -> Finding:
    here, other = _kets(1, 2)
    velocity = normalised(geodesics.tangent_part(here, other))
    logs = [_logarithm(here, geodesics.exponential(here, t * velocity)) for t in (0.1, -0.1)]
    return Finding(printed.acceleration_from_logarithms(logs[0], logs[1], 0.1), sum(logs) / 0.1**2)


@claim("eq:DEL2", "on CP^n the derived residual is the action's gradient")
def _() -> Finding:
    kets = _kets(2, 3)
    deltas = geodesics.tangent_part(kets, _kets(3, 3)[:, ::-1])
    here, slope = kets[1], 0.0
    difference = _logarithm(here, kets[0]) + _logarithm(here, kets[2])
    jet = _jet(kets)
    for side in (0, 2):
        there = kets[side]
        factors = intrinsic.residual().run(
            here_there=np.vdot(here, there),
            there_difference=np.vdot(there, difference),
            theta=_theta(here, there),
            by_edge=jet[1 + side // 2],
            by_difference=jet[3],
        )
        probes = [_probes(deltas[1], there, difference), _probes(deltas[side], here, difference)]
        slope += np.ravel(probes) @ list(factors.values())
    return Finding(slope - _differences(kets, deltas)[0])


@claim(OWN, "on CP^n the derived Jacobian is the action's Hessian")
def _() -> Finding:
    kets = _kets(2, 3)
    deltas = geodesics.tangent_part(kets, _kets(3, 3)[:, ::-1])
    pairs, names = list(combinations(range(3), 2)), intrinsic.NODES
    brackets = {f"{names[i]}_{names[j]}": np.vdot(kets[i], kets[j]) for i, j in pairs}
    thetas = {"prev_theta": _theta(kets[1], kets[0]), "next_theta": _theta(kets[1], kets[2])}
    entry = intrinsic.jacobian().run(**brackets, **thetas, jet=_jet(kets))
    probes = np.concatenate([_probes(deltas[i], *np.delete(kets, i, axis=0)) for i in range(3)])
    curvature = sum(
        entry[f"by_identity[{i}]"] * np.vdot(deltas[i], deltas[i]).real for i in range(3)
    )
    for a, b in product(range(12), repeat=2):
        (i, row), (j, column) = sorted([divmod(a, 4), divmod(b, 4)])
        curvature += probes[a] * probes[b] * entry[f"block_{names[i]}_{names[j]}[{row}, {column}]"]
    for index, (i, j) in enumerate(pairs):
        factors = [entry[f"by_overlap[{index}, {part}]"] for part in (0, 1)]
        curvature += 2 * _probes(deltas[i], deltas[j]) @ factors
    return Finding(curvature - _differences(kets, deltas)[1], tolerance=1e-8)


@claim(OWN, "the compiled integrator tends to the compiled equation's solution")
def _() -> Finding:
    coarse, fine = (solve(scenes.cap(steps=steps)).action for steps in (200, 400))
    return Finding((4 * fine - coarse) / 3 - (shoot(scenes.cap()).action or 0), tolerance=1e-7)
