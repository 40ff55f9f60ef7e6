"""The frozen form between mathematics and text: assignments, branches and declared arguments."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import sympy as sp

from .naming import shared_parts


@dataclass(frozen=True)
class Assign:
    """Store a value in a temporary (a symbol) or an output (an indexed symbol).

    A `heading` is printed as a comment above it.
    """

    target: sp.Expr
    value: sp.Expr
    heading: str = ""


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

    @property
    def has_branches(self) -> bool:
        return any(isinstance(step, Branch) for step in self.statements)

    def outputs(self) -> dict[sp.Expr, sp.Expr]:
        """Each output of a routine without branches, as one expression in its inputs."""
        known: dict[sp.Expr, sp.Expr] = {}
        for step in self.statements:
            assert isinstance(step, Assign)
            known[step.target] = step.value.xreplace(known)
        return {target: value for target, value in known.items() if not target.is_Symbol}


@dataclass(frozen=True)
class Argument:
    """An input or an output. A "real" has its kernel's own type, which may be a vector of nodes."""

    name: str
    kind: Literal["real", "double", "complex", "matrix"] = "real"
    shape: tuple[int, ...] = ()

    def __getitem__(self, index: int | tuple[int, ...]) -> sp.Expr:
        return sp.IndexedBase(self.name, real=True)[index]

    def declares(self, atom: sp.Expr) -> bool:
        if atom.is_Indexed:
            fits = (0 <= i < size for i, size in zip(atom.indices, self.shape, strict=True))
            return (
                str(atom.base) == self.name and len(atom.indices) == len(self.shape) and all(fits)
            )
        parts = (".re", ".im") if self.kind == "complex" else ("",)
        return not self.shape and str(atom) in [self.name + part for part in parts]


def scalars(names: str) -> tuple[Argument, ...]:
    return tuple(Argument(name) for name in names.split())


def brackets(names: str) -> tuple[Argument, ...]:
    return tuple(Argument(name, "complex") for name in names.split())


def operands(names: str) -> tuple[Argument, ...]:
    return tuple(Argument(name, "matrix") for name in names.split())


def array(name: str, *shape: int) -> Argument:
    return Argument(name, "real", shape)


@dataclass(frozen=True)
class Function:
    """A routine with the arguments from which its signature is printed. It may use no others."""

    name: str
    summary: str
    inputs: tuple[Argument, ...]
    outputs: tuple[Argument, ...]
    routine: Routine

    def __post_init__(self) -> None:
        arguments = (*self.inputs, *self.outputs)
        used = {atom for part in _expressions(self.routine.statements) for atom in _atoms(part)}
        for atom in used - {*self.routine.temporaries}:
            if not any(argument.declares(atom) for argument in arguments):
                raise ValueError(f"{self.name} uses {atom}, which it does not declare")

    def run(self, **inputs: complex | Sequence[float]) -> dict[str, float]:
        """Interpret it. The outputs go by how they print, such as "theta[0]"."""
        known: dict[str, float] = {}
        for argument in self.inputs:
            name, value = argument.name, inputs[argument.name]
            if isinstance(value, Sequence):
                known |= {f"{name}[{index}]": entry for index, entry in enumerate(value)}
            else:
                known |= {name: value.real, f"{name}.re": value.real, f"{name}.im": value.imag}
        given = {*known}
        _run(self.routine.statements, known)
        return {name: value for name, value in known.items() if "[" in name and name not in given}


def straight_line(
    outputs: Mapping[sp.Expr, sp.Expr],
    definitions: Sequence[Assign] = (),
    headings: Mapping[sp.Expr, str] | None = None,
) -> Routine:
    """Compute the outputs after the definitions, and each common subexpression once."""
    owners = [str(target).partition("[")[0] for target in outputs]
    taken = [str(step.target) for step in definitions]
    shared, values = shared_parts(list(outputs.values()), owners, taken)
    pairs = [*shared, *zip(outputs, values, strict=True)]
    steps = (Assign(target, value, (headings or {}).get(target, "")) for target, value in pairs)
    return Routine.of([*definitions, *steps])


def _run(block: Block, known: dict[str, float]) -> None:
    def value(expression: sp.Basic) -> sp.Basic:
        atoms = expression.atoms(sp.Symbol, sp.Indexed)
        return expression.xreplace({a: sp.Float(known[str(a)]) for a in atoms if str(a) in known})

    for step in block:
        if isinstance(step, Branch):
            _run(step.then if value(step.condition) else step.otherwise, known)
        else:
            known[str(step.target)] = float(value(step.value))


def _expressions(block: Block) -> Iterator[sp.Basic]:
    for step in block:
        if isinstance(step, Branch):
            yield from (step.condition, *_expressions(step.then + step.otherwise))
        else:
            yield from (step.target, step.value)


def _atoms(expression: sp.Basic) -> Iterator[sp.Expr]:
    if expression.is_Symbol or expression.is_Indexed:
        yield expression
    else:
        for argument in expression.args:
            yield from _atoms(argument)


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
