"""A matrix whose entries share their parts, and whose methods visit each part once.

SymPy's own walk an expression as a tree, which here can be a thousand times as large.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import sympy as sp


class SharedMatrix(sp.ImmutableDenseMatrix):
    """An ordinary immutable matrix in all but speed."""

    @property
    def free_symbols(self) -> set[sp.Basic]:
        return self.atoms(sp.Symbol)

    def atoms(self, *types: Any) -> set[sp.Basic]:
        kinds = tuple(kind if isinstance(kind, type) else type(kind) for kind in types)
        return {part for part in _parts(self.flat()) if isinstance(part, kinds or sp.Atom)}

    def xreplace(self, rule: Mapping[Any, Any], **_: Any) -> "SharedMatrix":
        known: dict[int, sp.Basic] = {}
        for part in _parts(self.flat()):
            arguments = [known[id(argument)] for argument in part.args]
            is_changed = any(new is not old for new, old in zip(arguments, part.args, strict=True))
            if part in rule:
                known[id(part)] = sp.sympify(rule[part])
            else:
                known[id(part)] = part.func(*arguments) if is_changed else part
        return SharedMatrix(*self.shape, [known[id(entry)] for entry in self.flat()])

    def subs(self, *arguments: Any, **options: Any) -> Any:
        """Numbers for symbols can all be put in at once."""
        given = [arguments] if len(arguments) == 2 else arguments[0]
        pairs = list(given.items() if isinstance(given, Mapping) else given)
        if all(isinstance(old, sp.Symbol) and sp.sympify(new).is_number for old, new in pairs):
            return self.xreplace(dict(reversed(pairs)))
        return super().subs(pairs, **options)


def _parts(entries: Iterable[sp.Basic]) -> Iterator[sp.Basic]:
    """Each once, after its own parts."""
    pending, seen = [(entry, False) for entry in entries], {}
    while pending:
        part, is_ready = pending.pop()
        if is_ready:
            yield part
        elif id(part) not in seen:
            seen[id(part)] = part
            pending += [(part, True), *((argument, False) for argument in part.args)]
