"""What the names in a formula stand for, and sample points at which to try it."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from qgen._arrays import Complexes, normalised
from qgen._errors import InputError, suggestion
from qgen.symbolic.calculus.tree import CONDITIONS, Node

from .arithmetic import REAL_CONSTANTS, Sampler
from .parser import OF_THE_PATH, describe, misplaced

_SAMPLES = 96
IMAGINARY_UNITS = ("i", "j", "I")


def density_variables(entry: Node) -> list[str]:
    """The names of the real part of rho[i,j], and of any imaginary one."""
    return [f"{part} {describe(entry)}" for part in ("Re", "Im")[: len({*entry.arguments})]]


@dataclass(frozen=True)
class Scope:
    """A name of the user's wins over a built-in one.

    Attributes
    ----------
    levels : of the state; 0 for a formula in the time alone
    variables : the names of expectation values, or of controls
    operator : from one of those to its matrix
    is_mixed : the state has no ket, and each part of an entry of rho is among the variables
    calls : what stands for each expect(...) or rate(...), in those variables
    written : the variables whose operators the user wrote, and which so are in the bare basis
    """

    where: str
    duration: float
    levels: int = 0
    parameters: Mapping[str, float] = field(default_factory=dict)
    variables: Collection[str] = ()
    operator: Callable[[str], Complexes] | None = None
    is_mixed: bool = False
    calls: Mapping[Node, Node] = field(default_factory=dict)
    written: Collection[str] = ()

    @cached_property
    def numbers(self) -> dict[str, float]:
        constants = {k: value for k, value in REAL_CONSTANTS.items() if k not in self.variables}
        return {**constants, **self.parameters}

    def is_built_in(self, name: Any) -> bool:
        return name not in self.variables and name not in self.parameters

    def check(self, node: Node, is_condition: bool = False) -> None:
        """Names are known, and conditions stand where conditions belong."""
        if node.operation == "entry":
            self._check_entry(node)
        elif node.operation in OF_THE_PATH:
            raise misplaced(node, self.where)
        elif node.operation == "dag":
            raise self.refusal(node, "conj for a number, since dag is for operators")
        elif node.operation == "name":
            names = [*self.variables, *self.numbers, "t", *IMAGINARY_UNITS]
            if node.value not in names:
                name, is_array = str(node.value), node.value in ("psi", "rho")
                advice = "Write psi[0] or rho[0,1]." if is_array else suggestion(name, names)
                raise InputError(f"{self.where}: unknown name {name[:40]!r}. {advice}")
        if is_condition != (node.operation in CONDITIONS):
            raise self.refusal(node, "a condition" if is_condition else "a number; see Piecewise")
        for index, argument in enumerate(node.arguments):
            is_guard = node.operation == "choose" and index == 0
            self.check(argument, is_guard or node.operation in ("and", "or", "not"))

    def refusal(self, node: Node, wanted: str) -> InputError:
        return InputError(f"{self.where}: found {describe(node)[:80]}, want {wanted}")

    def sampler(self, phase: float = 0) -> Sampler:
        """At fixed random states and times. With a `phase`, each state gets a global one."""
        random = np.random.default_rng(0)
        kets = random.normal(size=(_SAMPLES, self.levels or 1, 2)) @ [1, 1j]
        kets = normalised(kets * random.exponential(size=kets.shape) ** 2)
        # A loop or a march runs on beyond the duration.
        times = self.duration * random.permuted(np.append(random.random(64), 2.0 ** np.arange(32)))
        turned = kets * np.exp(1j * phase * random.uniform(0.1, 6.2, (_SAMPLES, 1)))

        def leaf(node: Node) -> Any:
            name = str(node.value)
            if node.operation == "amplitude":
                return turned.view(float)[:, int(name)]
            if name in self.variables and self.operator:
                return np.vecdot(kets, kets @ self.operator(name).T).real
            return np.float64(self.numbers[name]) if name in self.numbers else times

        return Sampler(leaf)

    def _check_entry(self, node: Node) -> None:
        count = {"psi": 1, "rho": 2}.get(str(node.value))
        if count is None or not self.levels or not self.is_built_in(node.value):
            raise self.refusal(node, "no index here; only a potential's psi and rho take one")
        if self.is_mixed and count == 1:
            raise self.refusal(node, "rho[i,j], since with `collapse` the state has no ket")
        indices = [int(str(index.value)) for index in node.arguments]
        if len(indices) != count or max(indices) >= self.levels:
            form = "psi[i]" if count == 1 else "rho[i,j]"
            raise self.refusal(node, f"{form}, with indices from 0 to {self.levels - 1}")
