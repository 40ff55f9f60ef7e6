import mpmath as mp
import numpy as np
import pytest
import sympy as sp

from qgen.symbolic.calculus.brakets import Gram, ket, parts
from qgen.symbolic.models import geometry

from random_problems import random_ket


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_the_series_meets_the_closed_form_at_its_limit(order):
    limit = geometry.SERIES_LIMIT
    with mp.workdps(50):
        exact = mp.diff(lambda s: mp.asin(mp.sqrt(s)) ** 2, mp.mpf(limit), order)
    series = geometry.theta_series().diff(geometry.SIGMA, order).subs(geometry.SIGMA, limit)
    assert float(series) == pytest.approx(float(exact), rel=2e-15, abs=0)


def test_chords_multiply_to_the_bargmann_invariant():
    gram = Gram.of_states(("a", "b", "c"), {})
    a, b, c = map(ket, gram.names)
    product = gram.metric(geometry.chord(gram, b, a), geometry.chord(gram, b, c))
    loop = parts(gram.inner(a, b) * gram.inner(b, c) * gram.inner(c, a))[0]
    assert sp.expand(product - loop + gram.fidelity(a, b) * gram.fidelity(b, c)) == 0


def test_brackets_agree_with_vectors():
    random = np.random.default_rng(0)
    a, b = random_ket(random, 4), random_ket(random, 4)
    gram = Gram.of_states(("a", "b"), {})
    formal = gram.inner(ket("b") * (2 + sp.I) + ket("a"), ket("a") * sp.I)
    numbers = {"a_b.re": np.vdot(a, b).real, "a_b.im": np.vdot(a, b).imag}
    value = complex(formal.subs({symbol: numbers[symbol.name] for symbol in formal.free_symbols}))
    assert value == pytest.approx(np.vdot((2 + 1j) * b + a, 1j * a))
