"""The result of an initial-value problem, with its conserved quantities."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._errors import InputError
from qgen._geometry.bloch import bloch_vectors
from qgen._problem.matrices import hermitian
from qgen._problem.spaces import Space


@dataclass(frozen=True, eq=False)
class Motion:
    """What `integrate`, `shoot` and `march` return. Nothing in it has been renormalised.

    Attributes
    ----------
    times : ndarray, shape (count,)
        In the problem's unit T.
    states : ndarray, shape (count, n + 1)
        Kets.
    norm_error : ndarray, shape (count,)
        How far the integrated vector's length is from 1, or U^H U from I.
    energy : ndarray, shape (count,), or None
        In 1/T^4, of the continuous equation. By default it is
        |A|^2/2 - <B, v> + tension |v|^2/2 - V. It is conserved unless L or V depends on t.
    action : float or None
        Of the continuous path, in 1/T^3, from `shoot`.
    unitaries : ndarray, shape (count, n + 1, n + 1), or None
        If the method is lifted.

    Examples
    --------
    >>> rest = qgen.Problem(space="bloch", duration=1, start=[0, 0, 1], end=[1, 0, 0])
    >>> print(qgen.integrate(rest, acceleration=[2, 0, 0]).energy[-1].round(9))
    2.0
    """

    times: Reals = field(repr=False)
    states: Complexes = field(repr=False)
    norm_error: Reals = field(repr=False)
    # The momentum of G is the sum over the middle axis of Re <covector| -i G |ket>.
    _pairs: tuple[Complexes, Complexes] = field(repr=False)
    energy: Reals | None = field(default=None, repr=False)
    action: float | None = None
    unitaries: Complexes | None = field(default=None, repr=False)

    @property
    def bloch_vectors(self) -> Reals:
        """(count, 3), for a qubit."""
        if self.states.shape[1] != 2:
            raise InputError("only a qubit has Bloch vectors")
        return bloch_vectors(self.states)

    def momentum(self, generator: Any) -> Reals:
        """The momentum map of exp(-i t generator). It is conserved if L and V have that symmetry.

        Parameters
        ----------
        generator : array_like or str
            Hermitian, (n + 1, n + 1). "Z / 2" gives a qubit's J_z.

        Returns
        -------
        ndarray
            In 1/T^3. The continuous equation has a value at each time. A march has the discrete
            momentum, worked out from its nodes alone: one for each four in a row.
        """
        covectors, kets = self._pairs
        matrix = hermitian(generator, Space("projective", self.states.shape[1]), "generator")
        momenta: Reals = np.vecdot(covectors, -1j * kets @ matrix.T).real.sum(axis=1)
        return momenta
