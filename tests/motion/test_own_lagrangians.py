"""The continuous equation, the march and shooting all follow a user's Lagrangian."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import qgen

import own_lagrangians as own
from support import case, infidelity, qubit

# It has the symmetry of H, which is diagonal. It is quartic in A, and odd in v.
SYMMETRIC = (
    "abs(A)**2/2 + abs(braket(psi, H, A))**2 + abs(A + i*tangent(H*v))**4/300"
    " + 3*im(braket(psi, H, v)) + abs(v)**2 * H"
)
PUSH = {"acceleration": [0, 1, 1j], "jerk": [0, 2j, -1]}


def symmetric(**changes):
    fields = {"space": "projective", "duration": 1.2, "lagrangian": SYMMETRIC, "tension": 0.7}
    ends = {"start": qgen.Boundary([1, 0, 0], [0, 0.5, 0.8j]), "end": [1, 2j, -1]}
    others = {"operators": {"H": np.diag([0, 1, 2.5])}, "potentials": "9 * p2**2"}
    return qgen.Problem(**fields | ends | others | changes)


def test_the_equation_keeps_the_energy_and_the_symmetrys_momentum():
    motion = qgen.integrate(symmetric(), **PUSH)
    assert np.ptp(motion.energy) < 1e-10
    assert np.ptp(motion.momentum("n")) < 1e-10
    assert np.ptp(motion.momentum("a + adag")) > 0.1


def test_the_march_keeps_that_momentum_and_tends_to_the_equation():
    exact = qgen.integrate(symmetric(), **PUSH)
    marches = [qgen.march(symmetric(steps=steps), **PUSH) for steps in (100, 200)]
    misses = [np.sqrt(infidelity(each.states[-1], exact.states[-1])) for each in marches]
    assert misses[0] / misses[1] == pytest.approx(4, rel=0.1)
    assert np.ptp(marches[0].momentum("n")) < 1e-7
    assert marches[1].momentum("n")[0] == pytest.approx(exact.momentum("n")[0], rel=1e-3)


@pytest.mark.parametrize("name", ["own-anisotropic", "own-drift", "own-timed"])
def test_the_march_retraces_a_plan(name):
    result = qgen.solve(replace(case(name), steps=30))
    assert (
        infidelity(qgen.march(result.problem, nodes=result.states[:4]).states, result.states)
        < 1e-14
    )


def extrapolated(problem):
    coarse = qgen.solve(replace(problem, steps=500))
    fine = qgen.solve(replace(problem, steps=1000), guess=coarse)
    return (4 * fine.action - coarse.action) / 3


@pytest.mark.parametrize(
    "make",
    [
        lambda: case("own-timed"),
        lambda: case("terminal-cost"),
        lambda: replace(case("free-duration"), speed_limit=9),
        lambda: symmetric(end=qgen.Boundary([1, 2j, -1], "free", weight=30)),
        pytest.param(lambda: case("own-drift"), marks=pytest.mark.slow),
    ],
    ids=["timed", "terminal cost", "free duration", "free end", "drift"],
)
def test_shooting_finds_the_grids_limit(make):
    assert qgen.shoot(make()).action == pytest.approx(extrapolated(make()), rel=2e-9)


def test_a_path_along_the_speed_limit_is_not_shot():
    with pytest.raises(qgen.InputError, match="speed_limit: the path runs along it"):
        qgen.shoot(case("speed-limit"))


def test_the_default_written_out_is_the_default():
    plain = qubit(tension=2, potentials=qgen.Point([1, 0, 0], strength=9, radius=0.6))
    y = [0.6, -0.8, 0, 0, 0, 1, 0.2, 1.4, 0.3, 0.26, 1.32, 2]
    for text in ("abs(A)**2/2", "(A[0]**2 + A[1]**2 + A[2]**2)/2"):
        stated = replace(plain, lagrangian=text)
        assert qgen.kernels(stated).ode(0, y) == pytest.approx(qgen.kernels(plain).ode(0, y), 1e-12)
        assert qgen.solve(stated).action == pytest.approx(qgen.solve(plain).action, rel=1e-12)


def test_both_forms_of_the_equation_agree_on_the_sphere():
    problem = own.random_problem(
        np.random.default_rng(0),
        "bloch",
        1,
        own.random_lagrangian(np.random.default_rng(0), "bloch"),
    )
    n, v = problem.start.state, problem.start.velocity
    ket = qgen.solve(problem, 1).states[0]
    lift = np.tensordot(v, own.recompute.PAULI, 1) @ ket / 2
    starts = np.concatenate([n, v, -(v @ v) * n, -(v @ v) * v]), np.r_[ket, lift, np.zeros(4)]
    vector, kets = (
        solve_ivp(qgen.kernels(problem).ode, (0, 1), y, rtol=1e-11, atol=1e-12).y[:, -1]
        for y in starts
    )
    assert vector[:3] == pytest.approx(
        np.vecdot(kets[:2], own.recompute.PAULI @ kets[:2]), abs=1e-8
    )


def test_a_singular_hessian_is_named():
    with pytest.raises(qgen.SolveError, match="Hessian by A is singular"):
        qgen.integrate(qubit(lagrangian="abs(A)**4"))
