"""The kernels that can be asked for. Naming one imports nothing heavy."""

import hashlib
from typing import NamedTuple

from qgen.symbolic.calculus.tree import Node


class Kernel(NamedTuple):
    """One extension module: a solver, or a template with its size, profile or formula."""

    family: str
    variant: int | str | Node | None = None

    @property
    def name(self) -> str:
        if isinstance(self.variant, Node):
            return f"{self.family}_{hashlib.sha256(repr(self.variant).encode()).hexdigest()[:16]}"
        return self.family if self.variant is None else f"{self.family}_{self.variant}"


SIZED_FAMILIES = ("intrinsic", "driven", "motion")
SOLVERS = PLANNER, PATHS, HORIZON, PULSE_SOLVER, SPARSE_SOLVER, INTEGRATOR, TABULATION = tuple(
    Kernel(name)
    for name in (
        "planner", "paths", "horizon", "pulse_solver", "sparse_solver", "integrator", "tabulation"
    )
)  # fmt: skip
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
