import copy
import dataclasses
import gc
import pickle
import weakref

import numpy as np
import pytest

import qgen
from qgen._transcription.chain import plan_chain
from qgen._transcription.control_problem import plan_problem
from qgen._transcription.transcription import transcribe

from support import case, qubit

SHAPE = {"strength": 1, "radius": 0.2}
PROBLEMS = [
    qubit(
        start=qgen.Boundary([0, 0, 1], [1, 0, 0]),
        waypoints=qgen.Waypoint(0.5, [1, 0, 0]),
        potentials=[
            qgen.Expression("h * A", {"h": 2}, {"A": "X"}),
            qgen.Region(caps=[{"center": [1, 0, 0], "angle": 0.1}], arcs=[np.eye(3)], **SHAPE),
            qgen.Cover([[1, 0, 0], ["t", 1, 0]], **SHAPE),
        ],
        mpc=qgen.Loop(detuning="Z", kicks=[qgen.Kick(0.1, operator="X")]),
    ),
    dataclasses.replace(case("hadamard"), controls=[qgen.Control("X", [-1, 1], guess=[0.1, 1])]),
]
COPIES = [lambda p: p, copy.copy, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))]


def assert_frozen(value):
    assert not isinstance(value, list | set)
    if isinstance(value, np.ndarray):
        assert not value.flags.writeable
    elif isinstance(value, dict):
        for change in (lambda: value.update(a=1), value.clear, lambda: value.__setitem__("h", 0)):
            with pytest.raises(TypeError, match="replace"):
                change()
        assert_frozen(tuple(value.values()))
    elif dataclasses.is_dataclass(value):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(value, dataclasses.fields(value)[0].name, None)
        assert_frozen(tuple(vars(value).values()))
    elif isinstance(value, tuple):
        for member in value:
            assert_frozen(member)


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("duplicate", COPIES)
def test_nothing_in_a_problem_or_its_transcription_can_be_changed(problem, duplicate):
    problem = duplicate(problem)
    form = transcribe(problem)
    assert_frozen((problem, form, plan_problem(form) if form.device else plan_chain(form)))


def test_a_problem_does_not_follow_the_objects_that_it_was_made_from():
    parameters, center = {"h": 30}, np.array([1.0, 0, 0.2])
    problem = qubit(
        potentials=[qgen.Expression("h * x**2", parameters), qgen.Point(center, **SHAPE)]
    )
    before = qgen.solve(problem, 1).action
    parameters["h"], center[:] = 0, 1
    assert qgen.solve(dataclasses.replace(problem), 1).action == before


def test_what_is_prepared_for_a_problem_goes_with_it():
    problem = qubit()
    qgen.solve(problem, 1)
    form = weakref.ref(transcribe(problem))
    del problem
    gc.collect()
    assert form() is None
