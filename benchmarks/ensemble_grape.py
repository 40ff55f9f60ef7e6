"""GRAPE for an ensemble, as an expert would write it: all members and steps in one array operation,
an exact gradient by hand, and SciPy's L-BFGS-B on the mean infidelity.

A qubit's exponential has a closed form, and anything larger is diagonalised. A joint limit is met
by an amplitude and a phase. It stops at the first pulse whose worst member meets the goal.
"""

from dataclasses import replace
from itertools import product
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

import qgen
from qgen._problem.ensembles import axes_of
from qgen._transcription.transcription import transcribe

from exact_grape import scan_in_jax, scan_in_numpy


class EnsembleGrape:
    """`library` is "numpy" or "jax". JAX compiles here, outside the time that is measured."""

    def __init__(self, problem: qgen.Problem, library: str = "numpy", power: int = 1) -> None:
        """With a `power` above 1 it lowers that norm of the infidelities, to favour the worst."""
        axes = axes_of(problem.ensemble)
        members = (
            replace(
                problem,
                parameters=problem.parameters | dict(zip(axes, row, strict=True)),
                ensemble=None,
            )
            for row in product(*axes.values())
        )
        step = problem.duration / problem.steps
        self._matrices = step * np.array(
            [transcribe(m).device.hamiltonian.matrices for m in members]
        )
        if isinstance(problem.end, qgen.Gate):
            self._first = np.eye(problem.n + 1, dtype=complex)[:, list(problem.end.levels)]
            self._wanted = self._first @ problem.end.gate / len(problem.end.levels)
        else:
            self._first, self._wanted = problem.start.state[:, None], problem.end.state[:, None]
        self._goal, self._power, self._worst = problem.end.infidelity, power, np.inf
        self._radius = problem.limits[0].amplitude if problem.limits else None
        self._unit = self._radius or 1 / (
            problem.steps**0.5 * np.linalg.norm(self._matrices[0, 1], 2)
        )
        bounds = (
            [[-1, 1], [-np.inf, np.inf]]
            if self._radius
            else np.array([c.bounds for c in problem.controls]) / self._unit
        )
        self._bounds = Bounds(*np.tile(np.transpose(bounds), problem.steps))
        self._function = lambda pulse: self._cost(np, scan_in_numpy, pulse)
        if library == "jax":
            import jax

            jax.config.update("jax_enable_x64", True)
            self._function = jax.jit(lambda pulse: self._cost(jax.numpy, scan_in_jax, pulse))
        self.evaluate(np.full(2 * problem.steps, 0.1))

    def evaluate(self, scaled: Any) -> tuple[float, Any]:
        pulse = self._pulse(scaled)
        value, gradient, self._worst = self._function(pulse)
        gradient = np.asarray(gradient)
        if self._radius is None:
            return float(value), self._unit * gradient.ravel()
        along = self._radius * np.exp(-1j * scaled[1::2]) * (gradient @ [1, 1j])
        return float(value), np.column_stack([along.real, scaled[::2] * along.imag]).ravel()

    def solve(self, start: Any, seconds: float) -> tuple[Any, float]:
        """The pulse, and the seconds that finding it took: infinite if it was not found."""

        def stop(intermediate_result: Any) -> None:
            if self._worst <= self._goal or perf_counter() - began > seconds:
                raise StopIteration

        scaled, drive = start / self._unit, start @ [1, 1j]
        if self._radius:
            scaled = np.column_stack([np.abs(drive) / self._radius, np.unwrap(np.angle(drive))])
        options = {"maxiter": 10**4, "maxfun": 10**5, "maxcor": 30, "ftol": 0, "gtol": 0}
        began = perf_counter()
        found = minimize(
            self.evaluate, scaled.ravel(), jac=True, method="L-BFGS-B", bounds=self._bounds,
            callback=stop, options=options,
        )  # fmt: skip
        return self._pulse(found.x), perf_counter() - began if self._worst <= self._goal else np.inf

    def _pulse(self, scaled: Any) -> Any:
        if self._radius is None:
            return self._unit * scaled.reshape(-1, 2)
        drive = self._radius * scaled[::2] * np.exp(1j * scaled[1::2])
        return np.column_stack([drive.real, drive.imag])

    def _cost(self, xp: Any, scan: Any, pulse: Any) -> tuple[Any, Any, Any]:
        is_flip = self._first.shape == (2, 1)
        overlaps, slopes = (self._of_qubits if is_flip else self._of_any)(xp, scan, pulse)
        missed = 1 - abs(overlaps) ** 2
        norm = xp.mean(missed**self._power) ** (1 / self._power)
        weights = -2 * (missed / norm) ** (self._power - 1) * overlaps.conj() / len(missed)
        return norm, (slopes @ weights).real, missed.max()

    def _of_qubits(self, xp: Any, scan: Any, pulse: Any) -> tuple[Any, Any]:
        """exp(-i n . sigma) is cos |n| - i sinc |n| n . sigma. Arrays are (steps, members)."""
        given = self._matrices
        axes = np.array([given[..., 1, 0].real, given[..., 1, 0].imag, given[..., 0, 0].real])
        x, y, z = (each[:, 0] + pulse @ each[:, 1:].T for each in axes)
        angle = xp.sqrt(x * x + y * y + z * z + 1e-30)
        cosine, sinc = xp.cos(angle), xp.sin(angle) / angle
        turns = xp.stack([cosine - 1j * sinc * z, sinc * (y - 1j * x)], axis=1)
        steps = xp.stack(
            [turns, xp.stack([-turns[:, 1].conj(), turns[:, 0].conj()], axis=1)], axis=1
        )
        first, last = (each + 0 * turns[0] for each in (self._first, self._wanted.conj()))
        kets = scan(lambda ket, step: step[0] * ket[0] + step[1] * ket[1], first, steps)
        backwards = steps[::-1].swapaxes(1, 2)
        bras = scan(lambda bra, step: step[0] * bra[0] + step[1] * bra[1], last, backwards)[::-1]

        (a, b), (c, d) = bras[1:].swapaxes(0, 1), kets[:-1].swapaxes(0, 1)
        paulis = a * d + b * c, 1j * (b * c - a * d), a * c - b * d
        along = x * paulis[0] + y * paulis[1] + z * paulis[2]
        radial = -sinc * (a * c + b * d) - 1j * (cosine - sinc) / angle**2 * along
        slopes = sum(
            (radial * part - 1j * sinc * pauli)[:, None] * axis[:, 1:].T
            for part, pauli, axis in zip((x, y, z), paulis, axes, strict=True)
            if axis[:, 1:].any()
        )
        return (last * kets[-1]).sum(axis=0), slopes

    def _of_any(self, xp: Any, scan: Any, pulse: Any) -> tuple[Any, Any]:
        drifts, operators = self._matrices[:, 0], self._matrices[:, 1:]
        energies, bases = xp.linalg.eigh(drifts + xp.tensordot(pulse, operators, (1, 1)))
        adjoints, halves = bases.conj().swapaxes(-1, -2), xp.exp(-0.5j * energies)
        steps = (bases * halves[..., None, :] ** 2) @ adjoints
        first, last = (
            np.tile(each, (len(drifts), 1, 1)) for each in (self._first, self._wanted.conj().T)
        )
        states = scan(lambda state, step: step @ state, first, steps)
        costates = scan(lambda bra, step: bra @ step, last, steps[::-1])[::-1]

        gaps = energies[..., None] - energies[..., None, :]
        kets = halves[..., None] * (adjoints @ states[:-1])
        bras = costates[1:] @ bases * halves[..., None, :]
        weights = bases @ (kets @ bras * xp.sinc(gaps / (2 * np.pi))) @ adjoints
        slopes = -1j * xp.einsum("kmab,mjba->kjm", weights, operators)
        return xp.sum(self._wanted.conj() * states[-1], axis=(1, 2)), slopes
