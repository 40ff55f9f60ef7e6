"""A real function of some controls and of the time, evaluated with NumPy."""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Reals, frozen
from qgen.symbolic.calculus.tree import CONDITIONS, ZERO, Node
from qgen.symbolic.models.hamiltonian import enveloped

from .arithmetic import Sampler
from .features import centres, depends_on, narrow_features
from .lowering import lower_tree
from .parser import substituted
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
        return depends_on(self.tree, "time")

    def times(self, other: "Coefficient") -> "Coefficient":
        """Their product. If both have an envelope, it is the same."""
        if self.envelope is not None and other.envelope is None:
            return other.times(self)
        controls = tuple(dict.fromkeys([*self.controls, *other.controls]))
        own, theirs = len(self.constants), len(other.constants)

        def of_self(leaf: Node) -> Node | None:
            is_envelopes = leaf.operation == "constant" and int(str(leaf.value)) >= own
            return leaf._replace(value=int(str(leaf.value)) + theirs) if is_envelopes else None

        def of_other(leaf: Node) -> Node | None:
            if leaf.operation == "variable":
                return leaf._replace(value=controls.index(other.controls[int(str(leaf.value))]))
            is_constant = leaf.operation == "constant"
            return leaf._replace(value=int(str(leaf.value)) + own) if is_constant else None

        tree = Node(
            "multiply", (substituted(self.tree, of_self), substituted(other.tree, of_other))
        )
        return Coefficient(tree, controls, self.constants + other.constants, other.envelope)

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
        """The times between these at which to cut it into pieces that are smooth and wide."""
        knots = np.zeros(0) if self.envelope is None else self.envelope[:, 0]
        return np.append(knots[(first < knots) & (knots < last)], self.formula_breaks(first, last))

    def formula_breaks(self, first: float, last: float) -> Reals:
        """Apart from its envelope: where it may jump or have a corner, whatever the controls, and
        round each narrow feature."""
        if not self.is_timed:
            return np.zeros(0)
        if self.envelope is not None:
            return _breaks(self, first, last)
        return _remembered_breaks(self.tree, self.controls, self.constants, first, last)


@lru_cache(256)  # a solve replays the same terms many times
def _remembered_breaks(
    tree: Node, controls: tuple[int, ...], constants: tuple[float, ...], first: float, last: float
) -> Reals:
    return frozen(_breaks(Coefficient(tree, controls, constants), first, last))


def _breaks(coefficient: Coefficient, first: float, last: float) -> Reals:
    sampling = partial(coefficient.sampler, np.ones(1 + max(coefficient.controls, default=0)))
    grid = np.linspace(first, last, _SEARCH_POINTS)
    found = [narrow_features(coefficient.tree, sampling, grid)]
    for switch in _switches(coefficient.tree):
        times = np.union1d(grid, centres(switch, sampling, grid))
        states = sampling(times)(switch)
        (changes,) = np.nonzero(states[1:] != states[:-1])
        before, after = times[changes], times[changes + 1]
        for _ in range(45 if len(changes) else 0):
            middle = (before + after) / 2
            is_before = sampling(middle)(switch) == states[changes]
            before, after = np.where(is_before, (middle, after), (before, middle))
        found.append(after)
    times = np.concatenate(found)
    return np.asarray(times[(first < times) & (times < last)])


def _switches(tree: Node) -> Iterator[Node]:
    """Conditions in the time alone, that pick a branch."""
    for node in dict.fromkeys(tree.distinct_nodes()):
        if node.operation in ("abs", "max", "min"):
            node = Node("less", (*node.arguments, ZERO)[:2])
        is_timed = node.operation in CONDITIONS and depends_on(node, "time")
        if is_timed and not depends_on(node, "variable"):
            yield node
