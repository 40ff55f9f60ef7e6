"""The continuous equation of the lifted method, and its initial data."""

from dataclasses import replace
from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._errors import refusal
from qgen._geometry.unitaries import adjoint, completed, nearest_unitaries
from qgen._problem.matrices import hermitian
from qgen._transcription.terms import action_unit
from qgen._transcription.transcription import Transcription

from .equation import Equation
from .motion import Motion


def initial_hamiltonians(form: Transcription, data: dict[str, Any]) -> Complexes:
    """H, H' and M, from the arguments `hamiltonian`, `rate` and `momentum`."""
    if data["hamiltonian"] is None and form.start.is_free:
        raise refusal("start.velocity", "free", "a given one, or else a hamiltonian")
    if data["hamiltonian"] is None:
        data = {**data, "hamiltonian": form.start.hamiltonian}
    given = (("0" if value is None else value, name) for name, value in data.items())
    return np.array([hermitian(value, form.space, name) for value, name in given], complex)


def unitary_motion(
    form: Transcription, times: Reals, unitaries: Complexes, momenta: Complexes
) -> Motion:
    """The momenta are those of the lab frame, -i s^2 M / 2, in the problem's units."""
    identity = np.eye(form.space.levels, dtype=complex)
    error = np.abs(adjoint(unitaries) @ unitaries - identity).max(axis=(1, 2))
    pairs = momenta.swapaxes(1, 2), identity[None]
    return Motion(times, unitaries @ form.start.ket, error, pairs, unitaries=unitaries)


class LiftedEquation(Equation):
    """A state is the matrices (U, H, H', M). The first column of U is the ket."""

    def __init__(self, form: Transcription) -> None:
        super().__init__(form)
        self.rates = self.compiled.lifted_rates
        self._frame = completed(form.start.kets)

    def pack(self, hamiltonians: Complexes) -> Reals:
        """At the start, from H, H' and M."""
        scaled = hamiltonians * self.form.duration ** np.arange(1.0, 4)[:, None, None]
        state: Reals = np.array([self._frame, *scaled]).view(float).ravel()
        return state

    def project(self, state: Reals) -> Reals:
        matrices = self.matrices(state[None])[0].copy()
        if np.isfinite(state).all():
            matrices[0] = nearest_unitaries(matrices[0])[0]
        return np.asarray(matrices).view(float).ravel()

    def kinetic_densities(self, times: Reals, states: Reals) -> tuple[Complexes, Reals]:
        matrices = self.matrices(states)
        return matrices[:, 0, :, 0], self.compiled.lifted_conserved(matrices)[0]

    def motion(self, times: Reals, states: Reals) -> Motion:
        form, matrices = self.form, self.matrices(states)
        unitaries = matrices[:, 0] @ adjoint(self._frame)
        momenta = -0.5j * action_unit(form) * matrices[:, 3]
        motion = unitary_motion(form, times * form.duration, unitaries, momenta)
        return replace(motion, energy=self.densities(times, states)[1])

    def matrices(self, states: Reals) -> Complexes:
        levels = self.form.space.levels
        return np.ascontiguousarray(states).view(complex).reshape(-1, 4, levels, levels)
