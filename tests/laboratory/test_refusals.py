"""What cannot work is refused when the problem is made, with the key and the reason."""

import numpy as np
import pytest

import qgen
from qgen import Boundary, Control, Gate, Limit, Noise

from support import qubit, qubit_device

GOAL = Boundary([0, 1], infidelity=1e-3)
PINK = Noise("Z/2", "1e-4/w", [0.01, 10])
PAIR = {"dims": [2, 2], "controls": "XI", "drift": "ZZ", "start": None}
TAU = {"parameters": {"tau": 0.1}, "controls": Control("X", response="1/(1 + tau*s)")}
D = {"parameters": {"d": 0.1}, "drift": "d*Z"}


def control(**keys):
    return {"controls": Control("X/2", name="u", **keys)}


def noise(*arguments):
    return {"noise": Noise(*arguments), "end": GOAL}


def limit(**keys):
    return {"limits": [Limit(["u0"], **keys)]}


KEYS = [
    (control(response="s"), "response: not proper"),
    (control(response="1/(1 - s)"), "response: not stable.* s = 1"),
    (control(response="1/s"), "response: not stable"),
    (control(response="exp(-s)"), r"control\[0\].response"),
    (control(response="1/(1 + 1e-9*s)"), "units"),
    (control(response="1/(1 + s)**40"), "response.*limit"),
    (control(response={"times": [1, 0], "values": [0, 1]}), "times.*rising"),
    (control(response={"times": [5, 6], "values": [0, 1]}), "stays zero"),
    (control(basis={"kind": "sines", "count": 3}), "basis.kind.*sine"),
    (control(basis={"kind": "sine", "count": 41}), "only 40 steps"),
    (control(basis=np.ones((7, 2))), "7 rows"),
    ({"settle": 0.12}, "settle.*whole number of steps.*0.1"),
    ({"settle": 2}, "settle.*less than the duration"),
    (limit(band=[2, 1], spectrum=1), "band.*lower frequency first"),
    (limit(band=[1, 2]), r"limit\[0\].spectrum"),
    (noise("a", 1, [0, 1]), "operator.*Hermitian"),
    (noise("Z", "1/w", [0, 1]), "does not settle"),
    (noise("Z", "1 - w", [0, 2]), "negative"),
    (noise("Z", "t", [0, 2]), "stationary"),
    (noise("Z", 1, [0, 1e9]), "band.*units"),
    (noise("Z", {"frequencies": [1, 2], "values": [1, 1]}, [1, 3]), "within the table"),
    (D | {"free": {"dd": [0, 1]}}, "free.dd.*'d'"),
    (D | {"free": {"d": [1, 2]}}, "given value of 0.1"),
    ({"parameters": {"d": 0}, "free": {"d": [0, 1]}}, "would change nothing"),
    ({"lagrangian": "z**2"}, "needs a control or a rate"),
    ({"lagrangian": "rate(z)**2"}, "rate of one control: u0"),
    ({"basis": "dresed"}, "basis.*dressed"),
    ({"end": Boundary(formula="z")}, "end.*at_least"),
    ({"end": Boundary(formula="z", at_least=0, at_most=1)}, "only one of"),
    ({"end": Boundary([0, 1], at_least=0)}, "bounds a `formula`"),
    ({"objective": "greatest"}, "objective.*formula"),
    ({"start": None, "end": Gate("X", traced=[1])}, "`dims`"),
    (PAIR | {"end": Gate("X", subsystems=[0], traced=[0])}, "among its `subsystems`"),
    (PAIR | {"end": Gate("X", subsystems=[2])}, "subsystems"),
    (PAIR | {"end": Gate("X", levels=["|00>", "|00> + |11>"])}, "not orthogonal"),
    (
        PAIR | {"start": Boundary(states=["|00>"]), "end": Boundary(states=["|01>", "|10>"])},
        "found 2, but the start has 1",
    ),
]
PAIRS = [
    ({"noise": PINK}, "no pulse meets the end exactly"),
    ({"noise": PINK, "end": Boundary(formula="z", at_most=0)}, "formula has not"),
    ({"noise": PINK, "end": GOAL, "start": np.diag([0.9, 0.1])}, "mixed"),
    (
        PAIR
        | {"noise": Noise("ZI", 1, [0, 1])}
        | {"end": Gate("X", traced=[1], up_to="z", infidelity=0.1)},
        "with `traced`",
    ),
    (TAU | {"insensitive": ["tau"]}, "response uses tau.*ensemble"),
    (TAU | {"free": {"tau": [0.05, 1]}}, "free.tau: it is in .*response"),
    (D | {"ensemble": {"d": [0, 1]}, "lagrangian": "d*u0**2", "end": GOAL}, "members share one"),
    ({"settle": 0.5, "free": {"duration": [1, 3]}}, "settle"),
    (control(basis=np.eye(40, 3)) | {"tolerance": 1e-3}, "basis"),
    (PAIR | {"start": "|00>", "end": Boundary(formula="p0", weight=1, traced=[1])}, "whole device"),
    (control(response="1/(1 + s)") | {"steps": 5000}, "steps.*limit"),
]
IN_LOOPS = [
    control(response="1/(1 + s)"),
    control(basis={"kind": "sine", "count": 3}),
    limit(band=[1, 2], spectrum=1),
    D | {"free": {"d": [0, 1]}},
    {"noise": PINK},
    {"lagrangian": "u0**2"},
]


@pytest.mark.parametrize(("changes", "message"), KEYS + PAIRS)
def test_a_device(changes, message):
    with pytest.raises(qgen.InputError, match=message):
        qubit_device(**changes)


@pytest.mark.parametrize("changes", IN_LOOPS)
def test_a_closed_loop(changes):
    with pytest.raises(qgen.InputError, match="loop"):
        qgen.Controller(qubit_device(end=Boundary([0, 1], weight=10), **changes))


@pytest.mark.parametrize("changes", [{"noise": PINK}, {"settle": 0.1}, {"basis": "dressed"}])
def test_a_free_state(changes):
    with pytest.raises(qgen.InputError, match=f"{next(iter(changes))}.*device"):
        qubit(**changes)
