"""What a plan and a closed loop have in common: states, and the Hamiltonians that drive them."""

import os
from functools import cached_property
from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._errors import InputError
from qgen._files import result_files
from qgen._files.replacing import replacing
from qgen._geometry.bloch import bloch_vectors, level_populations, mixed_bloch_vectors, projectors
from qgen._problem.model import Problem
from qgen._transcription.channels import signals
from qgen._transcription.transcription import Transcription, transcribe

from .approach import Approach, approaches, finer_motion, member_approaches


class Trajectory:
    """States at K + 1 times, and K lab-frame Hamiltonians, each constant over its step.

    states[k + 1] is exp(-i h hamiltonians[k]) states[k], where h is the step. If a device's
    Hamiltonian depends on t, they are the constant ones that have the same effect.
    """

    problem: Problem
    controls: Reals | None = None

    @property
    def states(self) -> Complexes:
        """Kets, (K + 1, n + 1)."""
        raise NotImplementedError

    @property
    def hamiltonians(self) -> Complexes:
        """(K, n + 1, n + 1), in angular frequency."""
        raise NotImplementedError

    @property
    def times(self) -> Reals:
        """(K + 1,)."""
        steps = len(self.states) - 1
        return np.linspace(0, self.problem.duration * (steps / self.problem.steps), steps + 1)

    @property
    def duration(self) -> float:
        """With `objective="duration"`, the one that was found."""
        return float(self.times[-1])

    @property
    def populations(self) -> Reals:
        """(K + 1, n + 1)."""
        return level_populations(self.states, self.states.ndim > 2)

    @property
    def density_matrices(self) -> Complexes:
        """(K + 1, n + 1, n + 1), with or without loss."""
        return self.states if self.states.ndim > 2 else projectors(self.states)

    @property
    def bloch_vectors(self) -> Reals:
        """(K + 1, 3), for a qubit."""
        if self.states.shape[1] != 2:
            raise InputError(f"only a qubit has Bloch vectors; this is CP^{self.problem.n}")
        return (mixed_bloch_vectors if self.states.ndim > 2 else bloch_vectors)(self.states)

    @cached_property
    def approaches(self) -> tuple[Approach, ...]:
        """The closest approach to each obstacle, between the nodes too, and by any member."""
        form = transcribe(self.problem)
        return self._approaches(form) if form.obstacles else ()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an .npz file for `qgen.load_result`. An earlier file survives a failure."""
        arrays = {"times": self.times, "states": self.states, "hamiltonians": self.hamiltonians}
        result_files.save(
            path, self.problem, {**arrays, "controls": self.controls, **self._arrays()}
        )

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A matplotlib figure of the path beside its controls, also saved if a path is given."""
        from qgen._plot.figures import write_figure

        figure = self._figure()
        if path is not None:
            write_figure(figure, path)
        return figure

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the pulse, a row for each step, held from `hold_from` until `hold_until`.

        The other columns are a device's amplitudes, omega for H = omega . sigma / 2 on the Bloch
        sphere, or else the real and imaginary parts of the upper triangle of H.
        """
        from qgen._files.export import write_csv

        write_csv(
            path, self.times, signals(transcribe(self.problem), self.hamiltonians, self.controls)
        )

    def to_openpulse(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        pairs: Any = None,
        full_scale: Any = None,
    ) -> str:
        """The pulse as OpenPulse text, which is also written if a path is given.

        Parameters
        ----------
        pairs : pairs of controls, by name, that are each one waveform of complex samples. By
            default the quadratures of a drive, and two controls that share a limit.
        full_scale : the amplitude of a sample of modulus 1: one number, or a table by control.
            By default the most that the limits allow, or else the pulse's peak.
        """
        from qgen._files.openpulse import openpulse_text

        form = transcribe(self.problem)
        text = openpulse_text(
            form, signals(form, self.hamiltonians, self.controls), pairs, full_scale
        )
        if path is not None:
            with replacing(path) as file:
                file.write(text.encode())
        return text

    def to_qutip(self, *, liouvillian: bool = False) -> Any:
        """The Hamiltonian as a `qutip.QobjEvo`, with the problem's `dims`.

        At a knot it has the value of the step that starts there. Give QuTiP's solvers `times` and
        a `max_step` within one step, so that they cannot stride over a part of the pulse.

        With `liouvillian` it is the superoperator that has the problem's `collapse` operators in
        it, which is all that `mesolve` needs.
        """
        from qgen._files.export import qutip_hamiltonian, qutip_liouvillian, timed_qutip_hamiltonian

        if liouvillian:
            return qutip_liouvillian(
                self.to_qutip(), [each.operator for each in self.problem.collapse]
            )
        device = transcribe(self.problem).device
        if device and device.hamiltonian.is_timed and self.controls is not None:
            return timed_qutip_hamiltonian(
                self.times, device.hamiltonian, self.controls, self.problem.dims
            )
        return qutip_hamiltonian(self.times, self.hamiltonians, self.problem.dims)

    def _figure(self) -> Any:
        from qgen._plot.overview import overview

        return overview(transcribe(self.problem), self, tracked_paths(self))

    def _approaches(self, form: Transcription) -> tuple[Approach, ...]:
        if form.device and form.device.members:
            return member_approaches(form, np.asarray(self.controls))
        return self._pure_approaches(form, form.device and form.device.hamiltonian)

    def _pure_approaches(self, form: Transcription, device: Any) -> tuple[Approach, ...]:
        paths, hamiltonians = self._motion()
        if device and device.is_timed:
            return approaches(form, *finer_motion(form, device, paths, np.asarray(self.controls)))
        return approaches(form, paths, hamiltonians, form.step)

    def _motion(self) -> tuple[Complexes, Complexes]:
        """The paths that potentials act on, and the Hamiltonians that they follow."""
        return self.states[None], self.hamiltonians

    def _arrays(self) -> dict[str, Any]:
        raise NotImplementedError


def tracked_paths(trajectory: Trajectory) -> Complexes:
    """The state's, or each of a gate's basis states': kets, or with loss density matrices."""
    return trajectory._motion()[0]
