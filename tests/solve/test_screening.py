"""A search that screens its starts on a coarse grid, and a sweep that solves them in batches."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import qgen
from qgen._solve import screening
from qgen._solve.guesses import Guesses
from qgen._transcription.transcription import transcribe

import recompute
from random_problems import random_plan, random_richer_plan
from support import case, qubit


@pytest.mark.parametrize("seed", range(12))
def test_it_finds_what_the_same_starts_find_on_the_fine_grid(seed, monkeypatch):
    screened = qgen.solve(random_plan(seed, 1 + seed % 3))
    monkeypatch.setattr(screening, "_FEWEST_STARTS", 10**6)
    plain = qgen.solve(random_plan(seed, 1 + seed % 3))
    assert screened.action <= plain.action * (1 + 1e-6) + 1e-9
    assert screened.starts == plain.starts


def test_an_obstacle_that_a_coarse_grid_would_hop_is_passed_on_its_better_side():
    needles = [[1, 0, height] for height in np.linspace(-0.03, 0.09, 7)]
    problem = qubit(
        steps=400,
        end=[0.6, 0.8, 0],
        potentials=qgen.Cover(needles, strength=3000, radius=0.02, sharpness=4),
    )
    assert -0.1 < qgen.solve(problem).bloch_vectors[200, 2] < -0.04


def test_a_path_that_must_turn_back_at_a_waypoint_may_make_a_wide_loop():
    problem = random_plan(825)
    assert qgen.solve(problem).action < 0.6 * qgen.solve(problem, 1).action


@pytest.mark.parametrize("seed", [1, 2, 6, 7, 11, 12])
def test_tension_and_moving_centres(seed):
    result = qgen.solve(random_richer_plan(seed))
    assert result.action == pytest.approx(recompute.intrinsic_action(result.problem, result.states))


def test_a_long_sweep_keeps_its_order_and_its_failures():
    cap = case("qubit-cap")
    problems = [replace(cap, duration=1 + k / 100) for k in range(100)]
    problems[7], problems[40] = "text", case("hadamard")
    problems[41] = qubit(steps=4, waypoints=[qgen.Waypoint(0.25, [-0.6, 0.8, 0])])
    problems[60] = replace(cap, potentials=replace(cap.potentials[0], strength=1, clearance=0.9))
    with ThreadPoolExecutor(3) as pool:
        found = qgen.solve_many(problems, 1, executor=pool)
    assert isinstance(found[7], qgen.InputError)
    assert found[41].result.status == "too_coarse"
    for index in {*range(100)} - {7, 41}:
        assert np.array_equal(
            found[index].hamiltonians, qgen.solve(problems[index], 1).hamiltonians
        )


def test_a_search_that_is_stopped_keeps_the_best_valley_so_far(monkeypatch):
    solved = screening.Screening._solved

    def until_stopped(search, guesses):
        found = solved(search, guesses)
        search.cancelled[0] = search.count > 100
        return found

    monkeypatch.setattr(screening.Screening, "_solved", until_stopped)
    problem = replace(case("qubit-head-on"), steps=200)
    stopped = qgen.solve(problem, 10_000, guess=qgen.solve(replace(problem, potentials=()), 1))
    assert 100 < stopped.starts < 200
    assert stopped.action == pytest.approx(52.9, abs=0.1)


@pytest.mark.parametrize("seed", [30, 541, 825, 12944])
def test_every_guess_meets_the_exact_states(seed):
    """A solve never moves those nodes, so a guess that missed one would be a false success."""
    problem = random_plan(seed)
    guesses = Guesses(transcribe(problem))
    path = guesses.geodesic()
    kinds = guesses.routes(), guesses.wandering(), guesses.detours(path), guesses.shaken(path)
    paths = [each for kind in kinds for each in islice(kind, 200)]
    assert max(recompute.miss(problem, each) for each in paths) < 1e-12
