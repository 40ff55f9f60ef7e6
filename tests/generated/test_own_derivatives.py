"""The residual and Jacobian of seeded random Lagrangians, against an 80-digit action."""

from dataclasses import replace

import numpy as np
import pytest

import qgen

import own_lagrangians as own
import precise
from random_problems import random_ket
from support import with_slow

# The space, n, and the ends whose velocity is free.
SETTINGS = [
    ("bloch", 1, ()),
    ("projective", 2, ("end",)),
    ("projective", 3, ()),
    ("bloch", 1, ("start", "end")),
    ("projective", 1, ("start",)),
    ("projective", 7, ()),
]


def assert_derivatives(problem, stated, path, random):
    kernels = qgen.kernels(problem)
    frames = kernels.frames(path)
    moves = random.normal(size=(2, *frames.shape[:2]))
    moves[:, [0, -1]] = 0
    first, second = np.einsum("mka,kai->mki", moves, frames)

    def action(s, t):
        kets = (
            precise.unit(k) + s * a + t * b for k, a, b in zip(path, first, second, strict=True)
        )
        return own.action(problem, stated, [precise.unit(ket) for ket in kets])

    value, slope, curvature = precise.derivatives(action)
    assert kernels.action(path) == pytest.approx(value, rel=1e-11)
    assert np.vdot(kernels.residual(path), first).real == pytest.approx(slope, rel=1e-9)
    mixed = moves[0].ravel() @ kernels.jacobian(path) @ moves[1].ravel()
    assert mixed == pytest.approx(curvature, rel=1e-8)


def check(random, space, n, stated, free):
    hill = qgen.Point([1, 0, 1] if space == "bloch" else np.ones(n + 1), strength=9, radius=0.8)
    problem = own.random_problem(random, space, n, stated, free, tension=2, potentials=hill)
    for stride in (0.05, 0.4):
        path = qgen.solve(replace(problem, lagrangian=None), 1).states
        bent = path + stride * np.array([random_ket(random, n + 1) for _ in path])
        path[1:-1] = (bent / np.linalg.norm(bent, axis=1)[:, None])[1:-1]
        assert_derivatives(problem, stated, path * np.exp(1j * np.arange(7))[:, None], random)


@pytest.mark.parametrize("seed", with_slow(range(12), *range(4, 12)))
def test_a_random_lagrangian(seed):
    random, (space, n, free) = np.random.default_rng(seed), SETTINGS[seed % len(SETTINGS)]
    check(random, space, n, own.random_lagrangian(random, space), free)


@pytest.mark.parametrize(
    ("space", "n", "parts"),
    [
        ("bloch", 1, own.ANYWHERE[:3]),
        pytest.param("bloch", 1, own.ANYWHERE + own.ON_THE_SPHERE, marks=pytest.mark.slow),
        pytest.param("projective", 2, own.ON_KETS[:5], marks=pytest.mark.slow),
    ],
    ids=["isotropic", "all on the sphere", "all on kets"],
)
def test_chosen_terms(space, n, parts):
    check(np.random.default_rng(0), space, n, own.summed(parts), ("end",))
