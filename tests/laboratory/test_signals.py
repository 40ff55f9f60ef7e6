"""Lines, bases, limits on the spectrum, free parameters and a device's own Lagrangian."""

from dataclasses import replace

import numpy as np
import pytest
import qutip
import sympy as sp

import qgen
from qgen import Boundary, Control, Gate, Limit

import laboratory_replay
from support import qubit_device

TIMES = np.linspace(0, 2, 41)


def behind(response, **changes):
    return qubit_device(controls=Control("X/2", name="u", response=response), **changes)


@pytest.mark.parametrize(
    ("response", "step_response"),
    [
        ("1/(1 + 0.2*s)", lambda t: 1 - np.exp(-t / 0.2)),
        ("3*s/(1 + 3*s)", lambda t: np.exp(-t / 3)),
        ("1/(1 + s/9)**2", lambda t: 1 - (1 + 9 * t) * np.exp(-9 * t)),
        ("50/(s**2 + 2*s + 50)", lambda t: 1 - np.exp(-t) * (np.cos(7 * t) + np.sin(7 * t) / 7)),
        (
            "1/((1 + s)*(1 + 1e-5*s))",
            lambda t: 1 - (np.exp(-t) - 1e-5 * np.exp(-1e5 * t)) / (1 - 1e-5),
        ),
        ({"times": [0.1, 0.33], "values": [0, 0.9]}, lambda t: np.interp(t, [0.1, 0.33], [0, 0.9])),
    ],
)
def test_what_is_felt_is_a_sum_of_step_responses_and_has_the_area_of_a_flip(
    response, step_response
):
    result = qgen.solve(behind(response), 1)
    times = (np.arange(8000) + 0.5) / 4000
    since = times[:, None] - TIMES[:-1]
    jumps = np.diff(result.controls[:, 0], prepend=0)
    felt = (step_response(since.clip(0)) * (since > 0)) @ jumps
    np.testing.assert_allclose(result.felt(times)[:, 0], felt, atol=1e-9)
    assert abs(2 * felt.mean()) == pytest.approx(np.pi, rel=2e-5)


def test_a_line_comes_before_a_nonlinearity_and_qutip_plays_what_is_felt():
    line = Control(name="u", bounds=[0, 3], response="1/(1 + 0.3*s)")
    result = qgen.solve(qubit_device(controls=line, hamiltonian="u**2*X/2", settle=0.5), 1)
    assert not result.controls[30:].any()
    assert laboratory_replay.confirms(result)
    options = {"max_step": 0.01, "nsteps": 10**7, "atol": 1e-11, "rtol": 1e-10}
    played = qutip.sesolve(result.to_qutip(), qutip.basis(2), [0, 2], options=options)
    assert abs(played.final_state.full()[0, 0]) < 1e-4


def test_each_member_has_its_own_line():
    goal = Boundary([0, 1], infidelity=1e-4)
    spread = {"parameters": {"tau": 0.2}, "ensemble": {"tau": [0.15, 0.25]}, "end": goal}
    assert laboratory_replay.confirms(qgen.solve(behind("1/(1 + tau*s)", **spread), 2))


def test_one_sine_has_the_height_that_its_area_asks_for():
    result = qgen.solve(
        qubit_device(controls=Control("X/2", name="u", basis={"kind": "sine", "count": 1}))
    )
    area = 0.05 * np.sin(np.pi * (np.arange(40) + 0.5) / 40).sum()
    assert np.abs(result.coefficients["u"]) == pytest.approx([np.pi / area])


def spanned(kind, count):
    from scipy.interpolate import BSpline
    from scipy.signal.windows import dpss

    middles = (np.arange(40) + 0.5) / 40
    if kind == "spline":
        knots = np.clip(np.arange(-3, count + 1) / (count - 3), 0, 1)
        return BSpline.design_matrix(middles, knots, 3).toarray()
    if kind == "slepian":
        return dpss(40, count / 2, count).T
    waves = (wave(2 * np.pi * k * middles) for k in (1, 2, 3) for wave in (np.cos, np.sin))
    return np.column_stack([np.ones(40), *waves])[:, :count]


@pytest.mark.parametrize("kind", ["fourier", "spline", "slepian"])
def test_a_kind_of_basis_is_its_matrix(kind):
    def solved(basis):
        drives = [Control("X/2", 4, basis=basis), Control("Y/2")]
        return qgen.solve(qubit_device(controls=drives, drift="Z/2", start=None, end=Gate("H")))

    named, matrix = solved({"kind": kind, "count": 6}), solved(spanned(kind, 6))
    assert named.action == pytest.approx(matrix.action, rel=1e-6)
    rebuilt = spanned(kind, 6) @ matrix.coefficients["u0"]
    np.testing.assert_allclose(rebuilt, matrix.controls[:, 0], atol=1e-12)


@pytest.mark.parametrize(
    "limit",
    [
        Limit(["u", "v"], band=[3, 4], spectrum=0.05),
        Limit(["u", "v"], band=[-4, -3], spectrum=0.05),
        Limit(["u"], band=[7, np.inf], spectrum=0.12),
    ],
)
def test_a_spectrum_binds_and_holds_throughout_its_band(limit):
    drives = [Control("X/2", name="u"), Control("Y/2", name="v", bounds=0.8)]
    result = qgen.solve(qubit_device(controls=drives, limits=[limit]), 4)
    assert 0.98 < laboratory_replay.loudness(result.problem, result.controls) <= 1.005


def test_a_free_parameter_is_as_good_as_the_best_of_a_scan():
    fields = {"parameters": {"d": 0.2}, "drift": "(d - 1.5)*Z", "controls": "X/2"}
    free = qgen.solve(qubit_device(free={"d": [0, 4]}, **fields))
    assert free.parameters == pytest.approx({"d": 1.5}, abs=1e-4)
    assert free.action == pytest.approx(qgen.solve(qubit_device()).action, rel=1e-6)


def test_a_free_parameter_stops_at_its_bound():
    gain = {
        "parameters": {"gain": 1, "other": 3},
        "controls": "gain*X/2",
        "free": {"gain": [0.5, 2]},
    }
    result = qgen.solve(qubit_device(**gain))
    assert result.parameters == pytest.approx({"gain": 2, "other": 3}, rel=1e-5)
    assert result.action == pytest.approx(qgen.solve(qubit_device()).action / 4, rel=1e-4)
    assert qgen.solve(replace(result.problem, free=None)).action == pytest.approx(result.action)


@pytest.mark.parametrize("edges", ["rest", "free"])
def test_the_default_lagrangian_can_be_written_out(edges):
    drives = {"controls": [Control("X/2", name="u"), Control("Y/2", name="v")], "drift": "Z"}
    plain = qubit_device(edges=edges, tension=2, **drives)
    own = replace(plain, tension=0, lagrangian="(rate(u)**2 + rate(v)**2)/2 + u**2 + v**2")
    assert qgen.solve(own).action == pytest.approx(qgen.solve(plain).action, rel=1e-6)


def test_energy_that_grows_dearer_is_spent_early():
    result = qgen.solve(qubit_device(lagrangian="(1 + t)*u0**2", edges="free"))
    wanted = np.pi / np.log(3) / (1.025 + TIMES[:-1])
    np.testing.assert_allclose(np.abs(result.controls[:, 0]), wanted, rtol=2e-4)


def test_a_lagrangian_reads_the_state():
    """In the angle a, L = (2 - cos a) a'^2, whose least action is a length squared over T."""
    result = qgen.solve(qubit_device(lagrangian="(2 - z)*u0**2", edges="free", steps=100))
    length = np.sqrt(2 - np.cos(np.pi * (np.arange(999) + 0.5) / 999)).mean() * np.pi
    assert result.action == pytest.approx(length**2 / 2, rel=1e-4)


def test_derive_gives_a_devices_own_equation():
    problem = behind("1/(1 + s)", lagrangian="(1 + t)*rate(u)**2 + c*u**2*p1", parameters={"c": 3})
    derived = qgen.derive(problem)
    _, costate, control = derived.ode
    names = {each.name: each for each in control.free_symbols | costate.free_symbols}
    u, rate, bend, t, c, p1 = (names[name] for name in ("u", "u'", "u''", "t", "c", "p1"))
    assert sp.expand(control.lhs - 2 * rate - 2 * (1 + t) * bend) == 0
    assert (control.rhs - 2 * c * u * p1).func.__name__ == "back"
    assert costate.rhs.has(2 * c * u**2 * names["O_p1"] * names["psi"])
    assert derived.hamiltonian[0].coefficient.name == "u_felt"
    assert derived.values[c] == 3
