"""Results with members and density matrices: their files, exports, scans and pictures."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import qutip

import qgen
from qgen._cli.main import main

import qutip_replay
from support import PROBLEMS, qubit, qubit_device

OPTIONS = {"atol": 1e-13, "rtol": 1e-11, "nsteps": 10**5}


@pytest.fixture(scope="module")
def lossy():
    problem = qubit_device(
        n=2,
        steps=12,
        duration=8,
        parameters={"gain": 0, "T1": 3000},
        drift="-n*(n - 1)",
        hamiltonian="(1 + gain)*(u*(a + adag) + v*i*(adag - a))/2 + 0.1*sin(t)*n",
        controls=[qgen.Control(name="u"), qgen.Control(name="v")],
        collapse=["a/sqrt(T1)", 0.01 * qutip.num(3)],
        ensemble={"gain": {"from": -0.01, "to": 0.01, "count": 3}},
        start=None,
        end=qgen.Gate("H", [0, 1], infidelity=5e-3, up_to="z"),
    )
    return qgen.solve(problem, starts=2)


def test_mesolve_replays_it_in_both_ways(lossy):
    losses, options = (
        [qutip.Qobj(each.operator) for each in lossy.problem.collapse],
        OPTIONS | {"max_step": 0.1},
    )
    for generator, c_ops in ((lossy.to_qutip(), losses), (lossy.to_qutip(liouvillian=True), [])):
        replay = qutip.mesolve(generator, qutip.basis(3), lossy.times, c_ops, options=options)
        assert np.allclose([each.full() for each in replay.states], lossy.states, atol=1e-8)
    process = qutip.propagator(generator, lossy.times, options=options)[-1]
    turned = np.exp([-0.5j, 0.5j] * lossy.z_angles)[:, None] * lossy.problem.end.gate
    end = qgen.Gate(turned, [0, 1])
    found = qutip_replay.infidelity(replace(lossy.problem, end=end), process)
    assert found == pytest.approx(lossy.infidelities[1], rel=1e-5)


def test_it_is_saved_whole(lossy, tmp_path):
    lossy.save(tmp_path / "result.npz")
    for back in (qgen.load_result(tmp_path / "result.npz"), pickle.loads(pickle.dumps(lossy))):
        for name in ("states", "density_matrices", "populations", "infidelities", "z_angles"):
            assert np.array_equal(getattr(back, name), getattr(lossy, name))
        assert back.scan(T1=[100]).infidelities == lossy.scan(T1=[100]).infidelities
    assert lossy.states.shape == (13, 3, 3)
    assert lossy.populations.sum(axis=1) == pytest.approx(1)


def test_its_picture_has_the_basis_states_and_the_errors(lossy):
    _, first, second, errors = lossy.plot().axes
    assert np.allclose(first.lines[1].get_ydata(), lossy.populations[:, 1])
    assert second.lines[1].get_ydata()[0] == pytest.approx(1)
    assert np.array_equal(errors.lines[-1].get_ydata(), lossy.infidelities)


def test_a_scan_of_a_pulse_that_was_not_made_robust(tmp_path):
    problem = qubit_device(
        parameters={"gain": 0, "offset": 0},
        drift="offset*Z",
        controls=qgen.Control("(1 + gain)*X/2"),
    )
    result, gains = qgen.solve(problem), np.linspace(-0.2, 0.2, 21)
    scan = result.scan(gain=gains)
    assert scan.infidelities == pytest.approx(np.sin(np.pi * gains / 2) ** 2, abs=1e-9)
    assert np.array_equal(scan.plot().axes[0].lines[0].get_xdata(), gains)
    both = result.scan({"offset": [-0.3, 0.1, 0.2, 0.5]}, gain=gains[:3])
    members = replace(problem, ensemble=both.values)
    assert both.infidelities.shape == (4, 3)
    assert both.infidelities.ravel() == pytest.approx(
        qutip_replay.infidelities(members, result.controls)
    )
    both.plot(tmp_path / "scan.png")
    assert (tmp_path / "scan.png").stat().st_size


def test_a_scan_of_what_is_not_linear_in_its_parameter():
    problem = qubit_device(parameters={"p": 1, "q": "p*p"}, controls=qgen.Control("q*X/2"))
    values = np.linspace(0.5, 1.5, 11)
    found = qgen.solve(problem).scan(p=values).infidelities
    assert found == pytest.approx(np.cos(np.pi * values**2 / 2) ** 2, abs=1e-9)


def test_what_cannot_be_scanned(lossy):
    for call, message in (
        (lambda: lossy.scan(), "want a parameter's values"),
        (lambda: lossy.scan(T2=[1]), "a name from `parameters`"),
        (lambda: lossy.scan(T1=[1, 0]), "at T1 = 0: collapse"),
        (lambda: qgen.solve(qubit(), 1).scan(p=[1]), "only a device's pulse"),
    ):
        with pytest.raises(qgen.InputError, match=message):
            call()


def test_the_command_line(capsys, tmp_path):
    arguments = ["solve", str(PROBLEMS / "robust-x.toml"), "--starts", "1"]
    assert main([*arguments, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert max(facts["infidelities"]) == facts["infidelity"]
    assert len(facts["members"]["delta"]) == 9
    assert main(arguments) == 0
    assert "9 members" in capsys.readouterr().out
    arguments[1] = str(PROBLEMS / "saturation.toml")
    assert main([*arguments, "--plot", str(tmp_path / "a.png"), "-o", str(tmp_path / "a.npz")]) == 0
    assert np.linalg.norm(qgen.load_result(tmp_path / "a.npz").bloch_vectors[-1]) < 2e-6
