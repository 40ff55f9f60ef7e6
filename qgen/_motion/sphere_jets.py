"""A Bloch vector's time derivatives, and the covariant ones and the kets that go with them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals, normalised
from qgen._geometry.bloch import SPIN, kets_of
from qgen._transcription.transcription import Transcription


def extrinsic(n: Reals, v: Reals, a: Reals, b: Reals) -> Reals:
    return np.array([n, v, a - (v @ v) * n, b - (v @ v) * v - 3 * (v @ a) * n])


def covariant(derivatives: Reals) -> list[Reals]:
    n = normalised(derivatives[0])
    v, a, j = (vector - np.vecdot(n, vector)[..., None] * n for vector in derivatives[1:])
    return [n, v, a, j + np.vecdot(v, v)[..., None] * v]


def lifted_jets(states: Reals) -> Complexes:
    """From Bloch vectors with three derivatives (count, 12) to psi, v, A and B (count, 4, 2)."""
    point, *tangents = covariant(states.reshape(-1, 4, 3).swapaxes(0, 1))
    ket = kets_of(point)
    lifts = (np.einsum("ka,aij,kj->ki", tangent, SPIN, ket) / 2 for tangent in tangents)
    return np.stack([ket, *lifts], axis=1)


def sphere_rates(form: Transcription, compiled: Any) -> Callable[[float, Reals], Reals]:
    """A user's Lagrangian has its equation in kets, so that is carried over to the sphere."""

    def by_kets(time: float, state: Reals) -> Reals:
        (kets,), (n, v, a, b) = lifted_jets(state), covariant(state.reshape(4, 3))
        rate = compiled.rates(time, kets.view(float).ravel()).view(complex)[6:]
        highest = 2 * np.vecdot(kets[0], SPIN @ (rate - np.vdot(kets[0], rate) * kets[0])).real
        along = (v @ v) ** 2 - 3 * (a @ a) - 4 * (v @ b)
        return np.append(state[3:], highest - 5 * (v @ a) * v - (v @ v) * a + along * n)

    rates: Callable[[float, Reals], Reals] = by_kets if form.lagrangian else compiled.rates
    return rates
