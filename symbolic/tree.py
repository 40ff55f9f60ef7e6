"""A user's formula as plain data, so that it can be read and hashed without SymPy."""

from collections.abc import Iterator
from typing import NamedTuple

FUNCTIONS_OF_ONE = (
    "exp", "log", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "erfc",
)  # fmt: skip
KINKS = ("abs", "max", "min")
CONDITIONS = ("less", "at_most", "equal", "and", "or", "not")


class Node(NamedTuple):
    """An operation and its arguments, or a leaf and its value.

    Leaves are "number", "name", and once names are resolved "variable" and "constant", whose
    value is an index. Operations are "add" and "multiply" of any number of arguments, "negate",
    "invert", "power", "atan2", `KINKS`, `FUNCTIONS_OF_ONE`, `CONDITIONS`, and
    "choose", whose arguments are a condition, a value if it holds and a value if not.
    """

    operation: str
    arguments: tuple["Node", ...] = ()
    value: complex | str = 0

    def walk(self) -> Iterator["Node"]:
        yield self
        for argument in self.arguments:
            yield from argument.walk()

    def count(self, leaf: str) -> int:
        """One more than the highest index of a "variable" or a "constant"."""
        indices = (node.value for node in self.walk() if node.operation == leaf)
        return 1 + max((index for index in indices if isinstance(index, int)), default=-1)

    def text(self) -> str:
        """The formula in prefix form, with variables e0, e1, ... and constants c0, c1, ..."""
        if not self.arguments:
            return {"variable": "e", "constant": "c"}.get(self.operation, "") + str(self.value)
        return f"{self.operation}({', '.join(argument.text() for argument in self.arguments)})"
