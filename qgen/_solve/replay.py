"""The replay of a device's pulse, from which its result is made and judged."""

from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._geometry.unitaries import evolution
from qgen._transcription.misses import formula_value
from qgen._transcription.outcomes import member_paths, outcomes, tracked_densities
from qgen._transcription.replay import replay_steps
from qgen._transcription.transcription import Transcription

_LARGE = 2e9  # operations, which take about a tenth of a second
_TRIED = 3  # steps


class Replay(NamedTuple):
    """The first four are the nominal device's.

    Attributes
    ----------
    states : kets, or with loss density matrices
    kets, unitaries : as they would be without any loss
    infidelities : (members, conditions), of all conditions that the problem has
    sensitivities : (members, parameters), each by a change of its parameter's size
    values : (members,), of an end's formula. Its misses stand for its infidelities.
    noise_shares : (members, sources)
    """

    states: Complexes
    kets: Complexes
    hamiltonians: Complexes
    unitaries: Complexes
    infidelities: Reals
    sensitivities: Reals
    values: Reals
    noise_shares: Reals

    @classmethod
    def of(cls, form: Transcription, controls: Reals) -> "Replay":
        assert form.device is not None
        turns, hamiltonians = replay_steps(form.device.hamiltonian, controls, form.step)
        unitaries, members = evolution(turns), form.device.members
        kets = unitaries @ form.start.ket
        if members is None:
            missed, values, none = (
                np.zeros((1, form.end.place + 1)),
                np.full(1, np.nan),
                np.zeros((1, 0)),
            )
            for each in form.conditions[1:]:
                if each.scale:
                    values[0] = formula_value(each, kets[-1:], False, form.duration)
                    missed[:, each.place] = each.scale.miss(values)
                elif each.weight is None:
                    missed[0, each.place] = form.infidelity(each, unitaries[each.node])
            return cls(kets, kets, hamiltonians, unitaries, missed, none, values, none)
        sizes = form.device.parameter_sizes(form.duration)
        found = list(outcomes(form, members.each, controls, sizes))
        missed, sensitivities, values, shares = (
            np.array([getattr(each, name) for each in found])
            for name in ("infidelities", "sensitivities", "value", "noise_shares")
        )
        is_open = form.space.is_open
        states = tracked_densities(form, members.nominal, controls)[0] if is_open else kets
        return cls(states, kets, hamiltonians, unitaries, missed, sensitivities, values, shares)


def replay_seconds(form: Transcription) -> float:
    """What a large device's replay will take, from the time of a few steps. For any other it is
    too short to matter, or cannot be told in that way."""
    device = form.device
    if device is None or device.is_timed:
        return 0
    if form.shape.members * form.steps * form.shape.size**3 < _LARGE:
        return 0
    pulse = np.tile(device.natural_amplitudes(form.duration), (_TRIED, 1))
    began = perf_counter()
    if device.members:
        member_paths(replace(form, duration=_TRIED * form.step), device.members.each[:1], pulse)
    else:
        evolution(replay_steps(device.hamiltonian, pulse, form.step)[0])
    return (perf_counter() - began) * form.steps / _TRIED * form.shape.members
