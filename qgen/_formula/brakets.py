"""A Lagrangian's kets and operators, multiplied out until only numbers and brakets are left.

A ket is a sum of coefficient * word * base. A word is a product of operators, and a base is psi, v
or A. Coefficients are trees, so nothing here depends on a parameter's value.
"""

import re
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple, TypeVar

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes
from qgen._errors import InputError
from qgen._geometry.bloch import SPIN
from qgen.symbolic.calculus.tree import ONE, ZERO, Node

from .complex_parts import literal_exponent
from .definitions import defined
from .operators import Operators, is_operator
from .parser import describe

# In the order of `Argument` in qgen/_core/interface.pxd. The last is the constant ket (1, 0, ...).
BASES = ("psi", "v", "A", "0")
STATE, VELOCITY, ACCELERATION, FIRST_LEVEL = range(4)
_IMAGINARY_UNIT = Node("number", value=1j)

Word = tuple[str, ...]
Operator = dict[Word, Node]
Ket = dict[tuple[Word, int], Node]
Key = TypeVar("Key")


class Braket(NamedTuple):
    """Re <bra|matrix|ket>, for unit kets and the Fubini-Study metric."""

    bra: int
    ket: int
    matrix: Complexes
    is_length: bool = False


class Expander:
    """`brakets` gets one real variable for each name that it puts in a tree."""

    def __init__(self, where: str, operators: Operators, levels: int, on_sphere: bool) -> None:
        self._where, self._operators = where, operators
        self._levels, self._on_sphere = levels, on_sphere
        self._matrices: dict[str, Complexes] = {}
        self._adjoints: dict[str, str] = {}
        self.brakets: dict[str, Braket] = {}
        self.must_be_real: list[Node] = []

    def number(self, node: Node) -> Node:
        operation, arguments = node.operation, node.arguments
        if self._is_ket(node):
            raise self._refusal(node, "a number, such as abs(A)**2 or braket(v, A)")
        if operation == "power" and arguments[0].operation == "abs":
            whole, (inside,) = literal_exponent(arguments[1]), arguments[0].arguments
            if self._is_ket(inside) and whole is not None and whole % 2 == 0:
                half = Node("number", value=whole / 2)
                return Node("power", (self._squared_length(self._ket(inside)), half))
        if operation == "abs" and self._is_ket(arguments[0]):
            return Node("modulus", (self._squared_length(self._ket(arguments[0])),))
        if operation == "braket":
            between = self._operator(arguments[1] if len(arguments) == 3 else ONE)
            ket = self._apply(between, self._ket(arguments[-1]))
            return self._inner(self._ket(arguments[0]), ket)
        if operation == "rate":
            raise self._refusal(node, "v or A, since only a device's controls have a rate(...)")
        if operation == "expect" or self._is_operator(node):
            state: Ket = {((), STATE): ONE}
            operator = self._operator(arguments[0] if operation == "expect" else node)
            return self._inner(state, self._apply(operator, state))
        if operation == "entry" and node.value in BASES[1:3]:
            return self._entry(node)
        if operation == "name" and (matrix := self._observable(str(node.value))) is not None:
            return self._variable(str(node.value), Braket(STATE, STATE, matrix))
        return node._replace(arguments=tuple(map(self.number, arguments))) if arguments else node

    def _is_ket(self, node: Node) -> bool:
        if node.operation == "name":
            return node.value in BASES[1:3] or (node.value == "psi" and not defined().has("psi"))
        if node.operation in ("add", "negate", "multiply"):
            return any(map(self._is_ket, node.arguments))
        return node.operation == "tangent"

    def _is_operator(self, node: Node) -> bool:
        """Whether it is an operator's name. A bare I is the imaginary unit."""
        name = str(node.value)
        is_named = node.operation in ("name", "entry") and name not in BASES[1:3]
        return is_named and is_operator(name) and (name != "I" or name in defined().operators)

    def _observable(self, name: str) -> Complexes | None:
        if defined().has(name):
            return None
        if name in ("x", "y", "z") and self._levels == 2:
            return np.asarray(SPIN["xyz".index(name)])
        if re.fullmatch("p(0|[1-9][0-9]{0,3})", name) and int(name[1:]) < self._levels:
            return np.diag(np.arange(self._levels) == int(name[1:])).astype(complex)
        return None

    def _ket(self, node: Node) -> Ket:
        if not self._is_ket(node):
            raise self._refusal(node, "a ket, such as psi, v, A or H*v")
        if node.operation == "name":
            return {((), BASES.index(str(node.value))): ONE}
        if node.operation == "add":
            return self._sum(term for each in node.arguments for term in self._ket(each).items())
        if node.operation == "negate":
            return {key: _negative(value) for key, value in self._ket(node.arguments[0]).items()}
        if node.operation == "tangent":
            ket = self._ket(node.arguments[0])
            along = self._inner({((), STATE): ONE}, ket)
            parts = [(((), STATE), _negative(along))] * (along is not ZERO)
            return self._sum([*ket.items(), *parts])
        # SymPy reorders symbols that commute, so an operator acts from either side of the ket.
        acted_on, *others = sorted(node.arguments, key=lambda factor: not self._is_ket(factor))
        if self._is_ket(others[0]):
            raise self._refusal(node, "one ket in a product; see braket")
        return self._apply(self._operator(Node("multiply", tuple(others))), self._ket(acted_on))

    def _operator(self, node: Node) -> Operator:
        operation, arguments = node.operation, node.arguments
        if self._is_operator(node):
            return {(self._label(node),): ONE}
        if not self._holds_operator(node):
            return {(): self.number(node)}
        if operation == "power":
            count = literal_exponent(arguments[1])
            if count is None or count < 0:
                raise self._refusal(node, "a whole power of an operator, or expect(...) of it")
            return reduce(self._compose, [self._operator(arguments[0])] * count, {(): ONE})
        operands = [self._operator(argument) for argument in arguments]
        if operation == "multiply":
            return reduce(self._compose, operands)
        if operation == "add":
            return self._sum(term for operand in operands for term in operand.items())
        if operation == "negate":
            return {word: _negative(value) for word, value in operands[0].items()}
        if operation == "dag":
            return {self._adjoint(word): _conjugate(value) for word, value in operands[0].items()}
        raise self._refusal(node, "operators that are added or multiplied, or expect(...) of one")

    def _holds_operator(self, node: Node) -> bool:
        """Outside all that makes a number of it."""
        if node.operation in ("braket", "expect") or any(map(self._is_ket, node.arguments)):
            return False
        return self._is_operator(node) or any(map(self._holds_operator, node.arguments))

    def _label(self, node: Node) -> str:
        if (label := describe(node)) not in self._matrices:
            matrix = np.asarray(self._operators.matrix(node, self._where), complex)
            is_hermitian = np.abs(matrix - matrix.conj().T).max() <= 1e-14 * np.abs(matrix).max()
            adjoint = label if is_hermitian else f"dag({label})"
            self._matrices |= {adjoint: matrix.conj().T, label: matrix}
            self._adjoints |= {adjoint: label, label: adjoint}
        return label

    def _adjoint(self, word: Word) -> Word:
        return tuple(self._adjoints[label] for label in reversed(word))

    def _compose(self, left: Operator, right: Operator) -> Operator:
        return self._sum((a + b, _product(x, y)) for a, x in left.items() for b, y in right.items())

    def _apply(self, operator: Operator, ket: Ket) -> Ket:
        return self._sum(
            ((first + word, base), _product(factor, value))
            for first, factor in operator.items()
            for (word, base), value in ket.items()
        )

    def _sum(self, terms: Iterable[tuple[Key, Node]]) -> dict[Key, Node]:
        collected: dict[Key, list[Node]] = {}
        for key, value in terms:
            collected.setdefault(key, []).append(value)
            if len(collected) > limits.KET_TERMS:
                raise InputError(
                    f"{self._where}: too many terms in a ket; the limit is {limits.KET_TERMS}. "
                    "Name a sum or a power of operators in `operators`"
                )
        return {key: _total(values) for key, values in collected.items()}

    def _inner(self, bra: Ket, ket: Ket) -> Node:
        return _total([self._pairing(left, right) for left in bra.items() for right in ket.items()])

    def _squared_length(self, ket: Ket) -> Node:
        terms, two = list(ket.items()), Node("number", value=2.0)
        pairings = [
            _product(two if a < b else ONE, self._pairing(terms[a], terms[b]))
            for a in range(len(terms))
            for b in range(a, len(terms))
        ]
        return Node("re", (_total(pairings),))

    def _pairing(
        self, left: tuple[tuple[Word, int], Node], right: tuple[tuple[Word, int], Node]
    ) -> Node:
        ((first, bra), a), ((second, ket), b) = left, right
        product = self._braket(bra, self._adjoint(first) + second, ket)
        if self._on_sphere:
            self.must_be_real += [value for value, base in ((a, bra), (b, ket)) if base != STATE]
        return _product(_product(_conjugate(a), b), product)

    def _braket(self, bra: int, word: Word, ket: int) -> Node:
        if (bra, word) > (ket, self._adjoint(word)):
            return _conjugate(self._braket(ket, self._adjoint(word), bra))
        if bra == STATE and not word:
            return ONE if ket == STATE else ZERO
        name = f"<{BASES[bra]}|{'*'.join(word) + '|' if word else ''}{BASES[ket]}>"
        matrix = np.eye(self._levels, dtype=complex)
        for label in word:
            matrix = matrix @ self._matrices[label]
        is_length = bra == ket and not word
        if self._on_sphere and ket != STATE:
            if word:
                raise InputError(
                    f"{self._where}: on the Bloch sphere v and A are real vectors, on which no "
                    'operator acts. Use their entries, such as A[2], or space = "projective"'
                )
            return self._variable(name, Braket(bra, ket, 4 * matrix, is_length))
        if bra == ket and word == self._adjoint(word):
            return self._variable(name, Braket(bra, ket, matrix, is_length))
        return self._complex_variable(name, Braket(bra, ket, matrix))

    def _entry(self, node: Node) -> Node:
        count, base = 3 if self._on_sphere else self._levels, BASES.index(str(node.value))
        index, *others = (int(str(each.value)) for each in node.arguments)
        if others or index >= count:
            raise self._refusal(node, f"{node.value}[i], with i from 0 to {count - 1}")
        if self._on_sphere:
            return self._variable(describe(node), Braket(STATE, base, 2 * SPIN[index]))
        return self._complex_variable(describe(node), amplitude(base, index, self._levels))

    def _complex_variable(self, name: str, braket: Braket) -> Node:
        imaginary = self._variable(f"Im {name}", braket._replace(matrix=-1j * braket.matrix))
        return _total([self._variable(f"Re {name}", braket), _product(_IMAGINARY_UNIT, imaginary)])

    def _variable(self, name: str, braket: Braket) -> Node:
        self.brakets[name] = braket
        return Node("name", value=name)

    def _refusal(self, node: Node, wanted: str) -> InputError:
        return InputError(f"{self._where}: found {describe(node)[:80]}, want {wanted}")


def amplitude(base: int, level: int, levels: int) -> Braket:
    """The real part of a ket's entry."""
    matrix = np.zeros((levels, levels), complex)
    matrix[0, level] = 1
    return Braket(FIRST_LEVEL, base, matrix)


def _total(terms: list[Node]) -> Node:
    present = [term for term in terms if term is not ZERO]
    return Node("add", tuple(present)) if len(present) > 1 else next(iter(present), ZERO)


def _product(a: Node, b: Node) -> Node:
    if a is ZERO or b is ZERO:
        return ZERO
    return b if a is ONE else a if b is ONE else Node("multiply", (a, b))


def _negative(a: Node) -> Node:
    return Node("negate", (a,))


def _conjugate(a: Node) -> Node:
    return a if a is ONE or a is ZERO else Node("conj", (a,))
