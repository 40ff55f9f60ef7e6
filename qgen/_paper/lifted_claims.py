"""The discrete equations on the group, measured on the lifted solution of the paper's example."""

from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np

from qgen._geometry import geodesics
from qgen._geometry.bloch import SPIN, bloch_vectors
from qgen._geometry.unitaries import adjoint, cayley_generators, propagators
from qgen._solve.plan import solve
from qgen._transcription import landscape
from qgen._transcription.transcription import transcribe
from qgen.symbolic.calculus.words import words
from qgen.symbolic.equations import lifted

from . import printed, scenes
from .claims import Claims, Finding

claim = Claims()
IDENTITY = np.eye(2)
BALANCE = "With p_k = (mu_{k+1} - mu_k)/h and lambda_k = (I + h Xi_k/2) p_k (I - h Xi_k/2), it is "


class Lift(NamedTuple):
    """Index k of each array is the paper's k. Entries that do not exist are NaN."""

    step: float
    unitaries: Any
    turns: Any
    xi: Any
    mu: Any
    p: Any
    force: Any
    points: Any


def _components(generators: Any) -> Any:
    """omega, for -i omega . sigma / 2."""
    return (1j * np.einsum("aij,...ji->...a", SPIN, generators)).real


@cache
def _lift() -> Lift:
    problem = scenes.cap(method="lifted")
    result: Any = solve(problem)
    step, unitaries, missing = (
        problem.duration / problem.steps,
        result.unitaries,
        np.full((1, 2, 2), np.nan),
    )
    turns = adjoint(unitaries[:-1]) @ unitaries[1:]
    xi = cayley_generators(turns) / step
    mu = np.concatenate([missing, np.diff(xi, axis=0) / step])
    p = np.concatenate([np.diff(mu, axis=0) / step, missing])

    def slope(generator: Any) -> Any:
        """Of V, as every unitary turns about a body axis."""
        offsets = 1e-3 * np.arange(-3, 4)
        moved = [unitaries @ propagators(generator, t) @ result.states[0] for t in offsets]
        heights = [landscape.potential(transcribe(problem), kets) for kets in moved]
        return np.polynomial.polynomial.polyfit(offsets, np.array(heights), 6)[1]

    force = sum(slope(spin / 2)[:, None, None] * (-0.5j * spin) for spin in SPIN)
    return Lift(step, unitaries, turns, xi, mu, p, force, result.bloch_vectors)


def _derived(momentum: Any, lift: Lift) -> Any:
    half = lift.step * lift.xi / 2
    letters = {lifted.P: lift.p, lifted.PLUS: IDENTITY + half, lifted.MINUS: IDENTITY - half}
    return sum(float(c) * reduce(np.matmul, [letters[f] for f in w]) for c, w in words(momentum))


def _balance() -> Finding:
    lift, momenta = _lift(), lifted.momenta()
    inner = range(2, len(lift.xi) - 1)
    as_printed = [
        printed.discrete_balance(
            lift.turns[k - 1 : k + 1], lift.mu[k - 1 : k + 2], lift.force[k], lift.step
        )
        for k in inner
    ]
    leaving, arriving = _derived(momenta.leaving, lift), _derived(momenta.arriving, lift)
    derived = leaving[2:-1] - arriving[1:-2] + lift.step * lift.force[2:-2]
    stated = adjoint(lift.turns) @ leaving @ lift.turns - arriving
    return Finding(as_printed, np.concatenate([derived, stated[1:-1]]), tolerance=1e-7)


claim(
    "eq:DEL_Ad",
    "the lifted DEL equations, and their general and SU(2) forms",
    BALANCE + "lambda_k - W_{k-1}^-1 lambda_{k-1} W_{k-1} + h F_k = 0, with F_k left-trivialised",
)(_balance)


def _axial_drift(generators: Any) -> float:
    return float(np.ptp(_components(generators[1:-1])[:, 2]))


def _corrected_drift(lift: Lift) -> float:
    leaving = _derived(lifted.momenta().leaving, lift)
    return _axial_drift(lift.unitaries[:-1] @ leaving @ adjoint(lift.unitaries[:-1]))


@claim(
    "eq:discrete_momentum", "the conserved momentum", "It is U_k lambda_k U_k^H, along the symmetry"
)
def _() -> Finding:
    lift = _lift()
    as_printed = printed.discrete_momentum(np.roll(lift.turns, 1, axis=0), lift.mu)
    return Finding(_axial_drift(as_printed), _corrected_drift(lift), tolerance=1e-7)


@claim("sec:qubit_LGVI", "J_z = mu_k . e_z is conserved", "It is the z part of U_k lambda_k U_k^H")
def _() -> Finding:
    lift = _lift()
    drift = np.ptp(printed.qubit_momentum(_components(lift.mu[1:])))
    return Finding(drift, _corrected_drift(lift), tolerance=1e-7)


@claim("sec:qubit_LGVI", "n_{k+1} = R(omega_k) n_k", "It holds for the lab frame's omega_k")
def _() -> Finding:
    lift = _lift()
    kets = lift.unitaries[:-1] @ transcribe(scenes.cap()).start.ket
    lab_turns = lift.unitaries[:-1] @ lift.turns @ adjoint(lift.unitaries[:-1])
    moved = (bloch_vectors((turns @ kets[..., None])[..., 0]) for turns in (lift.turns, lab_turns))
    return Finding(*(points - lift.points[1:] for points in moved))


@claim(
    "eq:Ld_Xi",
    "the lifted Lagrangian equals the projective one",
    "Only for horizontal Xi, as h tends to 0; otherwise it is another problem",
    checks="paper",
)
def _() -> Finding:
    def gap(earlier: Any, later: Any, step: float = 1e-4) -> float:
        """Between the squared accelerations at the north pole, for omega = earlier + t later."""
        omegas = [np.array(earlier) + side * step / 2 * np.array(later) for side in (-1, 1)]
        before, after = (np.tensordot(omega, SPIN, 1) / 2 for omega in omegas)
        kets = [
            propagators(before, -step)[:, 0],
            propagators(after, step)[:, 0],
        ]
        difference = geodesics.logarithm(np.array([1 + 0j, 0]), np.array(kets)).sum(axis=0)
        return float(
            printed.lifted_squared_acceleration(later)
            - (2 * np.linalg.norm(difference) / step**2) ** 2
        )

    return Finding(gap([1, 0, 0], [0, 1, 1]), gap([1, 0, 0], [0.5, 1, 0]), tolerance=1e-6)
