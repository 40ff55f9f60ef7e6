import csv
import pickle
from dataclasses import replace

import numpy as np
import pytest
import qutip
from scipy.linalg import expm

import qgen
from qgen._files import qutip_export

import recompute
from support import case


def hamiltonian_from(row, problem):
    """As someone would rebuild it from the file's header alone."""
    if problem.controls:
        return problem.drift + sum(
            float(row[each.name]) * each.operator for each in problem.controls
        )
    if problem.space == "bloch":
        return np.tensordot([float(row[f"omega_{axis}"]) for axis in "xyz"], recompute.PAULI, 1) / 2
    upper = np.zeros((problem.n + 1,) * 2, dtype=complex)
    for name in list(row)[2:]:
        part, _, r, c = name.split("_")
        upper[int(r), int(c)] += float(row[name]) * {"re": 1, "im": 1j}[part]
    return upper + np.triu(upper, 1).conj().T


@pytest.mark.parametrize("name", ["qubit-cap", "qubit-cap-lifted", "cp2-point", "transmon-flip"])
def test_exports_replay(tmp_path, name):
    result = qgen.solve(case(name), starts=1)
    result.to_csv(tmp_path / "pulse.csv")
    from_file = at_knots = result.states[0]
    evolving = pickle.loads(pickle.dumps(result.to_qutip()))
    with (tmp_path / "pulse.csv").open(newline="") as file:
        for index, row in enumerate(csv.DictReader(file)):
            length = float(row["hold_until"]) - float(row["hold_from"])
            from_file = expm(-1j * length * hamiltonian_from(row, result.problem)) @ from_file
            at_knots = expm(-1j * length * evolving(index * length).full()) @ at_knots
    assert np.abs([from_file, at_knots] - result.states[-1]).max() < 1e-12


@pytest.mark.parametrize("name", ["qubit-cap", "cp3-point", "transmon-flip", "cp15-point"])
def test_qutip_gets_array_coefficients_and_needs_only_the_end_times(name):
    result = qgen.solve(replace(case(name), steps=500), starts=1)
    evolving = result.to_qutip()
    kinds = {type(term[1]).__name__ for term in evolving.to_list() if isinstance(term, list)}
    assert kinds == {"InterCoefficient"}
    options = {"max_step": result.times[1], "nsteps": 10**7, "atol": 1e-10, "rtol": 1e-8}
    ket, times = qutip.Qobj(result.states[0]), [0, result.duration]
    final = qutip.sesolve(evolving, ket, times, options=options).final_state
    assert final.full().ravel() == pytest.approx(result.states[-1], abs=1e-5)


def test_hamiltonians_that_span_very_many_operators():
    halves = np.random.default_rng(0).normal(size=(70, 9, 9, 2)) @ [1, 1j]
    hamiltonians = halves + halves.conj().swapaxes(1, 2)
    evolving = qutip_export.of_steps(np.arange(71.0), hamiltonians, [3, 3])
    assert evolving.dims == [[3, 3], [3, 3]]
    assert np.array_equal([evolving(time).full() for time in range(70)], hamiltonians)


def test_awkward_names_stay_text(tmp_path):
    problem = case("cnot")
    names = ["=1+1", "$x_{", '_a,"b"\n', "$x_{$"]
    controls = [
        replace(each, name=name) for each, name in zip(problem.controls, names, strict=True)
    ]
    result = qgen.solve(replace(problem, controls=controls), starts=1)
    result.to_csv(tmp_path / "pulse.csv")
    with (tmp_path / "pulse.csv").open(newline="") as file:
        assert next(csv.reader(file))[2:] == ["'=1+1", *names[1:]]
    legend = result.plot(tmp_path / "pulse.png").axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == names


def test_a_gates_plot_follows_each_basis_state_by_its_subsystems_levels(tmp_path):
    result = qgen.solve(case("flux-cz"))
    panels = result.plot(tmp_path / "cz.png").axes[1:]
    columns = {"0,0": 0, "0,1": 1, "1,0": 3, "1,1": 4}
    unitaries = recompute.device_replay(result.problem, result.controls)
    for panel, (label, level) in zip(panels, columns.items(), strict=True):
        assert panel.get_title().count(label) == 2
        staying = np.abs(unitaries[:, level, level]) ** 2
        assert any(np.allclose(line.get_ydata(), staying) for line in panel.lines)
