"""What a pulse does behind lines, under noise and to any end, by none of qgen's formulas.

A line is SciPy's state-space form of it, or a sum of shifted step responses. The unitary or the
density matrices follow an ODE solver, and the filter function is a sum over a fine grid of times.
"""

from collections.abc import Callable
from functools import reduce
from itertools import chain, pairwise, product
from typing import Any

import numpy as np
import sympy as sp
from scipy.integrate import simpson, solve_ivp
from scipy.linalg import orth
from scipy.optimize import minimize
from scipy.signal import tf2ss

import qgen

import recompute

_ACCURACY = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-12}
_SAMPLES = 32  # in a step, for the filter function


def _expression(problem: qgen.Problem, text: str, variable: str) -> tuple[Any, Any]:
    symbol = sp.Symbol(variable)
    return sp.sympify(text, {**problem.parameters, variable: symbol}), symbol


def felt(problem: qgen.Problem, controls: Any) -> Callable[[int, float], Any]:
    """The amplitudes at a time within a step."""
    step, columns = problem.duration / problem.steps, []
    for control, signal in zip(problem.controls, controls.T, strict=True):
        if control.response is None:
            columns.append(lambda k, t, signal=signal: signal[k])
        elif isinstance(control.response, str):
            columns.append(_filtered(problem, control.response, signal))
        else:
            table, jumps = control.response, np.diff(signal, prepend=0)
            columns.append(
                lambda k, t, table=table, jumps=jumps: (
                    jumps[: k + 1]
                    @ np.interp(
                        t - step * np.arange(k + 1), table["times"], table["values"], left=0
                    )
                )
            )
    return lambda k, t: np.array([column(k, t) for column in columns])


def _filtered(problem: qgen.Problem, response: str, signal: Any) -> Callable[[int, float], float]:
    """With time in steps."""
    (ratio, s), step = _expression(problem, response, "s"), problem.duration / problem.steps
    parts = sp.fraction(sp.together(ratio.subs(s, s / step)))
    A, B, C, D = tf2ss(*([float(c) for c in sp.Poly(part, s).all_coeffs()] for part in parts))
    state, paths = np.zeros(len(A)), []
    for u in signal:
        size = np.abs(signal).max() or 1
        options = _ACCURACY | {"atol": 1e-13 * size, "dense_output": True}
        path = solve_ivp(lambda _, x, u=u: A @ x + B[:, 0] * u, (0, 1), state, **options)
        state = path.y[:, -1]
        paths.append(path.sol)
    return lambda k, t: float(C[0] @ paths[k](t / step - k) + D[0, 0] * signal[k])


def _operator(problem: qgen.Problem, given: Any) -> Callable[[float, Any], Any]:
    if not isinstance(given, str):
        return lambda t, amplitudes: np.asarray(given)
    function = recompute.function_of(problem, given)
    return lambda t, amplitudes: np.asarray(function(t, *amplitudes))


def hamiltonian(problem: qgen.Problem) -> Callable[[float, Any], Any]:
    zero = 0 * np.asarray(problem.drift)
    operators = np.array([zero if c.operator is None else c.operator for c in problem.controls])
    more = _operator(problem, problem.hamiltonian or zero)
    return lambda t, u: problem.drift + np.tensordot(u, operators, 1) + more(t, u)


def eigenbasis(problem: qgen.Problem) -> Any:
    """The dressed one if the problem asks for it. The idle levels must not be degenerate."""
    if problem.basis != "dressed":
        return np.eye(problem.n + 1)
    vectors = np.linalg.eigh(hamiltonian(problem)(0, np.zeros(len(problem.controls))))[1]
    vectors = vectors[:, np.abs(vectors).argmax(axis=1)]
    return vectors * np.exp(-1j * np.angle(vectors.diagonal()))


def _integrated(problem: qgen.Problem, controls: Any, rate: Any, first: Any, samples: int) -> Any:
    """(steps, samples + 1, ...), with both ends of each step."""
    step, amplitudes, found = problem.duration / problem.steps, felt(problem, controls), []
    tables = [c.response["times"] for c in problem.controls if isinstance(c.response, dict)]
    bends = (np.concatenate([[0], *tables]) / step % 1).round(9)
    shares = np.linspace(0, 1, samples + 1)
    for k in range(problem.steps):
        within = [first]

        def slope(share: float, entries: Any, k: int = k, shape: Any = first.shape) -> Any:
            time = step * (k + np.clip(share, 1e-12, 1 - 1e-12))
            return step * rate(time, amplitudes(k, time), entries.reshape(shape)).ravel()

        for span in pairwise(np.unique([*bends, 1])):
            path = solve_ivp(slope, span, first.ravel(), dense_output=samples > 1, **_ACCURACY)
            first = path.y[:, -1].reshape(first.shape)
            inner = shares[1:-1][(span[0] < shares[1:-1]) & (shares[1:-1] <= span[1])]
            within += [path.sol(share).reshape(first.shape) for share in inner]
        found.append([*within, first])
    return np.array(found)


def unitaries(problem: qgen.Problem, controls: Any, samples: int = 1, more: Any = None) -> Any:
    """In the bare basis. `more` adds to the Hamiltonian, by the time and the felt amplitudes."""
    own, more = hamiltonian(problem), more or (lambda t, u: 0)
    identity = np.eye(problem.n + 1, dtype=complex)
    return _integrated(
        problem, controls, lambda t, u, x: -1j * (own(t, u) + more(t, u)) @ x, identity, samples
    )


def evolved(problem: qgen.Problem, controls: Any, operators: Any) -> Any:
    """What becomes of density matrices, or of any others (count, n + 1, n + 1), in its basis."""
    basis, own = eigenbasis(problem), hamiltonian(problem)
    losses = [_operator(problem, each.operator) for each in problem.collapse]
    first = basis @ operators @ basis.conj().T + 0j

    def lindblad(t: float, u: Any, rho: Any) -> Any:
        jumps = [each(t, u) for each in losses]
        leaky = own(t, u) - 0.5j * sum(each.conj().T @ each for each in jumps)
        gains = sum(each @ rho @ each.conj().T for each in jumps)
        return -1j * (leaky @ rho - rho @ leaky.conj().T) + gains

    if losses:
        last = _integrated(problem, controls, lindblad, first, 1)[-1, -1]
    else:
        unitary = unitaries(problem, controls)[-1, -1]
        last = unitary @ first @ unitary.conj().T
    return basis.conj().T @ last @ basis


class Ends:
    """Kets and operators are tensors here, with the subsystems in the order: kept, others, traced.
    The others are in level 0, unless a start is the whole device's."""

    def __init__(self, problem: qgen.Problem) -> None:
        start, end, dims = problem.start, problem.end, problem.dims or (problem.n + 1,)
        traced = [*(end.traced or ())]
        kept = [*(end.subsystems or (k for k in range(len(dims)) if k not in traced))]
        groups = kept, [k for k in range(len(dims)) if k not in kept + traced], traced
        self.sizes = [int(np.prod([dims[k] for k in group])) for group in groups]
        self.order = np.arange(problem.n + 1).reshape(dims).transpose([*chain(*groups)]).ravel()
        states = getattr(start, "traced", None) or [np.eye(self.sizes[2])[0]]
        self.bath = reduce(np.kron, (s if s.ndim > 1 else np.outer(s, s.conj()) for s in states))
        if isinstance(end, qgen.Gate):
            is_code = isinstance(end.levels, np.ndarray)
            self.first = end.levels if is_code else np.eye(self.sizes[0])[list(end.levels)]
            self.wanted = lambda angles: (self._turned(end, angles) @ end.gate).T @ self.first
            self.phases = (len(self.first).bit_length() - 1) * bool(end.up_to)
        else:
            self.first, last = (
                np.atleast_2d(e.state if e.states is None else e.states) for e in (start, end)
            )
            self.phases = len(last) * (end.phases == "free")
            self.wanted = lambda angles: np.exp(1j * np.append(angles, 0))[: len(last), None] * last

    @staticmethod
    def _turned(end: qgen.Gate, angles: Any) -> Any:
        return np.diag(recompute.z_rotations(angles)) if len(angles) else np.eye(len(end.gate))

    def inputs(self) -> Any:
        """|j><k| beside the rest, for each pair of the first kets."""
        pairs = [np.outer(j, k.conj()) for j, k in product(self.first, repeat=2)]
        if self.first.shape[1] == len(self.order) != self.sizes[0]:
            return np.array(pairs)
        rest, back = np.kron(np.diag(np.eye(self.sizes[1])[0]), self.bath), np.argsort(self.order)
        return np.array([np.kron(each, rest)[np.ix_(back, back)] for each in pairs])

    def harm(self, changes: Any) -> Any:
        """Of each change of the unitary: the weight of what it adds, less that which still has the
        kept subsystems as they are wanted."""
        count = len(self.first)
        tensors = changes[:, self.order][:, :, self.order].reshape(-1, *self.sizes * 2)[..., 0, :]
        weights, kets = np.linalg.eigh(self.bath)
        images = np.einsum(
            "waotbs,jb,sz->wjaotz", tensors, self.first, kets * weights.clip(0) ** 0.5
        )
        kept = np.einsum("ja,wjatz->wtz", self.wanted(np.zeros(0)).conj(), images[:, :, :, 0])
        squares = [
            (abs(each) ** 2).reshape(len(changes), -1).sum(axis=1) for each in (images, kept)
        ]
        return squares[0] / count - squares[1] / count**2

    def infidelity(self, outputs: Any) -> float:
        count = len(self.first)
        tensors = outputs[:, self.order][:, :, self.order].reshape(count, count, *self.sizes * 2)
        reduced = np.einsum("jkatbt->jkab", tensors[:, :, :, 0, :, :, 0])

        def missed(angles: Any) -> float:
            wanted = self.wanted(angles)
            return 1 - np.einsum("ja,jkab,kb->", wanted.conj(), reduced, wanted).real / count**2

        if not self.phases:
            return missed(np.zeros(0))
        starts = np.random.default_rng(0).uniform(-3, 3, (4, self.phases))
        options = {"xatol": 1e-8, "fatol": 1e-16}
        return min(
            minimize(missed, each, method="Nelder-Mead", options=options).fun for each in starts
        )


def spectrum(problem: qgen.Problem, noise: qgen.Noise, frequencies: Any) -> Any:
    if isinstance(noise.spectrum, str):
        formula, w = _expression(problem, noise.spectrum, "w")
        return sp.lambdify(w, formula)(frequencies) + 0 * frequencies
    table = [np.log(noise.spectrum[key]) for key in ("frequencies", "values")]
    return np.exp(np.interp(np.log(frequencies), *table))


def frequency_grid(problem: qgen.Problem, noise: qgen.Noise) -> Any:
    lower, upper = noise.band
    even = np.linspace(lower, upper, 400 + int(6 * upper * problem.duration))
    return np.union1d(even, np.geomspace(max(lower, 1e-9 * upper), upper, 1500))


def noise_shares(problem: qgen.Problem, controls: Any) -> Any:
    if not problem.noise:
        return np.zeros(0)
    ends, step, amplitudes = (
        Ends(problem),
        problem.duration / problem.steps,
        felt(problem, controls),
    )
    basis = eigenbasis(problem)
    projector = basis @ ends.inputs()[:: len(ends.first) + 1].sum(axis=0) @ basis.conj().T
    path, shares = unitaries(problem, controls, _SAMPLES), []
    times = step * np.add.outer(
        np.arange(problem.steps), np.linspace(1e-12, 1 - 1e-12, _SAMPLES + 1)
    )
    weights = simpson(np.eye(_SAMPLES + 1), dx=step / _SAMPLES)
    for noise in problem.noise:
        at = _operator(problem, noise.operator)
        operators = np.array(
            [[at(t, amplitudes(k, t)) for t in row] for k, row in enumerate(times)]
        )
        means = np.trace(operators @ projector, 0, 2, 3) / len(ends.first)
        operators = operators - means[..., None, None] * np.eye(len(projector))
        toggled = weights[:, None, None] * (path.conj().swapaxes(2, 3) @ operators @ path)
        frequencies, filters = frequency_grid(problem, noise), 0
        for sign in (1, -1):
            R = np.tensordot(np.exp(sign * 1j * np.multiply.outer(frequencies, times)), toggled)
            if problem.end.traced:
                filters += ends.harm(basis.conj().T @ path[-1, -1] @ R @ basis) / 2
                continue
            filters += np.linalg.norm(R @ projector, axis=(1, 2)) ** 2 / len(ends.first) / 2
            filters -= np.abs(np.trace(R @ projector, 0, 1, 2) / len(ends.first)) ** 2 / 2
        shares.append(np.trapezoid(spectrum(problem, noise, frequencies) * filters, frequencies))
    return np.array(shares)


def infidelities(problem: qgen.Problem, controls: Any) -> Any:
    """Of each member, with the shares of its noise."""
    found = []
    for member in recompute.members(problem) if problem.ensemble else [problem]:
        ends = Ends(member)
        missed = ends.infidelity(evolved(member, controls, ends.inputs()))
        found.append(missed + noise_shares(member, controls).sum())
    return np.array(found)


def expectations(problem: qgen.Problem, controls: Any, operator: Any) -> Any:
    """At the end, in each member, from a start that is the whole device's. The operator is bare."""
    found = []
    for member in recompute.members(problem) if problem.ensemble else [problem]:
        state, basis = member.start.state, eigenbasis(member)
        density = state if state.ndim > 1 else np.outer(state, state.conj())
        last = basis @ evolved(member, controls, density[None])[0] @ basis.conj().T
        found.append(np.trace(operator @ last).real)
    return np.array(found)


def loudness(problem: qgen.Problem, controls: Any) -> Any:
    """For each limit on the spectrum: its peak within the band, over that limit."""
    names, edges = recompute.control_names(problem), recompute.grid(problem)
    peaks, far = [], 40 * problem.steps / problem.duration
    for limit in (each for each in problem.limits if each.band is not None):
        signal = sum(
            1j**k * controls[:, names.index(name)] for k, name in enumerate(limit.controls)
        )
        lower, upper = np.clip(limit.band, -far, far)
        frequencies = np.linspace(lower, upper, 500 + int(12 * (upper - lower) * problem.duration))
        frequencies[frequencies == 0] = 1e-7 / problem.duration
        turns = np.diff(np.exp(1j * np.outer(frequencies, edges)))
        peaks.append(np.abs(turns @ signal / frequencies).max() / limit.spectrum)
    return np.array(peaks)


def is_in_its_bases(problem: qgen.Problem, controls: Any) -> bool:
    """Of sines, Fourier's functions and matrices."""
    played = problem.steps - round((problem.settle or 0) * problem.steps / problem.duration)
    angles = np.pi * (np.arange(played)[:, None] + 0.5) / played
    for control, signal in zip(problem.controls, controls[:played].T, strict=True):
        basis = control.basis
        if isinstance(basis, dict) and basis["kind"] == "sine":
            basis = np.sin(angles * np.arange(1, basis["count"] + 1))
        elif isinstance(basis, dict) and basis["kind"] == "fourier":
            waves = 2 * angles * np.arange(basis["count"] // 2 + 1)
            basis = np.hstack([np.cos(waves), np.sin(waves[:, 1 : (basis["count"] + 1) // 2])])
        if isinstance(basis, np.ndarray):
            span = orth(basis[:played])
            if np.abs(signal - span @ (span.T @ signal)).max() > 1e-9 * np.abs(controls).max():
                return False
    return True


def confirms(result: qgen.Result) -> bool:
    """That it keeps all of its limits and its goal, and reports the right infidelities."""
    problem, controls = result.problem, result.controls
    replayed = infidelities(problem, controls)
    goal = 1 if problem.objective == "infidelity" or problem.end.weight else problem.end.infidelity
    return bool(
        recompute.keeps_its_limits(problem, controls)
        and (loudness(problem, controls) <= 1.01).all()
        and is_in_its_bases(problem, controls)
        and np.allclose(result.infidelities, replayed, 2e-4 if problem.noise else 1e-5, 1e-10)
        and replayed.max() <= (goal or 1e-10)
    )
