"""GRAPE in JAX for flux-line.toml and pink-noise.toml, each in two forms.

The usual form scans over JAX's exponentials of the whole Hamiltonian. The tuned one knows its
model's structure. All are jitted with their gradients before the clock starts, use SciPy's
L-BFGS-B, and have a discretisation that is just fine enough to meet the goal on the replay.
"""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import jax
import numpy as np
from jax import lax
from jax import numpy as jnp
from jax.scipy.linalg import expm
from scipy.optimize import Bounds, minimize

import qgen

import laboratory_replay

jax.config.update("jax_enable_x64", True)

_WITHIN = 0.99  # of the goal, which leaves room for the discretisation
_SUBSTEPS = 4  # of Magnus's method of order four, behind the line
_GAUSS = 0.5 + np.array([-1, 1]) / 12**0.5
_MAGNUS = 0.25 + np.array([[1, -1], [-1, 1]]) / 12**0.5


class Grape:
    """`pulse` takes the unknowns to amplitudes, and `unknowns` back."""

    pulse: Callable[[Any], Any]
    unknowns: Callable[[Any], Any]

    def __init__(self, problem: qgen.Problem, cost: Any, bounds: Bounds) -> None:
        self._goal, self._bounds = _WITHIN * problem.end.infidelity, bounds
        self._function = jax.jit(jax.value_and_grad(cost))
        self.evaluate(np.full(len(bounds.lb), 0.1))

    def evaluate(self, unknowns: Any) -> tuple[float, Any]:
        value, gradient = self._function(unknowns)
        return float(value), np.asarray(gradient)

    def solve(self, start: Any, seconds: float) -> tuple[Any, float]:
        """The pulse, and the seconds that finding it took: infinite if it was not found."""

        def stop(intermediate_result: Any) -> None:
            if intermediate_result.fun <= self._goal or perf_counter() - began > seconds:
                raise StopIteration

        options = {"maxiter": 10**4, "maxfun": 10**5, "maxcor": 30, "ftol": 0, "gtol": 0}
        began = perf_counter()
        found = minimize(
            self.evaluate, self.unknowns(start), jac=True, method="L-BFGS-B", bounds=self._bounds,
            callback=stop, options=options,
        )  # fmt: skip
        return self.pulse(found.x), perf_counter() - began if found.fun <= self._goal else np.inf


def _product(turns: Any) -> Any:
    """Of small matrices, the last leftmost, in pairs and without a matrix product's overhead."""
    while len(turns) > 1:
        even = len(turns) // 2 * 2
        pairs = (turns[1:even:2, ..., None] * turns[:even:2, ..., None, :, :]).sum(axis=-2)
        turns = jnp.concatenate([pairs, turns[even:]])
    return turns[0]


def _scanned(generators: Any) -> tuple[Any, Any]:
    """The product of their exponentials, and the one before each."""
    first = jnp.eye(generators.shape[-1], dtype=complex)
    return lax.scan(lambda u, turn: (turn @ u, u), first, jax.vmap(expm)(-1j * generators))


class FluxGrape(Grape):
    """The line is a matrix. Excitations are conserved, so two blocks of three levels count."""

    def __init__(self, problem: qgen.Problem, is_tuned: bool) -> None:
        steps, step = problem.steps, problem.duration / problem.steps
        played, top = steps - round(problem.settle / step), problem.controls[0].bounds[1]
        unit_step = laboratory_replay.felt(problem, np.eye(steps, 1))
        shares = ((np.arange(_SUBSTEPS)[:, None] + _GAUSS) / _SUBSTEPS).ravel()
        echo = np.array([[unit_step(k, step * (k + s))[0] for s in shares] for k in range(steps)])
        line = np.stack([np.pad(echo, ((k, 0), (0, 0)))[:steps].ravel() for k in range(played)], 1)
        blocks = np.array([[0, 1, 3], [2, 4, 6]] if is_tuned else [range(9)])
        drift, tuned = (
            np.asarray(each)[blocks[:, :, None], blocks[:, None]].real * step / _SUBSTEPS
            for each in (problem.drift, np.diag(np.arange(9) // 3))
        )

        def diagonal(generators: Any) -> Any:
            """Of the gate, on the qubits' levels."""
            if not is_tuned:
                return _scanned(generators[:, 0])[0].diagonal()[np.array([0, 1, 3, 4])]
            means = jnp.trace(generators, axis1=2, axis2=3) / 3
            x, turns = -1j * (generators - means[..., None, None] * np.eye(3)), np.eye(3)
            for order in range(9, 0, -1):  # Horner's rule, for a norm below 1/2
                turns = np.eye(3) + (x[..., None] * turns[..., None, :, :]).sum(axis=-2) / order
            last = _product(turns) * jnp.exp(-1j * means.sum(axis=0))[:, None, None]
            return jnp.stack([last[0, 0, 0], last[0, 1, 1], last[0, 2, 2], last[1, 1, 1]])

        def cost(unknowns: Any) -> Any:
            shifts = 2 * np.pi * 6 * (jnp.sqrt(jnp.cos(np.pi * top * (line @ unknowns))) - 1)
            weights = (shifts.reshape(-1, 2) @ _MAGNUS).ravel()
            entries = diagonal(drift / 2 + weights[:, None, None, None] * tuned)
            entries *= np.array([1, 1, 1, -1])
            # The best Z angles share what is left of the conditional phase among the four.
            left = jnp.angle(entries[0] * entries[3] / (entries[1] * entries[2]))
            overlap = jnp.abs(entries) @ jnp.exp(0.25j * left * np.array([1, -1, -1, 1]))
            return 1 - jnp.abs(overlap) ** 2 / 16

        self.pulse = lambda unknowns: np.pad(top * unknowns, (0, steps - played))[:, None]
        self.unknowns = lambda pulse: pulse[:played, 0] / top
        super().__init__(problem, cost, Bounds(np.zeros(played), np.ones(played)))


class NoiseGrape(Grape):
    """An amplitude and a phase for the disc, and the noise's covariance between Gauss's points in
    all steps as one matrix. The tuned form has quaternions for the qubit."""

    def __init__(self, problem: qgen.Problem, is_tuned: bool) -> None:
        steps, step = problem.steps, problem.duration / problem.steps
        (noise,), radius = problem.noise, problem.limits[0].amplitude
        frequencies = laboratory_replay.frequency_grid(problem, noise)
        heights = laboratory_replay.spectrum(problem, noise, frequencies)
        times = step * np.add.outer(np.arange(steps), _GAUSS).ravel()
        lags, places = np.unique(
            np.abs(np.subtract.outer(times, times)).round(12), return_inverse=True
        )
        covariance = np.trapezoid(heights * np.cos(np.outer(lags, frequencies)), frequencies)[
            places
        ]

        def times_(p: Any, q: Any) -> Any:
            """SU(2) matrices, by their first columns."""
            first = p[0] * q[0] - p[1].conj() * q[1]
            return first, p[1] * q[0] + p[0].conj() * q[1]

        def usual_cost(unknowns: Any) -> Any:
            drives = (radius * step / 2 * unknowns[::2] * jnp.exp(1j * unknowns[1::2]))[
                :, None, None
            ]
            generators = drives * np.eye(2, k=-1) + drives.conj() * np.eye(2, k=1)
            last, reached = _scanned(generators)
            within = jax.vmap(expm)(
                (-1j * _GAUSS[:, None, None] * generators[:, None]).reshape(-1, 2, 2)
            )
            unitaries = within @ reached.repeat(2, axis=0)
            toggled = (unitaries.conj().mT @ np.diag([step / 4, -step / 4]) @ unitaries).reshape(
                -1, 4
            )
            share = jnp.vdot(toggled, covariance @ toggled).real / 2
            return 1 - jnp.abs(last[0, 1] + last[1, 0]) ** 2 / 4 + share

        def tuned_cost(unknowns: Any) -> Any:
            angles, axes = radius * step / 2 * unknowns[::2], -1j * jnp.exp(1j * unknowns[1::2])
            turns = jnp.cos(angles) + 0j, jnp.sin(angles) * axes
            last, reached = lax.scan(lambda u, turn: (times_(turn, u), u), (1 + 0j, 0j), turns)
            within = angles[:, None] * _GAUSS
            a, b = times_(
                (jnp.cos(within), jnp.sin(within) * axes[:, None]),
                (reached[0][:, None], reached[1][:, None]),
            )
            across, along = (2 * a * b).ravel(), ((a * a.conj() - b * b.conj()).real).ravel()
            toggled = jnp.stack([across.real, across.imag, along], axis=1) * step / 4
            return 1 - last[1].imag ** 2 + (toggled * (covariance @ toggled)).sum()

        def pulse(unknowns: Any) -> Any:
            drive = (1 - 1e-12) * radius * unknowns[::2] * np.exp(1j * unknowns[1::2])
            return np.column_stack([drive.real, drive.imag])

        def unknowns(amplitudes: Any) -> Any:
            drive = amplitudes @ [1, 1j]
            return np.column_stack([np.abs(drive) / radius, np.unwrap(np.angle(drive))]).ravel()

        self.pulse, self.unknowns = pulse, unknowns
        cost = tuned_cost if is_tuned else usual_cost
        super().__init__(problem, cost, Bounds(*np.tile([[-1, -np.inf], [1, np.inf]], steps)))
