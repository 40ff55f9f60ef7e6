"""Noise by filter functions, against closed forms and against traces of noise."""

from functools import reduce
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad

import qgen
from qgen import Boundary, Control, Gate, Noise

import laboratory_replay
from support import qubit_device

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
TABLE = {"frequencies": [0.01, 1, 100], "values": [1e-2, 1e-4, 1e-8]}


@pytest.mark.parametrize(
    ("spectrum", "band", "density"),
    [
        (1e-4, [0, 300], lambda w: 1e-4),
        ("1e-4/w", [1e-6, 100], lambda w: 1e-4 / w),
        ("1e-6/(1e-4 + (w - 7)**2)", [1, 30], lambda w: 1e-6 / (1e-4 + (w - 7) ** 2)),
        (TABLE, None, lambda w: 1e-4 / max(w, w**2)),
    ],
)
@pytest.mark.parametrize("is_echo", [False, True])
def test_ramsey_and_hahn(spectrum, band, density, is_echo):
    """An echo is a sign that flips half way."""
    operator = "sign(t - 1)*Z/2" if is_echo else "Z/2"
    fields = {"start": [1, 1], "end": Boundary([1, 1], infidelity=0.1), "parameters": {"g": 1}}
    problem = qubit_device(controls="g*X", noise=Noise(operator, spectrum, band), **fields)
    edges = np.union1d(np.linspace(*problem.noise[0].band, 200), [1e-4, 1e-2, 1, 7])
    edges = edges[edges >= problem.noise[0].band[0]]

    def weighted(w):
        return density(w) * (4 * np.sin(w / 2) ** 4 if is_echo else np.sin(w) ** 2) / w**2

    wanted = sum(quad(weighted, *pair)[0] for pair in pairwise(edges))
    found = qgen.Scan(problem, np.zeros((40, 1)), {"g": [1]}).infidelities.item()
    assert found == pytest.approx(wanted, rel=1e-6)


def traces(random, density, band, times, count):
    """Gaussian, as a sum of waves."""
    edges = np.geomspace(*band, 301)
    frequencies = np.sqrt(edges[1:] * edges[:-1])
    sizes = np.sqrt(density(frequencies) * np.diff(edges))
    amplitudes = sizes * (random.normal(size=(count, 300, 2)) @ [1, 1j])
    return (amplitudes @ np.exp(1j * np.outer(frequencies, times))).real


def test_the_shares_are_those_of_monte_carlo():
    band, count, parts = [0.02, 40], 4000, 6
    sources = [Noise("Z/2", "2e-3/w", band), Noise("(u*X + v*Y)/2", "2e-5/(1 + w**2)", band)]
    drives = [Control("X/2", 12, "u"), Control("Y/2", 12, "v")]
    gate = {"start": None, "end": Gate("X", infidelity=2e-3), "steps": 24}
    result = qgen.solve(qubit_device(controls=drives, noise=sources, **gate), 4)
    assert result.infidelity == pytest.approx(2e-3, rel=0.01)
    assert laboratory_replay.confirms(result)

    random, dt = np.random.default_rng(1), 2 / 24 / parts
    times, played = dt * (np.arange(24 * parts) + 0.5), result.controls.repeat(parts, axis=0)
    detuning = traces(random, lambda w: 2e-3 / w, band, times, count)
    gain = 1 + traces(random, lambda w: 2e-5 / (1 + w**2), band, times, count)
    fields = np.dstack([gain[..., None] * played, detuning]) * dt / 2
    angles = np.linalg.norm(fields, axis=2)[..., None, None]
    turns = np.cos(angles) * np.eye(2) - 1j * np.sinc(angles / np.pi) * np.tensordot(
        fields, PAULI, 1
    )
    last = reduce(np.matmul, turns.swapaxes(0, 1)[::-1])
    missed = 1 - np.abs(last[:, 0, 1] + last[:, 1, 0]) ** 2 / 4
    assert abs(missed.mean() - result.infidelity) < 3 * missed.std() / count**0.5
    assert missed.std() / count**0.5 < 0.025 * result.infidelity


def test_noise_that_is_white_acts_as_loss():
    """S = rate / pi, for the collapse operator sqrt(rate) B."""
    gate = {"start": None, "end": Gate("X", [0, 1], infidelity=0.1), "parameters": {"g": 1}}
    transmon = {"n": 2, "drift": "-8*n*(n - 1)", "controls": "g*(a + adag)/2", **gate}
    pulse = np.pi * np.sin(np.pi * (np.arange(40)[:, None] + 0.5) / 40) ** 2
    clean, noisy, lossy = (
        qgen.Scan(qubit_device(**transmon, **more), pulse, {"g": [1]}).infidelities.item()
        for more in ({}, {"noise": Noise("n", 1e-4 / np.pi, [0, 5000])}, {"collapse": "0.01*n"})
    )
    assert noisy - clean == pytest.approx(lossy - clean, rel=0.02)


@pytest.mark.parametrize(
    "changes",
    [
        {"end": Gate("cz", up_to="z", infidelity=0.1), "basis": "dressed"},
        {"end": Gate("H", traced=[1], infidelity=0.1)},
        {"start": "|0,1>", "end": Boundary("|1,0>", infidelity=0.1), "collapse": "0.1*a[1]"},
    ],
    ids=["dressed", "traced", "lossy"],
)
def test_the_solver_and_both_replays_agree_behind_a_line(changes):
    problem = qgen.Problem(
        space="device",
        dims=[2, 3],
        duration=2,
        steps=10,
        parameters={"g": 0.3},
        drift="3*n[1] - 0.2*n[1]**2 + g*(adag[0]*a[1] + adag[1]*a[0])",
        controls=[Control("X[0]/2", name="u", response="1/(1 + 0.2*s)")],
        noise=[Noise("n[1]", "1e-2/w", [0.1, 20]), Noise("u*n[0]", TABLE)],
        **changes,
    )
    pulse = np.random.default_rng(0).uniform(-2, 2, (10, 1))
    wanted = laboratory_replay.infidelities(problem, pulse).item()
    assert qgen.Scan(problem, pulse, {"g": [0.3]}).infidelities == pytest.approx(wanted, abs=3e-6)
    assert qgen.kernels(problem).infidelity(pulse) == pytest.approx(wanted, abs=2e-4)
