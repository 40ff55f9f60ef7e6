"""Clearance and tolerance."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import qgen
from qgen._result.summary import plan_text

import recompute
from support import EXPECTED, case, qubit


def nearest_by_sampling(result, center):
    part = expm(-1j * result.hamiltonians * result.times[1] / 50)
    kets, nearest = result.states[:-1], np.inf
    for _ in range(50):
        kets = (part @ kets[..., None])[..., 0]
        nearest = min(nearest, recompute.angle(recompute.ket(result.problem, center), kets).min())
    return recompute.scale(result.problem) * nearest


@pytest.mark.parametrize(
    ("kind", "clearance"),
    [(qgen.Point, 0.29), (qgen.Point, 0.5), (qgen.Bump, 0.25), (qgen.Axial, 0.7)],
)
def test_a_clearance_is_kept_between_nodes_too(kind, clearance):
    weak = kind([1, 0, 0.02], strength=0.1, radius=0.3)
    problem = qubit(end=[0.6, 0.8, 0], steps=20, potentials=weak)
    assert qgen.solve(problem).approaches[0].distance < 0.1
    result = qgen.solve(replace(problem, potentials=replace(weak, clearance=clearance)))
    assert nearest_by_sampling(result, problem.potentials[0].center) >= clearance
    assert result.problem.potentials[0].strength > 0.1
    assert recompute.intrinsic_action(result.problem, result.states) == pytest.approx(result.action)
    assert f"strength {result.problem.potentials[0].strength:.6g}" in plan_text(result)


def test_clearance_with_tolerance_in_cp2():
    problem = case("cp2-point")
    weak = replace(problem.potentials[0], strength=0.01, clearance=0.24)
    result = qgen.solve(replace(problem, potentials=weak, steps=20, tolerance=1e-4))
    assert nearest_by_sampling(result, weak.center) >= 0.24
    assert result.error_estimate <= 1e-4


@pytest.mark.parametrize(
    ("obstacle", "reason"),
    [
        (qgen.Point([0, 0.8, 0.7], strength=1, radius=0.3, clearance=0.2), "the end is 0.075"),
        (qgen.Bump([1, 0, 0.8], strength=1, radius=0.3, clearance=0.6), "zero beyond its radius"),
        (
            qgen.Region(
                arcs=[[[1, 0, 0], [0, 0, 1], [-1, 0, 0], [0, 0, -1], [1, 0, 0]]],
                strength=1,
                radius=0.2,
                clearance=0.1,
            ),
            "wall off the end",
        ),
    ],
)
def test_an_impossible_clearance_says_why(obstacle, reason):
    with pytest.raises(qgen.SolveError, match=reason):
        qgen.solve(qubit(potentials=obstacle), starts=3)


@pytest.mark.parametrize("name", ["qubit-cap", "qubit-flip"])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_a_tolerance_is_met(name, tolerance):
    result = qgen.solve(replace(case(name), steps=20, tolerance=tolerance))
    error = abs(result.action / EXPECTED["action_as_h_goes_to_zero"][name] - 1)
    assert error <= result.error_estimate <= tolerance
    assert result.error_estimate > tolerance / 10


def test_the_estimate_bounds_the_distance_from_the_continuous_path():
    result = qgen.solve(replace(case("qubit-waypoints"), steps=12, tolerance=1e-4))
    exact = qgen.shoot(result.problem)
    assert (
        np.linalg.norm(exact.bloch_vectors - result.bloch_vectors, axis=1).max()
        <= result.error_estimate
    )


def test_a_tolerance_beyond_the_limit_of_steps_fails():
    result = qgen.solve(replace(case("qubit-cap"), tolerance=1e-12), check=False)
    assert (result.status, result.problem.steps) == ("tolerance_not_met", 5000)
    assert 1e-12 < result.error_estimate < 1e-6
