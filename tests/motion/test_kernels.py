"""`qgen.kernels`, against differences of an action that shares no formula with it."""

from dataclasses import replace

import numpy as np
import pytest
import qutip
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import spsolve

import qgen

import recompute
from support import case, qubit

TIMED = qgen.Expression("5 * t * re(rho[0,1])")
PROBLEMS = [
    replace(case("qubit-moving-obstacle"), duration=1.3, steps=12, tension=7),
    replace(
        case("cp2-point"),
        duration=0.7,
        steps=10,
        waypoints=[qgen.Waypoint(0.21, [1, 0.3, 0.4j]), qgen.Waypoint(0.49, [1, 1, 1], 3)],
        end=qgen.Boundary([0.3, 1, 0], "free", 20),
        potentials=TIMED,
    ),
]


def unit(kets):
    return kets / np.linalg.norm(kets, axis=-1, keepdims=True)


def free_nodes(problem):
    fixed = [node for node, stop in recompute.stops(problem) if stop.weight is None]
    return ~np.isin(np.arange(problem.steps + 1), fixed)[:, None]


def rough_path(problem, size=0.03):
    """Near a solution, with any phases."""
    random, path = np.random.default_rng(0), qgen.solve(problem).states
    noise = random.normal(size=(*path.shape, 2)) @ [size, 1j * size]
    return unit(path + noise * free_nodes(problem)) * np.exp(
        1j * random.normal(size=(len(path), 1))
    )


@pytest.mark.parametrize("problem", PROBLEMS)
def test_action_residual_and_jacobian(problem):
    compiled, path = qgen.kernels(problem), rough_path(problem)
    frames, residual = compiled.frames(path), compiled.residual(path)
    gram = np.einsum("kai,kbi->kab", frames.conj(), frames).real
    assert np.abs(gram - np.eye(2 * problem.n)).max() < 1e-14
    assert np.abs(np.vecdot(path[:, None], frames)).max() < 1e-14
    assert not (residual * ~free_nodes(problem)).any()

    x = np.random.default_rng(1).normal(size=frames.shape[:2]) * free_nodes(problem)
    delta, offsets = np.einsum("ka,kai->ki", x, frames), 1e-3 * np.arange(-3, 4)
    actions = [recompute.intrinsic_action(problem, unit(path + s * delta)) for s in offsets]
    series = np.polynomial.polynomial.polyfit(offsets, actions, 6)
    jacobian = compiled.jacobian(path)
    assert compiled.action(path) == pytest.approx(series[0], rel=1e-12)
    assert np.vdot(residual, delta).real == pytest.approx(series[1], rel=1e-9)
    assert x.ravel() @ jacobian @ x.ravel() == pytest.approx(2 * series[2], rel=1e-8)
    assert abs(jacobian - jacobian.T).max() == 0


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_newton_step_of_ones_own_converges_quadratically(problem):
    compiled, path = qgen.kernels(problem), rough_path(problem, 1e-3)
    for _ in range(4):
        frames = compiled.frames(path)
        gradient = np.vecdot(frames, compiled.residual(path)[:, None]).real
        step = spsolve(compiled.jacobian(path), -gradient.ravel()).reshape(gradient.shape)
        path = unit(path + np.einsum("ka,kai->ki", step, frames))
    assert np.abs(compiled.residual(path)).max() < 1e-9
    assert compiled.action(path) == pytest.approx(qgen.solve(problem).action, rel=1e-12)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_potential_and_its_gradient_in_the_spaces_metric(problem):
    compiled, kets, times = qgen.kernels(problem), rough_path(problem), recompute.grid(problem)
    assert compiled.potential(kets, times) == pytest.approx(
        recompute.potential(problem, kets, times)
    )
    assert compiled.potential(3 * kets[2], 0.5) == pytest.approx(compiled.potential(kets, 0.5)[2])
    assert compiled.potential([qutip.Qobj(ket) for ket in kets]) == pytest.approx(
        compiled.potential(kets)
    )
    delta = compiled.frames(kets)[:, 1]
    after, before = (
        recompute.potential(problem, unit(kets + s * delta), times) for s in (1e-6, -1e-6)
    )
    slopes = (
        recompute.scale(problem) ** 2
        * np.vecdot(compiled.potential_gradient(kets, times), delta).real
    )
    assert slopes == pytest.approx((after - before) / 2e-6, abs=1e-6)


def test_the_ode_in_each_form_obeys_the_stated_equation():
    problem = replace(
        PROBLEMS[0], duration=20e-9, tension=1e16, potentials=qgen.Expression("1e39 * t * z")
    )
    ode, size = qgen.kernels(problem).ode, problem.duration ** -np.arange(4.0)[:, None]
    options = {"t_span": (0, problem.duration), "method": "DOP853", "rtol": 1e-12}
    kets = (np.array([[1, 1], [0, 0], [0.5, -0.5], [0.3j, -0.3j]]) / np.sqrt(2) * size).ravel()
    vectors = (np.array([[1, 0, 0], [0, 0, 0], [0, 0, 1], [0, -0.6, 0]]) * size).ravel()

    def stated(t, y):
        n, v, a, j = y.reshape(4, 3)
        pull = -2 * (v @ v) * a - 4 * (v @ a) * v + 1e16 * a - [0, 0, 1e39 * t]
        return np.concatenate([v, a, j, pull - (n @ pull + 4 * v @ j + 3 * a @ a) * n])

    def final(function, y, width):
        return solve_ivp(function, y0=y, atol=np.repeat(1e-13 * size, width), **options).y[:, -1]

    expected = final(stated, vectors, 3)[:3]
    assert final(ode, vectors, 3)[:3] == pytest.approx(expected, abs=1e-10)
    for ket in (final(ode, kets, 2)[:2], final(ode, kets.view(float), 4)[:4].copy().view(complex)):
        assert np.vecdot(ket, recompute.PAULI @ ket).real == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda k: k.action(np.ones((7, 2))), r"want a path of shape \(101, 2\)"),
        (lambda k: k.potential([[0, 0, 1]]), "want kets of 2 entries"),
        (lambda k: k.potential([[0, 0]]), "length zero"),
        (lambda k: k.potential([[np.nan, 0]]), "finite"),
        (lambda k: k.potential_gradient(np.ones((3, 2)), [1, 2]), "one for each state"),
        (lambda k: k.ode(0, np.ones(8)), "8 complex numbers"),
        (lambda k: qgen.kernels("plan.toml"), "a qgen.Problem"),
        (lambda k: qgen.kernels(case("hadamard")).action(np.ones((101, 2))), "want amplitudes"),
        (lambda k: qgen.kernels(case("hadamard")).residual(np.ones((101, 2))), "of a device"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(qgen.InputError, match=message):
        call(qgen.kernels(qubit()))
