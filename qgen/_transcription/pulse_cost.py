"""A device's own Lagrangian, as a kernel and what its variables read."""

from typing import NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals, frozen
from qgen._problem.devices import control_names
from qgen._problem.model import Problem
from qgen._problem.pulse_lagrangian import lowered_lagrangian, rate_name
from qgen._problem.spaces import Space

from .costs import CostTerm, formula_term
from .stages import Indices

_OBSERVABLE, _CONTROL, _RATE = range(3)  # as in qgen/_core/ocp/lagrangian.pxd
_SAMPLES = 32


class PulseCost(NamedTuple):
    """`variables` has the kind of each of the formula's, and its index among those of that kind."""

    cost: CostTerm
    variables: Indices

    @classmethod
    def of(cls, problem: Problem, space: Space, basis: Complexes | None) -> "PulseCost":
        lowered, scope = lowered_lagrangian(vars(problem), space)
        names = control_names(problem.controls)
        own: dict[str | int, tuple[int, int]] = {
            name: (_CONTROL, j) for j, name in enumerate(names)
        }
        own |= {rate_name(name): (_RATE, j) for j, name in enumerate(names)}
        cost = formula_term(problem.lagrangian, lowered, scope, basis)
        read = [k for k, variable in enumerate(lowered.variables) if variable not in own]
        own |= {lowered.variables[k]: (_OBSERVABLE, index) for index, k in enumerate(read)}
        return cls(
            cost._replace(observables=tuple(cost.observables[k] for k in read)),
            frozen(np.array([own[variable] for variable in lowered.variables], np.intp)),
        )

    def typical_action(self, amplitudes: Reals, start: Complexes, duration: float) -> float:
        """What an arch of those heights adds to the action of no pulse, if the state stayed."""
        angles = np.pi * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        signals = {_CONTROL: np.sin(angles), _RATE: np.cos(angles) * np.pi / duration}

        def heights(size: float) -> Reals:
            variables = [
                self.cost.observables[index].expectation(start)
                if kind == _OBSERVABLE
                else size * amplitudes[index] * signals[kind]
                for kind, index in self.variables
            ]
            return self.cost.formula_values(variables, angles * duration / np.pi)

        changes = np.abs(heights(1) - heights(0))
        return float(duration * changes[np.isfinite(changes)].sum() / _SAMPLES)
