"""Formulas from text to trees. Nothing here runs the text, as `eval` and `sympify` would.

Beside the operations that kernels know, a tree from here may hold the `COMPLEX_FUNCTIONS`, "dag",
the `OF_THE_PATH`, and an "entry" such as rho[0, 1], whose value is its name and whose arguments are
its indices. An outer product such as |2><1| is a name.
"""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce

from qgen import _limits as limits
from qgen._errors import InputError, suggestion
from qgen.symbolic.calculus.tree import CONDITIONS, FUNCTIONS_OF_ONE, ONE, ZERO, Node

from .definitions import defined

TYPOGRAPHY = str.maketrans({
    "\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{NO-BREAK SPACE}": " ",
    "\N{NARROW NO-BREAK SPACE}": " ", "\N{MULTIPLICATION SIGN}": "*", "\N{MIDDLE DOT}": "*",
})  # fmt: skip
NAME = r"[^\W\d]\w*"
OUTER_PRODUCT = re.compile(r"\|([0-9,]{1,60})><([0-9,]{1,60})\|")
_SPACED_OUTER_PRODUCT = re.compile(
    r"([\w).]?)\s{0,20}\|([0-9,\s]{1,60})[>\N{MATHEMATICAL RIGHT ANGLE BRACKET}]\s{0,20}"
    r"[<\N{MATHEMATICAL LEFT ANGLE BRACKET}]([0-9,\s]{1,60})\|(?!`)"
)
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:[ijIJ](?!\w))?)"
    rf"|(?P<name>{NAME})|`(?P<quoted>[^`]+)`|(?P<sign>\*\*|[<>=!]=|[-+*/^(),<>&|~\[\]])"
    r"|(?P<stray>\S))"
)
COMPLEX_FUNCTIONS = ("re", "im", "conj", "arg")
OF_THE_PATH = {
    "expect": "a potential, an end's formula or a lagrangian",
    "rate": "a device's lagrangian",
}  # functions, and where they belong
_RECIPROCALS = {
    "cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh", "sech": "cosh", "csch": "sinh",
}  # fmt: skip


def _node(operation: str) -> Callable[..., Node]:
    return lambda *arguments: Node(operation, arguments)


def _chained(outer: str, inner: str) -> Callable[[Node], Node]:
    return lambda argument: Node(outer, (Node(inner, (argument,)),))


_less, _equal, _not, _choose = _node("less"), _node("equal"), _node("not"), _node("choose")
_negate, _invert, _multiply = _node("negate"), _node("invert"), _node("multiply")
_COMPARISONS: dict[str, Callable[[Node, Node], Node]] = {
    "<": _less,
    "<=": _node("at_most"),
    ">": lambda a, b: _less(b, a),
    ">=": lambda a, b: Node("at_most", (b, a)),
    "==": _equal,
    "!=": lambda a, b: _not(_equal(a, b)),
}

# By lower-case name: the number of arguments (None for two or more), and the tree they make.
_FUNCTIONS: dict[str, tuple[int | None, Callable[..., Node]]] = {
    **{
        name: (1, _node(name))
        for name in (*FUNCTIONS_OF_ONE, *COMPLEX_FUNCTIONS, *OF_THE_PATH, "abs", "not", "dag")
    },
    **{f"arc{name}": (1, _node(f"a{name}")) for name in ("sin", "cos", "tan")},
    **{name: (None, _node(name)) for name in ("max", "min", "and", "or")},
    "conjugate": (1, _node("conj")),
    "abs2": (1, lambda a: Node("power", (_node("abs")(a), Node("number", value=2.0)))),
    "ln": (1, _node("log")),
    "atan2": (2, _node("atan2")),
    "eq": (2, _equal),
    "ne": (2, _COMPARISONS["!="]),
    "sinc": (1, lambda a: _choose(_equal(a, ZERO), ONE, _multiply(_node("sin")(a), _invert(a)))),
    "sign": (1, lambda a: _choose(_less(a, ZERO), _negate(ONE), _step(a, ZERO))),
    "heaviside": (2, lambda a, at_zero: _choose(_less(a, ZERO), ZERO, _step(a, at_zero))),
    "cot": (1, lambda a: _multiply(_node("cos")(a), _invert(_node("sin")(a)))),
    **{name: (1, _chained("invert", of)) for name, of in _RECIPROCALS.items() if name != "cot"},
    **{f"a{name}": (1, _chained(f"a{of}", "invert")) for name, of in _RECIPROCALS.items()},
}
# Only a Lagrangian has kets. braket takes an operator between them, or none.
_KET_FUNCTIONS = {"braket": (2, 3), "tangent": (1,)}
_STATE_FUNCTIONS = {"coherent": (1,)}


def _as_number(node: Node) -> Node:
    """In a sum or a product a condition counts as 0 or 1, as in 2*(t > 1)."""
    if node.operation == "negate":
        return _negate(_as_number(node.arguments[0]))
    return _choose(node, ONE, ZERO) if node.operation in CONDITIONS else node


def _step(argument: Node, at_zero: Node) -> Node:
    return _choose(_less(ZERO, argument), ONE, at_zero)


def _as_name(outer: re.Match[str]) -> str:
    """A factor may stand before it without a sign."""
    ket, bra = ("".join(outer[index].split()) for index in (2, 3))
    return f"{outer[1]}{'*' * len(outer[1])}`|{ket}><{bra}|`"


@lru_cache(512)  # an ensemble reads the same formulas for each member
def parse(text: str, where: str, has_kets: bool = False, is_state: bool = False) -> Node:
    """Read a formula. `where` names its field in messages."""
    functions = _KET_FUNCTIONS if has_kets else _STATE_FUNCTIONS if is_state else {}
    parser = _Parser(_SPACED_OUTER_PRODUCT.sub(_as_name, text), where, functions)
    tree = parser.either()
    if parser.peek():
        raise parser.unexpected("an operator")
    # Shorthands repeat their argument, and chains of max deepen a tree, beyond what the text shows.
    pending, size = [(tree, 0)], 0
    while pending:
        node, depth = pending.pop()
        size += 1
        if size > 3 * limits.FORMULA_TOKENS:
            raise parser.too_long()
        if depth > 4 * limits.FORMULA_NESTING:
            raise parser.too_deep()
        pending += [(argument, depth + 1) for argument in node.arguments]
    return tree


def mentions_time(tree: Node) -> bool:
    return "t" in names_in(tree) and not defined().has("t")


def names_in(tree: Node) -> list[str]:
    """Each once, in the order of the text. An entry counts by its name."""
    leaves = (node for node in tree.walk() if node.operation in ("name", "entry"))
    return list(dict.fromkeys(str(leaf.value) for leaf in leaves))


def substituted(tree: Node, replace: Callable[[Node], Node | None]) -> Node:
    """With the outermost nodes replaced for which that gives another."""
    if (other := replace(tree)) is not None:
        return other
    return tree._replace(arguments=tuple(substituted(each, replace) for each in tree.arguments))


def misplaced(node: Node, where: str) -> InputError:
    """For one of the `OF_THE_PATH`."""
    return InputError(
        f"{where}: found {describe(node)[:60]}, which belongs in {OF_THE_PATH[node.operation]}"
    )


def words_in(text: str) -> set[str]:
    """What could be a name in it, whether or not it is a formula."""
    tokens = _TOKEN.finditer(text.translate(TYPOGRAPHY).rstrip())
    return {token["name"] or token["quoted"] or "" for token in tokens}


def describe(node: Node) -> str:
    """Roughly the text that a tree came from."""
    parts = [describe(argument) for argument in node.arguments]
    if node.operation == "entry":
        return f"{node.value}[{','.join(parts)}]"
    if not parts:
        return node.value if isinstance(node.value, str) else f"{node.value:g}"
    if sign := {"add": " + ", "multiply": "*", "power": "**"}.get(node.operation):
        return f"({sign.join(parts)})".replace("*1/", "/").replace("+ -", "- ")
    prefix = {"negate": "-", "invert": "1/"}.get(node.operation)
    return prefix + parts[0] if prefix else f"{node.operation}({', '.join(parts)})"


class _Parser:
    """Recursive descent, with a method for each level of precedence, loosest first."""

    def __init__(self, text: str, where: str, ket_functions: Mapping[str, tuple[int, ...]]) -> None:
        self.where, self.ket_functions = where, ket_functions
        self.tokens: list[re.Match[str]] = []
        self.position = self.depth = 0
        for token in _TOKEN.finditer(text.translate(TYPOGRAPHY).rstrip()):
            self.tokens.append(token)
            if len(self.tokens) > limits.FORMULA_TOKENS:
                raise self.too_long()

    def either(self) -> Node:
        return self._chain("or", {"|": None}, self._both)

    def _both(self) -> Node:
        return self._chain("and", {"&": None}, self._comparison)

    def _comparison(self) -> Node:
        left, links = self._sum(), []
        while sign := self._accept(*_COMPARISONS):
            right = self._sum()
            links.append(_COMPARISONS[sign](left, right))
            left = right
        return Node("and", tuple(links)) if len(links) > 1 else (links or [left])[0]

    def _sum(self) -> Node:
        return self._chain("add", {"+": None, "-": _negate}, self._product)

    def _product(self) -> Node:
        return self._chain("multiply", {"*": None, "/": _invert}, self._signed)

    def _signed(self) -> Node:
        self.depth += 1
        if self.depth > limits.FORMULA_NESTING:
            raise self.too_deep()
        if sign := self._accept("+", "-", "~"):
            operand = self._signed()
            node = {"+": operand, "-": _negate(operand), "~": _not(operand)}[sign]
        else:
            node = self._atom()
            if self._accept("**", "^"):
                node = Node("power", (node, self._signed()))
        self.depth -= 1
        return node

    def _atom(self) -> Node:
        if self._accept("("):
            node = self.either()
            self._expect(")")
            return node
        kind, text = (self.tokens[self.position].lastgroup if self.peek() else None), self.peek()
        if kind not in ("number", "name", "quoted"):
            raise self.unexpected("a number, a name or a bracket")
        self.position += 1
        if kind == "number":
            is_imaginary = text[-1] in "ijIJ"
            return Node(
                "number", value=complex(0, float(text[:-1])) if is_imaginary else float(text)
            )
        if kind == "name" and self._accept("("):
            return self._pieces() if text.lower() == "piecewise" else self._call(text)
        if self._accept("["):
            return Node("entry", self._indices(), text.strip("`"))
        return Node("name", value=text.strip("`"))

    def _indices(self) -> tuple[Node, ...]:
        indices: list[Node] = []
        while not indices or self._accept(","):
            if not re.fullmatch("[0-9]{1,9}", self.peek()):
                raise self.unexpected("an index from 0 up")
            indices.append(Node("number", value=int(self.peek())))
            self.position += 1
        self._expect("]")
        return tuple(indices)

    def _call(self, name: str) -> Node:
        if name.lower() not in _FUNCTIONS and name.lower() not in self.ket_functions:
            known = suggestion(name.lower(), [*self.ket_functions, *_FUNCTIONS, "piecewise"])
            raise InputError(f"{self.where}: unknown function {name[:40]!r}. {known}")
        arguments = [self.either()]
        while self._accept(","):
            arguments.append(self.either())
        self._expect(")")
        if counts := self.ket_functions.get(name.lower()):
            if len(arguments) not in counts:
                raise InputError(
                    f"{self.where}: {name} takes {' or '.join(map(str, counts))} argument(s), "
                    f"found {len(arguments)}"
                )
            return Node(name.lower(), tuple(arguments))
        if name.lower() == "heaviside" and len(arguments) == 1:
            arguments.append(Node("number", value=0.5))
        count, build = _FUNCTIONS[name.lower()]
        if count is None and len(arguments) > 1:
            return reduce(build, arguments)
        if count != len(arguments):
            raise InputError(
                f"{self.where}: {name} takes {count or 'two or more'} argument(s), "
                f"found {len(arguments)}"
            )
        return build(*arguments)

    def _pieces(self) -> Node:
        pieces: list[tuple[Node, Node]] = []
        while not pieces or self._accept(","):
            self._expect("(")
            value = self.either()
            self._expect(",")
            pieces.append((value, self.either()))
            self._expect(")")
        self._expect(")")
        node = Node("number", value=float("nan"))
        for value, condition in reversed(pieces):
            always = condition.operation == "name" and condition.value in ("True", "true")
            node = value if always else _choose(condition, value, node)
        return node

    def _chain(
        self,
        operation: str,
        signs: dict[str, Callable[[Node], Node] | None],
        operand: Callable[[], Node],
    ) -> Node:
        operands = [operand()]
        while sign := self._accept(*signs):
            wrap = signs[sign]
            operands.append(wrap(operand()) if wrap else operand())
        if len(operands) == 1:
            return operands[0]
        is_arithmetic = operation not in CONDITIONS
        return Node(operation, tuple(map(_as_number, operands) if is_arithmetic else operands))

    def peek(self) -> str:
        return (
            self.tokens[self.position].group().strip() if self.position < len(self.tokens) else ""
        )

    def _accept(self, *signs: str) -> str:
        sign = self.peek()
        self.position += sign in signs
        return sign if sign in signs else ""

    def _expect(self, sign: str) -> None:
        if not self._accept(sign):
            raise self.unexpected(repr(sign))

    def unexpected(self, wanted: str) -> InputError:
        if not self.peek():
            return InputError(f"{self.where}: the text ends where {wanted} is wanted")
        place = self.tokens[self.position].end() - len(self.peek()) + 1
        hint = ". If that is a decimal comma, write a point" if self.peek() == "," else ""
        return InputError(
            f"{self.where}: found {self.peek()[:40]!r} at character {place}, want {wanted}{hint}"
        )

    def too_long(self) -> InputError:
        return InputError(f"{self.where}: too long; the limit is {limits.FORMULA_TOKENS} tokens")

    def too_deep(self) -> InputError:
        return InputError(f"{self.where}: nested too deeply; the limit is {limits.FORMULA_NESTING}")
