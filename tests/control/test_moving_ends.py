"""Ends that are formulas in t, and a clock that the caller sets."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

import qgen

import recompute
from support import case, qubit_device

t = sp.Symbol("t")
CIRCLE = ["0.6*cos(t/2)", "0.6*sin(t/2)", -0.8]
DRIVES = [qgen.Control(f"{axis} / 2", 3, slew=10) for axis in "XYZ"]


def chase(state, velocity=None, **changes):
    end = qgen.Boundary(state, velocity, weight=25)
    fields = {"potentials": (), "end": end, "mpc": qgen.Loop(samples=300)}
    return replace(case("qubit-mpc"), **fields | changes)


def lag(loop):
    problem = loop.problem
    angles = recompute.center_angles(problem, problem.end.state, loop.states, loop.times)
    assert loop.distances == pytest.approx(recompute.scale(problem) * angles, abs=1e-9)
    return loop.distances[-50:].max()


@pytest.mark.parametrize(
    "problem",
    [
        chase(["cos(t/2)", "sin(t/2)", 0]),
        chase(CIRCLE, "free"),
        chase([sp.cos(2 * t), 0.6 * sp.sin(2 * t), 0.3 * sp.sin(4 * t) - 0.2]),
        chase(CIRCLE, tension=3, mpc=qgen.Loop(samples=300, tracking=10)),
        chase(["cos(w*t)", "sin(w*t)", "sqrt(t + 0.01)/4"], parameters={"w": 0.7}),
        chase(["cos(t/3)", "sin(t/3)*exp(i*t)", "t/20"], space="projective", n=2, start=[0, 0, 1]),
        chase(
            ["0.8*cos(t/2)", "0.8*sin(t/2)", 0.6],
            potentials=case("qubit-mpc").potentials,
            mpc=qgen.Loop(samples=400, offset_free=True),
        ),
        qubit_device(
            duration=1,
            steps=10,
            drift="Z / 2",
            controls=DRIVES,
            end=qgen.Boundary(["cos(t/4)", "sin(t/4)*exp(i*t/3)"], weight=25),
            mpc=qgen.Loop(samples=300),
        ),
    ],
)
def test_a_moving_end_is_followed_with_no_lag(problem):
    assert lag(qgen.simulate(problem)) < 1e-4


def test_an_end_that_jumps_is_set_out_for_in_advance():
    loop = qgen.simulate(chase(["Heaviside(3.01 - t)", 0, "Heaviside(t - 3.01)"], start=[1, 0, 0]))
    assert loop.distances[:50].max() < 1e-9
    assert 0.2 < loop.distances[60] < 1.4
    assert np.abs(loop.hamiltonians).max() < 3
    assert loop.distances[-1] < 1e-6


def test_it_is_saved_and_drawn(tmp_path):
    loop = qgen.simulate(chase(CIRCLE, mpc=qgen.Loop(samples=20)))
    loop.save(tmp_path / "loop.npz")
    loaded = qgen.load_result(tmp_path / "loop.npz")
    assert np.array_equal(loaded.distances, loop.distances)
    assert np.array_equal(qgen.simulate(loaded.problem).states, loop.states)
    assert len(loaded.plot().axes) >= 4


def test_only_a_loop_follows_one():
    with pytest.raises(qgen.InputError, match="only a closed loop"):
        qgen.solve(chase(CIRCLE))
    with pytest.raises(qgen.InputError, match=r"end\.velocity"):
        chase(CIRCLE, [1, 0, 0])
    with pytest.raises(qgen.InputError, match=r"end\.state.*not finite at t = 0"):
        chase(["1/t", 1, 0])


@pytest.mark.parametrize("is_device", [False, True])
def test_setting_the_clock_is_shifting_the_formulas(is_device):
    def problem(delay):
        later = f"(t + {delay})"
        bounded = [qgen.Control("X", f"1 + 0.5*cos({later})"), qgen.Control(name="v")]
        device = {"hamiltonian": f"v*Y + 0.2*sin(3*{later})*Z", "controls": bounded}
        return qgen.Problem(
            space="device" if is_device else "projective",
            duration=0.5,
            steps=10,
            start=[1, 0],
            end=qgen.Boundary([1, f"0.4*exp(i*{later})"], weight=50),
            potentials=qgen.Point([f"cos({later})", 2], strength=3, radius=0.5),
            **(device if is_device else {}),
        )

    set_on, shifted = qgen.Controller(problem(0)), qgen.Controller(problem(7))
    ket = np.array([1, 0j])
    for sample in range(20):
        step = set_on.step(ket, time=None if sample % 5 else 7 + sample / 20)
        assert np.abs(step.hamiltonian - shifted.step(ket).hamiltonian).max() < 1e-4
        ket = expm(-0.05j * step.hamiltonian) @ ket
    assert (set_on.time, shifted.time) == pytest.approx((8, 1))
    for bad in (np.nan, "soon", 1e300):
        with pytest.raises(qgen.InputError, match="time"):
            set_on.step(ket, time=bad)
    set_on.step(ket, time=3)
    assert set_on.time == pytest.approx(3.05)


def test_offset_free_control_among_obstacles_that_move():
    hill = qgen.Point([1, "1.5*sin(t)", 0], strength=30, radius=0.3)
    settings = qgen.Loop(samples=300, offset_free=True)
    problem = chase([0, 0, 1], potentials=hill, mpc=settings)
    plain = qgen.simulate(replace(problem, mpc=replace(settings, offset_free=False)))
    assert qgen.simulate(problem).distances[-1] < 1e-6 < 1e-4 < plain.distances[-1]
