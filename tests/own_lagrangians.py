"""Lagrangians as text and as Python, and their action from its definition in 80 digits."""

from typing import NamedTuple

import mpmath as mp
import numpy as np

import qgen

import precise
import recompute
from precise import inner, norm, vector
from random_problems import random_hermitian, random_ket


class Stated(NamedTuple):
    """`function` takes a `Motion`."""

    text: str
    function: object


class Motion:
    """What a Lagrangian may read. On the sphere v and A are real vectors."""

    def __init__(self, problem, psi, v, A, t):
        self.psi, self.t, self.operators = psi, t, problem.operators
        if problem.space == "bloch":
            v, A = (
                vector([2 * inner(psi, spin @ each).real for spin in recompute.PAULI])
                for each in (v, A)
            )
        self.v, self.A = v, A

    def H(self, ket):
        return np.asarray(self.operators["H"]) @ ket

    def K(self, ket):
        return np.asarray(self.operators["K"]) @ ket

    def tangent(self, ket):
        return ket - inner(self.psi, ket) * self.psi

    @property
    def energy(self):
        return inner(self.psi, self.H(self.psi)).real


# Each is convex in A. H is Hermitian, and K is not.
ANYWHERE = [
    Stated("abs(A)**4 / 500", lambda m: norm(m.A) ** 4 / 500),
    Stated("abs(A)**3 / 20", lambda m: norm(m.A) ** 3 / 20),
    Stated("abs(v)**2 * abs(A)**2 / 9", lambda m: (norm(m.v) * norm(m.A)) ** 2 / 9),
    Stated(
        "cos(3*t) * re(braket(v, A + v))", lambda m: mp.cos(3 * m.t) * inner(m.v, m.A + m.v).real
    ),
    Stated("exp(t*p0) * abs(A)**2", lambda m: mp.exp(m.t * abs(m.psi[0]) ** 2) * norm(m.A) ** 2),
    Stated("2**t * (1 + abs(A)**2)**0.75", lambda m: 2**m.t * (1 + norm(m.A) ** 2) ** 0.75),
    Stated("atan2(p0, 2 + t)", lambda m: mp.atan2(abs(m.psi[0]) ** 2, 2 + m.t)),
    Stated("H**2 * abs(v)**2", lambda m: (m.energy * norm(m.v)) ** 2),
    Stated(
        "sqrt(4 + abs(A - t*v)**2) * abs(psi[0] + 2i*psi[1])**2",
        lambda m: mp.sqrt(4 + norm(m.A - m.t * m.v) ** 2) * abs(m.psi[0] + 2j * m.psi[1]) ** 2,
    ),
]
ON_THE_SPHERE = [
    Stated("3*A[2]**2 + A[0]**4 / 90", lambda m: (3 * m.A[2] ** 2 + m.A[0] ** 4 / 90).real),
    Stated("v[1] * (1 + A[0]) + v[2]**3", lambda m: (m.v[1] * (1 + m.A[0]) + m.v[2] ** 3).real),
]
ON_KETS = [
    Stated("abs(braket(psi, K, A))**2", lambda m: abs(inner(m.psi, m.K(m.A))) ** 2),
    Stated("abs(K*A + psi)**2 / 3", lambda m: norm(m.K(m.A) + m.psi) ** 2 / 3),
    Stated("im(braket(v, H*K, psi))**3 / 9", lambda m: inner(m.v, m.H(m.K(m.psi))).imag ** 3 / 9),
    Stated("im(braket(v, A))", lambda m: inner(m.v, m.A).imag),
    Stated("abs(A[1])**2 * im(rho[0,1])**2", lambda m: abs(m.A[1] * _coherence(m).imag) ** 2),
    Stated(
        "abs(A + i*tangent((H - expect(H))*v))**4 / 900",
        lambda m: norm(m.A + 1j * m.tangent(m.H(m.v) - m.energy * m.v)) ** 4 / 900,
    ),
]


def _coherence(motion):
    return motion.psi[0] * mp.conj(motion.psi[1])


def summed(parts):
    text = " + ".join(["abs(A)**2 / 2", *(part.text for part in parts)])
    return Stated(text, lambda m: norm(m.A) ** 2 / 2 + mp.fsum(p.function(m) for p in parts))


def random_lagrangian(random, space, count=3):
    parts = ANYWHERE + (ON_THE_SPHERE if space == "bloch" else ON_KETS)
    return summed([parts[index] for index in random.permutation(len(parts))[:count]])


def random_problem(random, space, n, stated, free=(), **changes):
    """Its ends move, unless they are among the `free` ones."""
    levels, ends = n + 1, {}
    for name in ("start", "end"):
        state, push = (
            random.normal(size=3) if space == "bloch" else random_ket(random, levels)
            for _ in range(2)
        )
        state = state / np.linalg.norm(state)
        velocity = "free" if name in free else push - np.vdot(state, push) * state
        ends[name] = qgen.Boundary(state, velocity)
    operators = {"H": random_hermitian(random, levels)}
    operators["K"] = np.array([random_ket(random, levels) for _ in range(levels)])
    fields = {"space": space, "duration": 1.3, "steps": 6, "operators": operators, **ends}
    return qgen.Problem(lagrangian=stated.text, **fields | changes)


def action(problem, stated, kets):
    """With the tension, and with potentials that are no formulas."""
    step, last = mp.mpf(problem.duration) / problem.steps, problem.steps
    onward = [precise.log(kets[k], kets[k + 1]) / step for k in range(last)]
    arriving = [None, *(-precise.log(kets[k], kets[k - 1]) / step for k in range(1, last + 1))]

    def given(end, node):
        turn = inner(precise.unit(recompute.ket(problem, end.state)), kets[node])
        return vector(recompute.velocity(problem, end)) * turn

    def density(node, v):
        def at(A):
            return stated.function(Motion(problem, kets[node], v, A, node * step))

        end = {0: problem.start, last: problem.end}.get(node)
        if end is None:
            own = at((onward[node] - arriving[node]) / step)
        elif isinstance(end.velocity, str):
            own = _least(at, kets[node])
        else:
            own = at((2 if node else -2) * (given(end, node) - v) / step)
        potentials = (
            precise.potential(problem, p, kets[node], 0, None) for p in problem.potentials
        )
        tension = problem.tension * (recompute.scale(problem) * norm(v)) ** 2 / 2
        return own + tension + mp.fsum(potentials)

    sides = (density(k, onward[k]) + density(k + 1, arriving[k + 1]) for k in range(last))
    return step / 2 * mp.fsum(sides)


def _least(function, ket):
    """Over the tangent space, by Newton's method on differences."""
    columns = [vector(row) for row in np.delete(np.eye(len(ket)), np.abs(ket).argmax(), axis=0)]
    basis = [turn * (each - inner(ket, each) * ket) for each in columns for turn in (1, 1j)]
    point, e = 0 * ket, mp.mpf(10) ** -25
    for _ in range(40):
        here, ahead = function(point), [function(point + e * b) for b in basis]
        slopes = [
            (f - function(point - e * b)) / (2 * e) for f, b in zip(ahead, basis, strict=True)
        ]
        if mp.norm(slopes) < 1e-35:
            return here
        hessian = [
            [
                function(point + e * (a + b)) - f - g + here
                for b, g in zip(basis, ahead, strict=True)
            ]
            for a, f in zip(basis, ahead, strict=True)
        ]
        move = mp.lu_solve(mp.matrix(hessian) / e**2, slopes)
        point = point - sum(x * b for x, b in zip(move, basis, strict=True))
    raise AssertionError("no minimum was found")
