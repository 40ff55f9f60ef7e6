"""A device of any size, with its operators by their non-zero entries."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qgen._arrays import Complexes, Reals, frozen

from .drive import Drive, Smoothness
from .terms import Term
from .transcription import Device, Transcription


class Sparse(NamedTuple):
    """One or more matrices by compressed rows, on one pattern."""

    starts: NDArray[np.intp]
    columns: NDArray[np.intp]
    values: Complexes

    @classmethod
    def of(cls, matrices: Complexes, pattern: NDArray[np.bool_]) -> "Sparse":
        starts = np.concatenate([[0], pattern.sum(axis=1).cumsum()]).astype(np.intp)
        return cls(frozen(starts), frozen(pattern.nonzero()[1]), frozen(matrices[..., pattern]))


class PulseTarget(NamedTuple):
    node: int
    weight: float  # negative if it has none
    has_goal: bool
    state: Reals
    charges: Reals


class SparseDrive(NamedTuple):
    """See Device in qgen/_core/pulse/model.pxd. The units are those of a `Drive`."""

    pattern: Sparse
    diagonal: NDArray[np.intp]
    operators: tuple[Sparse, ...]
    spectra: Reals
    greatest_radius: float
    smoothness: Smoothness
    initial: Reals
    bounds: Reals
    scales: Reals
    terms: tuple[Term, ...]
    targets: tuple[PulseTarget, ...]
    goal: float


def sparse_drive(form: Transcription, device: Device, drive: Drive) -> SparseDrive:
    generators, levels = 1j * drive.generators, form.space.levels
    is_entry = np.array([device.drift, *device.operators]) != 0
    pattern = is_entry.any(axis=0) | np.eye(levels, dtype=bool)
    # A drive's generators have no trace. The controls keep theirs here, to stay sparse.
    generators[1:] = form.step * drive.amplitude * device.operators
    spectra = np.linalg.eigvalsh(generators)[:, [0, -1]]
    radii = np.ptp(spectra, axis=1) / 2
    # What a control adds in a step: its bound, or what turns the state by many radians.
    room = np.minimum(np.abs(drive.bounds).max(axis=0) * radii[1:], 50 + radii[0]).sum()
    turning = 4 / (form.steps * radii[1:])
    return SparseDrive(
        pattern=Sparse.of(generators, pattern),
        diagonal=frozen(np.flatnonzero(np.equal(*pattern.nonzero()))),
        operators=tuple(map(Sparse.of, generators[1:], is_entry[1:])),
        spectra=frozen(spectra),
        greatest_radius=float(radii[0] + room + 1),
        smoothness=drive.smoothness,
        initial=_split(form.start.kets),
        bounds=drive.bounds,
        scales=frozen(np.minimum(turning, np.ptp(drive.bounds, axis=0))),
        terms=drive.terms,
        targets=tuple(_targets(form, drive)),
        goal=squared_residual(form.end.goal or 0),
    )


def squared_residual(infidelity: float) -> float:
    """2 - 2 sqrt(fidelity), without cancellation."""
    return 2 * infidelity / (1 + math.sqrt(1 - infidelity))


def _split(kets: Complexes) -> Reals:
    return frozen(np.stack([kets.real, kets.imag], axis=1) / math.sqrt(len(kets)))


def _targets(form: Transcription, drive: Drive) -> Iterator[PulseTarget]:
    for stop in form.stops[1:]:
        if len(stop.kets) == drive.columns:  # or else it is one of the drive's terms
            z_charges: Iterable[Reals] = [] if stop.z_charges is None else stop.z_charges
            charges = frozen(np.array([np.ones(form.space.levels), *z_charges]))
            weight = -1 if stop.weight is None else stop.weight / drive.unit
            yield PulseTarget(stop.node, weight, stop.goal is not None, _split(stop.kets), charges)
