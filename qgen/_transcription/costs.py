"""A potential as the solvers read it: kernels, their numbers, and their observables."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals, frozen, locked
from qgen._emit.catalog import Kernel, Legend
from qgen._formula.arithmetic import sampled
from qgen._formula.lowering import Lowered, legend_entries
from qgen._formula.scope import Scope
from qgen._formula.tracks import Track
from qgen._geometry.bloch import SPIN
from qgen._problem.centers import center_track
from qgen._problem.dressing import in_basis
from qgen._problem.potentials import (
    Barrier,
    Cover,
    Expression,
    Potential,
    Subspace,
    lowered,
    scope_of,
    text_of,
)
from qgen._problem.regions import Region, cover_of, shapes_of
from qgen._problem.spaces import Space
from qgen.symbolic.calculus.tree import KINKS, Node

DISTANCE = Kernel("profile", "distance")
_ONES = frozen(np.ones(1024))


class Observable(NamedTuple):
    """A Hermitian operator by its spectrum: eigenvalues (rank,) and eigenkets (rank, n + 1).

    A linear one reads Re <eigenket|state> in place of the fidelity.
    """

    eigenvalues: Reals
    eigenkets: Complexes
    is_linear: bool = False

    @classmethod
    def projector(cls, kets: Complexes) -> "Observable":
        """Onto a ket, or onto the span of orthonormal rows."""
        kets = locked(np.array(kets, complex, order="C", ndmin=2))
        return cls(_ONES[: len(kets)], kets)

    @classmethod
    def of(cls, matrix: Complexes) -> "Observable":
        eigenvalues, columns = np.linalg.eigh(matrix)
        return cls(frozen(eigenvalues[eigenvalues != 0]), frozen(columns.T[eigenvalues != 0] + 0j))

    @property
    def matrix(self) -> Complexes:
        return np.asarray(self.eigenkets.T @ (self.eigenvalues[:, None] * self.eigenkets.conj()))

    def expectation(self, kets: Complexes) -> Reals:
        overlaps = kets @ self.eigenkets.conj().T
        values: Reals = (overlaps.real if self.is_linear else abs(overlaps) ** 2) @ self.eigenvalues
        return values

    def distance(self, kets: Complexes) -> Reals:
        """For a projector, the Fubini-Study distance from kets (..., n + 1) to its range."""
        inside = kets @ self.eigenkets.conj().T
        outside = kets - inside @ self.eigenkets
        angles: Reals = np.arctan2(*(np.sqrt(np.vecdot(x, x).real) for x in (outside, inside)))
        return angles


class CostTerm(NamedTuple):
    """A kernel and its data.

    Attributes
    ----------
    kinked : the kernel has kinks, and can round them off
    track : the path of the one observable's eigenket, if that moves
    """

    kernel: Kernel
    parameters: Reals
    observables: tuple[Observable, ...]
    kinked: bool
    is_timed: bool = False
    track: Track | None = None

    def formula_values(self, variables: Any, times: Any) -> Reals:
        """Of a user's formula, with NumPy, from the values of its variables."""
        assert isinstance(self.kernel.variant, Node)
        values = sampled(self.kernel.variant, variables, self.parameters, times)
        return np.asarray(values + np.zeros(np.broadcast(*variables, times).shape))


def squared_distance(ket: Complexes) -> CostTerm:
    """Its kink at the cut locus is a ridge, on which no minimum lies."""
    return CostTerm(DISTANCE, _ONES[:0], (Observable.projector(ket),), False)


def profile_of(kind: str) -> str:
    return kind if kind in ("bump", "axial") else "point"


def cost_terms(
    potential: Potential, space: Space, duration: float, basis: Complexes | None = None
) -> list[CostTerm]:
    """In the dressed basis, if there is one."""
    if isinstance(potential, Expression):
        scope = scope_of(potential, space, duration)
        return [formula_term(text_of(potential), lowered(potential, scope), scope, basis)]
    assert isinstance(potential, Barrier)
    profile = profile_of(potential.kind)
    radius = potential.radius / (1 if profile == "axial" else space.scale)
    shape = locked(np.array([potential.strength, radius, potential.sharpness], float))
    if isinstance(potential, Region) and potential.spacing is None:
        return [region_term(potential, space, shape)]
    kernel, kinked = Kernel("profile", profile), profile != "axial"
    return [
        CostTerm(kernel, shape, (Observable.projector(span.kets(0.0)),), kinked, True, span)
        if isinstance(span, Track)
        else CostTerm(kernel, shape, (Observable.projector(span),), kinked)
        for span in _spans(potential, space, duration)
    ]


def region_term(region: Region, space: Space, shape: Reals) -> CostTerm:
    """Its parameters are the shape's, the number of pieces, and the pieces."""
    pieces = [piece for each in shapes_of(region, space) for piece in each.pieces()]
    parameters = frozen(np.concatenate([shape, [len(pieces)], *pieces]))
    return CostTerm(Kernel("region"), parameters, tuple(map(Observable.of, SPIN)), True)


def _spans(potential: Any, space: Space, duration: float) -> list[Complexes | Track]:
    """For each term: a ket, orthonormal rows, or a moving centre."""
    if isinstance(potential, Region):
        return list(cover_of(potential, space))
    if isinstance(potential, Subspace):
        if potential.levels is not None:
            return [np.eye(space.levels)[list(potential.levels)]]
        _, sizes, rows = np.linalg.svd(space.ket(potential.states), full_matrices=False)
        return [rows[sizes > 1e-10 * sizes[0]]]
    return [
        center_track(center, space, duration) if isinstance(center, tuple) else space.ket(center)
        for center in (potential.centers if isinstance(potential, Cover) else [potential.center])
    ]


def formula_term(text: str, found: Lowered, scope: Scope, basis: Complexes | None) -> CostTerm:
    def observable(variable: str | int) -> Observable:
        if isinstance(variable, str) and scope.operator:
            matrix = scope.operator(variable)
            if basis is not None and variable in scope.written:
                matrix = in_basis(matrix, basis)
            return Observable.of(matrix)
        direction = np.eye(2 * scope.levels)[int(variable)].view(complex)
        return Observable.projector(direction)._replace(is_linear=True)

    tree, variables, constants = found
    legend = Legend(partial(legend_entries, text, found))
    operations = {node.operation for node in tree.distinct_nodes()}
    return CostTerm(
        Kernel("formula", tree, legend),
        frozen(np.array(constants, float)),
        tuple(map(observable, variables or ["p0"])),
        not operations.isdisjoint(KINKS),
        "time" in operations,
    )
