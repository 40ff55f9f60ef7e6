from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import qgen

import recompute
from random_problems import random_hermitian, random_plan
from support import EXPECTED, case, infidelity


def check(problem, result):
    assert recompute.lifted_action(problem, result.unitaries) == pytest.approx(
        result.action, rel=1e-8, abs=1e-12
    )
    assert recompute.miss(problem, result.states) < 1e-9
    assert np.abs(recompute.replay(result) - result.states).max() < 1e-12
    assert np.array_equal(result.unitaries[0], np.eye(problem.n + 1))


def test_the_reference_case_stays_in_su2():
    problem = case("qubit-cap-lifted")
    result = qgen.solve(problem)
    assert result.action == pytest.approx(EXPECTED["action"]["qubit-cap-lifted"], rel=1e-9)
    assert np.linalg.det(result.unitaries) == pytest.approx(1, abs=1e-12)
    check(problem, result)


@pytest.mark.parametrize("name", ["cp2-point", "cp3-point", "cp7-point"])
def test_higher_dimensions_give_stationary_points_of_the_body_frame_action(name):
    problem = replace(case(name), method="lifted", steps=40)
    result = qgen.solve(problem, starts=2)
    check(problem, result)
    generator = random_hermitian(np.random.default_rng(0), problem.n + 1)
    bump = np.sin(np.pi * result.times)[:, None, None] ** 2
    up, down = (
        recompute.lifted_action(problem, result.unitaries @ expm(1j * size * bump * generator))
        - result.action
        for size in (1e-4, -1e-4)
    )
    assert up > 0
    assert up == pytest.approx(down, rel=1e-2)


@pytest.mark.parametrize("seed", range(12))
def test_random_problems(seed):
    problem = random_plan(seed, n=1 + seed % 2, steps=30)
    problem = replace(problem, method="lifted", start=replace(problem.start, weight=None))
    check(problem, qgen.solve(problem, starts=4))


def test_the_limit_is_the_corrected_schrodinger_equation():
    errors = []
    for steps in (50, 100, 200):
        problem = replace(
            case("qubit-cap-lifted"),
            steps=steps,
            potentials=qgen.Axial([0, 0, 1], strength=30, radius=1, sharpness=1),
        )
        result = qgen.solve(problem, starts=1)
        omega = np.einsum("aij,kji->ka", recompute.PAULI, result.hamiltonians).real
        second = np.diff(omega, 2, axis=0) * steps**2
        third, second = np.diff(second, axis=0) * steps, (second[1:] + second[:-1]) / 2
        n = result.bloch_vectors[2:-2]
        slope = 60 * (1 - n[:, 2:]) / (1 + (1 - n[:, 2:]) ** 2) ** 2
        torque = slope * np.cross(n, [0, 0, 1])
        errors.append(
            np.abs(third - np.cross((omega[1:-2] + omega[2:-1]) / 2, second) + torque).max()
        )
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(4, rel=0.2)


def test_a_warm_start_and_a_saved_result_keep_the_unitaries(tmp_path):
    problem = case("qubit-cap-lifted")
    qgen.solve(problem, 1).save(tmp_path / "r.npz")
    loaded = qgen.load_result(tmp_path / "r.npz")
    assert infidelity(qgen.solve(problem, guess=loaded).states, loaded.states) < 1e-14
    check(loaded.problem, loaded)
