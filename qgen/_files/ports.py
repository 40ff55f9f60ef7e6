"""From a pulse's real signals to the complex samples s that each port plays.

A port emits Re[s exp(i w t)]. On a transition that it drives, the entry <lower|H|upper> of the
rotating frame is then in proportion to s. The level with the lower index is taken to be the lower.
So s is read off the Hamiltonian, however its controls were ordered or spelt.
"""

import json
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._transcription.channels import quadratures
from qgen._transcription.device import Device
from qgen._transcription.transcription import Transcription

from .phasors import ROUNDING, Probe


class Port(NamedTuple):
    """Its samples are the signals times their weights, summed. With a `phase` that sum, or 1 if
    it has no signals, is multiplied by exp(i wavenumber phase).

    `carrier` is the angular frequency that the Hamiltonian itself gives it, if any.
    """

    signals: tuple[int, ...]
    weights: tuple[complex, ...]
    phase: int | None = None
    wavenumber: float = 0
    carrier: float = 0

    @property
    def members(self) -> tuple[int, ...]:
        return self.signals if self.phase is None else (*self.signals, self.phase)

    def samples(self, pulse: Reals) -> Complexes:
        factors = pulse[:, list(self.signals)] if self.signals else np.ones((len(pulse), 1))
        turn = 1 if self.phase is None else np.exp(1j * self.wavenumber * pulse[:, self.phase])
        return np.asarray(factors @ np.array(self.weights, complex) * turn)

    def conjugate(self) -> "Port":
        weights = tuple(each.conjugate() for each in self.weights)
        return self._replace(weights=weights, wavenumber=-self.wavenumber)

    def formula(self, names: Sequence[str]) -> str:
        """The names are JSON strings, so that none can end a comment."""
        quoted = [json.dumps(names[j]) for j in self.signals] or ["1"]
        text = " ".join(map(_weighted, self.weights, quoted))
        if self.phase is not None:
            exponent = _weighted(1j * self.wavenumber, json.dumps(names[self.phase]))
            text += f" * exp({exponent.removeprefix('+ ')})"
        return text.removeprefix("+ ")


def ports(
    form: Transcription, names: Sequence[str], pairs: list[tuple[int, int]] | None
) -> list[Port]:
    """Given `pairs` replace those that the Hamiltonian shows. One that is no pair of quadratures
    has its first signal as I, and its second as Q."""
    natural = list(_device_ports(form.device, form.duration) if form.device else _plan_ports(names))
    if pairs is not None:
        known = {frozenset(each.members): each for each in natural}
        natural = [known.get(frozenset(pair), Port(pair, (1, 1j))) for pair in pairs] + [
            each for each in natural if len(each.members) == 1
        ]
    kept: list[Port] = []
    for port in [*natural, *(Port((j,), (1,)) for j in range(len(names)))]:
        kept += [port] * all({*port.members}.isdisjoint(other.members) for other in kept)
    return sorted(kept, key=lambda port: min(port.members))


def _plan_ports(names: Sequence[str]) -> Iterator[Port]:
    for j, name in enumerate(names):
        if name.startswith(("im_", "omega_y")):
            yield Port((j - 1, j), (1, 1j if name.startswith("im_") else -1j))


def _device_ports(device: Device, duration: float) -> Iterator[Port]:
    """Those that are more than one real line, the likeliest first."""
    device = device.without_lines()
    hamiltonian, rest = device.hamiltonian, np.clip(0, *device.bounds)
    sizes = device.natural_sizes(duration) if hamiltonian.terms else np.ones(len(rest))
    probe, nudged = Probe(device, duration), rest + sizes.min() * np.eye(len(rest))
    for phase in sorted({j for term in hamiltonian.terms for j in term.coefficient.controls}):
        yield from _polar(probe, phase, rest + sizes, sizes[phase])
    alone = [(j,) for j in range(len(rest)) if hamiltonian.is_timed]
    for signals in [*quadratures(device, duration), *alone]:
        weights, carrier = probe.phasors([probe.change(nudged[j], rest) for j in signals])
        if weights and (carrier or len(signals) > 1):
            yield Port(signals, weights, carrier=carrier)


def _polar(probe: Probe, phase: int, amplitudes: Reals, size: float) -> Iterator[Port]:
    """If the Hamiltonian is a sine wave in this control, whose cosine and sine are quadratures."""

    def at(angle: float, others: Reals = amplitudes) -> Reals:
        return np.where(np.arange(len(others)) == phase, angle, others)

    # Any sine wave f has f(3h) - f(0) = (1 + 2 cos(k h)) (f(2h) - f(h)).
    step = size / 4
    outer, inner = (probe.change(at(a * step), at(b * step)) for a, b in ((3, 0), (2, 1)))
    ratio = np.vdot(inner, outer) / (np.vdot(inner, inner) or np.inf)
    if not (-1 < ratio < 3 - 1e-9 and _is_near(outer, ratio * inner)):
        return
    wavenumber = float(f"{np.arccos((ratio - 1) / 2) / step:.11g}")
    wavenumber = 1.0 if abs(wavenumber - 1) < 1e-7 else wavenumber

    def parts(others: Reals) -> list[Reals]:
        angles = np.pi / wavenumber * np.array([[0, 1], [0.5, 1.5]])
        return [probe.change(at(a, others), at(b, others)) for a, b in angles]

    cosine, sine = parts(amplitudes)
    weights, carrier = probe.phasors([cosine, sine])
    if not weights or abs(weights[0] ** 2 + weights[1] ** 2) > ROUNDING:
        return
    doubled = {
        j: parts(amplitudes * np.where(np.arange(len(amplitudes)) == j, 2, 1))[0]
        for j in range(len(amplitudes))
    }
    factors = tuple(j for j, each in doubled.items() if not _is_near(each, cosine))
    if len(factors) < 2 and all(_is_near(doubled[j], 2 * cosine) for j in factors):
        sign = np.sign((weights[1] * weights[0].conjugate()).imag)
        yield Port(factors, weights[:1], phase, float(sign * wavenumber), carrier)


def _is_near(first: Reals, second: Reals) -> bool:
    return bool(np.abs(first - second).max() <= 1e-7 * np.abs(second).max())


def _weighted(weight: complex, name: str) -> str:
    signs: dict[complex, str] = {1: "+ ", -1: "- ", 1j: "+ i ", -1j: "- i "}
    return signs.get(weight, f"+ ({weight.real:.12g} + {weight.imag:.12g} i) ") + name
