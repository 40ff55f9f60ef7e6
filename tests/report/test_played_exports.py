"""An export is judged by playing it, on a laboratory whose wiring is written here by hand."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
import qutip

import qgen
from qgen._cli.main import main

import laboratory_replay
import openpulse_player as player
import recompute
from openpulse_player import Laboratory, carrier, drive, line
from support import PROBLEMS, case, qubit_device, with_slow
from textbook_gates import X, Z, ladders, on

(LOWER,), (QUTRIT,) = ladders((2,)), ladders((3,))
N0 = on((3, 3), 0, np.diag([0, 1, 2]))


def drives(*dims):
    return [drive(each) for each in ladders(dims)]


def blockaded(atoms):
    """The laser's lowering operator, where no two atoms are ever excited."""
    dims = (3,) * atoms
    allowed = np.diag([sum(k == 2 for k in levels) < 2 for levels in np.ndindex(dims)]) + 0.0
    return allowed @ sum(on(dims, k, np.diag([0, 1], 1)) for k in range(atoms)) @ allowed


def coupling(size, row, column):
    one = np.eye(size)
    return np.outer(one[row], one[column]) + np.outer(one[column], one[row])


WIRING = {
    "broadband-flip": drives(2),
    "carrier-x": [carrier(2 * np.pi, X)],
    "cavity-cat": drives(2, 30),
    "cavity-fock": drives(2, 10),
    "cnot": drives(2, 2),
    "cnot-guards": drives(4, 4),
    "cross-resonance": drives(3, 3),
    "flux-cz": [line(N0)],
    "hadamard": drives(2),
    "lossy-lambda": [line(coupling(4, 0, 1) / 2), line(coupling(4, 1, 2) / 2)],
    "qubit-device-mpc": drives(2),
    "ring-ghz": [drive(sum(ladders((2,) * 8)))],
    "robust-flip": drives(2),
    "robust-x": drives(3),
    "rydberg-ccz": [drive(blockaded(3))],
    "rydberg-cz": [drive(blockaded(2))],
    "rydberg-ghz": [drive(sum(ladders((2,) * 3))), line(-sum(a.T @ a for a in ladders((2,) * 3)))],
    "saturation": [line(X / 2)],
    "slew-flip": [line(X / 2)],
    "squid-cz": [line(lambda flux: 12 * np.pi * (np.sqrt(np.cos(np.pi * flux)) - 1) * N0)],
    "three-level-fastest": [line(coupling(3, 0, 1)), line(coupling(3, 1, 2))],
    "toffoli-qutrits": drives(3, 3, 3),
    "transmon-flip": drives(3),
    "transmon-mpc": drives(3),
    "transmon17-x": None,  # one line, whose operator is the charge
}
LARGE = "cavity-cat", "ring-ghz", "toffoli-qutrits", "transmon17-x", "rydberg-ccz", "broadband-flip"


def played(text, problem, laboratory):
    program, end = player.read(text), problem.end
    if isinstance(end, qgen.Gate):
        return player.gate_infidelity(program, laboratory, end.gate, list(end.levels))
    return player.state_infidelity(program, laboratory, problem.start.state, end.state)


def stated(text):
    return float(re.search(r"infidelity = (\S+)", text)[1])


def laboratories(name, result):
    """One for each member."""
    problem = result.problem
    ports = WIRING[name] or [line(problem.controls[0].operator)]
    losses = tuple(np.array(each.operator) for each in problem.collapse)
    own = Laboratory(np.array(problem.drift), ports, result.times[1], name == "carrier-x", losses)
    if name == "broadband-flip":
        return [own._replace(drift=np.pi * offset * Z) for offset in result.members["offset"]]
    if name == "robust-x":
        return [
            own._replace(
                drift=own.drift + 2 * np.pi * delta * QUTRIT.T @ QUTRIT,
                ports=[drive((1 + gain) * QUTRIT)],
            )
            for delta, gain in zip(result.members["delta"], result.members["gain"], strict=True)
        ]
    return [own._replace(drift=np.pi * Z) if name == "carrier-x" else own]


def flux_line(result, program):
    """The line's answer to the samples that the program holds."""
    felt = laboratory_replay.felt(result.problem, np.real(program.waveforms).T)
    return [lambda s, t: WIRING["squid-cz"][0](felt(min(int(t), 34), t)[0], t)]


MODE = on((2, 2, 5), 2, ladders((5,))[0]) @ (on((2, 2, 5), 0, X) + on((2, 2, 5), 1, X))
IN_A_LABORATORY = {
    "binomial-encode": drives(2, 12),
    "dressed-cz": [line(on((3, 3, 3), k, np.diag([0, 1, 2]))) for k in (2, 1)],
    "flux-line": flux_line,
    "free-detuning": [line(X / 2)],
    "heated-ms": [drive(0.1 * MODE)],
    "pink-noise": drives(2),
    "quiet-band": drives(3),
    "relaxed-transfer": drives(2, 2)[:1],
    "sine-basis": drives(3),
}


@pytest.mark.parametrize("name", with_slow(list(IN_A_LABORATORY), "heated-ms", "flux-line"))
def test_a_laboratorys_example_plays_as_it_is_reported(name):
    """Its end is judged by the independent replay's formulas."""
    result = qgen.solve(case(name), 1, check=False, seconds=3)
    problem, program, ports = (
        result.problem,
        player.read(result.to_openpulse()),
        IN_A_LABORATORY[name],
    )
    ports = ports(result, program) if callable(ports) else ports
    losses = tuple(np.array(each.operator) for each in problem.collapse)
    wired = Laboratory(np.array(problem.drift), ports, result.times[1], name == "flux-line", losses)
    if name == "relaxed-transfer":
        last = player.play_with_loss(program, wired, problem.start.state)
        assert last.diagonal() @ [1, -1, -1, 1] == pytest.approx(result.formula_values[0])
        return
    ends, basis = laboratory_replay.Ends(problem), laboratory_replay.eigenbasis(problem)
    if losses:
        outputs = player.play_with_loss(program, wired, ends.inputs())
    else:
        unitary = basis.conj().T @ player.play(program, wired, basis)
        outputs = unitary @ ends.inputs() @ unitary.conj().T
    coherent = result.infidelity - result.noise_shares.sum()
    assert ends.infidelity(outputs) == pytest.approx(coherent, rel=1e-4, abs=1e-9)


def test_every_device_example_is_wired():
    devices = (path.stem for path in PROBLEMS.glob("*.toml") if '"device"' in path.read_text())
    assert {*devices} == {*WIRING, *IN_A_LABORATORY}


@pytest.mark.parametrize("name", with_slow(list(WIRING), *LARGE))
def test_each_example_plays_as_it_is_reported(name):
    result = qgen.solve(case(name), 1, check=False, seconds=8 if name in LARGE else None)
    text = result.to_openpulse()
    found = max(played(text, result.problem, each) for each in laboratories(name, result))
    assert found == pytest.approx(result.infidelity, rel=1e-6, abs=1e-10)
    assert stated(text) == result.infidelity


def transmon(**changes):
    end = qgen.Gate("H", levels=[0, 1], infidelity=1e-6)
    fields = {"n": 2, "duration": 10, "sample_time": 0.5, "drift": "-0.7*n*(n - 1)", "end": end}
    return qgen.Problem(space="device", **fields | changes)


def named(*names, **bounds):
    return [qgen.Control(name=name, bounds=bounds.get(name)) for name in names]


IN_PHASE, QUADRATURE = "(a + adag)/2", "i*(adag - a)/2"
TURNED = "(exp(({0})*i)*a + exp(-({0})*i)*adag)/2"
SPELLINGS = [
    {"controls": [IN_PHASE, QUADRATURE]},
    {"controls": [QUADRATURE, IN_PHASE]},
    {"controls": [f"-{IN_PHASE}", f"-{QUADRATURE}"]},
    {"controls": [TURNED.format(0.4), TURNED.format("0.4 + pi/2")]},
    {"controls": named("u", "v"), "hamiltonian": "((u - i*v)*a + (u + i*v)*adag)/2"},
    {"controls": named("A", "f", A=[0, 2]), "hamiltonian": f"A*{TURNED.format('f')}"},
    {"controls": named("f", "A", A=2), "hamiltonian": f"A*{TURNED.format('1 - 2*pi*f')}"},
]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_one_drive_however_it_is_written(spelling):
    result = qgen.solve(transmon(**spelling), 2)
    laboratory = Laboratory(np.array(result.problem.drift), drives(3), 0.5)
    assert played(result.to_openpulse(), result.problem, laboratory) == pytest.approx(1e-6, 2e-3)
    mirrored = laboratory._replace(ports=[drive(QUTRIT.T)])
    assert played(result.to_openpulse(), result.problem, mirrored) > 1e-3
    assert played(result.to_openpulse(conjugate=True), result.problem, mirrored) < 1e-6


@pytest.mark.parametrize(
    ("signal", "controls"),
    [
        ("u*cos(w*t) + v*sin(w*t)", named("u", "v")),
        ("u*sin(w*t + 0.3) + v*cos(w*t + 0.3)", named("u", "v")),
        ("u*sin(w*t)", named("u")),
        ("A*cos(w*t - f)", named("A", "f", A=[0, 2])),
    ],
)
def test_a_carrier_in_the_laboratorys_frame(signal, controls):
    end = qgen.Gate("X", levels=[0, 1], infidelity=1e-4, up_to="z")
    drift, hamiltonian = "w*n - 0.7*n*(n - 1)", f"({signal})*(a + adag)"
    fields = {"drift": drift, "hamiltonian": hamiltonian, "parameters": {"w": 11.3}, "end": end}
    result = qgen.solve(transmon(controls=controls, **fields), 1)
    ports, text = [carrier(11.3, QUTRIT + QUTRIT.T)], result.to_openpulse()
    laboratory = Laboratory(np.array(result.problem.drift), ports, 0.5, is_timed=True)
    assert played(text, result.problem, laboratory) == pytest.approx(result.infidelity, 1e-4)
    assert float(re.search(r"to (\S+) cycles", text)[1]) == pytest.approx(11.3 / (2 * np.pi))


def test_a_plan_on_the_sphere():
    result = qgen.solve(case("qubit-cap"), 1)
    laboratory = Laboratory(0 * Z, [drive(LOWER), line(Z / 2)], result.times[1])
    ends = result.states[[0, -1]]
    assert player.state_infidelity(player.read(result.to_openpulse()), laboratory, *ends) < 1e-12
    with pytest.warns(qgen.InputWarning, match="as exported"):
        text = result.to_openpulse(dt=0.3)
    found = player.state_infidelity(player.read(text), laboratory._replace(dt=0.3), *ends)
    assert found == pytest.approx(stated(text))


@pytest.fixture(scope="module")
def cz():
    return qgen.solve(case("flux-cz"), 2)


@pytest.mark.parametrize(("dt", "granularity", "count"), [(1, 1, 40), (0.3, 16, 144), (0.9, 4, 48)])
def test_a_ports_own_clock(cz, dt, granularity, count):
    with pytest.warns(qgen.InputWarning, match=f"in {count} samples.* sample_time = {dt}"):
        text = cz.to_openpulse(dt=dt, granularity=granularity, qubits=[7, 3])
    program = player.read(text)
    assert (len(program.waveforms[0]), program.qubits) == (count, ["$7", "$3"])
    assert program.waveforms[0].sum() * dt == pytest.approx(cz.controls.sum() * 0.4)
    laboratory = Laboratory(np.array(cz.problem.drift), WIRING["flux-cz"], dt)
    assert played(text, cz.problem, laboratory) == pytest.approx(stated(text), 1e-8)


def test_a_clock_that_divides_the_steps_costs_nothing(cz, tmp_path):
    assert stated(cz.to_openpulse(dt=0.1)) == pytest.approx(cz.infidelity, 1e-6)
    arguments = ["--starts=2", "--dt=0.2", "--granularity=8", "--qubits", "4", "5", "--openpulse"]
    assert main(["solve", str(PROBLEMS / "flux-cz.toml"), *arguments, f"{tmp_path}/p.qasm"]) == 0
    program = player.read((tmp_path / "p.qasm").read_text())
    assert (len(program.waveforms[0]), list(program.z_rotations)) == (200, ["$4", "$5"])


def test_resampling_an_amplitude_and_a_phase_and_an_ensemble():
    fields = {**SPELLINGS[5], "parameters": {"d": 0}, "ensemble": {"d": [-1e-4, 2e-4]}}
    end = qgen.Gate("H", levels=[0, 1], infidelity=1e-4)
    result = qgen.solve(transmon(drift="d*n - 0.7*n*(n - 1)", end=end, **fields), 1)
    with pytest.warns(qgen.InputWarning, match="as exported"):
        text = result.to_openpulse(dt=0.7, granularity=4)
    drifts = (result.problem.drift + d * QUTRIT.T @ QUTRIT for d in (-1e-4, 2e-4))
    found = max(played(text, result.problem, Laboratory(h, drives(3), 0.7)) for h in drifts)
    assert found == pytest.approx(stated(text), 1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": 1e-9}, "dt: .* the problem's unit"),
        ({"dt": 0}, "dt: .* positive"),
        ({"granularity": 0.5}, "granularity"),
        ({"qubits": [1]}, "2 distinct"),
        ({"qubits": [1, 1]}, "2 distinct"),
        ({"conjugate": 3}, "conjugate"),
    ],
)
def test_refusals(cz, options, message):
    with pytest.raises(qgen.InputError, match=message):
        cz.to_openpulse(**options)


def test_a_phase_alone_cannot_be_padded():
    problem = qubit_device(hamiltonian="cos(f)*X + sin(f)*Y", controls=named("f"))
    with pytest.raises(qgen.InputError, match="no amplitude to switch off"):
        qgen.solve(problem, 2).to_openpulse(granularity=16)


def test_the_csv_has_the_z_rotations(cz, tmp_path):
    cz.to_csv(tmp_path / "pulse.csv")
    with (tmp_path / "pulse.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    unitary = recompute.device_replay(cz.problem, [[float(row["u0"])] for row in rows])[-1]
    angles = [sum(float(row[f"rz_after_{qubit}"]) for row in rows) for qubit in (0, 1)]
    diagonal = recompute.z_rotations(angles) * np.diag(unitary)[[0, 1, 3, 4]]
    assert 1 - abs(diagonal @ [1, 1, 1, -1] / 4) ** 2 == pytest.approx(cz.infidelity, 1e-6)


@pytest.mark.parametrize(
    ("changes", "ports", "qubits"),
    [
        ({"controls": ["XI", "IX"], "limits": qgen.Limit([0, 1], 5)}, 2, 2),
        ({"controls": ["XI + IX", "ZZ"]}, 2, 2),
        ({"controls": ["a + adag", "i*(a - adag)"], "drift": "n*n"}, 1, 1),
    ],
)
def test_ports_and_qubits_without_dims(changes, ports, qubits):
    problem = qubit_device(start=[1, 0, 0, 0], end=[0, 0, 0, 1], **changes)
    program = player.read(qgen.solve(problem, 1).to_openpulse())
    assert (len(program.waveforms), len(program.qubits)) == (ports, qubits)


def test_a_coupler_is_no_qubit():
    end = qgen.Gate("XI", levels=[0, 2, 4, 6])
    problem = qubit_device(dims=[2, 2, 2], controls=["X[0]"], start=None, end=end)
    assert player.read(qgen.solve(problem, 1).to_openpulse()).qubits == ["$0", "$1"]


def replayed_by_qutip(result, max_step, is_liouvillian):
    options = {"max_step": max_step, "nsteps": 10**7, "atol": 1e-12, "rtol": 1e-10}
    exported, start = result.to_qutip(liouvillian=is_liouvillian), qutip.fock_dm(2, 0)
    final = qutip.mesolve(exported, start, [0, result.duration], options=options).final_state
    return 1 - final.full()[1, 1].real


@pytest.mark.parametrize("unit", [1e13, 1e8, 1e-9])
def test_qutip_drops_nothing_in_any_unit(unit):
    end, controls = qgen.Boundary([0, 1], infidelity=1e-2), ["X/2", "Y/2"]
    closed = qubit_device(duration=3 * unit, drift=Z / (2 * unit), controls=controls, end=end)
    for problem in (closed, replace(closed, collapse=[0.03 * LOWER / unit**0.5])):
        result = qgen.solve(problem, 1)
        found = replayed_by_qutip(result, result.times[1], bool(problem.collapse))
        assert found == pytest.approx(result.infidelity, 1e-5)


@pytest.mark.parametrize(
    "kick", ["Piecewise((1, (t > 4.321) & (t < 4.331)), (0, True))", "exp(-((t - 4.3)/0.005)**2)"]
)
def test_qutip_is_told_the_step_that_a_short_feature_needs(kick):
    end, controls = qgen.Boundary([0, 1], infidelity=1e-3), ["X/2", "Y/2"]
    fields = {"duration": 10, "steps": 20, "hamiltonian": f"75*Z*{kick}"}
    result = qgen.solve(qubit_device(controls=controls, end=end, **fields), 1)
    with pytest.warns(qgen.InputWarning, match="stride") as caught:
        result.to_qutip()
    max_step = float(re.search(r'"max_step": ([^,]+)', str(caught[0].message))[1])
    with pytest.warns(qgen.InputWarning, match="stride"):
        assert replayed_by_qutip(result, max_step, False) == pytest.approx(result.infidelity, 1e-3)
