"""Seeded properties that hold for every problem."""

from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qgen
from qgen._compile.loader import load
from qgen._emit.catalog import TABULATION
from qgen._files.tables import to_table
from qgen._formula.lowering import lower
from qgen._problem.potentials import scope_of
from qgen._transcription.transcription import transcribe
from qgen.symbolic.calculus.formulas import formula_jet
from qgen.symbolic.calculus.jets import derivative_keys

import precise
import recompute
from random_problems import (
    random_device,
    random_hermitian,
    random_instrument,
    random_ket,
    random_laboratory,
    random_large_device,
    random_plan,
    random_richer_plan,
)
from support import infidelity, qubit

quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)
plans = st.builds(random_plan, st.integers(0, 10**6), st.integers(1, 3), st.just(40))


def transformed(problem, state=lambda ket: ket, velocity=lambda vector: vector):
    def end(each):
        return replace(
            each,
            state=state(each.state),
            velocity=velocity(each.velocity)
            if isinstance(each.velocity, np.ndarray)
            else each.velocity,
        )

    def potential(each):
        if each.kind == "subspace":
            kets = each.states if each.levels is None else np.eye(problem.n + 1)[list(each.levels)]
            return replace(each, levels=None, states=[state(ket) for ket in kets])
        if each.kind == "cover":
            return replace(each, centers=[state(ket) for ket in each.centers])
        return replace(each, center=state(each.center))

    return replace(
        problem,
        start=end(problem.start),
        end=end(problem.end),
        waypoints=[replace(each, state=state(each.state)) for each in problem.waypoints],
        potentials=[potential(each) for each in problem.potentials],
    )


def assert_is_a_minimum_too(problem, path, action):
    result = qgen.solve(problem, guess=path)
    assert result.history["action"][0] == pytest.approx(action, rel=1e-7, abs=1e-12)
    assert result.action == pytest.approx(action, rel=1e-7, abs=1e-8)


@quick
@given(plans, st.integers(0, 99))
def test_unitaries(problem, seed):
    turn = np.linalg.eigh(random_hermitian(np.random.default_rng(seed), problem.n + 1))[1]
    result = qgen.solve(problem, 2)
    assert_is_a_minimum_too(
        transformed(problem, turn.dot, turn.dot), result.states @ turn.T, result.action
    )


@quick
@given(plans, st.floats(0, 6))
def test_phases(problem, angle):
    turned = transformed(problem, *[lambda ket: np.exp(1j * angle) * ket] * 2)
    assert qgen.solve(turned, 4).action == pytest.approx(
        qgen.solve(problem, 4).action, rel=1e-7, abs=1e-8
    )


@quick
@given(plans)
def test_time_reversal(problem):
    backward, result = transformed(problem, velocity=np.negative), qgen.solve(problem, 2)
    assert_is_a_minimum_too(
        replace(backward, start=backward.end, end=backward.start),
        result.states[::-1],
        result.action,
    )


@quick
@given(plans, st.integers(-30, 30))
def test_units(problem, exponent):
    unit = 2.0**exponent

    def stop(each):
        return replace(each, weight=each.weight and each.weight / unit**3)

    def end(each):
        return (
            replace(stop(each), velocity=each.velocity / unit)
            if isinstance(each.velocity, np.ndarray)
            else stop(each)
        )

    rescaled = replace(
        problem,
        duration=unit,
        start=end(problem.start),
        end=end(problem.end),
        waypoints=[replace(stop(each), time=each.time * unit) for each in problem.waypoints],
        potentials=[
            replace(
                p,
                strength=p.strength - 4 * np.log(unit)
                if p.kind == "bump"
                else p.strength / unit**4,
            )
            for p in problem.potentials
        ],
    )
    assert qgen.solve(rescaled, 1).action * unit**3 == pytest.approx(
        qgen.solve(problem, 1).action, rel=1e-7, abs=1e-8
    )


LATER_KINDS = {
    "tension and time": random_richer_plan,
    "subsystems": random_large_device,
    "limits and objectives": random_instrument,
    "errors and loss": random_laboratory,
}


@pytest.mark.parametrize("seed", range(7))
@pytest.mark.parametrize("kind", LATER_KINDS)
def test_a_saved_problem_of_any_kind_means_the_same(tmp_path, kind, seed):
    """Whatever a moment's solve leaves is saved, and judged again from the file alone."""
    result = qgen.solve(LATER_KINDS[kind](seed), 1, check=False, seconds=0.05)
    result.save(tmp_path / "saved.npz")
    loaded = qgen.load_result(tmp_path / "saved.npz")
    for name in ("states", "hamiltonians", "controls", "infidelities", "z_angles", "action"):
        assert getattr(loaded, name) == pytest.approx(getattr(result, name), abs=1e-12)
    assert (loaded.status, loaded.duration) == (result.status, result.duration)
    assert to_table(loaded.problem).keys() == to_table(result.problem).keys()
    if loaded.controls is None:
        assert qgen.kernels(loaded.problem).action(loaded.states) == pytest.approx(result.action)
    elif not loaded.problem.collapse:
        replayed = recompute.device_replay(loaded.problem, loaded.controls)
        assert replayed == pytest.approx(result.unitaries, abs=1e-7)


def limited(seed, unit=1.0, turn=None):
    """A qubit under a carrier, limits and errors, in a unit of time and a basis of one's choice."""
    random, turn = np.random.default_rng(seed), np.eye(2) if turn is None else turn
    operators = {name: turn @ random_hermitian(random, 2) @ turn.conj().T for name in "DAB"}
    start, end = (turn @ random_ket(random, 2) for _ in range(2))
    return qgen.Problem(
        space="device",
        duration=8 * unit,
        sample_time=unit / 3,
        tension=random.uniform(0, 1) / unit**2,
        parameters={"s": unit, "gain": 1},
        operators=operators,
        hamiltonian="D/(4*s) + gain*(u*(1 + cos(t/s)/4)*A + v*B)",
        controls=[qgen.Control(None, "3/s", name, slew="4/s**2") for name in "uv"],
        limits=qgen.Limit(["u", "v"], "(2 + t/s)/s"),
        ensemble={"gain": [0.99, 1.01]} if seed % 2 else None,
        collapse=["A/sqrt(1e4*s)"] * (seed % 3 == 0),
        start=start,
        end=qgen.Boundary(end, infidelity=1e-2),
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_devices_pulse_depends_on_neither_the_unit_nor_the_basis(seed):
    result, random = qgen.solve(limited(seed), 2), np.random.default_rng([seed, 1])
    unit, turn = 10 ** random.uniform(-9, 3), np.linalg.eigh(random_hermitian(random, 2))[1]
    other = qgen.solve(limited(seed, unit, turn), guess=result.controls / unit)
    assert other.action * unit**3 == pytest.approx(result.action, rel=1e-4)
    assert other.controls * unit == pytest.approx(result.controls, abs=1e-3)


@quick
@given(st.one_of(plans, st.builds(random_device, st.integers(0, 99), st.just(20))))
def test_save_and_load(tmp_path_factory, problem):
    path, result = tmp_path_factory.mktemp("saved") / "r.npz", qgen.solve(problem, 1, check=False)
    result.save(path)
    loaded = qgen.load_result(path)
    for name in (
        "times",
        "states",
        "hamiltonians",
        "controls",
        "unitaries",
        "action",
        "status",
        "message",
    ):
        assert np.array_equal(getattr(loaded, name), getattr(result, name))
    assert to_table(loaded.problem).keys() == to_table(problem).keys()
    again = qgen.solve(loaded.problem, guess=loaded, check=False)
    assert not result.converged or infidelity(again.states[-1], result.states[-1]) < 1e-6


# Each form keeps its arguments within the function's domain.
FORMS = [
    "({} + {})", "({} - {})", "({} * {})", "({} / (2 + sin({})))", "sin({})", "cos({})",
    "exp(tanh({}))", "log(1 + ({})**2)", "sqrt(2 + cos({}))", "atan({})", "erf({})", "asinh({})",
    "({})**3", "(2 + sin({}))**(cos({}))", "atan2({}, 3 + sin({}))", "abs({})", "max({}, {})",
    "min({}, {})", "asin(tanh({}) / 2)", "acos(sin({}) / 2)", "tan(sin({}))", "sinh(cos({}))",
    "cosh(sin({}))", "erfc({})", "acosh(3 + sin({}))", "atanh(cos({}) / 2)",
]  # fmt: skip


def random_formula(random, depth):
    if depth == 0:
        return random.choice(["x", "y", "z", f"({random.normal():.3f})"])
    form = random.choice(FORMS)
    return form.format(
        *(
            random_formula(random, depth - random.integers(1, depth + 1))
            for _ in range(form.count("{}"))
        )
    )


def check_derivatives(text, random, jet_of):
    problem = qubit(potentials=qgen.Expression(text))
    lowered = lower(text, scope_of(problem.potentials[0], transcribe(problem).space, 1))
    point, first, second = random.uniform(-1, 1, size=(3, len(lowered.variables)))

    def along(s, t):
        values = [mp.mpf(p) + s * a + t * b for p, a, b in zip(point, first, second, strict=True)]
        return eval(text, {**vars(mp), **dict(zip(lowered.variables, values, strict=True))})

    value, *rest = jet_of(problem, lowered, point)
    hessian = np.zeros((len(point),) * 2)
    hessian[np.triu_indices(len(point))] = rest[len(point) :]
    mixed = first @ (hessian + np.triu(hessian, 1).T) @ second
    assert (value, rest[: len(point)] @ first, mixed) == pytest.approx(
        precise.derivatives(along), rel=1e-9, abs=1e-11
    )


@pytest.mark.parametrize("seed", range(40))
def test_derived_jets_of_random_formulas(seed):
    def interpreted(_, lowered, point):
        jet = formula_jet(lowered.tree).run(
            variables=list(point), constants=lowered.constants, time=0, smoothing=0
        )
        return [jet.get(f"jet[{index}]", 0) for index in range(len(derivative_keys(len(point))))]

    random = np.random.default_rng(seed)
    check_derivatives(f"x * {random_formula(random, 5)}", random, interpreted)


def test_the_compiled_jet_of_a_formula_with_every_function():
    def compiled(problem, lowered, point):
        kernel, constants = (
            load(transcribe(problem).costs[0][1].kernel).kernel,
            np.array(lowered.constants),
        )
        return load(TABULATION).tabulate(kernel, constants, 0, np.append(point, [0, 0])[:, None])[
            :, 0
        ]

    random = np.random.default_rng(0)
    text = " + ".join(form.format("x * y", random_formula(random, 1)) for form in FORMS)
    for _ in range(10):
        check_derivatives(text, random, compiled)
