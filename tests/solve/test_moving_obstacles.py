from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

import qgen

import recompute
from support import case, qubit

t = sp.Symbol("t")
SHAPE = {"strength": 300, "radius": 0.3}


def sampled_approach(trajectory, center, fine=200):
    """The least distance and its time, on a replay with many points in each step."""
    problem = trajectory.problem
    within = np.linspace(0, trajectory.times[1], fine)
    turns = expm(-1j * within[:, None, None] * trajectory.hamiltonians[:, None])
    kets = (turns @ trajectory.states[:-1, None, :, None]).reshape(-1, problem.n + 1)
    times = (trajectory.times[:-1, None] + within).ravel()
    gaps = recompute.scale(problem) * recompute.center_angles(problem, center, kets, times)
    return gaps.min(), times[gaps.argmin()]


def qutrit(**changes):
    center = ["cos(t / 8e-9)", "exp(i * t / 5e-9) * sin(t / 8e-9)", "0.1 + 0.2i"]
    obstacle = qgen.Bump(center, strength=75, radius=0.5)
    fields = {"start": [0, 1, 0.2], "end": [1, 0, 0.1j], "potentials": obstacle, **changes}
    return qgen.Problem(space="projective", duration=20e-9, steps=40, **fields)


@pytest.mark.parametrize("problem", [replace(case("qubit-moving-obstacle"), steps=20), qutrit()])
def test_the_action_and_the_closest_approach_follow_the_centre(problem):
    result = qgen.solve(problem)
    assert result.action == pytest.approx(
        recompute.intrinsic_action(problem, result.states), rel=1e-10
    )
    distance, time = sampled_approach(result, problem.potentials[0].center)
    assert result.approaches[0].distance == pytest.approx(distance, abs=1e-6)
    assert result.approaches[0].time == pytest.approx(time, abs=1e-3 * problem.duration)


def test_a_centre_that_flies_past_between_two_nodes_is_reported():
    comet = qgen.Point([1, "60 * (t - 0.55)", 0.02], strength=0, radius=0.1)
    result = qgen.solve(qubit(start=[1, 0, 0], end=[1, 0, 0], steps=10, potentials=comet))
    assert result.approaches[0][2:4] == pytest.approx((np.arctan(0.02), 0.55), abs=1e-6)


def test_clearance_is_kept_from_where_the_centre_is_at_each_time():
    problem = case("qubit-moving-obstacle")
    weak = replace(problem.potentials[0], strength=1, clearance=0.28)
    assert (
        qgen.solve(replace(problem, potentials=replace(weak, clearance=None))).approaches[0][2]
        < 0.2
    )
    assert (
        sampled_approach(qgen.solve(replace(problem, potentials=weak)), weak.center, 30)[0] >= 0.28
    )


def test_only_where_the_centre_is_at_its_time_can_an_exact_state_be_too_near():
    leaving = qgen.Point([0, "0.8 - 3*t", 0.6], clearance=0.2, **SHAPE)
    assert qgen.solve(qubit(potentials=leaving)).converged
    arriving = replace(leaving, center=[0, "0.8 - 3*(1 - t)", 0.6])
    with pytest.raises(qgen.SolveError, match=r"the end is .* inside its clearance"):
        qgen.solve(qubit(potentials=arriving))


def test_a_formula_in_t_gives_the_same_plan_as_a_moving_centre():
    x, z = sp.symbols("x z")
    center = sp.Matrix([sp.cos(2 * t - 1), 0, sp.sin(2 * t - 1)])
    formula = qgen.Expression(300 / (1 + ((1 - center.dot([x, 0, z])) / 0.3) ** 4))
    first, second = (
        qgen.solve(qubit(potentials=each)).action for each in (formula, qgen.Axial(center, **SHAPE))
    )
    assert first == pytest.approx(second, rel=1e-11)


def test_every_operation_in_a_centre_is_the_same_in_the_kernel():
    entries = [
        "Piecewise((sqrt(t) + erf(t), (t < 0.3) | (t >= 0.9)), "
        "(log(1 + t), ~(t == 0.5) & (t <= 1)), (2, True))",
        "max(t, 0.4) - min(sin(5*t), 0.2) + abs(exp(3i*t) - 0.5) "
        "+ atan2(t, 2) / cosh(t) - abs(t - pi)",
        "tan(t) + asin(t/2) * acos(t/2) - sinh(t) * tanh(t) + asinh(t) / acosh(2 + t) + 2**-t",
    ]
    cover = qgen.Cover([[1, 0, 0], entries], strength=3, radius=1, sharpness=1)
    compiled = qgen.kernels(problem := qubit(potentials=cover, steps=20))
    path = qgen.solve(empty := replace(problem, potentials=[])).states
    heights = compiled.potential(path, recompute.grid(problem))
    expected = qgen.kernels(empty).action(path) + np.trapezoid(heights, dx=0.05)
    assert compiled.action(path) == pytest.approx(expected, rel=1e-13)


def test_shooting_and_marching_keep_the_time():
    problem = replace(case("qubit-moving-obstacle"), duration=0.8)
    coarse, fine = (qgen.solve(replace(problem, steps=steps)) for steps in (500, 1000))
    assert qgen.shoot(problem).action == pytest.approx(
        (4 * fine.action - coarse.action) / 3, rel=1e-8
    )
    for method in ("intrinsic", "lifted"):
        result = qgen.solve(replace(problem, steps=30, method=method))
        nodes = result.states if result.unitaries is None else result.unitaries
        marched = qgen.march(result.problem, nodes=nodes[:4])
        assert np.abs(marched.bloch_vectors - result.bloch_vectors).max() < 1e-5
    schemes = (qgen.integrate(problem, acceleration=[0, 0, 3], scheme=s) for s in ("dop853", "rk4"))
    assert np.abs(np.subtract(*(each.bloch_vectors for each in schemes))).max() < 1e-5


def test_a_device_dodges_a_moving_centre():
    obstacle = qgen.Point(["cos(t/4)", "sin(t/4)"], strength=2, radius=0.3)
    problem = replace(case("hadamard"), steps=30, potentials=obstacle)
    result = qgen.solve(problem, 4)
    assert result.action == pytest.approx(
        recompute.device_action(problem, result.controls), rel=1e-9
    )


@pytest.mark.parametrize("space", ["projective", "device"])
def test_a_loop_has_its_own_clock(space):
    """The obstacle sweeps over the target, at t = 3, long after the first horizon has ended."""
    problem = qgen.Problem(
        space=space,
        duration=0.5,
        steps=10,
        start=[1, 0],
        end=qgen.Boundary([1, 0], weight=50),
        controls=[qgen.Control("X"), qgen.Control("Y")] * (space == "device"),
        potentials=qgen.Bump([1, "0.4 * (t - 3) + 0.02*i"], strength=7, radius=0.2),
        mpc=qgen.Loop(samples=160),
    )
    loop = qgen.simulate(problem)
    assert loop.distances[:35].max() < 1e-6
    assert 2.5 < loop.times[loop.distances.argmax()] < 4.5
    assert loop.distances[-1] < 1e-2
    assert loop.approaches[0].distance > 0.1
    distance = sampled_approach(loop, problem.potentials[0].center, 40)[0]
    assert loop.approaches[0].distance == pytest.approx(distance, abs=1e-5)
    assert loop.slacks[1:].min() > -1e-7


def test_a_result_keeps_its_moving_centres_and_draws_them(tmp_path):
    center = [sp.cos(t), "i * sin(t)", 0.5j]
    cover = qgen.Cover([center, [1, 1, 1]], strength=1, radius=0.2)
    result = qgen.solve(replace(qutrit(), duration=1, potentials=cover, tension=2))
    result.save(tmp_path / "plan.npz")
    loaded = qgen.load_result(tmp_path / "plan.npz")
    assert np.array(loaded.approaches) == pytest.approx(np.array(result.approaches))
    assert qgen.solve(loaded.problem).action == pytest.approx(result.action, rel=1e-12)
    gaps = loaded.plot().axes[-1].lines[0].get_ydata()
    assert gaps == pytest.approx(
        recompute.center_angles(
            loaded.problem, loaded.problem.potentials[0].centers[0], result.states, result.times
        )
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"potentials": qgen.Point(["t - 0.5", 0, 0], **SHAPE)}, "center: is zero .* at t = 0.5"),
        ({"potentials": qgen.Point(["log(t)", 1, 0], **SHAPE)}, "not finite at t = 0"),
        ({"potentials": qgen.Point(["exp(i*t)", 1, 0], **SHAPE)}, r"center\[0\].*a real number"),
        ({"potentials": qgen.Point(["t", 1], **SHAPE)}, "found 2 entries, want 3"),
        ({"potentials": qgen.Point(["w * t", 1, 0], **SHAPE)}, "unknown name 'w'"),
        ({"potentials": qgen.Point(["t * psi[0]", 1, 0], **SHAPE)}, "no index here"),
        ({"potentials": qgen.Subspace(states=[["t", 1, 0]], **SHAPE)}, "Only the centres"),
        ({"end": ["t", 1, 0]}, r"end.state\[0\].*Only the centres"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(qgen.InputError, match=message):
        qubit(**changes)
