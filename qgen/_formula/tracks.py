"""A state whose entries are formulas in the time."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qgen._arrays import Complexes, Reals, frozen, normalised
from qgen._geometry.bloch import kets_of
from qgen.symbolic.calculus.tree import OPERATIONS, ZERO, Node

from .arithmetic import REAL_CONSTANTS, Sampler
from .complex_parts import Splitter
from .definitions import defined
from .lowering import check_size
from .parser import parse
from .scope import Scope


class Track(NamedTuple):
    """A real tree for each coordinate: of a Bloch vector, or else of a ket's parts in turn.

    The other fields are the same as a program. See Track in qgen/_core/interface.pxd.
    """

    trees: tuple[Node, ...]
    instructions: Reals
    inputs: Reals
    is_bloch: bool

    def states(self, times: Any) -> NDArray[Any]:
        """(..., size) at times (...), of no set length."""
        sample = Sampler(lambda leaf: REAL_CONSTANTS.get(str(leaf.value), times))
        rows = np.stack([sample(tree) + np.zeros(np.shape(times)) for tree in self.trees], axis=-1)
        return rows if self.is_bloch else rows.view(complex)

    def kets(self, times: Any) -> Complexes:
        with np.errstate(all="ignore"):
            states = normalised(self.states(times))
            return kets_of(states) if self.is_bloch else states


def track(entries: Sequence[str | complex], is_bloch: bool, duration: float, where: str) -> Track:
    trees: list[Node] = []
    for index, entry in enumerate(entries):
        if not isinstance(entry, str):
            trees += (
                Node("number", value=part) for part in (entry.real, entry.imag)[: 2 - is_bloch]
            )
            continue
        scope = Scope(f"{where}[{index}]", duration)
        scope.check(parsed := _with_values(parse(entry, scope.where)))
        splitter = Splitter(scope)
        parts = [splitter.real(parsed)] if is_bloch else splitter.parts(parsed)
        trees += (part or ZERO for part in parts)
    check_size(trees, where)
    return Track(tuple(trees), *_program(trees), is_bloch)


def _with_values(node: Node) -> Node:
    if node.operation == "name" and node.value in defined().parameters:
        return Node("number", value=float(defined().parameters[str(node.value)]))
    return node._replace(arguments=tuple(map(_with_values, node.arguments)))


def _program(trees: Sequence[Node]) -> tuple[Reals, Reals]:
    """The first input is the time, and the second is zero."""
    leaves = (node for tree in trees for node in tree.walk() if not node.arguments)
    inputs = list(dict.fromkeys([Node("name", value="t"), ZERO, *leaves]))
    registers = {node: index for index, node in enumerate(inputs)}
    instructions: list[list[int]] = []

    def emit(operation: str, *operands: int) -> int:
        instructions.append([OPERATIONS.index(operation), *operands, 0, 0][:4])
        return len(inputs) + len(instructions) - 1

    def register(node: Node) -> int:
        if node not in registers:
            operands, step = list(map(register, node.arguments)), partial(emit, node.operation)
            is_chain = node.operation in ("add", "multiply", "and", "or")
            registers[node] = reduce(step, operands) if is_chain else step(*operands)
        return registers[node]

    for result in [register(tree) for tree in trees]:
        emit("add", result, registers[ZERO])
    sample = Sampler(lambda leaf: REAL_CONSTANTS.get(str(leaf.value), 0.0))
    return frozen(np.array(instructions, float)), frozen(np.array([*map(sample, inputs)], float))
