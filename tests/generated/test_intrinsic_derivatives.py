"""The compiled residual and Jacobian against differences of an 80-digit action."""

from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest

import qgen
from qgen._solve.intrinsic import IntrinsicSolver
from qgen._transcription.transcription import transcribe

import precise
from random_problems import random_hermitian, random_ket

STEPS = 10


def crowded_problem(n, random):
    """Every kind of term at once."""
    start, end, *centers = (random_ket(random, n + 1) for _ in range(7))
    push = random_ket(random, n + 1)
    shape = {"strength": 40, "radius": 0.9}
    return qgen.Problem(
        space="projective",
        duration=1,
        steps=STEPS,
        tension=30,
        start=qgen.Boundary(start, push - np.vdot(start, push) * start),
        end=qgen.Boundary(end, weight=7),
        waypoints=[qgen.Waypoint(0.3, centers[4], weight=3)],
        potentials=[
            qgen.Point(centers[0], sharpness=1, **shape),
            qgen.Cover(centers[1:3], sharpness=2.5, **shape),
            qgen.Bump(centers[0], strength=3, radius=1.5, sharpness=1),
            qgen.Axial(centers[3], sharpness=3, **shape),
            qgen.Subspace(levels=range(1, min(n, 2) + 1), **shape),
            qgen.Expression(
                "a * sin(A * p0) + p1**2 + t * im(rho[0,1]) * abs(psi[0] + 2i*psi[1])**2",
                {"a": 5},
                {"A": random_hermitian(random, n + 1)},
            ),
        ],
    )


def paths(problem, random):
    start, levels = problem.start.state, problem.n + 1

    def walk(stride):
        path = [start]
        for _ in range(STEPS):
            ket = path[-1] + stride * random_ket(random, levels)
            path.append(ket / np.linalg.norm(ket) * np.exp(1j * random.normal()))
        return np.array(path)

    center = problem.potentials[0].center
    singular = np.array(
        [start, *((1 - t) * start + t * center for t in np.linspace(0, 1, 10) ** 0.5)]
    )
    singular[7:] = center
    return {
        "long steps": walk(0.6),
        "short steps": walk(0.05),
        "at the series' limit": walk(0.2),
        "1e-9 apart": walk(1e-9),
        "at rest": walk(0),
        "on a centre": singular / np.linalg.norm(singular, axis=1, keepdims=True),
    }


def check(problem, path, random):
    value, gradient, band, frames = IntrinsicSolver(transcribe(problem)).planner.linearise(path)
    size = gradient.shape[1]
    upper = np.zeros((gradient.size, gradient.size + 2 * size))
    for node, panel in enumerate(band):
        upper[node * size : (node + 1) * size, node * size : (node + 3) * size] = panel
    upper = np.triu(upper[:, : gradient.size])
    hessian = upper + np.triu(upper, 1).T
    assert np.allclose(frames.conj() @ frames.swapaxes(1, 2), np.eye(problem.n + 1), atol=1e-14)

    def formula(ket, t):
        matrix = problem.potentials[-1].observables["A"].astype(object)
        expectation = precise.inner(ket, matrix @ ket).real
        coherent = t * (ket[0] * mp.conj(ket[1])).imag * abs(ket[0] + 2j * ket[1]) ** 2
        return 5 * mp.sin(expectation * abs(ket[0]) ** 2) + abs(ket[1]) ** 4 + coherent

    for _ in range(2):
        first, second = random.normal(size=(2, *gradient.shape))
        first[0] = second[0] = 0
        moves = [np.einsum("ka,kai->ki", d.view(complex), frames[:, 1:]) for d in (first, second)]

        def along(s, t, moves=moves):
            rows = zip(frames[:, 0], *moves, strict=True)
            kets = [
                precise.unit(precise.vector(k) + s * precise.vector(a) + t * precise.vector(b))
                for k, a, b in rows
            ]
            return precise.action(problem, kets, formula)

        exact = precise.derivatives(along)
        assert value == pytest.approx(exact[0], rel=1e-12)
        assert np.vdot(gradient, first) == pytest.approx(
            exact[1], abs=1e-12 * np.abs(gradient).sum()
        )
        mixed = first.ravel() @ hessian @ second.ravel()
        assert mixed == pytest.approx(exact[2], abs=1e-12 * np.linalg.norm(hessian))


@pytest.mark.parametrize("n", [1, 2, 3, 7])
def test_residual_and_jacobian(n):
    random = np.random.default_rng(n)
    problem = crowded_problem(n, random)
    for path in paths(problem, random).values():
        check(problem, path, random)


def test_free_ends():
    random = np.random.default_rng(0)
    problem = crowded_problem(2, random)
    free = replace(
        problem,
        start=qgen.Boundary(problem.start.state, "free"),
        end=qgen.Boundary(problem.end.state, "free", 7),
    )
    check(free, paths(free, random)["long steps"], random)
