"""A complex formula as two real ones, since kernels differentiate real functions.

The entries of psi become leaves "amplitude", whose value 2i or 2i + 1 is the real or the imaginary
part of psi[i]. Parts are shared and not copied, so the result is a graph that looks like a tree.
"""

from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from qgen.symbolic.calculus.tree import ONE, ZERO, Node

from .arithmetic import Sampler
from .parser import COMPLEX_FUNCTIONS
from .scope import IMAGINARY_UNITS, Scope, density_variables

LARGEST_LITERAL_EXPONENT = 16


class Parts(NamedTuple):
    """None stands for a part that is zero by its form."""

    re: Node | None
    im: Node | None = None


def _apply(operation: str, *arguments: Node) -> Node:
    return Node(operation, arguments)


def _sum(*terms: Node | None) -> Node | None:
    present = [term for term in terms if term is not None]
    return _apply("add", *present) if len(present) > 1 else next(iter(present), None)


def _product(a: Node | None, b: Node | None) -> Node | None:
    return None if a is None or b is None else _apply("multiply", a, b)


def _negative(a: Node | None) -> Node | None:
    return None if a is None else _apply("negate", a)


def _times(a: Parts, b: Parts) -> Parts:
    return Parts(
        _sum(_product(a.re, b.re), _negative(_product(a.im, b.im))),
        _sum(_product(a.re, b.im), _product(a.im, b.re)),
    )


def _conjugate(z: Parts) -> Parts:
    return Parts(z.re, _negative(z.im))


def _squared_modulus(z: Parts) -> Node:
    two = Node("number", value=2.0)
    return _sum(*(_apply("power", part, two) for part in z if part is not None)) or ZERO


def _inverse(z: Parts) -> Parts:
    return _times(_conjugate(z), Parts(_apply("invert", _squared_modulus(z))))


def _exponential(z: Parts) -> Parts:
    turn = Parts(_apply("cos", z.im or ZERO), _apply("sin", z.im or ZERO))
    return turn if z.re is None else _times(Parts(_apply("exp", z.re)), turn)


def _whole_power(z: Parts, exponent: int) -> Parts:
    if exponent <= 1:
        return z if exponent else Parts(ONE)
    half = _whole_power(z, exponent // 2)
    return _times(_times(half, half), z) if exponent % 2 else _times(half, half)


_RULES: dict[str, Any] = {
    "add": lambda *terms: Parts(*(_sum(*parts) for parts in zip(*terms, strict=True))),
    "multiply": lambda *factors: reduce(_times, sorted(factors, key=lambda z: z.im is not None)),
    "negate": lambda z: Parts(*map(_negative, z)),
    "invert": _inverse,
    "exp": _exponential,
    "abs": lambda z: Parts(_apply("modulus", _squared_modulus(z))),
    "re": lambda z: Parts(z.re),
    "im": lambda z: Parts(z.im),
    "conj": _conjugate,
    "arg": lambda z: Parts(_apply("atan2", z.im or ZERO, z.re or ZERO)),
}


class Splitter:
    """A formula without complex numbers comes out as it went in."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._entries: dict[Node, Parts] = {}
        self._known: dict[int, tuple[Node, Parts]] = {}

    @cached_property
    def _sample(self) -> Sampler:
        return self._scope.sampler()

    def real(self, node: Node) -> Node:
        """Of a formula that must be real, though it may be so only by cancellation."""
        if not self.is_real(parts := self.parts(node)):
            raise self._scope.refusal(node, "a real number; see re, im and abs")
        return parts.re or ZERO

    def parts(self, node: Node) -> Parts:
        if id(node) not in self._known:
            self._known[id(node)] = node, self._new_parts(node)
        return self._known[id(node)][1]

    def _new_parts(self, node: Node) -> Parts:
        operation, value = node.operation, node.value
        if operation == "entry" and self._scope.is_mixed:
            return Parts(*(Node("name", value=name) for name in density_variables(node)))
        if operation == "entry":
            return self._entries.setdefault(node, _entry(node))
        if operation == "name" and value in IMAGINARY_UNITS and self._scope.is_built_in(value):
            value = 1j
        if isinstance(value, complex):
            return Parts(None, Node("number", value=value.imag))
        if not node.arguments:
            return Parts(node)
        if operation == "power":
            return self._power(node)
        operands = [self.parts(argument) for argument in node.arguments]
        if operation == "choose" and any(z.im is not None for z in operands[1:]):
            guard, branches = self.real(node.arguments[0]), zip(*operands[1:], strict=True)
            return Parts(*(_apply("choose", guard, a or ZERO, b or ZERO) for a, b in branches))
        is_complex = operation in COMPLEX_FUNCTIONS or any(z.im is not None for z in operands)
        if operation in _RULES and is_complex:
            result: Parts = _RULES[operation](*operands)
            return result
        return Parts(Node(operation, tuple(map(self.real, node.arguments))))

    def _power(self, node: Node) -> Parts:
        base, exponent = node.arguments
        whole = literal_exponent(exponent)
        if base.operation == "abs" and whole is not None and whole % 2 == 0:
            inside = self.parts(base.arguments[0])
            if inside.im is not None:  # and so there is no kink
                half = Node("number", value=whole / 2)
                return Parts(_apply("power", _squared_modulus(inside), half))
        z = self.parts(base)
        if whole is not None and z.im is not None:
            return _whole_power(z if whole > 0 else _inverse(z), abs(whole))
        if self.is_real(self.parts(exponent)):
            return Parts(_apply("power", self.real(base), self.real(exponent)))
        return _exponential(_times(Parts(_apply("log", self.real(base))), self.parts(exponent)))

    def is_real(self, z: Parts) -> bool:
        if z.im is None:
            return True
        re, im = np.broadcast_arrays(*(np.abs(self._sample(part or ZERO)) for part in z))
        is_finite = np.isfinite(re) & np.isfinite(im)
        typical = np.median(re[is_finite]) if is_finite.any() else 0
        return bool((im <= 1e-9 * (re + typical))[is_finite].all())


def _entry(node: Node) -> Parts:
    first, *second = (
        Parts(*(Node("amplitude", value=2 * int(str(index.value)) + part) for part in (0, 1)))
        for index in node.arguments
    )
    if not second:
        return first
    return (
        Parts(_squared_modulus(first)) if second == [first] else _times(first, _conjugate(*second))
    )


def literal_exponent(node: Node) -> int | None:
    sign, node = (-1, node.arguments[0]) if node.operation == "negate" else (1, node)
    value = node.value if node.operation == "number" else None
    is_small = isinstance(value, float) and abs(value) <= LARGEST_LITERAL_EXPONENT
    return (
        sign * int(value) if isinstance(value, float) and is_small and value.is_integer() else None
    )
