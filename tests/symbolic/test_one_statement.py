"""Change a Lagrangian where it is stated, and nothing else. Every solver must follow.

Each change is made in a copy of the sources. What its kernels find is judged here, by actions that
are evaluated in NumPy from their definitions.
"""

import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import qgen

import recompute
from support import copy_of_the_sources, python, with_slow, without_the_install

# Each new statement, in the lengths of the velocity and of its rate.
CHANGES = {
    "a factor": "2 * ({rate} ** 2 / 2 + TENSION * {velocity} ** 2 / 2 + V)",
    "a fourth power": "{rate} ** 2 / 2 + TENSION * {velocity} ** 2 / 2 + {velocity} ** 4 / 3 + V",
    "not quadratic in the acceleration": "{rate} ** 2 / 2 + {rate} ** 4 / 50 + TENSION * "
    "{velocity} ** 2 * {rate} ** 2 / 40 + (1 + {velocity} ** 2) ** 0.5 + 3 * V",
}
ARGUMENTS = {"intrinsic": ("v", "A"), "lifted": ("xi", "xi_rate"), "device": ("u", "u_rate")}
HILL = qgen.Point([1, 0, 0.2], strength=4, radius=0.5, sharpness=1)
PLAN = qgen.Problem(
    space="bloch",
    duration=1.7,
    steps=24,
    tension=1.5,
    start=qgen.Boundary([0.6, -0.8, 0], [0, 0, 0.7]),
    end=qgen.Boundary([0.2, 0.8, 0.5], "free", weight=9),
    potentials=HILL,
)
DEVICE = qgen.Problem(
    space="device",
    duration=3,
    steps=12,
    tension=1.5,
    drift="Z / 2",
    controls=[qgen.Control("X / 2"), qgen.Control("Y / 2")],
    start=[1, 0],
    end=qgen.Boundary([0.6, 0.8j], weight=9),
    potentials=replace(HILL, center=[1, 1]),
)
PROGRAM = """
import pickle, sys
from dataclasses import replace
import numpy as np
import qgen
plan, device = pickle.load(open(sys.argv[1], "rb"))
free = {"acceleration": [0.8, 0.6, 0.3], "jerk": [0, 0, -1]}
solved, lifted = (qgen.solve(replace(plan, method=m), 4) for m in ("intrinsic", "lifted"))
fine = qgen.solve(replace(plan, steps=1000), guess=solved)
grids = [replace(plan, potentials=[], duration=1, steps=steps) for steps in (100, 200)]
found = {
    "solved": solved,
    "finest": [fine, qgen.solve(replace(plan, steps=2000), guess=fine)],
    "marched": qgen.march(plan, nodes=solved.states[:4]),
    "shot": qgen.shoot(replace(plan, steps=400), guess=solved),
    "free": [qgen.integrate(grids[0], **free), *(qgen.march(grid, **free) for grid in grids)],
    "lifted": lifted,
    "lifted march": qgen.march(lifted.problem, nodes=lifted.unitaries[:4]),
    "pulse": qgen.solve(device, 2),
    "sqp": qgen.solve(replace(device, end=qgen.Boundary(device.end.state, infidelity=1e-3)), 2),
    "shown": str(qgen.derive(plan).lagrangian[0].rhs),
}
pickle.dump(found, open(sys.argv[1], "wb"))
"""


class Rewritten:
    def __init__(self, statement, found):
        self.statement, self.found = statement, found

    def lagrangian(self, velocity, rate, potential):
        names = {"v": velocity, "a": rate, "V": potential, "TENSION": PLAN.tension}
        return eval(self.statement.format(velocity="v", rate="a"), names)

    def trapezoid(self, problem, speeds, rates, kets):
        """Each edge has its own speed, and the rates and potentials of its two nodes."""
        heights, step = recompute.potential(problem, kets), problem.duration / len(speeds)
        sides = (self.lagrangian(speeds, rates[at], heights[at]) for at in (np.s_[:-1], np.s_[1:]))
        missed = recompute.scale(problem) * recompute.angle(
            recompute.ket(problem, problem.end.state), kets[-1]
        )
        return step / 2 * np.sum(sum(sides)) + (problem.end.weight or 0) * missed**2

    def path_action(self, kets):
        step, log = PLAN.duration / (len(kets) - 1), recompute.log
        onward = np.array([log(a, b) for a, b in pairwise(kets)])
        back = np.array([log(b, a) for a, b in pairwise(kets)])
        given = recompute.velocity(PLAN, PLAN.start) * np.vdot(
            recompute.ket(PLAN, PLAN.start.state), kets[0]
        )
        changes = np.array([2 * (onward[0] - step * given), *(onward[1:] + back[:-1]), 0 * given])
        speeds, rates = (
            2 * np.linalg.norm(each, axis=1) for each in (onward / step, changes / step**2)
        )
        return self.trapezoid(PLAN, speeds, rates, kets)

    def pulse_action(self, problem, amplitudes, first, kets):
        """From the amplitudes `first`, and to rest unless the end is free."""
        step, last = (
            problem.duration / problem.steps,
            amplitudes[-1] * (problem.end.velocity is None),
        )
        changes = np.array([2 * (amplitudes[0] - first), *np.diff(amplitudes, axis=0), 2 * last])
        return self.trapezoid(
            problem,
            np.linalg.norm(amplitudes, axis=1),
            np.linalg.norm(changes, axis=1) / step,
            kets,
        )


@pytest.fixture(scope="module", params=with_slow(CHANGES, "a factor", "a fourth power"))
def rewritten(request, tmp_path_factory):
    folder, statement = tmp_path_factory.mktemp("rewritten"), CHANGES[request.param]
    checkout = copy_of_the_sources(folder / "checkout")
    for model, names in ARGUMENTS.items():
        path = checkout / "symbolic" / "models" / f"{model}.py"
        text = path.read_text()
        lengths = dict(zip(("velocity", "rate"), (f"abs({name})" for name in names), strict=True))
        path.write_text(text[: text.rindex("return")] + f"return {statement.format(**lengths)}\n")
    (folder / "exchange").write_bytes(pickle.dumps((PLAN, DEVICE)))
    for arguments in (("-m", "qgen", "generate"), ("-c", PROGRAM, folder / "exchange")):
        options = without_the_install(checkout, folder / "cache")
        process = python("-S", *arguments, CFLAGS="-O0", **options)  # quicker to build
        assert process.returncode == 0, process.stderr
    return Rewritten(statement, pickle.loads((folder / "exchange").read_bytes()))


def slope(action, point, direction, offset=1e-6):
    return (action(point + offset * direction) - action(point - offset * direction)) / (2 * offset)


def assert_stationary(action, kets, moving):
    noise = np.random.default_rng(0).normal(size=(*kets.shape, 2)) @ [1, 1j]
    for node in range(len(kets))[moving]:
        direction = noise * (np.arange(len(kets)) == node)[:, None]
        change = slope(
            lambda k: action(k / np.linalg.norm(k, axis=1)[:, None]), kets, direction, 1e-7
        )
        assert change == pytest.approx(0, abs=1e-5)


def test_solve(rewritten):
    result = rewritten.found["solved"]
    assert result.action == pytest.approx(rewritten.path_action(result.states), rel=1e-11)
    assert_stationary(rewritten.path_action, result.states, np.s_[1:])
    assert result.action > 1.05 * qgen.solve(PLAN).action


def test_the_digits_last_on_a_fine_grid(rewritten):
    coarse, fine = rewritten.found["finest"]
    assert fine.action == pytest.approx(rewritten.path_action(fine.states), rel=1e-10)
    assert fine.history["step_length"][-1] == 1
    limit = (4 * fine.action - coarse.action) / 3
    assert limit == pytest.approx(rewritten.found["shot"].action, rel=1e-9)


def test_march(rewritten):
    marched = rewritten.found["marched"].states
    assert_stationary(rewritten.path_action, marched, np.s_[2:-2])
    assert np.abs(np.vecdot(marched, rewritten.found["solved"].states)).min() > 1 - 1e-12


def test_shoot(rewritten):
    shot = rewritten.found["shot"]
    coarse, fine = (rewritten.path_action(shot.states[::stride]) for stride in (2, 1))
    assert shot.action == pytest.approx((4 * fine - coarse) / 3, rel=1e-6)
    assert np.ptp(shot.energy) < 1e-9


def test_the_march_tends_to_the_equation_and_both_keep_their_momenta(rewritten):
    continuous, *marches = rewritten.found["free"]
    momentum = continuous.momentum("X + Z")
    assert np.ptp(momentum) + np.ptp(continuous.energy) < 1e-9
    assert max(np.ptp(each.momentum("X + Z")) for each in marches) < 1e-7
    misses = [
        np.linalg.norm(each.bloch_vectors[-1] - continuous.bloch_vectors[-1]) for each in marches
    ]
    assert misses[0] / misses[1] == pytest.approx(4, rel=0.1)
    assert marches[1].momentum("X + Z")[0] == pytest.approx(momentum[0], rel=1e-3)


def test_the_lifted_statement(rewritten):
    result, step = rewritten.found["lifted"], PLAN.duration / PLAN.steps
    turns = result.unitaries[1:] @ result.unitaries[:-1].conj().swapaxes(1, 2)
    generators = 2j / step * np.linalg.solve(turns + np.eye(2), turns - np.eye(2))
    omegas = np.einsum("aij,kji->ka", recompute.PAULI, generators).real

    def action(omegas):
        kets = [recompute.ket(PLAN, PLAN.start.state)]
        for half in -0.25j * step * np.tensordot(omegas, recompute.PAULI, 1):
            kets.append(np.linalg.solve(np.eye(2) - half, kets[-1] + half @ kets[-1]))
        first = np.cross(PLAN.start.state, PLAN.start.velocity)
        return rewritten.pulse_action(PLAN, omegas, first, np.array(kets))

    assert result.action == pytest.approx(action(omegas), rel=1e-10)
    assert slope(
        action, omegas, np.random.default_rng(0).normal(size=omegas.shape)
    ) == pytest.approx(0, abs=1e-5)
    assert np.abs(rewritten.found["lifted march"].unitaries - result.unitaries).max() < 1e-6


def device_path(controls):
    return recompute.device_replay(DEVICE, controls) @ DEVICE.start.state


def test_the_devices_statement(rewritten):
    result = rewritten.found["pulse"]

    def action(controls):
        return rewritten.pulse_action(DEVICE, controls, 0, device_path(controls))

    direction = np.random.default_rng(0).normal(size=result.controls.shape)
    assert result.action == pytest.approx(action(result.controls), rel=1e-10)
    assert slope(action, result.controls, direction) == pytest.approx(0, abs=1e-6)
    assert result.history["step_length"][-2:].min() == 1  # as with an exact Hessian
    assert result.iterations < 20


def test_the_devices_statement_in_the_sqp(rewritten):
    """At a minimum on the goal's edge, the action's gradient is opposite to the infidelity's."""
    result = rewritten.found["sqp"]
    unweighted = replace(DEVICE, end=qgen.Boundary(DEVICE.end.state))

    def action(controls):
        return rewritten.pulse_action(unweighted, controls, 0, device_path(controls))

    def miss(controls):
        return recompute.angle(DEVICE.end.state, device_path(controls)[-1]) ** 2

    assert result.converged
    assert result.action == pytest.approx(action(result.controls), rel=1e-10)
    directions = np.random.default_rng(0).normal(size=(3, *result.controls.shape))
    slopes = np.array([[slope(f, result.controls, d) for d in directions] for f in (action, miss)])
    assert slopes[0] / np.linalg.norm(slopes[0]) == pytest.approx(
        -slopes[1] / np.linalg.norm(slopes[1]), abs=1e-3
    )


def test_derive(rewritten):
    shown = rewritten.found["shown"].replace("<v|v>", "1.21").replace("<A|A>", "0.49")
    value = eval(shown, {"V": 0.3, "tension": PLAN.tension})
    assert value == pytest.approx(rewritten.lagrangian(1.1, 0.7, 0.3))
