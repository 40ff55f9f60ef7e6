"""The real signals that make up a pulse, and which of them are the quadratures of one drive."""

from itertools import combinations

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._geometry.bloch import SPIN

from .device import Device
from .transcription import Transcription

Signals = list[tuple[str, Reals]]


def signals(form: Transcription, hamiltonians: Complexes, controls: Reals | None) -> Signals:
    if controls is not None and form.device is not None:
        return list(zip(form.device.names, controls.T, strict=True))
    levels = hamiltonians.shape[1]
    if form.space.name == "bloch":
        rates = np.einsum("aij,kji->ak", SPIN, hamiltonians).real
        return [(f"omega_{axis}", rate) for axis, rate in zip("xyz", rates, strict=True)]
    return [
        (f"{name}_H_{row}_{column}", part(hamiltonians[:, row, column]))
        for row in range(levels)
        for column in range(row, levels)
        for name, part in (("re", np.real), ("im", np.imag))[: 1 + (column > row)]
    ]


def quadratures(device: Device, duration: float) -> list[tuple[int, int]]:
    """Pairs of controls that drive the same transitions equally, and a quarter turn apart."""
    hamiltonian, count = device.without_lines().hamiltonian, len(device.names)
    size = device.natural_sizes(duration).min() if hamiltonian.terms else 1
    times = duration * (np.arange(256) * (5**0.5 - 1) / 2 % 1)
    times = times if hamiltonian.is_timed else times[:1]
    rest, matrices = np.clip(0, *device.bounds), hamiltonian.matrices
    probes = hamiltonian.coefficients((rest + size * np.eye(count + 1, count))[:, None], times)
    changes = np.nan_to_num(probes[:-1] - probes[-1])
    entries = matrices[:, matrices[1:].any(axis=0)]

    def overlaps(a: int, b: int) -> Reals:
        """Entry by entry, of what two controls add to the Hamiltonian."""
        return np.asarray((entries.conj() * (changes[a].T @ changes[b] @ entries)).sum(axis=0).real)

    powers = [overlaps(j, j) for j in range(count)]
    return _disjoint([
        (a, b)
        for a, b in combinations(range(count), 2)
        if np.abs(powers[a] - powers[b]).sum() < 0.2 * powers[a].sum()
        and np.abs(overlaps(a, b)).sum() < 0.1 * powers[a].sum()
    ])  # fmt: skip


def _disjoint(pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    kept: list[tuple[int, int]] = []
    for pair in pairs:
        kept += [pair] * all({*pair}.isdisjoint(other) for other in kept)
    return kept
