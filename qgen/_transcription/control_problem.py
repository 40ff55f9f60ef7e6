"""The one description of a problem whose unknowns are a pulse: a device's, or the lifted one.

It says what is wanted and knows no numerics. See qgen/_core/ocp/problem.pxd.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from qgen._arrays import Reals, frozen, locked
from qgen._compile.loader import load
from qgen._emit.catalog import Kernel
from qgen._problem.loops import Loop
from qgen._problem.pulse_limits import PulseLimits
from qgen._problem.shaping import Shaping

from . import landscape
from .conditions import Condition
from .device import TURN, Device
from .lifted import coordinates_of
from .member import columns_of, real_state
from .running_cost import running_terms
from .stages import Indices
from .targets import Target, targets_of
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

_NONE = frozen(np.zeros(0))
_NATURAL_TIME_SCALE = 0.3  # a change of it that counts like one of a control's natural size


class Aim(NamedTuple):
    """What is minimised. For the duration: the least and the greatest multiple of the given one."""

    objective: str = "action"
    time_scales: tuple[float, float] | None = None


LEAST_ACTION = Aim()


class ControlCost(NamedTuple):
    """By its name in symbolic/models/control_costs.py, with a weighted rule for each node."""

    name: str
    quadrature: Reals


class PulseLagrangian(NamedTuple):
    """See PulseLagrangian in qgen/_core/ocp/problem.pxd."""

    term: Term
    variables: Indices
    quadrature: Reals
    amplitude: float


class LimitTable(NamedTuple):
    """See Instrument in qgen/_core/ocp/problem.pxd."""

    has_limits: bool
    table: Reals
    members: Reals
    jumps: Reals
    edge_shares: tuple[float, float]
    static_bounds: Reals
    spectrum_limits: Reals = _NONE
    probes: Reals | None = None
    spanned_probes: Reals | None = None

    @classmethod
    def of(cls, limits: PulseLimits, statics: Reals, shaping: Shaping | None) -> "LimitTable":
        table = np.hstack([*limits.bounds, limits.radii])
        members = np.zeros((len(limits.groups), len(limits.jumps)))
        for row, group in zip(members, limits.groups, strict=True):
            row[group] = 1
        has_limits = bool(np.isfinite(table).any() or np.isfinite(limits.jumps).any())
        shares = limits.edge_shares
        plain = cls(
            has_limits, frozen(table), frozen(members), limits.jumps, shares, frozen(statics)
        )
        if shaping is None or not len(shaping.radii):
            return plain
        probes = padded_rows(shaping.probes)
        spanned = probes if shaping.span is None else padded_rows(shaping.probes @ shaping.span)
        return plain._replace(
            spectrum_limits=frozen(shaping.radii), probes=probes, spanned_probes=spanned
        )


class ControlProblem(NamedTuple):
    """Time is counted in steps.

    Attributes
    ----------
    amplitude : the unit of the controls, which turns a state by at most 4 radians in the duration
    unit : that of the action
    limits, shaping : of the controls that are played, in their unit
    bounds : (2, controls and free parameters), in that unit too. They hold at every time.
    goal, least : the infidelity that the end may have, and one that cannot be bettered
    offsets : what each potential adds at the exact targets, which the solver leaves out
    """

    aim: Aim
    amplitude: float
    unit: float
    constants: Constants
    levels: int
    columns: int
    tracked_every: int
    blocks: int
    origin: int
    is_mixed: bool
    initial: Reals
    scales: Reals
    edges: Reals
    limits: PulseLimits
    bounds: Reals
    instrument: LimitTable
    costs: tuple[ControlCost, ...]
    terms: tuple[Term, ...]
    targets: tuple[Target, ...]
    goal: float
    least: float
    offsets: Reals
    shaping: Shaping | None
    lagrangian: PulseLagrangian | None
    start_time: float = 0

    @property
    def controls(self) -> int:
        """Those that are played."""
        return len(self.instrument.jumps)

    @property
    def steps(self) -> int:
        return len(self.instrument.table)

    @property
    def labels(self) -> tuple[str, ...]:
        return ("smoothness", *(term.label for term in self.terms), "targets")

    def unshaped(self) -> "ControlProblem":
        """Without bases and limits on the spectrum."""
        table = self.instrument._replace(spectrum_limits=_NONE, probes=None, spanned_probes=None)
        return self._replace(shaping=None, instrument=table)

    def without_bounds(self) -> "ControlProblem":
        """For a series that must have room for stronger pulses than the bounds allow."""
        return self._replace(bounds=np.full_like(self.bounds, np.inf) * [[-1], [1]])


def plan_problem(form: Transcription, aim: Aim = LEAST_ACTION) -> ControlProblem:
    rule = plan_quadrature(form)
    problem = _without_potentials(form, aim, rule)
    weights = node_shares(rule) * (potential_factor(form) * form.step / problem.unit)
    # At an exact target V is a constant. A kink of it there would fight the multipliers.
    offsets = np.zeros(len(form.costs))
    for condition in form.conditions[1:] if form.costs and not form.shape.has_members else ():
        if condition.is_exact and condition.z_charges is None:
            heights = landscape.heights(form, condition.kets, condition.node * form.step)
            offsets += weights[condition.node] * heights.sum(axis=1)
            weights[condition.node] = 0
    terms = (*potential_terms(form, weights), *problem.terms)
    shared = (term._replace(weights=frozen(term.weights / form.shape.members)) for term in terms)
    return problem._replace(terms=tuple(shared), offsets=frozen(offsets))


def horizon_problem(form: Transcription, loop: Loop) -> ControlProblem:
    problem = _without_potentials(form, LEAST_ACTION, horizon_quadrature(form))
    terms = running_terms(form, loop, potential_factor(form), problem.unit)
    return problem._replace(terms=tuple(terms))


def potential_factor(form: Transcription) -> float:
    """It is the same in every dimension, so a shipped kernel tells it."""
    return float(load(Kernel("dense", 1)).potential_factors[form.method])


def _without_potentials(form: Transcription, aim: Aim, rule: Reals) -> ControlProblem:
    device, shape = form.as_device, form.shape
    amplitude, sizes = _amplitude_and_sizes(form, device)
    unit, bounds = amplitude**2 / form.duration, device.bounds / amplitude
    controls = len(sizes) - device.instrument.statics
    widths = bounds[1] - bounds[0]
    scales = np.minimum(sizes / amplitude, np.where(widths, widths, np.inf))
    edges = np.zeros((2, controls))
    if form.method == "lifted":
        ends = np.array([form.start.hamiltonian, form.end.hamiltonian])
        edges = coordinates_of(ends, device.hamiltonian.operators, form.space.scale) / amplitude

    # A weighted formula, or one state on the way to a gate, is a potential at one node.
    later = form.conditions[1:]
    as_terms = [
        each for each in later if len(each.kets) < shape.kets or (each.cost and each.weight)
    ]
    as_targets = [
        each for each in later if len(each.kets) == shape.kets and (each.scale or not each.cost)
    ]
    members = [each.conditions for each in device.members.each] if device.members else []
    own: list[Mapping[int, Condition]] = [
        {each.place: each for each in conditions} for conditions in members or [form.conditions]
    ]
    origin = device.members.nominal.origin if device.members else 0
    blocks = 1 + origin + (len(device.members.insensitive) if device.members else 0)
    initial = [real_state(columns_of(each[0], shape.is_open), shape.is_open) for each in own]
    limits = device.limits.of_first(controls).in_units_of(amplitude)
    shaping = device.instrument.is_shaped and _shaping(form, limits, amplitude)
    statics = np.array([*bounds.T[controls:], *filter(None, [aim.time_scales])]).reshape(-1, 2)
    smoothness, lagrangian = scaled_quadrature(rule, form.steps), None
    if form.pulse_cost:
        arch = np.clip(sizes, *device.bounds)
        typical = form.pulse_cost.typical_action(arch, form.start.ket, form.duration) or unit
        smoothness, unit = frozen(smoothness * [unit / typical, unit / typical, 0]), typical
        term = Term.of("smoothness", form.pulse_cost.cost, node_shares(rule))
        weights = scaled_quadrature(rule, form.step / unit)
        lagrangian = PulseLagrangian(term, form.pulse_cost.variables, weights, amplitude)
    return ControlProblem(
        aim=aim,
        amplitude=amplitude,
        unit=unit,
        constants=Constants(form.step, amplitude * form.step, form.tension),
        levels=shape.levels,
        columns=shape.columns,
        tracked_every=1 + shape.is_open * shape.kets,
        blocks=blocks,
        origin=origin,
        is_mixed=shape.is_open,
        initial=frozen(np.array(initial)),
        scales=frozen(np.append(scales, [_NATURAL_TIME_SCALE] * bool(aim.time_scales))),
        edges=frozen(edges),
        limits=limits,
        bounds=frozen(bounds),
        instrument=LimitTable.of(limits, statics, shaping or None),
        costs=tuple(_control_costs(form, smoothness)),
        terms=tuple(condition_term(form, each, unit) for each in as_terms),
        targets=tuple(
            targets_of(form, aim.objective, unit, as_targets, own, range(1 + origin, blocks))
        ),
        goal=form.end.goal or 0,
        least=form.end.least or 0,
        offsets=_NONE,
        shaping=shaping or None,
        lagrangian=lagrangian,
    )


def _shaping(form: Transcription, limits: PulseLimits, amplitude: float) -> Shaping:
    instrument = form.as_device.instrument
    bands = [each._replace(limit=each.limit / amplitude) for each in instrument.bands]
    played = instrument.played_steps(form.step, form.steps)
    return Shaping(limits, instrument.bases, bands, form.step, played)


def _amplitude_and_sizes(form: Transcription, device: Device) -> tuple[float, Reals]:
    """The unit of the controls, and each one's natural size."""
    hamiltonian, statics = device.hamiltonian, device.instrument.statics
    if hamiltonian.terms or hamiltonian.lines or statics or device.system.jumps:
        sizes = device.natural_sizes(form.duration)
        return float(sizes[: len(sizes) - statics].min()), sizes
    spectra = np.linalg.eigvalsh(device.hamiltonian.operators)
    # A device's trace is a global phase.
    strengths = spectra - spectra.mean(axis=1, keepdims=True) * (form.method == "device")
    radii = (spectra[:, -1] - spectra[:, 0]) / 2
    return float(TURN / (np.abs(strengths).max() * form.duration)), TURN / (radii * form.duration)


def _control_costs(form: Transcription, rule: Reals) -> Iterator[ControlCost]:
    yield ControlCost(form.method, rule)


def padded_rows(matrix: Reals) -> Reals:
    """With zeros after each row, for the tiles of a matrix product to overhang."""
    return locked(np.pad(matrix, ((0, 0), (0, 16 + -matrix.shape[1] % 16))).copy("C"))
