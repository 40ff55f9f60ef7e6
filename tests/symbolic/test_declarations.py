import pytest
import sympy as sp

from qgen.symbolic.calculus.lagrangians import Lagrangian, V
from qgen.symbolic.calculus.routine import Function, array, scalars, straight_line

x, y = sp.symbols("x y")
OUT = array("out", 2)


@pytest.mark.parametrize("outputs", [{OUT[0]: x * y}, {OUT[2]: x}, {array("other", 2)[0]: x}])
def test_a_function_may_use_only_what_it_declares(outputs):
    with pytest.raises(ValueError, match="does not declare"):
        Function("f", "", scalars("x"), (OUT,), straight_line(outputs))


@pytest.mark.parametrize(
    "statement",
    [
        lambda v, a: abs(a) ** 2 + V * abs(v) ** 2,
        lambda v, a: abs(a) ** 2 + V**2,
        lambda v, a: abs(v) ** 2 + V,
        lambda v, a: x * abs(a) ** 2 + V,
    ],
)
def test_a_lagrangian_that_the_kernels_could_not_follow_is_refused(statement):
    with pytest.raises(ValueError, match="plus a multiple of V"):
        Lagrangian.of(statement)
