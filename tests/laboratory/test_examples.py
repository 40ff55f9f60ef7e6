"""The laboratory's examples, families and recipes, each judged by an independent replay."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
from laboratory_robustness import is_confirmed

import qgen

import laboratory_replay
from laboratory_problems import FAMILIES, FEATURES, laboratory_problem
from support import ROOT, case, with_slow

QUICK = "quiet-band", "relaxed-transfer", "sine-basis", "free-detuning"
DEAR = "dressed-cz", "flux-line", "heated-ms", "binomial-encode", "pink-noise"
QUICK_FAMILIES = "shaped", "noisy", "free-detuning"


@pytest.mark.parametrize("name", with_slow([*QUICK, *DEAR], *DEAR))
def test_each_example_meets_its_goal_with_default_settings(name):
    result = qgen.solve(case(name))
    assert result.converged
    assert is_confirmed(result)


def test_no_pulse_transfers_more_than_khanejas_bound():
    end = qgen.Boundary(formula="expect(ZZ)")
    best = qgen.solve(replace(case("relaxed-transfer"), end=end, objective="greatest", steps=30), 2)
    assert 0.40 < best.formula_values[0] < 2**0.5 - 1


def test_a_pulse_for_no_line_fails_behind_one():
    problem = case("flux-line")
    ideal = replace(problem, controls=[replace(problem.controls[0], response=None)])
    assert laboratory_replay.infidelities(problem, qgen.solve(ideal, 2).controls) > 1e-2


@pytest.mark.parametrize(
    ("family", "feature"),
    [
        pytest.param(family, feature, marks=[pytest.mark.slow] * (family not in QUICK_FAMILIES))
        for family, feature in zip(FAMILIES, [*FEATURES[::-1], "ensemble", "line"], strict=True)
    ],
)
def test_a_member_of_each_family(family, feature):
    assert is_confirmed(qgen.solve(laboratory_problem(family, feature, 100), 4))


def recipe(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_a_fit_finds_the_device_and_its_new_gate_is_better():
    found = recipe("fit_and_redesign")
    assert found["fitted"] == pytest.approx(found["TRUTH"], abs=1e-3)
    assert found["after"] < 1e-4 < 1e-2 < found["before"]


def test_a_family_of_gates_holds_between_its_angles():
    found = recipe("gate_family")
    assert max(map(found["infidelity"], np.linspace(np.pi / 8, np.pi, 23))) < 1e-6


def test_a_sequence_meets_its_goal_in_pulsers_emulator_with_modulation():
    pytest.importorskip("pulser_simulation")
    found = recipe("pulser_modulation")
    sequence = found["sequence_of"](qgen.solve(found["problem"], 2))
    assert found["emulated_infidelity"](sequence) <= 1e-4
