import pickle

import numpy as np
import pytest

import qgen

from support import case, qubit

SHAPE = {"strength": 1, "radius": 0.3}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": [0, 0, 0]}, "start.state.*not zero"),
        ({"start": [0, np.nan, 1]}, r"start.state\[1\].*finite"),
        ({"start": np.array([0, np.inf, 1])}, r"start.state\[1\].*finite"),
        ({"end": [0, 1]}, "end.state: found 2 entries, want a Bloch vector of 3"),
        ({"end": [0, 1j, 1]}, "end.state.*real Bloch vector"),
        ({"end": np.eye(2) / 2}, "end.state: found a mixed state"),
        ({"end": None}, "end: found nothing"),
        ({"end": "up"}, "end.state: found 'up'"),
        ({"end": [0, [1, 2], 1]}, r"end.state\[1\].*same length"),
        ({"end": qgen.Boundary([0, 0, 1], "fre")}, "end.velocity.*Did you mean 'free'"),
        ({"end": qgen.Boundary([0, 0, 1], [1, 0, 0], 3)}, "end.velocity.*has a weight"),
        ({"end": qgen.Boundary([0, 0, 1], weight=-1)}, "end.weight.*at least 0"),
        ({"duration": 0}, "duration.*positive"),
        ({"duration": True}, "duration.*a number"),
        ({"steps": 10.5}, "steps.*whole"),
        ({"steps": 10**9}, "steps.*limit of 5000"),
        ({"steps": 10**5000}, "steps.*limit"),
        ({"space": "projective", "n": 10**6}, "n: .*limit of 63"),
        (
            {"space": "projective", "start": np.ones(64), "end": np.ones(64), "steps": 5000},
            "limit for n = 63",
        ),
        ({"n": 2}, "n = 1 on the Bloch sphere"),
        ({"space": "block"}, "Did you mean 'bloch'"),
        ({"potentials": [7]}, r"potential\[0\]: found 7"),
        ({"potentials": qgen.Point([0, 0, 1], strength=-1, radius=1)}, "strength.*at least 0"),
        ({"potentials": qgen.Point([0, 0, 1], sharpness=0, **SHAPE)}, "sharpness.*at least 1"),
        ({"potentials": qgen.Bump([0, 0, 1], strength=1000, radius=1)}, "strength.*limit"),
        ({"potentials": qgen.Cover([], **SHAPE)}, "centers.*one or more"),
        ({"potentials": qgen.Cover(np.ones((3000, 3)), **SHAPE)}, "limit is 2000"),
        ({"potentials": qgen.Subspace(levels=[2], **SHAPE)}, "levels.*found 2"),
        ({"potentials": qgen.Subspace(**SHAPE)}, "either levels or states"),
        (
            {"potentials": qgen.Expression("A", observables={"A": [[0, 1], [0, 0]]})},
            "observables.A: not Hermitian",
        ),
        (
            {"waypoints": qgen.Waypoint(1 / 3, [1, 0, 0])},
            r"waypoint\[0\].time.*steps = 102 would fit",
        ),
        ({"waypoints": qgen.Waypoint(1 / np.pi, [1, 0, 0])}, "time = 0.32 would fit"),
        ({"waypoints": qgen.Waypoint(1, [1, 0, 0])}, "strictly between"),
        ({"waypoints": [qgen.Waypoint(0.5, [1, 0, 0])] * 2}, "one exact waypoint"),
    ],
)
def test_refusals_name_the_field(changes, message):
    with pytest.raises(qgen.InputError, match=message):
        qubit(**changes)


@pytest.mark.parametrize("state", [[0, 0, 5], [0, 0, 1e-320], np.diag([1, 0]), np.array([1j, 0])])
@pytest.mark.filterwarnings("ignore:start.state. a Bloch vector of length 1e-320")
def test_ways_to_give_a_state(state):
    assert qubit(start=state).start.state == pytest.approx([0, 0, 1])


def test_a_velocity_loses_its_part_along_the_state():
    with pytest.warns(qgen.InputWarning, match="start.velocity.*dropped"):
        problem = qubit(start=qgen.Boundary([0, 0, 1], [1, 0, 3]))
    assert problem.start.velocity == pytest.approx([1, 0, 0])


def test_a_problem_keeps_its_own_copy():
    state = np.array([0.0, 0, 1])
    problem = qubit(start=state)
    state[:] = 1
    assert list(problem.start.state) == [0, 0, 1]


def test_a_solved_problem_pickles():
    problem = case("qubit-cap")
    result = qgen.solve(problem, 1)
    assert qgen.solve(pickle.loads(pickle.dumps(problem)), 1).action == result.action
    assert pickle.loads(pickle.dumps(result)).action == result.action


@pytest.mark.parametrize("options", [{"starts": 0}, {"starts": 1.5}, {"guess": [[1, 0, 0, 0]] * 3}])
def test_bad_options(options):
    with pytest.raises(qgen.InputError, match=next(iter(options))):
        qgen.solve(qubit(), **options)
