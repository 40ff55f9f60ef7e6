"""A Hamiltonian as the series reads it: sparse operators, their coefficients, and when to look."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qgen._arrays import Complexes, Reals, frozen
from qgen._compile.loader import load
from qgen._emit.catalog import COEFFICIENTS, Kernel
from qgen._problem.dynamics import Hamiltonian
from qgen.symbolic.calculus.tree import Node
from qgen.symbolic.models.hamiltonian import ENVELOPE_DEGREE, GAUSS_POINTS, MAGNUS_WEIGHTS

from .control_problem import ControlProblem

Indices = NDArray[np.intp]
_NO_ENVELOPE = frozen(np.zeros((0, ENVELOPE_DEGREE + 2)))


class Sparse(NamedTuple):
    """One or more matrices by compressed rows, on one pattern."""

    starts: Indices
    columns: Indices
    values: Complexes

    @classmethod
    def of(cls, matrices: Complexes, pattern: NDArray[np.bool_]) -> "Sparse":
        starts = np.concatenate([[0], pattern.sum(axis=1).cumsum()]).astype(np.intp)
        return cls(frozen(starts), frozen(pattern.nonzero()[1]), frozen(matrices[..., pattern]))


class CompiledCoefficient(NamedTuple):
    """See Coefficient in qgen/_core/propagators/coefficients.pxd."""

    kernel: Any
    inputs: Indices
    unit: float = 1
    is_timed: bool = False
    constants: Reals = _NO_ENVELOPE.T[:1]  # a row for each member, or one for all
    envelope: Reals = _NO_ENVELOPE


class Generators(NamedTuple):
    """See Generators in qgen/_core/propagators/coefficients.pxd."""

    coefficients: tuple[CompiledCoefficient, ...]
    greatest_radius: float
    exponentials: Reals
    first_exponentials: Indices

    @classmethod
    def of(
        cls, coefficients: Iterable[CompiledCoefficient], radius: float, steps: int
    ) -> "Generators":
        """With one exponential to a step, as for a Hamiltonian that does not depend on the time."""
        rows, firsts = np.tile([0.0, 0, 1, 0], (steps, 1)), np.arange(steps + 1)
        return cls(tuple(coefficients), float(radius), frozen(rows), frozen(firsts))


class SparseOperators(NamedTuple):
    """See qgen/_core/propagators/chebyshev/series.pxd."""

    generators: Generators
    pattern: Sparse
    diagonal: Indices
    alone: tuple[Sparse, ...]
    spectra: Reals


def coefficient_kernel(hamiltonian: Hamiltonian) -> Kernel:
    """It depends on the kinds of formula alone, and not on their order, numbers or operators."""
    shapes = sorted({term.coefficient.tree for term in hamiltonian.terms}, key=Node.text)
    return COEFFICIENTS._replace(variant=Node("terms", tuple(shapes)) if shapes else None)


def sparse_operators(
    hamiltonian: Hamiltonian, problem: ControlProblem, has_full_drift: bool = False
) -> SparseOperators:
    step, unit, time_scales = (
        problem.constants.time_unit,
        problem.amplitude,
        problem.aim.time_scales,
    )
    reach = np.abs(problem.bounds).max(axis=0)
    matrices, count = hamiltonian.matrices, len(hamiltonian.operators)
    is_entry, identity = matrices != 0, np.eye(len(hamiltonian.drift), dtype=bool)
    # The drift's trace is a global phase. The others keep theirs, to stay sparse.
    matrices[0] -= np.trace(matrices[0]) * identity / len(identity)
    is_entry[0] |= identity | has_full_drift
    matrices *= step
    matrices[1 : 1 + count] *= unit
    pattern, spectra = is_entry.any(axis=0), np.linalg.eigvalsh(matrices)[:, [0, -1]]
    radii = np.ptp(spectra, axis=1) / 2
    # What a term adds in a step: its bound, or what turns the state by many radians.
    resting = np.abs(hamiltonian.coefficients(np.zeros(count), step / 2)) * radii
    most = 50 + 2 * np.nan_to_num(resting, posinf=0).sum() - radii[0]
    room = np.minimum(np.where(radii[1 : 1 + count], reach, 0) * radii[1 : 1 + count], most).sum()
    room += most * min(len(hamiltonian.terms), 4)
    coefficients = compiled_coefficients([hamiltonian], problem)
    used = np.flatnonzero(is_entry.any(axis=(1, 2)))
    radius = (time_scales[1] if time_scales else 1) * (radii[0] + room) + 1
    return SparseOperators(
        generators=Generators.of((coefficients[index] for index in used), radius, problem.steps),
        pattern=Sparse.of(matrices[used], pattern),
        diagonal=frozen(np.flatnonzero(np.equal(*pattern.nonzero()))),
        alone=tuple(map(Sparse.of, matrices[used], is_entry[used])),
        spectra=frozen(spectra[used]),
    )


def compiled_coefficients(
    members: Sequence[Hamiltonian], problem: ControlProblem
) -> list[CompiledCoefficient]:
    """Of Hamiltonians that have the same terms."""
    hamiltonian, unit = members[0], problem.amplitude
    time_scale = [len(hamiltonian.operators)] * bool(problem.aim.time_scales)

    def indices(*controls: int) -> Indices:
        return frozen(np.array([*controls, *time_scale], np.intp))

    constant, linear = load(COEFFICIENTS).kernels if time_scale else (None, None)
    compiled = [CompiledCoefficient(constant, indices())]
    compiled += (CompiledCoefficient(linear, indices(j)) for j in range(len(hamiltonian.operators)))
    kernel = coefficient_kernel(hamiltonian)
    for index, each in enumerate(term.coefficient for term in hamiltonian.terms):
        rows = [member.terms[index].coefficient.constants for member in members]
        rows = rows[: 1 if len({*rows}) == 1 else None]
        assert isinstance(kernel.variant, Node)
        envelope = _NO_ENVELOPE if each.envelope is None else each.envelope
        compiled.append(
            CompiledCoefficient(
                load(kernel).kernels[kernel.variant.arguments.index(each.tree)],
                indices(*each.controls),
                unit,
                each.is_timed,
                frozen(np.array([np.append(row, envelope[:1]) for row in rows])),
                envelope,
            )
        )
    return compiled


def pieces(breaks: Reals, step: float, steps: int) -> tuple[Indices, Reals, Reals]:
    """The steps, cut at breaks that are counted from the first: each piece's step, and its start
    and its length in steps."""
    places = breaks / step
    edges = np.union1d(np.arange(steps + 1.0), places[np.abs(places - places.round()) > 1e-9])
    return edges[:-1].astype(np.intp), edges[:-1], np.diff(edges)


def exponentials(breaks: Reals, step: float, substeps: Indices) -> tuple[Reals, Indices]:
    """An Exponential in each row, and the first row of each step. See coefficients.pxd."""
    owners, starts, lengths = pieces(breaks, step, len(substeps))
    # A short piece may hold a narrow feature, so it gets its share of the substeps too.
    shares = np.maximum(lengths, 1 / np.bincount(owners)[owners])
    counts = np.ceil(substeps[owners] * shares - 1e-9).astype(np.intp).clip(1)
    places = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    widths = np.repeat(lengths / counts, counts)[:, None, None]
    times = np.repeat(starts, counts)[:, None, None] + widths * (
        places[:, None, None] + GAUSS_POINTS
    )
    rows = np.concatenate(np.broadcast_arrays(step * times, widths * MAGNUS_WEIGHTS), axis=2)
    firsts = np.searchsorted(np.repeat(owners, counts), np.arange(len(substeps) + 1))
    return frozen(rows.reshape(-1, 4)), frozen(len(MAGNUS_WEIGHTS) * firsts)
