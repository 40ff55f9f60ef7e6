"""The explicit equations, against the compiled kernels and against SymPy's own derivatives."""

import pickle
from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import qgen
from qgen._cli.main import main

import recompute
from random_problems import random_ket
from support import PROBLEMS, case, qubit, qubit_device, slope, with_slow

MOVING = qgen.Point(["cos(t)", "sin(t)", 0.3], strength=7, radius=0.6, sharpness=1.5)
PROBLEMS_BY_NAME = {
    "cap": lambda: case("qubit-cap"),
    "crowded qubit": lambda: qubit(
        duration=1.7,
        tension=2,
        parameters={"k": 3},
        potentials=[MOVING, qgen.Bump([1, 0, 0], strength=3, radius=3), "k*t*sinc(z)*im(rho[0,1])"],
    ),
    "qutrit": lambda: case("qutrit-leakage"),
    "cp3": lambda: case("cp3-point"),
    "timed": lambda: case("own-timed"),
    "quartic": lambda: qubit(tension=1, lagrangian="abs(A)**2/2 + abs(A)**4/90 + v[2]*x*abs(v)**2"),
    "kets": lambda: qgen.Problem(
        space="projective",
        duration=1,
        start=[1, 0.2],
        end=[1, 2j],
        lagrangian="abs(A)**2/2 + abs(a*A)**2 + im(braket(psi, Z, v)) + re(v[0]*conj(psi[1]))",
    ),
}
SLOW = "cp3", "qutrit", "kets", "quartic", "timed"


def numerical(explicit, name, symbols):
    expression = getattr(explicit, name).subs(explicit.values)
    function = sp.lambdify([explicit.t, *symbols], expression, cse=True)
    return lambda t, point: np.squeeze(function(t, *np.ravel(point).view(float)))


def bent_path(problem, random):
    path = qgen.solve(problem, 1).states
    path = path + 0.01 * np.array([random_ket(random, problem.n + 1) for _ in path])
    phases = np.exp(1j * random.normal(size=(len(path), 1)))
    return phases * path / np.linalg.norm(path, axis=1)[:, None]


def assert_close(found, wanted, tolerance=1e-9):
    wanted = np.ascontiguousarray(wanted).view(float)
    assert np.abs(found - wanted).max() <= tolerance * np.abs(wanted).max()


@pytest.mark.parametrize("name", with_slow(PROBLEMS_BY_NAME, *SLOW))
def test_they_are_the_kernels(name):
    problem, random = replace(PROBLEMS_BY_NAME[name](), steps=20), np.random.default_rng(0)
    explicit, kernels = qgen.derive(problem).explicit(), qgen.kernels(problem)
    path, node, t = bent_path(problem, random), 14, 0.7 * problem.duration
    ket, five = path[node], path[node - 2 : node + 3]
    tangents = [random_ket(random, problem.n + 1) for _ in range(3)]
    jet = np.concatenate([ket, *(each - np.vdot(ket, each) * ket for each in tangents)])

    found = numerical(explicit, "potential", explicit.state)(t, ket)
    assert found == pytest.approx(kernels.potential(ket, t), rel=1e-11)
    if problem.potentials:
        gradient = numerical(explicit, "gradient", explicit.state)(t, ket)
        assert_close(gradient, kernels.potential_gradient(ket, t))
    assert_close(numerical(explicit, "ode", explicit.jet)(t, jet), kernels.ode(t, jet))
    residual = numerical(explicit, "residual", explicit.nodes)(t, five)
    assert_close(residual, kernels.residual(path)[node])

    frames, size = kernels.frames(path).view(float), 2 * problem.n
    blocks = np.split(numerical(explicit, "jacobian", explicit.nodes)(t, five), 5, axis=1)
    found = np.hstack([frames[node] @ b @ frames[node - 2 + k].T for k, b in enumerate(blocks)])
    rows = kernels.jacobian(path).toarray()[node * size : (node + 1) * size]
    assert_close(found, rows[:, (node - 2) * size : (node + 3) * size])


@pytest.mark.parametrize("name", with_slow(["cap", "crowded qubit", "timed", "quartic"], "quartic"))
def test_the_same_in_bloch_vectors(name):
    problem, random = replace(PROBLEMS_BY_NAME[name](), steps=20), np.random.default_rng(0)
    explicit, kernels = qgen.derive(problem).explicit().bloch, qgen.kernels(problem)
    path, node, t = bent_path(problem, random), 14, 0.7 * problem.duration

    def vectors(kets, tangents):
        return np.einsum("...i,aij,...j->...a", kets.conj(), recompute.PAULI, tangents).real.copy()

    points, residual = vectors(path, path), numerical(explicit, "residual", explicit.nodes)
    five, n = points[node - 2 : node + 3], points[node]
    assert_close(residual(t, five), vectors(path[node], kernels.residual(path)[node]) / 2)
    if problem.potentials:
        gradient = 2 * vectors(path[node], kernels.potential_gradient(path[node], t))
        assert_close(numerical(explicit, "gradient", explicit.state)(t, n), gradient)
    v, a, b = np.cross(n, random.normal(size=(3, 3)))
    jet = np.concatenate([n, v, a - (v @ v) * n, b - 3 * (v @ a) * n])
    assert_close(numerical(explicit, "ode", explicit.jet)(t, jet), kernels.ode(t, jet))
    move = np.cross(five, random.normal(size=(5, 3))) / 100
    change = slope(lambda x: residual(t, x / np.linalg.norm(x, axis=1)[:, None]), five, move, 1e-3)
    assert_close(
        numerical(explicit, "jacobian", explicit.nodes)(t, five) @ move.ravel(), change, 1e-6
    )


def test_removable_singularities_have_their_limits():
    """At rest on an obstacle's centre, where every distance is 0/0."""
    problem = qubit(
        steps=8,
        start=[0, 0, 1],
        potentials=qgen.Point([0, 0, 1], strength=5, radius=0.5, sharpness=1),
    )
    explicit, resting = qgen.derive(problem).explicit(), np.tile([1, 0j], (9, 1))
    exact = dict(zip(explicit.nodes, [1, 0, 0, 0] * 5, strict=True)) | explicit.values
    assert explicit.residual.subs(exact).is_zero_matrix
    wanted = qgen.kernels(problem).jacobian(resting)[8, 8]
    assert float(explicit.jacobian[2, 10].subs(exact)) == pytest.approx(wanted, rel=1e-12)
    found = numerical(explicit, "jacobian", explicit.nodes)(0, resting[:5])
    assert found[2, 10] == pytest.approx(wanted, rel=1e-12)


def test_sympys_own_derivatives_are_right():
    problem = case("own-timed")
    explicit, random = qgen.derive(problem).explicit(), np.random.default_rng(0)
    for name, symbols in (("ode", explicit.jet), ("residual", explicit.nodes)):
        entry, point = getattr(explicit, name)[-1], np.tile([0.6, 0, 0, 0.8], len(symbols) // 4)
        point += 0.02 * random.normal(size=len(point))
        value, derivative = (
            sp.lambdify([explicit.t, symbols], each, cse=True)
            for each in (entry, entry.diff(symbols[6]))
        )
        wanted = slope(lambda x, value=value: value(0.3, x), point, np.eye(len(point))[6])
        assert derivative(0.3, point) == pytest.approx(wanted, rel=1e-7)


def test_they_evaluate_in_high_precision_and_survive_pickling():
    explicit = qgen.derive(qubit(steps=10)).explicit().bloch
    entry = pickle.loads(pickle.dumps(explicit.residual[0]))
    with mp.workdps(40):
        circle = [
            f(mp.mpf(k) ** 2 / 100) for k in range(5) for f in (mp.sin, mp.mpf(0).__mul__, mp.cos)
        ]
        # A constant acceleration along a great circle is a cubic.
        assert abs(sp.lambdify(explicit.nodes, entry, "mpmath", cse=True)(*circle)) < 1e-30


@pytest.mark.slow
def test_a_region_is_written_out():
    shapes = {
        "caps": [{"center": [0, 0, 1], "angle": 0.4}],
        "arcs": [[[1, 0, -0.4], [1, 0.3, 0.5]]],
        "polygons": [[[-1, 0.9, 0], [-1, -0.9, 0], [-0.5, 0, -1]]],
    }
    problem = qubit(potentials=qgen.Region(strength=5, radius=0.5, **shapes))
    explicit, kernels = qgen.derive(problem).explicit(), qgen.kernels(problem)
    functions = [numerical(explicit, name, explicit.state) for name in ("potential", "gradient")]
    for ket in (random_ket(np.random.default_rng(seed), 2) for seed in range(60)):
        assert functions[0](0, ket) == pytest.approx(kernels.potential(ket), rel=1e-9)
        wanted = kernels.potential_gradient(ket).view(float)
        assert functions[1](0, ket) == pytest.approx(wanted, abs=1e-8)


def test_what_cannot_be_written_out_is_refused():
    with pytest.raises(qgen.InputError, match="n: found 15"):
        qgen.derive(case("cp15-point")).explicit()
    with pytest.raises(qgen.InputError, match="derive from a problem"):
        qgen.derive("point").explicit()
    explicit = qgen.derive(qubit_device(potentials="z**2")).explicit()
    assert explicit.gradient.shape == (4, 1)
    with pytest.raises(qgen.InputError, match="residual: the action of a device"):
        assert explicit.residual is None


@pytest.mark.parametrize("name", ["qubit-cap", "qutrit-leakage", "own-drift", "own-timed"])
def test_latex_reads_as_mathematics(name):
    found = qgen.derive(replace(case(name), tension=1))
    shown = found.potential, found.gradient, *found.ode, *found.intrinsic, *found.lifted
    text = " ".join(map(sp.latex, (*shown, *found.lagrangian, found.explicit().gradient)))
    for plain in ("<", "gradV", " psi", "{psi", " Xi", "strength", "__"):
        assert plain not in text
    assert r"\langle v | v \rangle" in text or r"\langle {n}' | {n}' \rangle" in text


def test_a_bracket_is_not_differentiated_as_a_constant():
    rate = qgen.derive(space="projective").ode[1].rhs
    with pytest.raises(TypeError, match="explicit"):
        rate.diff(sp.Symbol("v", commutative=False))
    assert rate.subs(sp.Symbol("<v|v>"), 0) == sp.Symbol("A", commutative=False)


def test_the_command_prints_a_program_for_the_residual(capsys):
    assert main(["derive", str(PROBLEMS / "qubit-cap.toml"), "--explicit"]) == 0
    sections = capsys.readouterr().out.split("\n\n")
    problem = case("qubit-cap")
    path, explicit = bent_path(problem, np.random.default_rng(0)), qgen.derive(problem).explicit()
    known = (
        dict(zip(explicit.nodes, path[68:73].ravel().view(float), strict=True)) | explicit.values
    )
    known = {str(name): sp.Float(value) for name, value in known.items()}
    known |= {type(f).__name__: type(f) for f in explicit.residual.atoms(sp.Function)}
    for line in next(s for s in sections if s.startswith("The DEL residual")).splitlines()[1:]:
        name, formula = line.strip().split(" = ")
        known[name] = sp.sympify(formula, known)
    found = [float(known[f"residual_{row}"]) for row in range(4)]
    assert_close(np.array(found), qgen.kernels(problem).residual(path)[70], 1e-8)
    assert "jacobian_2_14 = " in sections[-2]


def test_the_readable_gradients_of_a_lagrangian_are_right():
    problem, random = case("own-drift"), np.random.default_rng(0)
    found, kets = qgen.derive(problem), {name: random_ket(random, 3) for name in ("psi", "v", "A")}
    stated = {str(equation.lhs): equation.rhs for equation in found.lagrangian}
    matrices = {str(name): value for name, value in found.values.items()}

    def number(expression, kets):
        def braket(name):
            bra, *operator, ket = name.partition("<")[2][:-1].split("|")
            acted = matrices[operator[0]] @ kets[ket] if operator else kets[ket]
            return getattr(np.vdot(kets[bra], acted), "imag" if name[:2] == "Im" else "real")

        return complex(
            expression.xreplace({s: braket(s.name) for s in expression.atoms(sp.Symbol)})
        )

    for name, ket in kets.items():
        gradient, move = 0, random_ket(random, 3)
        for term in sp.Add.make_args(sp.expand(stated[f"F_{name}"])):
            factors, (*operator, base) = term.args_cnc()
            acted = matrices[str(operator[0])] @ kets[str(base)] if operator else kets[str(base)]
            gradient += number(sp.Mul(*factors), kets) * acted
        wanted = slope(lambda x, name=name: number(stated["F"], kets | {name: x}).real, ket, move)
        assert np.vdot(gradient, move).real == pytest.approx(wanted, rel=1e-8)
