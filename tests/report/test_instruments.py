"""Pulses for an instrument: OpenPulse text, read back by its reference parser, and their plots."""

import json
import re

import numpy as np
import openpulse
import pytest
from openpulse import ast

import qgen

from openpulse_player import number
from support import case, qubit, qubit_device


def parsed(text):
    """The sample time, and by the names of its controls each waveform and its full scale."""
    *constants, calibration, gate = openpulse.parse(text).statements[1:]
    values = {each.identifier.name: number(each.init_expression) for each in constants}
    waveforms = {}
    for each in calibration.body:
        if isinstance(each.type, ast.WaveformType):
            index = each.identifier.name.removeprefix("samples_")
            names = re.search(rf"^// .* samples_{index} = (.*)$", text, re.MULTILINE)[1]
            names = tuple(map(json.loads, re.findall(r'"(?:\\.|[^"\\])*"', names)))
            samples = np.array([*map(number, each.init_expression.values)])
            waveforms[names] = samples, values[f"full_scale_{index}"]
    assert len(gate.body) == len(waveforms)
    return values["sample_time"], waveforms


@pytest.fixture(scope="module")
def result():
    names = 'x"}\n} play(', "détuning */", "y // {"
    controls = [qgen.Control(*given) for given in zip("XZY", (None, 4, None), names, strict=True)]
    return qgen.solve(qubit_device(controls=controls, start=None, end=qgen.Gate("H")), 4)


def test_quadratures_are_paired_and_names_stay_text(result):
    x, z, y = (control.name for control in result.problem.controls)
    _, waveforms = parsed(result.to_openpulse())
    assert list(waveforms) == [(x, y), (z,)]
    assert np.allclose(np.multiply(*waveforms[x, y]), result.controls @ [1, 0, -1j], 1e-15, 0)
    assert np.abs(waveforms[x, y][0]).max() <= 1
    assert waveforms[z,][1] == 4


def test_chosen_pairs_and_scales(result):
    x, z, y = (control.name for control in result.problem.controls)
    _, waveforms = parsed(result.to_openpulse(pairs=[(z, 0)], full_scale={x: 20, y: 10}))
    assert {names: scale for names, (_, scale) in waveforms.items()} == {(z, x): 20, (y,): 10}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"full_scale": 1e-3}, "full_scale: .* at least"),
        ({"full_scale": {0: 9, 2: 8}}, "one value for both"),
        ({"pairs": [(0, 1), (1, 2)]}, "no other pair"),
        ({"pairs": [("q", 1)]}, "the name of one control"),
    ],
)
def test_refusals_leave_the_file(result, options, message, tmp_path):
    (path := tmp_path / "pulse.qasm").write_text("earlier")
    with pytest.raises(qgen.InputError, match=message):
        result.to_openpulse(path, **options)
    assert path.read_text() == "earlier"


def test_the_quadratures_of_a_carrier_and_of_a_plan():
    assert list(parsed(qgen.solve(case("carrier-x"), 1).to_openpulse())[1]) == [("u", "v")]
    plan = parsed(qgen.solve(qubit(), 1).to_openpulse())[1]
    assert list(plan) == [("omega_x", "omega_y"), ("omega_z",)]


def test_a_pair_under_a_joint_limit_is_drawn_as_amplitude_and_phase():
    controls = [qgen.Control("X / 2", slew=5), qgen.Control("Y / 2")]
    problem = qubit_device(drift="Z / 4", controls=controls, limits=qgen.Limit([0, 1], "2 + t/9"))
    result = qgen.solve(problem, 4)
    _, amplitude, phase, rate = result.plot().axes
    drawn, limit = (patch.get_data().values for patch in amplitude.patches)
    turned = drawn * np.exp(1j * np.pi * phase.patches[0].get_data().values)
    assert np.allclose(turned, result.controls @ [1, 1j])
    assert np.allclose(limit, 2 + result.times[:-1] / 9)
    assert np.allclose(rate.lines[0].get_ydata(), np.diff(result.controls[:, 0]) / (5 * 0.05))
