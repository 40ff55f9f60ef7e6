"""An action whose unknowns are the amplitudes of some operators: a device's, or the lifted one."""

from typing import NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals, frozen
from qgen._compile.loader import load
from qgen._emit.catalog import Kernel
from qgen._geometry.unitaries import completed
from qgen._problem.loops import Loop

from . import landscape
from .device import TURN, Device
from .running_cost import running_terms
from .terms import (
    Constants,
    Term,
    condition_term,
    horizon_quadrature,
    node_shares,
    plan_quadrature,
    potential_terms,
    scaled_quadrature,
)
from .transcription import Transcription


class Smoothness(NamedTuple):
    is_lifted: bool
    constants: Constants
    quadrature: Reals
    beyond: Reals


class Target(NamedTuple):
    node: int
    vector: Complexes
    weight: float


class Drive(NamedTuple):
    """See Drive in qgen/_core/interface.pxd.

    Attributes
    ----------
    generators : of the drift, and of the controls that enter linearly
    amplitude : the unit of the controls, which turns a state by at most 4 radians in the duration
    unit : that of the action
    constants : what each potential's term adds at the exact targets, outside the kernel
    """

    columns: int
    smoothness: Smoothness
    generators: Complexes
    initial: Complexes
    bounds: Reals
    terms: tuple[Term, ...]
    targets: tuple[Target, ...]
    amplitude: float
    unit: float
    constants: Reals
    start_time: float = 0

    @property
    def labels(self) -> tuple[str, ...]:
        return ("smoothness", *(term.label for term in self.terms), "targets")

    def between(self, beyond: Reals) -> "Drive":
        """With the amplitudes (2, m) before the start and after the end."""
        return self._replace(
            smoothness=self.smoothness._replace(beyond=frozen(beyond / self.amplitude))
        )


def plan_drive(form: Transcription, device: Device) -> Drive:
    rule = plan_quadrature(form)
    drive = _bare_drive(form, device, rule)
    weights = node_shares(rule) * (potential_factor(form) * form.step / drive.unit)
    # At an exact target V is a constant. A kink of it there would fight the multipliers.
    constants = np.zeros(len(form.costs))
    for condition in form.conditions[1:]:
        if condition.is_exact and condition.z_charges is None and not device.members:
            heights = landscape.heights(form, condition.kets, condition.node * form.step).sum(
                axis=1
            )
            constants += weights[condition.node] * heights
            weights[condition.node] = 0
    terms = (*potential_terms(form, weights), *drive.terms)
    if device.members:
        share = 1 / len(device.members.each)
        terms = tuple(term._replace(weights=frozen(share * term.weights)) for term in terms)
    return drive._replace(terms=terms, constants=frozen(constants))


def horizon_drive(form: Transcription, device: Device, loop: Loop) -> Drive:
    drive = _bare_drive(form, device, horizon_quadrature(form))
    return drive._replace(
        terms=tuple(running_terms(form, loop, potential_factor(form), drive.unit))
    )


def potential_factor(form: Transcription) -> float:
    """It is the same in every dimension, so a shipped kernel tells it."""
    return float(load(Kernel("driven", 1)).potential_factors[form.method])


def _bare_drive(form: Transcription, device: Device, rule: Reals) -> Drive:
    """With the conditions, but without the potentials."""
    hamiltonians, levels = device.hamiltonian.matrices, form.space.levels
    hamiltonians = hamiltonians[: 1 + len(device.hamiltonian.operators)]
    is_lifted = form.method == "lifted"
    if not is_lifted:  # the trace is a global phase, and would only lengthen the series
        hamiltonians -= np.trace(hamiltonians, 0, 1, 2)[:, None, None] * np.eye(levels) / levels
    if device.hamiltonian.terms:
        amplitude = float(device.natural_sizes(form.duration).min())
    else:
        strength = np.abs(np.linalg.eigvalsh(hamiltonians[1:])).max()
        amplitude = float(TURN / (strength * form.duration))
    unit, columns = amplitude**2 / form.duration, len(form.start.kets)
    hamiltonians[1:] *= amplitude

    terms, targets = [], []
    for condition in form.conditions[1:]:
        if condition.weight is not None and (condition.cost or len(condition.kets) < columns):
            terms.append(condition_term(form, condition, unit))
        else:
            weight = (
                -1 if condition.weight is None else condition.weight * form.space.scale**2 / unit
            )
            targets.append(
                Target(condition.node, frozen(condition.kets.ravel() / np.sqrt(columns)), weight)
            )
    smoothness = Smoothness(
        is_lifted,
        Constants(form.step, amplitude * form.step, form.tension),
        scaled_quadrature(rule, form.steps),
        frozen(np.zeros_like(device.bounds)),
    )
    return Drive(
        columns=columns,
        smoothness=smoothness,
        generators=frozen(-1j * form.step * hamiltonians),
        initial=frozen(completed(form.start.kets)),
        bounds=frozen(device.bounds / amplitude),
        terms=tuple(terms),
        targets=tuple(targets),
        amplitude=amplitude,
        unit=unit,
        constants=frozen(np.zeros(0)),
    )
