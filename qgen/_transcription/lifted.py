"""The lifted problem as a drive.

|Xi_k - Xi_{k-1}| is the same in the body and the lab frame. So this is a device with a control
for each direction of the Lie algebra, and with the Cayley transform for a propagator.
"""

from itertools import combinations

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._geometry.bloch import SPIN
from qgen._problem.loops import Loop

from .device import Device
from .drive import Drive, horizon_drive, plan_drive
from .terms import condition_term
from .transcription import Transcription


def algebra_basis(levels: int, scale: int) -> Complexes:
    """Hermitian matrices, orthonormal for (scale^2 / 2) tr(X Y): su(2), or else u(levels)."""
    if levels == 2:
        return np.asarray(SPIN / scale)
    unit = np.eye(levels**2, dtype=complex).reshape((levels,) * 4)
    basis = [np.sqrt(2) * unit[level, level] for level in range(levels)]
    for a, b in combinations(range(levels), 2):
        basis += [unit[a, b] + unit[b, a], 1j * (unit[a, b] - unit[b, a])]
    return np.asarray(np.array(basis) / scale)


def coordinates_of(hamiltonians: Complexes, basis: Complexes, scale: int) -> Reals:
    return np.array(np.einsum("aij,...ji->...a", basis, hamiltonians).real * (scale**2 / 2))


def lifted_drive(form: Transcription, loop: Loop | None) -> Drive:
    """That of a plan, or of a loop's horizon."""
    basis = algebra_basis(form.space.levels, form.space.scale)
    device = Device.unlimited(basis, form.steps)
    if loop is None:
        drive = plan_drive(form, device)
    else:
        drive = horizon_drive(form, device, loop)
        terms = *drive.terms, condition_term(form, form.end, drive.unit)
        drive = drive._replace(terms=terms, targets=())
    ends = np.array([form.start.hamiltonian, form.end.hamiltonian])
    return drive.between(coordinates_of(ends, basis, form.space.scale))
