"""Refuse a Lagrangian that is not strictly convex in A, by trying it at sample motions.

A Hessian from differences only chooses the directions to try. The verdict rests on second
differences along those, which are positive for a strictly convex function at any step.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._errors import InputError
from qgen._geometry.unitaries import adjoint

from .arithmetic import sampled
from .brakets import ACCELERATION, FIRST_LEVEL, STATE, Braket
from .lowering import Lowered

_BRAKET_STEP, _ACCELERATION_STEP = 1e-4, 0.03  # as shares of their sizes
_ROUNDING = 1e-13
_FLAT = 1e-9  # of the greatest curvature
_NOT_CONVEX = "lagrangian: not strictly convex in A, so it has no smoothest path: "


class Motions(NamedTuple):
    """The kets psi, v and A (3, samples, n + 1), in the order of |A|, and a time for each."""

    kets: Complexes
    times: Reals


def values_of(braket: Braket, kets: Complexes) -> Reals:
    values: Reals = np.vecdot(_bra(braket, kets), kets[braket.ket] @ braket.matrix.T).real
    return values


def stiffness_of(
    lowered: Lowered, brakets: Sequence[Braket], motions: Motions, scale: int
) -> float:
    """The power of two nearest to its typical curvature in A."""
    if all(braket.ket != ACCELERATION for braket in brakets):
        raise InputError(f"{_NOT_CONVEX}it does not depend on A. Add abs(A)**2/2, for instance")
    with np.errstate(all="ignore"):
        (least, most), noise = _Curvatures(lowered, brakets, motions).extremes()
    is_known = np.isfinite(least + most + noise)
    if not is_known.any():
        raise InputError("lagrangian: it is not a finite real number at any motion that was tried")
    if (is_concave := is_known & (least < -noise)).any():
        index = int(is_concave.argmax())
        _, speed, size = scale * np.linalg.norm(motions.kets[:, index], axis=-1)
        raise InputError(
            f"{_NOT_CONVEX}it curves downwards at |A| = {size:.3g}, |v| = {speed:.3g} and "
            f"t = {motions.times[index]:.3g}"
        )
    is_curved = is_known & (most > 1e4 * noise)
    is_flat = least[is_curved] <= (_FLAT * most + noise)[is_curved]
    if not is_curved.any() or is_flat.mean() > 0.5:
        raise InputError(
            f"{_NOT_CONVEX}along some direction of A it is a straight line. Add abs(A)**2/2, or a "
            "small multiple of it"
        )
    typical = (least + most)[is_curved][: len(least) * 2 // 3] / (2 * scale**2)
    return float(2 ** np.round(np.log2(np.median(typical[len(typical) // 2 :]))))


def _bra(braket: Braket, kets: Complexes) -> Any:
    return np.eye(kets.shape[-1])[:1] if braket.bra == FIRST_LEVEL else kets[braket.bra]


class _Curvatures:
    def __init__(self, lowered: Lowered, brakets: Sequence[Braket], motions: Motions) -> None:
        self._lowered, self._brakets, self._motions = lowered, brakets, motions
        self._values = self._read(motions.kets)

    def extremes(self) -> tuple[Reals, Reals]:
        """The least and the greatest curvature (2, samples), and their rounding error."""
        kets, (gradient, hessian) = self._motions.kets, self._jet()
        matrix = np.nan_to_num(self._by_acceleration(gradient, hessian), posinf=0, neginf=0)
        # The last columns of Q are a basis of the tangent space.
        basis = np.linalg.qr(kets[STATE][..., None], "complete").Q[..., 1:].swapaxes(1, 2)
        frames = np.concatenate([basis, 1j * basis], axis=1).copy().view(float)
        axes = np.linalg.eigh(frames @ matrix @ frames.swapaxes(1, 2)).eigenvectors[..., [0, -1]]
        directions = np.einsum("sak,sai->ksi", axes, frames).copy().view(complex)
        steps = _ACCELERATION_STEP * np.linalg.norm(kets[ACCELERATION], axis=-1)
        moved = np.repeat(kets[:, None], 4, axis=1)
        moved[ACCELERATION] += steps[:, None] * np.concatenate([directions, -directions])
        here, beside = self._at(self._values), self._at(self._read(moved))
        size = np.abs(here) + np.abs(gradient * self._values).sum(axis=0)
        return (beside[:2] + beside[2:] - 2 * here) / steps**2, _ROUNDING * size / steps**2

    def _read(self, kets: Complexes) -> Reals:
        return np.array([values_of(braket, kets) for braket in self._brakets])

    def _at(self, values: Reals) -> Reals:
        tree, _, constants = self._lowered
        return np.asarray(sampled(tree, values, constants, self._motions.times))

    def _jet(self) -> tuple[Reals, Reals]:
        """The gradient by all brakets, and the Hessian by those that hold A."""
        values, count = self._values, len(self._values)
        steps = _BRAKET_STEP * np.abs(values) + 1e-300
        moves = np.eye(count)[..., None] * steps[:, None]
        ahead, behind = (self._at(values[:, None] + sign * moves) for sign in (1, -1))
        rows = [k for k, braket in enumerate(self._brakets) if braket.ket == ACCELERATION]
        first, second = moves[:, rows, None], moves[:, None, rows]
        mixed = sum(
            a * b * self._at(values[:, None, None] + a * first + b * second)
            for a in (1, -1)
            for b in (1, -1)
        )
        return (ahead - behind) / (2 * steps), mixed / (4 * steps[rows, None] * steps[rows])

    def _by_acceleration(self, gradient: Reals, hessian: Reals) -> Reals:
        """(samples, 2 N, 2 N), by the real and imaginary parts of its entries."""
        kets, slopes, matrix = self._motions.kets, [], np.zeros(())
        for braket, slope in zip(self._brakets, gradient, strict=True):
            if braket.bra == ACCELERATION:
                both = braket.matrix + adjoint(braket.matrix)
                slopes.append(kets[ACCELERATION] @ both.T)
                real = np.kron(both.real, np.eye(2)) + np.kron(both.imag, [[0, -1], [1, 0]])
                matrix = matrix + slope[:, None, None] * real
            elif braket.ket == ACCELERATION:
                slopes.append(_bra(braket, kets) @ braket.matrix.conj() + 0 * kets[STATE])
        rows = np.array(slopes).view(float).swapaxes(0, 1)
        return np.asarray(matrix + rows.swapaxes(1, 2) @ hessian.transpose(2, 0, 1) @ rows)
