"""Plans with a Lagrangian of the user's own."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import qgen
from qgen._cli.main import main
from qgen._solve.plan import kernels_of
from qgen._transcription.transcription import transcribe

import own_lagrangians as own
import precise
from support import EXPECTED, PROBLEMS, case, infidelity, qubit, qubit_device, with_slow

QUARTER = {"start": [0, 0, 1], "end": [1, 0, 0], "steps": 400}


@pytest.mark.parametrize("name", ["own-anisotropic", "own-drift", "own-timed"])
def test_reference_actions(name):
    assert qgen.solve(case(name)).action == pytest.approx(EXPECTED["action"][name], rel=1e-9)


def test_a_quartic_acceleration_has_its_closed_form():
    """Along a geodesic the acceleration is a multiple of (1/2 - t)^(1/3)."""
    result = qgen.solve(qubit(lagrangian="abs(A)**4", **QUARTER))
    moment = 2 * 0.5 ** (7 / 3) / (7 / 3)
    assert result.action == pytest.approx((np.pi / 2) ** 4 / moment**3, rel=1e-4)


def test_a_weight_in_time_has_its_closed_form():
    """L = e^t A^2 / 2 gives A = (a + b t) e^-t."""
    moments = np.array([1 - 1 / np.e, 1 - 2 / np.e, 2 - 5 / np.e])
    wanted = (np.pi / 2) ** 2 / 2 * np.linalg.inv([moments[:2], moments[1:]])[1, 1]
    result = qgen.solve(qubit(lagrangian="exp(t) * abs(A)**2 / 2", **QUARTER))
    assert result.action == pytest.approx(wanted, rel=3e-5)


@pytest.mark.parametrize("anisotropy", ["", " + A[1]**2"])
def test_one_that_overflows_on_the_geodesic_is_solved(anisotropy):
    result = qgen.solve(qubit(lagrangian=f"exp(abs(A)**2 / 20){anisotropy}", **QUARTER), 1)
    # By Jensen's inequality, from the least integral of |A|^2.
    assert 1 < result.action / np.exp(12 * (np.pi / 2) ** 2 / 20) < 2


def test_a_free_end_takes_the_acceleration_that_costs_least():
    """With a preferred acceleration the path needs to pay nothing at all."""
    ends = {"start": qgen.Boundary([1, 0, 0], "free"), "end": qgen.Boundary([0.6, 0.8, 0], "free")}
    result = qgen.solve(qubit(lagrangian="abs(A)**2/2 + y*A[0] - x*A[1] + (x**2 + y**2)/2", **ends))
    x, y, _ = result.bloch_vectors.T
    assert result.action < 1e-12
    assert np.diff(np.arctan2(y, x), 2) * 100**2 == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("seed", with_slow(range(6), *range(2, 6)))
def test_the_action_is_the_defined_one_and_least(seed):
    random = np.random.default_rng(seed)
    space, n = [("bloch", 1), ("projective", 2), ("projective", 7)][seed % 3]
    stated, free = own.random_lagrangian(random, space), ("end",) * (seed % 2)
    problem = own.random_problem(random, space, n, stated, free, steps=12)
    result = qgen.solve(problem)
    move = 1e-3 * (random.normal(size=(13, n + 1, 2)) @ [1, 1j]) * (np.arange(13) % 12 > 0)[:, None]
    with precise.mp.workdps(precise.DIGITS):
        here, *beside = (
            float(own.action(problem, stated, [*map(precise.unit, result.states + k * move)]))
            for k in (0, 1, -1)
        )
    assert result.action == pytest.approx(here, rel=1e-11)
    assert min(beside) > here


def transmon(unit):
    """Five levels in their rotating frame, where only the motion beside the drift is paid for. The
    unit is that of time, in ns."""
    return qgen.Problem(
        space="projective",
        duration=10 / unit,
        parameters={"alpha": -2 * np.pi * 0.05 * unit, "k": 0.02 * unit**2, "q": 30 / unit**4},
        operators={"H0": "alpha * n*(n - 1)/2"},
        lagrangian="abs(A + i*tangent((H0 - expect(H0))*v))**2/2 + q*abs(A)**4"
        " + k*abs(v + i*tangent(H0*psi))**2",
        start=[1, 0, 0, 0, 0],
        end=qgen.Boundary(formula="1 - p2", weight=0.2 * unit**3),
        waypoints=qgen.Waypoint(5 / unit, [0, 1, 0, 0, 0]),
        speed_limit=0.42 * unit,
    )


@pytest.mark.slow
def test_a_transmon_in_any_unit_of_time_with_the_other_keys():
    nanoseconds, seconds = qgen.solve(transmon(1)), qgen.solve(transmon(1e9))
    assert seconds.action == pytest.approx(1e27 * nanoseconds.action, rel=1e-8)
    assert seconds.populations == pytest.approx(nanoseconds.populations, abs=1e-5)
    assert nanoseconds.populations[-1, 2] > 0.9


def test_it_is_stated_in_sympy_too_and_numbers_cause_no_build():
    psi, A, Jz, weight = sp.symbols("psi A Jz weight")
    formula = sp.Abs(A) ** 2 / 2 + weight * sp.Abs(sp.Function("braket")(psi, Jz, A)) ** 2
    stated = replace(case("own-anisotropic"), lagrangian=formula, parameters={weight: 5})
    other = replace(stated, parameters={"weight": 2}, operators={"Jz": "n - 1 + a + adag"})
    assert qgen.solve(stated).action == pytest.approx(EXPECTED["action"]["own-anisotropic"])
    assert kernels_of(transcribe(stated)) == kernels_of(transcribe(other))
    entries, t = sp.IndexedBase("A"), sp.Symbol("t")
    timed = (1 + 4 * t) * (sp.Abs(entries) ** 2 + 3 * entries[2] ** 2) / 2
    action = qgen.solve(replace(case("own-timed"), lagrangian=timed)).action
    assert action == pytest.approx(EXPECTED["action"]["own-timed"])


def test_it_survives_saving_and_pickling(tmp_path):
    result = qgen.solve(case("own-drift"))
    result.save(tmp_path / "drift.npz")
    for problem in (qgen.load_result(tmp_path / "drift.npz").problem, result.problem):
        again = qgen.solve(pickle.loads(pickle.dumps(problem)), guess=result)
        assert infidelity(again.states, result.states) < 1e-16


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("abs(A)**2 + braket(v, A)", "not real"),
        ("abs(A)**2 + i*t", "not real"),
        ("abs(A)**2 + re(psi[0])", "global phase"),
        ("abs(A)**2 + re(A[1])", "global phase"),
        ("abs(v)**2", "does not depend on A"),
        ("-abs(A)**2", "curves downwards"),
        ("abs(A)**2 - abs(A)**4 / 1e4", "curves downwards"),
        ("(1 - 2*t) * abs(A)**2", "curves downwards"),
        ("abs(A)**2/2 - 5*abs(braket(psi, Jz, A))**2", "curves downwards"),
        ("abs(A)", "straight line"),
        ("abs(braket(psi, Jz, A))**2", "straight line"),
        ("re(braket(v, A))", "straight line"),
        ("sqrt(-1 - abs(A)**2)", "not a finite real number"),
        ("A**2", "want a number, such as abs"),
        ("abs(A + 1)**2", "want a ket"),
        ("abs(A*v)**2", "one ket in a product"),
        ("abs(exp(Jz)*A)**2", "operators that are added or multiplied"),
        ("abs(A)**2 + braket(v)", "braket takes 2 or 3"),
        ("abs(A)**2 + abs(A[3])**2", r"A\[i\], with i from 0 to 2"),
        ("abs(A)**2 + Jx", "unknown name 'Jx'"),
        ("abs((a + adag + Jz)**8 * A)**2", "too many terms"),
        (3, "want a formula"),
    ],
)
def test_what_is_no_lagrangian_is_refused_with_the_reason(formula, words):
    with pytest.raises(qgen.InputError, match=f"^lagrangian: .*{words}"):
        replace(case("own-anisotropic"), lagrangian=formula)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: qubit(lagrangian="abs(A + Z*v)**2"), "no operator acts"),
        (lambda: qubit(lagrangian="abs(A + i*v)**2"), "only real factors"),
        (lambda: qubit(lagrangian="abs(A)**2", method="lifted"), "lifted.* takes none"),
        (lambda: qubit_device(lagrangian="abs(A)**2"), r"unknown name 'A'.*rate\(u0\)"),
        (lambda: qubit(potentials="abs(braket(psi, psi))"), "unknown function 'braket'"),
    ],
)
def test_where_it_does_not_belong_it_is_refused(make, words):
    with pytest.raises(qgen.InputError, match=words):
        make()


def test_its_own_variables_win_with_a_warning():
    with pytest.warns(qgen.InputWarning, match="A is the acceleration here"):
        problem = qubit(lagrangian="abs(A)**2/2", parameters={"A": 3}, potentials="A*z")
    assert qgen.solve(problem).action == pytest.approx(qgen.solve(qubit(potentials="3*z")).action)


def test_the_emitted_source_has_the_formula_as_a_comment(tmp_path, capsys):
    assert main(["generate", str(PROBLEMS / "own-timed.toml"), "-o", str(tmp_path)]) == 0
    (path,) = (line for line in capsys.readouterr().out.splitlines() if "lagrangian_" in line)
    text = (tmp_path / path).read_text()
    assert "# | (1 + 4*t)*(abs(A)**2 + 3*A[2]**2)/2\n# | e0 = <A|A>\n# | e1 = A[2]" in text
