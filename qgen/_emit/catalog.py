"""The kernels that can be asked for. Naming one imports nothing heavy."""

import hashlib
from typing import NamedTuple

from qgen.symbolic.tree import Node


class Kernel(NamedTuple):
    """One extension module: a template, and the size, profile or formula that fills it."""

    family: str
    variant: int | str | Node | None = None

    @property
    def name(self) -> str:
        if isinstance(self.variant, Node):
            return f"{self.family}_{hashlib.sha256(repr(self.variant).encode()).hexdigest()[:16]}"
        return self.family if self.variant is None else f"{self.family}_{self.variant}"


SIZED_FAMILIES = ("intrinsic", "driven", "motion")
SOLVER = Kernel("solver")
SHIPPED = (
    SOLVER,
    *(Kernel("profile", name) for name in ("distance", "point", "bump", "axial")),
    Kernel("region"),
    *(Kernel(family, n) for family in SIZED_FAMILIES for n in (1, 2, 3)),
)
