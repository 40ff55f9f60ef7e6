"""The examples that have a Lagrangian of their own, typed out for CasADi and IPOPT."""

from typing import Any

import casadi as ca

import qgen

from casadi_peer import Chart, Ipopt, inner, logarithm


# A ket here is one real vector: the real parts, and then the imaginary ones.
def _halves(ket: Any) -> tuple[Any, Any]:
    return ket[: ket.numel() // 2], ket[ket.numel() // 2 :]


def _turned(ket: Any) -> Any:
    re, im = _halves(ket)
    return ca.vertcat(-im, re)


def _tangent(psi: Any, ket: Any) -> Any:
    return ket - ca.dot(psi, ket) * psi - ca.dot(_turned(psi), ket) * _turned(psi)


def _leakage(psi: Any) -> Any:
    return 100 * (psi[2] ** 2 + psi[5] ** 2) ** 2


def _anisotropic(psi: Any, v: Any, A: Any, t: float) -> Any:
    product = inner(_halves(psi), _halves(ca.DM([1, 0, -1] * 2) * A))
    return ca.sumsqr(A) / 2 + 5 * ca.sumsqr(ca.vertcat(*product)) + _leakage(psi)


def _drift(psi: Any, v: Any, A: Any, t: float) -> Any:
    levels = ca.DM([0, 2, 3] * 2)
    change = A + _turned(_tangent(psi, levels * v - ca.dot(psi, levels * psi) * v))
    own_velocity = v + _turned(_tangent(psi, levels * psi))
    return ca.sumsqr(change) / 2 + 2 * ca.sumsqr(own_velocity) + _leakage(psi)


def _timed(psi: Any, v: Any, A: Any, t: float) -> Any:
    spun = ca.DM([1, -1] * 2) * psi
    x, z, along_z = 2 * (psi[0] * psi[1] + psi[2] * psi[3]), ca.dot(psi, spun), 2 * ca.dot(spun, A)
    hill = 300 * ca.exp(-8 * ((x - 0.9) ** 2 + (z - 0.2) ** 2))
    return (1 + 4 * t) * (4 * ca.sumsqr(A) + 3 * along_z**2) / 2 + hill


LAGRANGIANS = {"own-anisotropic": _anisotropic, "own-drift": _drift, "own-timed": _timed}


class OwnIpopt(Ipopt):
    """For one of those, with its nodes unrolled."""

    def __init__(self, name: str, problem: qgen.Problem, path: Any) -> None:
        chart, last = Chart(problem, path), problem.steps
        points, h = chart.coordinates(path), chart.step
        unknowns = ca.SX.sym("z", chart.size, last - 1)
        ghosts = chart.ghost(problem.start, -1), chart.ghost(problem.end, 1)
        nodes = ca.horzcat(ghosts[0], points[0], unknowns, points[-1], ghosts[1])
        kets, action = [chart.ket(nodes[:, k]) for k in range(last + 3)], 0
        for k in range(last + 1):
            before, here, after = kets[k : k + 3]
            arriving, leaving = -logarithm(here, before) / h, logarithm(here, after) / h
            acceleration = (1 if 0 < k < last else 2) * (leaving - arriving) / h
            for v in [arriving] * (k > 0) + [leaving] * (k < last):
                action += h / 2 * LAGRANGIANS[name](ca.vertcat(*here), v, acceleration, k * h)
        self._set_up(unknowns, ca.cse(action), points)
