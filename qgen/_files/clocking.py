"""A pulse on a port's own clock, and how good it is there."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qgen import _limits as limits
from qgen._arrays import Complexes, Reals
from qgen._errors import InputError, refusal
from qgen._geometry.unitaries import evolution, propagators
from qgen._transcription.member import Member
from qgen._transcription.outcomes import outcomes
from qgen._transcription.transcription import Transcription

from .ports import Port


class Clocking(NamedTuple):
    """From steps of one length to `samples` of another, which last at least as long."""

    step: float
    dt: float
    samples: int

    @classmethod
    def of(cls, step: float, steps: int, dt: float | None, granularity: int) -> "Clocking":
        dt = step if dt is None else dt
        if not (samples := steps * step / dt) <= limits.EXPORTED_SAMPLES:
            wanted = (
                f"at most {limits.EXPORTED_SAMPLES} samples. It is in the problem's unit of time"
            )
            raise refusal("dt", dt, wanted)
        return cls(step, dt, granularity * max(1, math.ceil(samples / granularity - 1e-9)))

    def is_padded(self, steps: int) -> bool:
        return self.samples * self.dt > (1 + 1e-9) * steps * self.step

    def means(self, held: NDArray[Any], rest: NDArray[Any]) -> NDArray[Any]:
        """Over each sample, of what is held for each step and then rests."""
        edges = np.arange(self.samples + 1) * (self.dt / self.step)
        edges = np.where(np.abs(edges - edges.round()) < 1e-9, edges.round(), edges)
        held = np.concatenate([held, np.broadcast_to(rest, held[:1].shape)])
        cuts = np.union1d(edges, np.arange(min(len(held), math.ceil(edges[-1]))))
        owners, firsts = (
            np.searchsorted(edges, cuts[:-1], "right") - 1,
            np.searchsorted(cuts, edges[:-1]),
        )
        shares = (np.diff(cuts) / np.diff(edges)[owners]).reshape(-1, *[1] * (held.ndim - 1))
        pieces = shares * held[np.minimum(cuts[:-1].astype(int), len(held) - 1)]
        return np.asarray(np.add.reduceat(pieces, firsts))


def clocked(form: Transcription, pulse: Reals, ports: list[Port], clocking: Clocking) -> Reals:
    """Each sample is the mean of what a port plays meanwhile, so that areas are kept."""
    rest = np.clip(0, *form.device.bounds) if form.device else np.zeros(pulse.shape[1])
    result = clocking.means(pulse, rest)
    for port in (each for each in ports if each.phase is not None):
        if not port.signals and clocking.is_padded(len(pulse)):
            raise InputError(
                "dt: the pulse would need padding, but it has a phase and no amplitude to switch "
                "off. Give the problem a `sample_time` of granularity * dt"
            )
        means = clocking.means(port.samples(pulse), port.samples(rest[None])) / port.weights[0]
        result[:, port.phase] = np.angle(means) / port.wavenumber
        result[:, list(port.signals)] = np.abs(means)[:, None]
    return result


def replayed(form: Transcription, controls: Reals, dt: float) -> tuple[float, Reals | None]:
    """A device's infidelity and Z angles, after a pulse of any length."""
    device, steps = form.as_device, len(controls)
    plain = Member(device.system, (), form.conditions)
    nominal, each = (device.members.nominal, device.members.each) if device.members else (plain, ())

    def to_the_end(member: Member) -> Member:
        start, *_, end = member.conditions
        return member._replace(conditions=(start, end._replace(node=steps, place=1)))

    members = [nominal, *(member for member in each if member is not nominal)]
    found = list(
        outcomes(
            replace(form, duration=steps * dt, steps=steps), map(to_the_end, members), controls
        )
    )
    return max(float(one.infidelities[1]) for one in found[len(found) > 1 :]), found[0].z_angles


def replayed_plan(form: Transcription, hamiltonians: Complexes, clocking: Clocking) -> float:
    turns = propagators(clocking.means(hamiltonians, np.zeros(1)), clocking.dt)
    return form.infidelity(form.end, evolution(turns)[-1])
