"""The distance to caps, arcs and polygons on the Bloch sphere, as an explicit function."""

from typing import Any

import numpy as np
import sympy as sp

from qgen._geometry.shapes import Cap
from qgen.symbolic.calculus.stages import Stages
from qgen.symbolic.equations.coordinates import Vector
from qgen.symbolic.models import regions
from qgen.symbolic.models.geometry import Theta
from qgen.symbolic.models.potentials import SQUARED_DISTANCE

from .exact_numbers import exact


def squared_gap(stages: Stages, shapes: list[Any], point: Vector) -> sp.Expr:
    """In the Fubini-Study metric. It reads the same pieces as the kernel does."""

    def along(vector: Any) -> sp.Expr:
        return stages.named(sum(exact(a) * b for a, b in zip(vector, point, strict=True)))

    def to_cap(center: Any, angle: float) -> sp.Expr:
        squared = stages.named(Theta(0, (1 - along(center)) / 2))
        gap = regions.cap_stages()[regions.SQUARED_GAP]
        return stages.named(gap.xreplace({regions.ANGLE: exact(angle), SQUARED_DISTANCE: squared}))

    gaps = []
    for shape in shapes:
        if isinstance(shape, Cap):
            gaps.append(to_cap(shape.center, shape.angle / 2))
            continue
        to_edges, parity = [], sp.S.One
        for piece in shape.pieces():
            first, last, normal, *inward, outside = piece[2:].reshape(-1, 3)
            is_beside = (along(inward[0]) > 0) & (along(inward[1]) > 0)
            to_edge = sp.Piecewise(
                (to_cap(-normal, np.pi / 4), is_beside & (along(normal) > 0)),
                (to_cap(normal, np.pi / 4), is_beside),
                (to_cap(last, 0), along(last - first) > 0),
                (to_cap(first, 0), True),
            )
            to_edges.append(stages.named(to_edge))
            # The geodesic to a point outside a polygon crosses an odd number of edges from within.
            side = np.sign(normal @ outside)
            tests = np.cross(outside, first), -np.cross(outside, last), -normal
            is_crossed = sp.And(*(along(side * test) > 0 for test in tests))
            parity *= sp.Piecewise((-1, is_crossed), (1, True)) if shape.is_closed else 1
        gaps.append(stages.named(sp.Min(*to_edges) * (1 + parity) / 2))
    return stages.named(sp.Min(*gaps))
