"""Every term of a pulse's problem: its value against an independent one, and its derivatives by the
order of Taylor's remainder."""

from dataclasses import replace

import numpy as np
import pytest
from pulse_problems import (
    CLOSED,
    ENSEMBLE,
    HILL,
    HILLS,
    IN_A_BASIS,
    KET,
    LABORATORY,
    LOSS,
    SHORTEST,
    STEPS,
    TERMS,
    changed,
    device,
    solvers_of,
    some_unknowns,
)

from qgen._compile import toolchain
from qgen._transcription.replay import replay_steps
from qgen._transcription.transcription import transcribe

import qutip_replay
import recompute
from random_problems import HAMILTONIANS
from support import python

PENALTY, BARRIER, SHIFT = 7, 0.3, 3000
EVERY_TERM = TERMS | LABORATORY | IN_A_BASIS


@pytest.mark.filterwarnings("ignore:noise.*not your own w")
@pytest.mark.parametrize("term", EVERY_TERM)
def test_taylors_remainder(term):
    """Its odd part is of the third order if the gradient is right, and its even part of the fourth
    if the Hessian is. The response to a force is a direction whose product with that is known."""
    solvers, found = solvers_of(EVERY_TERM[term](), [1, 3, 2]), []
    is_dense = next(iter(solvers.values())).form.shape.is_dense
    assert {solver for _, solver in solvers} == {"condensed", *["riccati"] * (not is_dense)}
    for pair, solver in solvers.items():
        point, expansion = some_unknowns(solver), solver.compiled.expansion
        force = np.random.default_rng(2).normal(size=point.size)
        value, gradient, response = expansion(point, PENALTY, BARRIER, SHIFT, force)
        length, remainders = np.linalg.norm(response), []
        along, curvature = response / length, (force @ response) / length**2 - SHIFT
        for step in (0.04, 0.02):
            ahead, behind = (
                expansion(point + s * along, PENALTY, BARRIER)[0] for s in (step, -step)
            )
            odd, even = (ahead - behind) / 2, (ahead + behind) / 2 - value
            remainders.append([odd - step * gradient @ along, even - step**2 * curvature / 2])
        rounding = 1e-13 * abs(value)
        shrunk = np.divide(remainders[0], [2**3, 2**4])
        assert remainders[1] == pytest.approx(shrunk, rel=0.07, abs=rounding), pair
        found.append(np.concatenate([[value], gradient, force - SHIFT * response]))
    assert np.abs(np.subtract(found, found[0])).max() < 1e-9 * np.abs(found[0]).max()


@pytest.mark.parametrize("instructions", toolchain.instruction_sets()[1:])
@pytest.mark.slow
def test_narrower_vectors(instructions):
    chosen = ("-k", "remainder and (levels or controls)", "-p", "no:cacheprovider")
    settings = {"QGEN_INSTRUCTIONS": instructions, "CFLAGS": "-O1"}  # quicker to build
    process = python("-m", "pytest", __file__, *chosen, **settings)
    assert process.returncode == 0, process.stdout


def prepared(problem, substeps=2):
    solver = next(iter(solvers_of(problem, substeps).values()))
    point = some_unknowns(solver)
    return solver, point, solver.amplitudes(point)


def violation(solver, point):
    """The infidelities of the hard targets, and half the squares of the sensitivities."""
    with_penalty, without = (solver.compiled.expansion(point, each)[0] for each in (2, 0))
    return with_penalty - without


@pytest.mark.parametrize("term", CLOSED)
def test_the_values_of_a_closed_system(term):
    problem = CLOSED[term]()
    if problem.potentials:  # at an exact target they would count as if it were met
        weighted = [replace(each, weight=2) for each in (*problem.waypoints, problem.end)]
        problem = replace(problem, waypoints=weighted[:-1], end=weighted[-1])
    solver, point, controls = prepared(problem)
    action = solver.compiled.expansion(point)[0]
    unitaries = recompute.device_replay(problem, controls)
    hard = [(node, each) for node, each in recompute.stops(problem)[1:] if each.weight is None]
    angles = np.array([recompute.device_angle(problem, each, unitaries[k]) for k, each in hard])
    wanted = recompute.device_action(problem, controls)
    assert action * solver.problem.unit == pytest.approx(wanted, rel=1e-11)
    assert violation(solver, point) == pytest.approx(np.sum(np.sin(angles) ** 2), rel=1e-9)


@pytest.mark.parametrize("term", [name for name in TERMS if " on " in name and "levels" in name])
def test_the_infidelities_of_members(term):
    problem = TERMS[term]()
    solver, point, controls = prepared(problem)
    wanted = qutip_replay.infidelities(problem, controls)
    assert solver.compiled.values(point)[1] == pytest.approx(wanted)


@pytest.mark.parametrize("term", [name for name in TERMS if "insensitive" in name][:-1])
def test_sensitivities_against_differences_of_qutips_replay(term):
    problem = TERMS[term]()
    solver, point, controls = prepared(problem, substeps=12)
    plain, sizes = replace(problem, insensitive=()), solver.form.device.parameter_sizes(2)
    probed = replace(plain, collapse=()) if problem.sensitivity == "coherent" else plain
    slopes = [qutip_replay.sensitivity(probed, controls, name, 1e-3) for name in "wg"]
    # A ket that moves by 1 moves its density matrix by the root of 2.
    squares = np.sum(np.multiply(slopes, sizes) ** 2) / (1 if problem.collapse else 2)
    missed = qutip_replay.infidelities(plain, controls)[0]
    assert violation(solver, point) == pytest.approx(missed + squares / 2, rel=1e-6)


def test_the_action_is_the_members_mean():
    problem = device(**ENSEMBLE, potentials=HILL, weight=3)
    solver, point, controls = prepared(problem)
    mean = np.mean([recompute.device_action(each, controls) for each in recompute.members(problem)])
    action = solver.compiled.values(point)[0].sum() * solver.problem.unit
    assert action == pytest.approx(mean, rel=1e-10)


@pytest.mark.parametrize("term", ["a weighted mixed state", "a weight with loss"])
def test_a_weight_multiplies_the_squared_angle_of_the_infidelity(term):
    problem = TERMS[term]()
    solver, point, controls = prepared(problem)
    angles = np.arcsin(np.sqrt(qutip_replay.infidelities(problem, controls)))
    cost = solver.compiled.values(point)[0][-1] * solver.problem.unit
    assert cost == pytest.approx(3 * np.mean(angles**2))


def test_potentials_act_through_the_density_matrix():
    problem = device(**LOSS, potentials=HILLS)
    solver, point, controls = prepared(problem)
    maps, times = qutip_replay.process(problem, controls), recompute.grid(problem)
    states = np.array([qutip_replay.choi_state(problem, each) for each in maps])
    fidelities = (KET.conj() @ states @ KET).real / 6
    kets = np.column_stack([np.sqrt(fidelities), np.sqrt(1 - fidelities), 0 * times])
    hill = replace(problem, potentials=replace(HILL, center=[1, 0, 0]))
    wanted = recompute.potential(hill, kets), times * np.abs(states[:, 0, 2] - 2j) ** 2
    found = solver.problem.unit * solver.compiled.values(point)[0][1:3]
    assert found == pytest.approx(np.trapezoid(wanted, times), rel=1e-10)


def test_the_barrier_has_a_row_for_each_limit():
    solver, point, _ = prepared(changed(SHORTEST)())

    def wanted(unknowns):
        """Up to a constant. A one-sided limit also costs a tenth of its slack, in its size."""
        (u, v), jump = solver.amplitudes(unknowns).T, 9 * unknowns[-1] * 2 / STEPS
        changes = np.diff([-u[0], *u, -u[-1]])
        slacks = u + 2, 3 - u, 2 - v, jump - changes, jump + changes, 16 - u**2 - v**2
        logarithms = np.log([*np.concatenate(slacks), unknowns[-1] - 0.1, 1.5 - unknowns[-1]])
        size = solver.problem.scales[1] * solver.problem.amplitude
        return (0.1 * np.sum(2 - v) / size - logarithms.sum()) / STEPS

    def found(unknowns):
        return np.subtract(*(solver.compiled.expansion(unknowns, 0, each)[0] for each in (1, 0)))

    assert found(point) - found(0.9 * point) == pytest.approx(wanted(point) - wanted(0.9 * point))


@pytest.mark.parametrize("time_scale", [1, 0.7])
def test_the_error_of_the_substeps_falls_with_their_fourth_power(time_scale):
    problem = changed(SHORTEST, hamiltonian=HAMILTONIANS[2], steps=4)()
    pulse, errors = np.linspace(-0.5, 1, 8).reshape(-1, 2), []
    turns, _ = replay_steps(transcribe(problem).device.hamiltonian, pulse, time_scale / 2)
    exact = np.linalg.multi_dot([*turns[::-1], problem.start.state])
    for substeps in (8, 16):
        last = prepared(problem, substeps)[0].path(pulse, time_scale)[0, -1, 0]
        errors.append(np.linalg.norm(last - np.vdot(exact, last) * exact))
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.03)
