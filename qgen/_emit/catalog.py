"""The kernels that can be asked for. Naming one imports nothing heavy."""

import hashlib
import textwrap
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from qgen.symbolic.calculus.tree import Node


@dataclass(frozen=True)
class Legend:
    """What a formula's kernel tells its reader: the user's text, and what its symbols stand for.

    Legends are all equal, since formulas that differ only in names and numbers share a kernel.
    """

    entries: Callable[[], Iterable[str]] = field(default=tuple, compare=False)

    def lines(self) -> Iterator[str]:
        """Comments in plain ASCII. The bar keeps Cython from reading one as a directive."""
        for entry in self.entries():
            escaped = " ".join(entry.split()).encode("unicode_escape").decode("ascii")
            yield from (f"# | {line}" for line in textwrap.wrap(escaped, 96))


class Kernel(NamedTuple):
    """One extension module: a solver, or a template with its size, profile or formula.

    A planner's kernel for a dimension that is not shipped `takes_lagrangian` only if asked to.
    """

    family: str
    variant: int | str | Node | None = None
    legend: Legend | None = None
    takes_lagrangian: bool = False

    @property
    def name(self) -> str:
        if isinstance(self.variant, Node):
            return f"{self.family}_{hashlib.sha256(repr(self.variant).encode()).hexdigest()[:16]}"
        own = "_own" * self.takes_lagrangian
        return self.family if self.variant is None else f"{self.family}_{self.variant}{own}"


SIZED_FAMILIES = ("intrinsic", "dense", "motion")
SOLVERS = PLANNER, PATHS, HORIZON, PULSE_SOLVER, INTEGRATOR, TABULATION = tuple(
    map(Kernel, ("planner", "paths", "horizon", "pulse_solver", "integrator", "tabulation"))
)
POTENTIALS = (
    *(Kernel("profile", name) for name in ("distance", "point", "bump", "axial")),
    Kernel("region"),
)
# Without a formula it has those of a Hamiltonian that is linear in its controls.
COEFFICIENTS = Kernel("coefficients")
# What generated/ serves. A family's source serves every size, of which the install builds some.
SHIPPED = (*SOLVERS, *map(Kernel, SIZED_FAMILIES), *POTENTIALS, COEFFICIENTS)

# How an iteration can end. The kernels' enumeration is printed from this.
STATUSES = (
    "converged", "iteration_limit", "stalled", "not_finite", "interrupted", "out_of_reach",
    "too_coarse", "stuck", "detour", "escaping", "braking", "unsafe",
)  # fmt: skip
