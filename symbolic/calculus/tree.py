"""A user's formula as plain data, so that it can be read and hashed without SymPy."""

from collections.abc import Iterator
from typing import NamedTuple

FUNCTIONS_OF_ONE = (
    "exp", "log", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "erfc",
)  # fmt: skip
# "modulus" is the square root of a sum of squares, whose kink at 0 can be rounded off.
KINKS = ("abs", "max", "min", "modulus")
CONDITIONS = ("less", "at_most", "equal", "and", "or", "not")
OPERATIONS = (
    "add", "multiply", "negate", "invert", "power", "atan2", "choose",
    *KINKS, *CONDITIONS, *FUNCTIONS_OF_ONE,
)  # fmt: skip
# No name can hold a backquote.
_PREFIXES = {"variable": "e", "constant": "c", "amplitude": "`"}


class Node(NamedTuple):
    """An operation and its arguments, or a leaf and its value.

    Leaves are "number" and "name". Once names are resolved there are also "time", and "variable"
    and "constant", whose value is an index. Of the `OPERATIONS`, "add", "multiply", "and" and "or"
    take any number of arguments, and "choose" a condition, a value if it holds and a value if not.
    """

    operation: str
    arguments: tuple["Node", ...] = ()
    value: complex | str = 0

    def walk(self) -> Iterator["Node"]:
        yield self
        for argument in self.arguments:
            yield from argument.walk()

    def distinct_nodes(self) -> Iterator["Node"]:
        """Like `walk`, but a part that is shared comes once."""
        pending, seen = [self], set()
        while pending:
            if id(node := pending.pop()) not in seen:
                seen.add(id(node))
                pending += node.arguments
                yield node

    def count(self, leaf: str) -> int:
        """One more than the highest index of a "variable" or a "constant"."""
        indices = (node.value for node in self.walk() if node.operation == leaf)
        return 1 + max((index for index in indices if isinstance(index, int)), default=-1)

    def text(self) -> str:
        """The formula in prefix form, with variables e0, e1, ... and constants c0, c1, ..."""
        if self.operation == "time":
            return "t"
        if not self.arguments:
            return _PREFIXES.get(self.operation, "") + str(self.value)
        return f"{self.operation}({', '.join(argument.text() for argument in self.arguments)})"


ZERO, ONE = Node("number", value=0.0), Node("number", value=1.0)
