"""The numerics are interchangeable, and a problem's size picks among them."""

from dataclasses import replace

import numpy as np
import pytest
from pulse_problems import solvers_of

import qgen
from qgen._solve import choose
from qgen._solve.halving import Halving
from qgen._solve.pulse_solver import PulseSolver
from qgen._solve.watch import Watch
from qgen._transcription.control_problem import plan_problem
from qgen._transcription.transcription import transcribe

import qutip_replay
import recompute
from support import case, qubit_device

FLIP = qubit_device(steps=24, controls=["X/2", "Y/2"], drift="0.3*Z")
GOAL = qgen.Boundary([0, 1], infidelity=1e-3)
HILL = qgen.Point([1, -1j], strength=3, radius=0.3, sharpness=1)
GAIN = {"parameters": {"g": 1}, "controls": ["g*X/2", "g*Y/2"]}
BOUNDED = [qgen.Control("X/2", bounds=2), qgen.Control("Y/2", bounds=2)]
PROBLEMS = {
    "a state": FLIP,
    "a goal past a hill": replace(FLIP, end=GOAL, potentials=HILL),
    "a weight and a waypoint": replace(
        FLIP, end=qgen.Boundary([0, 1], weight=30), waypoints=qgen.Waypoint(1, [1, 1])
    ),
    "bounds": replace(FLIP, controls=BOUNDED),
    "a gate with a guard level": replace(
        case("transmon-flip"), steps=30, start=None, end=qgen.Gate("X", [0, 1], infidelity=1e-4)
    ),
    "the shortest": replace(FLIP, controls=BOUNDED, objective="duration"),
    "loss": replace(FLIP, end=GOAL, collapse="0.01*a", potentials=HILL),
    "an ensemble": replace(FLIP, end=GOAL, **GAIN, ensemble={"g": [0.99, 1.01]}),
    "a sensitivity": replace(FLIP, **GAIN, insensitive="g"),
}


def by_sqp(solver):
    halving = Halving(solver, Watch(is_alone=False))
    halving.run(halving.enter(solver.starts(2)[1:]))
    return halving.winner()


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_valid_pair_finds_the_same_pulse(name):
    problem = PROBLEMS[name]
    has_members = problem.collapse or problem.ensemble or problem.insensitive
    propagators = ["taylor", "chebyshev", "dense"][
        : 1 if has_members else 2 if problem.objective else 3
    ]
    chosen = choose.for_sqp(transcribe(problem))
    solvers = solvers_of(
        problem,
        has_rows=chosen.has_rows or bool(problem.objective),
        has_multipliers=chosen.has_multipliers,
    )
    assert {*solvers} == {(p, s) for p in propagators for s in ("riccati", "condensed")}
    first, *others = found = [by_sqp(solver) for solver in solvers.values()]
    assert {each.status for each in found} == {"converged"}
    for other in others:
        assert other.time_scale == pytest.approx(first.time_scale, rel=1e-5)
        assert problem.objective or other.value == pytest.approx(first.value, rel=1e-6)
    lasting = replace(problem, duration=problem.duration * first.time_scale, insensitive=())
    for each in found if not problem.objective else [first]:
        missed = qutip_replay.infidelities(lasting, each.point).max()
        assert problem.end.weight or missed <= (problem.end.infidelity or 1e-8)


@pytest.mark.parametrize("name", ["a state", "a weight and a waypoint", "bounds"])
def test_newtons_method_agrees_with_the_sqp_on_every_pair(name):
    problem = PROBLEMS[name]
    for solver in solvers_of(problem).values():
        first = by_sqp(solver)
        second = solver.by_newton(first.point, 1e4, bytearray(1))
        assert second.status == "converged"
        assert second.value == pytest.approx(first.value, rel=1e-5)
        action = recompute.device_action(problem, second.point)
        assert second.value * solver.problem.unit == pytest.approx(action, rel=1e-10)


def pair_for(problem):
    return choose.for_sqp(transcribe(problem))[:2]


def test_size_picks_the_pair():
    def ensemble(count, steps):
        members = {"g": np.linspace(0.99, 1.01, count)}
        return replace(FLIP, end=GOAL, steps=steps, ensemble=members, **GAIN)

    assert pair_for(ensemble(3, 400)) == ("taylor", "riccati")
    assert pair_for(ensemble(100, 100)) == ("taylor", "condensed")
    assert pair_for(case("cavity-fock")) == ("chebyshev", "riccati")
    assert pair_for(case("ring-ghz")) == ("chebyshev", "condensed")


@pytest.mark.parametrize(
    "changes",
    [
        {"end": qgen.Gate("H", infidelity=1e-4)},
        {"end": qgen.Gate("H", up_to="z")},
        {"objective": "infidelity"},
        {"controls": [qgen.Control("X", slew=1), qgen.Control("Y")]},
    ],
)
def test_a_term_does_not_change_the_pair(changes):
    gate = replace(FLIP, start=None, end=qgen.Gate("H"))
    assert pair_for(replace(gate, **changes)) == pair_for(gate) == ("dense", "riccati")


@pytest.mark.parametrize("changes", [{"end": GOAL}, {"objective": "infidelity"}])
def test_an_infidelity_is_taken_with_a_drift_that_no_series_could_follow(changes):
    """The third level is far from the others, and the drift turns it by 5e4 radians in a step."""
    exact = qubit_device(
        drift=np.diag([0, 0, 1e6]), controls="(a + adag)/2", start=[1, 0, 0], end=[0, 1, 0]
    )
    goal = changes.get("end") and {"end": qgen.Boundary([0, 1, 0], infidelity=1e-3)}
    result = qgen.solve(replace(exact, **goal or changes), 4)
    assert result.infidelity <= (1e-3 if goal else 1e-12)
    assert result.action == pytest.approx(6 * np.pi**2 / 2**3, rel=0.05)


def test_an_infidelity_is_taken_at_every_size_that_an_exact_end_is():
    exact = qubit_device(n=63, steps=1000, controls=["a + adag"] * 64, start="|0>", end="|1>")
    with pytest.raises(qgen.InputError, match="steps"):
        replace(exact, steps=1500)
    assert pair_for(replace(exact, end=qgen.Boundary("|1>", infidelity=1e-3))) == pair_for(exact)


@pytest.mark.parametrize("infidelity", [1e-3, 1e-4], ids=["weak", "most of the goal"])
def test_a_lossy_flip_on_thousands_of_steps(infidelity):
    """The smoothest turn by an angle has the action 6 angle^2 / T^3. This loss costs it 9e-5."""
    lossy = qubit_device(end=qgen.Boundary([0, 1], infidelity=infidelity), collapse="0.01*a")
    result = qgen.solve(replace(lossy, steps=4999), 1)
    assert result.converged
    assert 0.99 * infidelity < result.infidelity <= infidelity
    angle = result.controls.sum() * 2 / 4999
    assert result.action == pytest.approx(6 * angle**2 / 2**3, rel=1e-3)


def test_the_memory_for_loss_is_linear_in_the_steps():
    forms = (transcribe(replace(PROBLEMS["loss"], steps=steps)) for steps in (1250, 2500, 5000))
    few, more, most = (PulseSolver(form, plan_problem(form)).compiled.memory for form in forms)
    assert (most - more) / (more - few) == pytest.approx(2, rel=0.01)
