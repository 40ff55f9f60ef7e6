from dataclasses import replace

import numpy as np
import pytest

import qgen
from qgen._paper import scenes

from random_problems import random_hermitian
from support import case


@pytest.mark.parametrize("name", ["qubit-cap", "cp3-point"])
@pytest.mark.parametrize("method", ["intrinsic", "lifted"])
def test_marching_from_a_plans_first_four_nodes_retraces_it(name, method):
    problem = replace(case(name), method=method, steps=40)
    plan = qgen.solve(problem, starts=1)
    motion = qgen.march(
        problem, nodes=(plan.states if method == "intrinsic" else plan.unitaries)[:4]
    )
    assert np.abs(motion.states - plan.states).max() < 1e-6


def test_marching_from_initial_data_is_second_order():
    data, errors = {"acceleration": [0, 1, 1j], "jerk": [0, -2j, 0]}, []
    for steps in (100, 200):
        problem = replace(case("cp2-point"), steps=steps)
        errors.append(
            np.abs(
                qgen.march(problem, **data).states - qgen.integrate(problem, **data).states
            ).max()
        )
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def test_a_lift_is_rebuilt_at_a_given_momentum_to_second_order():
    random = np.random.default_rng(0)
    data = {name: random_hermitian(random, 3) for name in ("hamiltonian", "rate", "momentum")}
    obstacle = qgen.Point([1, 0.5, 0], strength=5, radius=0.5)
    problem, ends = replace(case("cp2-point"), method="lifted", potentials=obstacle), []
    for steps in (25, 50, 100):
        motion = qgen.march(replace(problem, steps=steps), **data)
        assert motion.momentum(np.diag([0, 0, 1])) == pytest.approx(
            data["momentum"][2, 2].real / 2, abs=1e-8
        )
        ends.append(motion.unitaries[-1])
    changes = np.linalg.norm(np.diff(ends, axis=0), axis=(1, 2))
    assert changes[0] / changes[1] == pytest.approx(4, rel=0.05)


def test_a_hundred_thousand_steps_drift_only_by_rounding():
    runs = scenes.long_runs(100_000)
    for name in ("intrinsic", "lifted"):
        heights = runs[name].bloch_vectors[:, 2]
        assert len(heights) == 100_001
        assert 0.02 < np.ptp(heights) < 0.2
        assert 0 < runs[name].norm_error.max() < 2e-12
        # The momentum is a third difference over h^3, so each rounding of a node weighs 1e-11.
        assert np.ptp(runs[name].momentum("Z / 2")) < 1e-9
    for name in ("RK2", "RK4"):
        assert np.nanmax(runs[name].norm_error) > 1e-3
    for name in ("RK2, projected", "RK4, projected"):
        momentum = runs[name].momentum("Z / 2")
        assert np.nanmax(runs[name].norm_error) < 1e-15
        assert np.nanmax(np.abs(momentum - momentum[0])) > 1e-5


def test_a_motion_that_outruns_its_step_says_so():
    with pytest.raises(qgen.SolveError, match="too fast for the step"):
        qgen.march(case("qubit-cap"), jerk=[5, 0, 0], steps=100_000)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"rate": "X"}, "rate: not used"),
        ({"nodes": [[0, 0, 1]] * 3}, "want four"),
        ({"jerk": [1, 0]}, "jerk"),
        ({"steps": 10**12}, "limit"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(qgen.InputError, match=message):
        qgen.march(case("qubit-cap"), **data)


@pytest.mark.parametrize("method", ["intrinsic", "lifted"])
def test_an_inner_iteration_that_does_not_converge_is_an_error(monkeypatch, method):
    monkeypatch.setattr("qgen._transcription.flow._ROUNDS", 1)
    with pytest.raises(qgen.SolveError, match="the next node does not converge"):
        qgen.march(scenes.cap(method=method))
