import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import qgen
from qgen._compile.loader import load
from qgen._emit import render
from qgen._emit.catalog import TABULATION
from qgen._transcription.transcription import transcribe

import precise
from support import qubit

x, z = sp.symbols("x z")


def cost_term(formula, **data):
    problem = qubit(potentials=qgen.Expression(formula, **data))
    return transcribe(problem).costs[0][1]


def jet(formula, *point, **data):
    """Value, gradient and Hessian by the formula's variables, in their order of appearance."""
    kernel, constants, *_ = cost_term(formula, **data)
    inputs = np.array([*point, 0.0, 0.0])[:, None]
    return load(TABULATION).tabulate(load(kernel).kernel, constants, 0.0, inputs)[:, 0]


def exact_jet(function, point):
    return precise.derivatives(lambda s, t: function(mp.mpf(point) + s + t))


@pytest.mark.parametrize(
    ("formula", "function", "points"),
    [
        ("1/2*x + (1+x)**(1/3) + x^2", lambda v: v / 2 + mp.cbrt(1 + v) + v**2, [0, 0.4]),
        ("sinc(max(x, -0.5))", lambda v: mp.sinc(max(v, -0.5)), [0, -0.7]),
        ("10**25*x", lambda v: 10**25 * v, [0.3]),
        (
            sp.Max(0, x - 0.3) ** 3 + sp.Abs(x) ** 3 + sp.Min(x, 0.9),
            lambda v: max(0, v - 0.3) ** 3 + abs(v) ** 3 + min(v, 0.9),
            [-0.5, 0, 0.3, 0.7, 0.95],
        ),
        (
            "Piecewise((log(x), (x > 0) & (x < 2)), (sqrt(-x), x < -0.5), (x**3, True))",
            lambda v: mp.log(v) if v > 0 else mp.sqrt(-v) if v < -0.5 else v**3,
            [0.4, -0.7, -0.2],
        ),
        ("Piecewise((1, x == 0), (sin(x)/x, True))", mp.sinc, [0, 1e-17, 1e-6, 0.05, 0.2, 0.9]),
        (
            sp.Piecewise((sp.sin(40 * x) / x, sp.Ne(x, 0)), (40, True)),
            lambda v: 40 * mp.sinc(40 * v),
            [0, 0.004, 0.1],
        ),
        (
            "1 / (1 + exp(-(x - 0.9) / 0.001))",
            lambda v: 1 / (1 + mp.exp((0.9 - v) / 0.001)),
            [-1, 0.5, 0.9],
        ),
    ],
)
def test_value_gradient_and_hessian(formula, function, points):
    for point in points:
        assert jet(formula, point) == pytest.approx(
            exact_jet(function, point), rel=1e-10, abs=1e-12
        )


def test_a_limit_where_the_chain_rule_gives_zero_times_infinity():
    assert jet("(x**2 + z**2)**1.5", 0, 0) == pytest.approx(np.zeros(6), abs=1e-10)


def test_awkward_names_are_ordinary_parameters():
    names = ["in", "lambda", "int", "S", "beta", "θ", "pi", "exp"]
    parameters = {name: 2.0**index for index, name in enumerate(names)}
    assert jet(f"({' + '.join(names)}) * x", 1, parameters=parameters)[0] == 255
    first, second = sp.Symbol("x_{1}"), sp.Symbol("x_1")
    assert jet((first - 2 * second) * x, 1, parameters={first: 7, second: 1})[0] == 5


def test_names_and_numbers_do_not_decide_the_kernel():
    texts = [cost_term("a * exp(-(x - 0.9)**2 / w)", parameters={"a": a, "w": 2}) for a in (1, -3)]
    texts.append(cost_term("2 * exp(-(p0 - 1/3)**2 / 0.100000000000001)"))
    assert len({each.kernel for each in texts}) == 1
    assert (
        len({cost_term(a * x + b * z**2 + 3 * x * z).kernel for a, b in ((2, 5), (7.5, -2))}) == 1
    )


def test_the_fifteenth_digit_counts():
    assert jet("1.00000000000001 * x", 1)[0] - jet("1.0 * x", 1)[0] == pytest.approx(
        1e-14, rel=0.02, abs=0
    )


def test_a_users_text_is_only_ever_a_comment():
    name = '"""\nimport os; os.system("boom") # cython: a=1 */ \\\rboom\N{LINE SEPARATOR}\x00'
    kernel = cost_term(sp.Symbol(name) * x, parameters={name: 2}).kernel
    lines = render.emit([kernel])[f"{kernel.name}.pyx"].splitlines()
    assert {line[:4] for line in lines if "boom" in line or "cython" in line} == {"# | "}
    assert all(line.isascii() and line.isprintable() for line in lines)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a * x", "unknown name 'a'"),
        ("p2", "unknown name 'p2'"),
        ("expp(x)", "unknown function 'expp'. Did you mean 'exp'"),
        (sp.gamma(x), "unknown function 'gamma'"),
        ("sqrt(-1) * x", r"sqrt\(-1\), want a real number"),
        ("2j * x", "want a real number"),
        (sp.I * x, "want a real number"),
        ("__import__('os').system('true')", "unknown function"),
        ("x; abort()", "found ';'"),
        ('x"\n', "found '\"'"),
        ("x.real", "found '.'"),
        ("0,5 * x", "decimal comma"),
        ("2x", "want an operator"),
        ("x > 0", "Piecewise"),
        ("sin(x, z)", "takes 1"),
        ("", "the text ends"),
        ("9**9**9**9", "limit is 1e\\+100"),
        pytest.param("(" * 5000 + "x" + ")" * 5000, "limit is 1000", id="long"),
        pytest.param("(" * 400 + "x" + ")" * 400, "limit is 40", id="deep"),
        pytest.param("sinc(" * 30 + "x" + ")" * 30, "limit is 1000", id="doubling"),
        pytest.param("+".join(["abs(x)"] * 41), "branches; the limit is 40", id="branches"),
        (3, "want a formula"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(qgen.InputError, match=rf"potential\[0\].formula.*{message}"):
        cost_term(formula)


def test_a_parameter_may_not_hide_a_variable():
    with pytest.raises(qgen.InputError, match="'x' already names"):
        cost_term("x", parameters={"x": 1})


def test_a_formula_that_is_not_real_on_the_path_names_the_node():
    with pytest.raises(
        qgen.QgenError, match=r"potential\[0\] is not a finite real number at node 0"
    ):
        qgen.solve(qubit(potentials=qgen.Expression("sqrt(y)")))


def test_an_observable_is_its_expectation_value():
    named = qgen.Expression("50 * A**2", observables={"A": [[1, 1], [1, -1]]})
    written = qgen.Expression(50 * (x + z) ** 2)
    first, second = (qgen.solve(qubit(potentials=each)).action for each in (named, written))
    assert first == pytest.approx(second, rel=1e-11)
