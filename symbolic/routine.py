"""The frozen form between mathematics and text: assignments and branches."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import sympy as sp


@dataclass(frozen=True)
class Assign:
    """Store a value in a temporary (a symbol) or an output (an indexed symbol)."""

    target: sp.Expr
    value: sp.Expr


@dataclass(frozen=True)
class Branch:
    """Run one of two blocks. The other is never evaluated."""

    condition: sp.Basic
    then: "Block"
    otherwise: "Block"


Statement = Assign | Branch
Block = tuple[Statement, ...]


@dataclass(frozen=True)
class Routine:
    """The statements that compute some outputs."""

    statements: Block

    @classmethod
    def of(cls, statements: Iterable[Statement]) -> "Routine":
        """Keep the statements on which an output depends."""
        return cls(_prune(tuple(statements), set()))

    @property
    def temporaries(self) -> tuple[sp.Symbol, ...]:
        targets = (step.target for step in _assignments(self.statements))
        return tuple(dict.fromkeys(target for target in targets if target.is_Symbol))

    @property
    def operation_count(self) -> int:
        """Arithmetic operations and function calls, both sides of each branch included."""
        return sum(int(sp.count_ops(step.value)) for step in _assignments(self.statements))

    def outputs(self) -> dict[sp.Expr, sp.Expr]:
        """Each output of a routine without branches, as one expression in its inputs."""
        known: dict[sp.Expr, sp.Expr] = {}
        for step in self.statements:
            assert isinstance(step, Assign)
            known[step.target] = step.value.xreplace(known)
        return {target: value for target, value in known.items() if not target.is_Symbol}

    def run(self, inputs: Mapping[str, float]) -> dict[str, float]:
        """Interpret the routine. Inputs and outputs go by how they print, such as "theta[0]"."""
        known = dict(inputs)
        _run(self.statements, known)
        return {name: value for name, value in known.items() if "[" in name and name not in inputs}


def straight_line(
    outputs: Mapping[sp.Expr, sp.Expr], definitions: Iterable[Statement] = ()
) -> Routine:
    """Compute the outputs after the definitions, and each common subexpression once."""
    shared, values = sp.cse(list(outputs.values()), sp.numbered_symbols("t"), order="canonical")
    pairs = [*shared, *zip(outputs, values, strict=True)]
    return Routine.of([*definitions, *(Assign(*pair) for pair in pairs)])


def _run(block: Block, known: dict[str, float]) -> None:
    def value(expression: sp.Basic) -> sp.Basic:
        atoms = expression.atoms(sp.Symbol, sp.Indexed)
        return expression.xreplace({a: sp.Float(known[str(a)]) for a in atoms if str(a) in known})

    for step in block:
        if isinstance(step, Branch):
            _run(step.then if value(step.condition) else step.otherwise, known)
        else:
            known[str(step.target)] = float(value(step.value))


def _assignments(block: Block) -> Iterator[Assign]:
    for step in block:
        if isinstance(step, Branch):
            yield from _assignments(step.then + step.otherwise)
        else:
            yield step


def _prune(block: Block, needed: set[sp.Basic]) -> Block:
    kept: list[Statement] = []
    for step in reversed(block):
        if isinstance(step, Branch):
            then, otherwise = _prune(step.then, needed), _prune(step.otherwise, needed)
            if then or otherwise:
                needed |= step.condition.free_symbols
                kept.append(Branch(step.condition, then, otherwise))
        elif not step.target.is_Symbol or step.target in needed:
            needed |= step.value.free_symbols
            kept.append(step)
    return tuple(reversed(kept))
