"""The replay of a device's pulse, from which its result is made and judged."""

from typing import NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._geometry.unitaries import evolution
from qgen._transcription.outcomes import outcomes, tracked_densities
from qgen._transcription.replay import replay_steps
from qgen._transcription.transcription import Transcription


class Replay(NamedTuple):
    """The first four are the nominal device's.

    Attributes
    ----------
    states, kets : with loss the first are density matrices, and the second what they would be
        without it
    infidelities : (members, conditions), of all conditions that the problem has
    sensitivities : (members, parameters), each by a change of its parameter's size
    """

    states: Complexes
    kets: Complexes
    hamiltonians: Complexes
    unitaries: Complexes | None
    infidelities: Reals
    sensitivities: Reals

    @classmethod
    def of(cls, form: Transcription, controls: Reals) -> "Replay":
        assert form.device is not None
        turns, hamiltonians = replay_steps(form.device.hamiltonian, controls, form.step)
        unitaries, members = evolution(turns), form.device.members
        kets = unitaries @ form.start.ket
        if members is None:
            missed = np.zeros((1, form.end.place + 1))
            for condition in (each for each in form.conditions[1:] if each.weight is None):
                missed[0, condition.place] = form.infidelity(condition, unitaries[condition.node])
            return cls(kets, kets, hamiltonians, unitaries, missed, np.zeros((1, 0)))
        sizes = form.device.parameter_sizes(form.duration)
        found = list(outcomes(form, members.each, controls, sizes))
        missed = np.array([each.infidelities for each in found])
        sensitivities = np.array([each.sensitivities for each in found])
        if not form.space.is_open:
            return cls(kets, kets, hamiltonians, unitaries, missed, sensitivities)
        states = tracked_densities(form, members.nominal, controls)[0]
        return cls(states, kets, hamiltonians, None, missed, sensitivities)
