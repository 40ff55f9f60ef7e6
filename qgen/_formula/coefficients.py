"""A real function of some controls and of the time, evaluated with NumPy."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Reals
from qgen.symbolic.calculus.tree import CONDITIONS, ZERO, Node
from qgen.symbolic.models.hamiltonian import enveloped

from .arithmetic import Sampler
from .lowering import lower_tree
from .scope import Scope

_SEARCH_POINTS = 20_001


class Coefficient(NamedTuple):
    """A tree whose variables are the `controls`, in order.

    Attributes
    ----------
    envelope : a piecewise polynomial that multiplies it. Each row is a knot, and the coefficients
        in t - knot from there on. See `enveloped` in symbolic/models/hamiltonian.py.
    """

    tree: Node
    controls: tuple[int, ...]
    constants: tuple[float, ...]
    envelope: Reals | None = None

    @classmethod
    def of(cls, real: Node, scope: Scope, envelope: Reals | None = None) -> "Coefficient":
        """The scope's variables are the names of all controls."""
        tree, used, constants = lower_tree(real, scope)
        controls = tuple(list(scope.variables).index(str(name)) for name in used)
        return cls(tree if envelope is None else enveloped(tree), controls, constants, envelope)

    @property
    def is_timed(self) -> bool:
        return _holds(self.tree, "time")

    def __call__(self, amplitudes: Any, times: Any) -> Reals:
        """At amplitudes (..., m) and times (...)."""
        shape = np.broadcast_shapes(np.shape(amplitudes)[:-1], np.shape(times))
        return np.broadcast_to(self.sampler(amplitudes, times)(self.tree), shape)

    def sampler(self, amplitudes: Any, times: Any) -> Sampler:
        constants: Sequence[Any] = self.constants
        if self.envelope is not None:
            pieces = np.searchsorted(self.envelope[1:, 0], times, side="right")
            constants = [*constants, *self.envelope.T[:, pieces]]

        def leaf(node: Node) -> Any:
            if node.operation == "time":
                return np.asarray(times, float)
            index = int(str(node.value))
            is_constant = node.operation == "constant"
            return np.asarray(
                constants[index] if is_constant else amplitudes[..., self.controls[index]]
            )

        return Sampler(leaf)

    def breaks(self, first: float, last: float) -> Reals:
        """The times between these at which it may jump or have a corner, whatever the controls."""
        found = [np.zeros(0) if self.envelope is None else self.envelope[:, 0]]
        for switch in _switches(self.tree):
            times = np.linspace(first, last, _SEARCH_POINTS)
            states = self.sampler(None, times)(switch)
            (changes,) = np.nonzero(states[1:] != states[:-1])
            before, after = times[changes], times[changes + 1]
            for _ in range(45 if len(changes) else 0):
                middle = (before + after) / 2
                is_before = self.sampler(None, middle)(switch) == states[changes]
                before, after = np.where(is_before, (middle, after), (before, middle))
            found.append(after)
        times = np.concatenate(found)
        return times[(first < times) & (times < last)]


def _holds(tree: Node, leaf: str) -> bool:
    return any(node.operation == leaf for node in tree.distinct_nodes())


def _switches(tree: Node) -> Iterator[Node]:
    """Conditions in the time alone, that pick a branch."""
    for node in dict.fromkeys(tree.distinct_nodes()):
        if node.operation in ("abs", "max", "min"):
            node = Node("less", (*node.arguments, ZERO)[:2])
        if node.operation in CONDITIONS and _holds(node, "time") and not _holds(node, "variable"):
            yield node
