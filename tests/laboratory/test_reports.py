"""What a laboratory's result says, saves and draws."""

import json

import numpy as np
import pytest

import qgen
from qgen import Boundary
from qgen._cli.main import main

from support import ROOT, qubit_device

SAMPLES = ROOT / "tests" / "data" / "format-1"


@pytest.fixture(scope="module")
def result():
    return qgen.load_result(SAMPLES / "laboratory.npz")


def test_a_result_is_saved_whole(result, tmp_path):
    result.save(tmp_path / "again.npz")
    with np.load(tmp_path / "again.npz") as again, np.load(SAMPLES / "laboratory.npz") as kept:
        assert {"felt", "noise_shares", "basis", "coefficients_1"} <= {*kept} == {*again}
    assert qgen.load_result(tmp_path / "again.npz").parameters == result.parameters


def test_the_picture_has_what_is_felt_the_spectrum_and_the_filter_function(result):
    panels = {axes.get_ylabel(): axes for axes in result.plot().axes[::-1] if axes.lines}
    times, felt = panels["amplitude"].lines[0].get_data()
    np.testing.assert_array_equal(felt, result.felt(times)[:, 0])
    frequencies, heights = panels["spectrum"].lines[0].get_data()
    (band,) = (each for each in result.problem.limits if each.band)
    is_inside = (band.band[0] <= frequencies) & (frequencies <= band.band[1])
    assert heights[is_inside].max() <= 1.01 * band.spectrum < heights.max()
    frequencies, filtered = panels["filter function"].lines[0].get_data()
    share = np.trapezoid(filtered * 1e-4 / frequencies, frequencies)
    assert share == pytest.approx(result.noise_shares[0], rel=1e-3)


def test_the_command_reports_parameters_coefficients_and_noise(result, capsys):
    arguments = ["solve", str(SAMPLES / "laboratory.toml"), "--starts", "4"]
    assert main([*arguments, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["parameters"] == pytest.approx(result.parameters, rel=1e-2)
    assert facts["noise_shares"] == pytest.approx(result.noise_shares, rel=1e-2)
    assert len(facts["coefficients"]["v"]) == 6
    assert main(arguments) == 0
    rows = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert {"free", "noise", "basis"} <= {*rows}


def test_a_scan_of_a_formula_has_its_values():
    fields = {"parameters": {"gain": 1}, "controls": "gain*X/2", "ensemble": {"gain": [0.95, 1.05]}}
    result = qgen.solve(qubit_device(end=Boundary(formula="z", at_most=0), **fields), 1)
    scan, angle = result.scan(gain=[0.5, 2]), 0.05 * result.controls.sum()
    np.testing.assert_allclose(scan.formula_values, np.cos([angle / 2, 2 * angle]))
    assert result.formula_values.max() <= 0
    assert scan.plot().axes[0].get_ylabel() == result.plot().axes[-1].get_ylabel() == "formula"


def test_what_is_felt_needs_a_time_within_the_pulse(result):
    with pytest.raises(qgen.InputError, match=r"times.*from 0 to the duration"):
        result.felt([-1])
