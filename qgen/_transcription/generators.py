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
from qgen.symbolic.models.hamiltonian import ENVELOPE_DEGREE

from .control_problem import ControlProblem
from .stages import Indices, Stages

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
    variables: Indices
    amplitudes: int
    is_filtered: bool
    constants: Reals  # a row for each member, or one for all
    unit: float = 1
    is_timed: bool = False
    envelope: Reals = _NO_ENVELOPE


class Generators(NamedTuple):
    """See Generators in qgen/_core/propagators/coefficients.pxd."""

    coefficients: tuple[CompiledCoefficient, ...]
    greatest_radius: float
    exponentials: Reals
    first_exponentials: Indices
    modes: Reals | None

    @classmethod
    def of(
        cls, coefficients: Iterable[CompiledCoefficient], radius: float, stages: Stages
    ) -> "Generators":
        grid = stages.exponentials, stages.first_exponentials
        return cls(tuple(coefficients), float(radius), *grid, stages.modes)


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
    hamiltonian: Hamiltonian, problem: ControlProblem, stages: Stages, has_full_drift: bool = False
) -> SparseOperators:
    step, unit, time_scales = (
        problem.constants.time_unit,
        problem.amplitude,
        problem.aim.time_scales,
    )
    reach = np.abs(problem.bounds).max(axis=0)
    reach[[j for j, line in enumerate(hamiltonian.lines) if line]] = np.inf  # it may overshoot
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
    coefficients = compiled_coefficients([hamiltonian], problem, stages)
    used = np.flatnonzero(is_entry.any(axis=(1, 2)))
    radius = (time_scales[1] if time_scales else 1) * (radii[0] + room) + 1
    return SparseOperators(
        generators=Generators.of((coefficients[index] for index in used), radius, stages),
        pattern=Sparse.of(matrices[used], pattern),
        diagonal=frozen(np.flatnonzero(np.equal(*pattern.nonzero()))),
        alone=tuple(map(Sparse.of, matrices[used], is_entry[used])),
        spectra=frozen(spectra[used]),
    )


def compiled_coefficients(
    members: Sequence[Hamiltonian], problem: ControlProblem, stages: Stages
) -> list[CompiledCoefficient]:
    """Of Hamiltonians that have the same terms."""
    hamiltonian, has_time_scale = members[0], bool(problem.aim.time_scales)
    lines = hamiltonian.lines or [None] * len(hamiltonian.operators)

    def reading(
        kernel: Any, controls: Sequence[int], constants: Any = ((),)
    ) -> CompiledCoefficient:
        read = [stages.inputs[j] for j in (*controls, *[-1] * has_time_scale)]
        inputs = np.array([each for own in read for each in own], np.intp)
        variables = np.repeat(np.arange(len(read)), np.array([*map(len, read)], np.intp))
        is_filtered = any(lines[j] for j in controls)
        if is_filtered and stages.modes is not None and len(stages.modes) > len(constants):
            constants = [*constants] * len(members)
        rows = frozen(np.array(constants, float))
        return CompiledCoefficient(
            kernel, frozen(inputs), frozen(variables), len(controls), is_filtered, rows
        )

    constant, linear = (None, None)
    if has_time_scale or hamiltonian.lines:
        constant, linear = load(COEFFICIENTS).kernels
    compiled = [reading(constant if has_time_scale else None, [])]
    compiled += (
        reading(linear if has_time_scale or line else None, [j]) for j, line in enumerate(lines)
    )
    kernel = coefficient_kernel(hamiltonian)
    for index, each in enumerate(term.coefficient for term in hamiltonian.terms):
        rows = [member.terms[index].coefficient.constants for member in members]
        rows = rows[: 1 if len({*rows}) == 1 else None]
        assert isinstance(kernel.variant, Node)
        envelope = _NO_ENVELOPE if each.envelope is None else each.envelope
        own = load(kernel).kernels[kernel.variant.arguments.index(each.tree)]
        compiled.append(
            reading(own, each.controls, [np.append(row, envelope[:1]) for row in rows])._replace(
                unit=problem.amplitude, is_timed=each.is_timed, envelope=envelope
            )
        )
    return compiled
