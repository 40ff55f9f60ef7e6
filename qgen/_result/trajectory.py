"""What a plan and a closed loop have in common: states, and the Hamiltonians that drive them."""

import os
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._errors import InputError
from qgen._files import result_files
from qgen._files.replacing import replacing
from qgen._geometry.bloch import bloch_vectors, level_populations, mixed_bloch_vectors, projectors
from qgen._problem import values
from qgen._problem.model import Problem
from qgen._transcription.channels import signals
from qgen._transcription.transcription import Transcription, transcribe

from .approach import Approach, approaches, pulse_approaches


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
        """(K + 1, n + 1), of the dressed levels if the problem asks for those."""
        return level_populations(self._named_states, self.states.ndim > 2)

    @property
    def _named_states(self) -> Complexes:
        """In the basis that the problem's kets are written in."""
        if self.problem.basis != "dressed":
            return self.states
        return transcribe(self.problem).dressed(self.states, self.states.ndim == 2)

    @property
    def density_matrices(self) -> Complexes:
        """(K + 1, n + 1, n + 1), with or without loss."""
        return self.states if self.states.ndim > 2 else projectors(self.states)

    @property
    def bloch_vectors(self) -> Reals:
        """(K + 1, 3), for a qubit."""
        if self.states.shape[1] != 2:
            raise InputError(f"only a qubit has Bloch vectors; this is CP^{self.problem.n}")
        return (mixed_bloch_vectors if self.states.ndim > 2 else bloch_vectors)(self._named_states)

    @cached_property
    def approaches(self) -> tuple[Approach, ...]:
        """The closest approach to each obstacle, between the nodes too, and by any member."""
        form = transcribe(self.problem)
        return self._approaches(form) if form.obstacles else ()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file for `qgen.load_result`. An earlier file survives a failure.

        Parameters
        ----------
        path : str or path-like
            Of the .npz file.
        """
        arrays = {"times": self.times, "states": self.states, "hamiltonians": self.hamiltonians}
        result_files.save(
            path, self.problem, {**arrays, "controls": self.controls, **self._arrays()}
        )

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the path beside its controls.

        Parameters
        ----------
        path : str or path-like, optional
            Where to save it, in the format of its ending, such as .png, .pdf or .svg.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it.
        """
        from qgen._plot.figures import written

        return written(self._figure(), path)

    def animate(self, path: str | os.PathLike[str] | None = None, *, seconds: float = 4) -> Any:
        """Draw the path as it is travelled, with any obstacle or end that moves.

        Beyond a qubit, a cursor runs over the populations.

        Parameters
        ----------
        path : str or path-like, optional
            Where to save it, as a .gif.
        seconds : float, default 4
            How long it plays, from 0.2 to 60.

        Returns
        -------
        bytes
            The GIF. A notebook plays it.
        """
        from qgen._plot.animation import animation

        seconds = values.positive_number(seconds, "seconds", 0.2, 60)
        return animation(transcribe(self.problem), self, tracked_paths(self), seconds, path)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the pulse, a row for each step, held from `hold_from` until `hold_until`.

        The other columns are a device's amplitudes, omega for H = omega . sigma / 2 on the Bloch
        sphere, or else the real and imaginary parts of the upper triangle of H. For a gate with
        `up_to="z"`, the last row of `rz_after_0`, ... has the Z rotations that complete it.

        Parameters
        ----------
        path : str or path-like
            Of the file, which is in the problem's units.
        """
        from qgen._files.csv_files import write_csv

        named = signals(transcribe(self.problem), self.hamiltonians, self.controls)
        write_csv(path, self.times, named, self._achieved()[1])

    def to_openpulse(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        pairs: Any = None,
        full_scale: Any = None,
        dt: float | None = None,
        granularity: int = 1,
        qubits: Sequence[int] | None = None,
        conjugate: bool = False,
    ) -> str:
        """The pulse as OpenPulse text, with its infidelity as exported and any virtual Z gates.

        Parameters
        ----------
        path : str or path-like, optional
            Where to write it too.
        pairs : sequence of pairs of str, optional
            Controls, by name, that make one waveform of complex samples. By default the
            quadratures of a drive, or its amplitude and its phase.
        full_scale : float or dict, optional
            The amplitude of a sample of modulus 1, for all or by control. By default the most
            that the limits allow, or else the pulse's peak.
        dt : float, optional
            The ports' time for a sample, in T. By default that of a step. Each sample is the mean
            of the pulse over its time, and a warning says if that costs fidelity.
        granularity : int, default 1
            The waveforms are padded to a multiple of so many samples.
        qubits : sequence of int, optional
            The physical qubits, first leftmost. By default 0, 1, ...
        conjugate : bool, default False
            Reverse the sign of Q. That is for ports that emit Re[s exp(-i w t)], or for a model in
            a rotating frame whose level 0 lies above its level 1.

        Returns
        -------
        str
            An OpenQASM 3 program.
        """
        from qgen._files.openpulse import Designed, Options, openpulse_text

        text = openpulse_text(
            transcribe(self.problem),
            Designed(self.hamiltonians, self.controls, *self._achieved()),
            Options(pairs, full_scale, dt, granularity, qubits, conjugate),
        )
        if path is not None:
            with replacing(path) as file:
                file.write(text.encode())
        return text

    def to_qutip(self, *, liouvillian: bool = False) -> Any:
        """The Hamiltonian, for QuTiP's solvers.

        Give them `options={"max_step": result.times[1], "nsteps": 10**7}`, so that they neither
        stride over a part of the pulse nor give up at its many jumps. If the Hamiltonian has a
        feature shorter than a step, a warning gives the `max_step` that it needs.

        Parameters
        ----------
        liouvillian : bool, default False
            Give the superoperator that has the `collapse` operators in it, for `mesolve`.

        Returns
        -------
        qutip.QobjEvo
            In rad/T, with the problem's `dims`. At a knot it is that of the step that starts. It
            is what the device feels, after any `response`.
        """
        from qgen._files import qutip_export

        form, dims = transcribe(self.problem), self.problem.dims
        collapse = [each.operator for each in self.problem.collapse]
        varying = []
        if form.device and self.controls is not None:
            system = form.device.system.mapped(lambda each: form.bare(each, False))
            pulse = qutip_export.Pulse(self.times, self.controls, system.hamiltonian.lines, dims)
            hamiltonian, collapse = pulse.hamiltonian(system.hamiltonian), [*system.collapse]
            varying = [pulse.sum_of(terms) for terms in system.jumps]
        else:
            hamiltonian = qutip_export.of_steps(self.times, self.hamiltonians, dims)
        if liouvillian:
            return qutip_export.with_loss(self.times, hamiltonian, collapse, varying)
        return hamiltonian

    def _achieved(self) -> tuple[float | None, Reals | None]:
        """The infidelity and the Z angles, where it has them."""
        return None, None

    def _figure(self) -> Any:
        from qgen._plot.overview import overview

        return overview(transcribe(self.problem), self, tracked_paths(self))

    def _approaches(self, form: Transcription) -> tuple[Approach, ...]:
        if form.device and form.device.members:
            return pulse_approaches(form, np.asarray(self.controls))
        device = form.device.hamiltonian if form.device else None
        return approaches(form, *self._motion(), device, self.controls)

    def _motion(self) -> tuple[Complexes, Complexes]:
        """The paths that potentials act on, and the Hamiltonians that they follow."""
        return self.states[None], self.hamiltonians

    def _arrays(self) -> dict[str, Any]:
        raise NotImplementedError


def tracked_paths(trajectory: Trajectory) -> Complexes:
    """The state's, or each of a gate's basis states': kets, or with loss density matrices."""
    return trajectory._motion()[0]
