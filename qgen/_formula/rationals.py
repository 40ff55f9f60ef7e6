"""A formula in s, as a ratio of two real polynomials."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from qgen import _limits as limits
from qgen._arrays import Reals
from qgen._errors import InputError
from qgen.symbolic.calculus.tree import Node

from .arithmetic import evaluate
from .parser import describe, names_in

Ratio = tuple[Any, Any]  # the coefficients of its numerator and its denominator, lowest first


def ratio_of(tree: Node, names: Mapping[str, Any], unit: float, where: str) -> tuple[Reals, Reals]:
    """In powers of s * unit. A power of s that both have is cancelled."""

    def read(node: Node) -> Ratio:
        if "s" not in names_in(node):
            return np.array([evaluate(node, names, where)], complex), np.ones(1)
        if node.operation == "name":
            return np.array([0, 1 / unit]), np.ones(1)
        if node.operation == "power" and "s" not in names_in(node.arguments[1]):
            power = complex(evaluate(node.arguments[1], names, where))
            if not power.imag and power.real.is_integer():
                count = min(abs(int(power.real)), limits.RESPONSE_ORDER + 1)
                base = read(node.arguments[0])[:: -1 if power.real < 0 else 1]
                return _within_limit(reduce(_times, [base] * count, _ONE), where)
        if node.operation in ("add", "multiply"):
            combine = _plus if node.operation == "add" else _times
            return reduce(
                lambda a, b: _within_limit(combine(a, b), where), map(read, node.arguments)
            )
        if node.operation in ("negate", "invert"):
            above, below = read(node.arguments[0])
            return (-above, below) if node.operation == "negate" else (below, above)
        hint = ". A delay can be given as a measured step response" * (node.operation == "exp")
        raise InputError(
            f"{where}: found {describe(node)[:60]}, want a ratio of polynomials in s{hint}"
        )

    with np.errstate(all="ignore"):
        above, below = read(tree)
        both = np.concatenate([above, below])
        if not (np.isfinite(both).all() and above.any() and below.any()):
            raise InputError(f"{where}: it is zero, or is not finite")
        if (np.abs(both.imag) > 1e-12 * np.abs(both)).any():
            raise InputError(f"{where}: want real coefficients, since a line's signal is real")
    common = min(np.flatnonzero(above)[0], np.flatnonzero(below)[0])
    return np.trim_zeros(above.real, "b")[common:], np.trim_zeros(below.real, "b")[common:]


_ONE: Ratio = np.ones(1), np.ones(1)


def _times(a: Ratio, b: Ratio) -> Ratio:
    return polynomial.polymul(a[0], b[0]), polynomial.polymul(a[1], b[1])


def _plus(a: Ratio, b: Ratio) -> Ratio:
    crossed = polynomial.polymul(a[0], b[1]), polynomial.polymul(b[0], a[1])
    return polynomial.polyadd(*crossed), polynomial.polymul(a[1], b[1])


def _within_limit(ratio: Ratio, where: str) -> Ratio:
    if max(map(len, ratio)) > limits.RESPONSE_ORDER + 1:
        raise InputError(f"{where}: its order is too high; the limit is {limits.RESPONSE_ORDER}")
    return ratio
