"""A device's receding horizon. See DeviceModel in qgen/_core/mpc/device.pxd."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Reals, frozen
from qgen._compile.loader import load
from qgen._emit.catalog import SPARSE_SOLVER
from qgen._formula.tracks import Track, track
from qgen._problem.loops import Loop
from qgen._problem.model import Problem, definitions_of

from .barrier import barrier
from .costs import DISTANCE
from .device import TURN
from .drive import Drive
from .generators import exponentials, generators, single_exponentials
from .horizon import NATURAL_WEIGHT, Horizon, horizon, loop_terms
from .sparse_drive import Aim, SparseDrive, sparse_drive
from .terms import Term, at_node, distance_term
from .transcription import Transcription, transcribe

_BOUND, _SLEW, _DISC = range(3)  # Shape in qgen/_core/mpc/quadratic.pxd
_HOLD_WEIGHT = 1e8  # beside the amplitudes' size, so the share of a miss that a hold leaves


class DeviceModel(NamedTuple):
    """`constants` and `formulas` give the lower bounds, the upper ones and the joint amplitudes,
    in the problem's units. The rest is in those of the drive."""

    horizon: SparseDrive
    sample: SparseDrive
    amplitude: float
    comes_to_rest: bool
    constants: Reals
    formulas: tuple[Track | None, ...]
    jumps: Reals
    members: Reals
    limits: Reals


def device_horizon(problem: Problem, loop: Loop, drive: Drive, substeps: int) -> Horizon:
    """A Hamiltonian that depends on the time has so many substeps in every sample."""
    form = transcribe(problem)
    assert form.device is not None
    instrument, count = form.device.instrument, len(form.device.names)
    weights = at_node(form, form.steps, (form.end.weight or 0) / drive.unit)
    end = distance_term("targets", form, form.end.ket, weights)
    whole = _series(form, drive, loop, substeps, loop_terms(problem, (*drive.terms, end)))
    given = *instrument.lower, *instrument.upper, *instrument.amplitudes
    constants = np.array([each if isinstance(each, float | int) else 0 for each in given], float)
    formulas, jumps = tuple(_formulas(problem)), instrument.slews * form.step / drive.amplitude
    members = np.array([np.isin(range(count), group) for group in instrument.groups], float)
    members = members.reshape(-1, count)
    model = DeviceModel(
        whole,
        _one_sample(whole, end, form.steps),
        drive.amplitude,
        not form.end.is_free,
        frozen(constants),
        formulas,
        frozen(jumps),
        frozen(members),
        frozen(np.array([*_limits(constants, jumps, members, whole.scales)]).reshape(-1, 4)),
    )
    parts = load(SPARSE_SOLVER).device_kind, load(DISTANCE).kernel, model
    first_fields = *parts, drive.unit, NATURAL_WEIGHT / TURN**2, count
    return horizon(problem, loop, whole.terms, first_fields, formulas)


def _series(
    form: Transcription, drive: Drive, loop: Loop, substeps: int, terms: tuple[Term, ...]
) -> SparseDrive:
    """The loop keeps the limits itself, and its end is one of the terms."""
    assert form.device is not None
    hamiltonian, whole = form.device.hamiltonian, sparse_drive(form, form.device, drive, Aim())
    # Bounds in t may widen later.
    reach = np.abs(drive.bounds).max(axis=0) + (np.inf if form.device.instrument.is_timed else 0)
    rows, firsts = single_exponentials(form.steps)
    if hamiltonian.is_timed:
        rows, firsts = exponentials(np.zeros(0), form.step, np.full(form.steps, substeps))
    return whole._replace(
        generators=generators(
            hamiltonian, form.step, drive.amplitude, reach, None, loop.offset_free
        ),
        exponentials=rows,
        first_exponentials=firsts,
        has_barrier=False,
        barrier=barrier(None, whole.bounds, whole.scales),
        terms=terms,
        targets=(),
    )


def _one_sample(whole: SparseDrive, end: Term, steps: int) -> SparseDrive:
    """Its amplitudes cost their square, and its end far more."""
    smoothness = whole.smoothness._replace(
        constants=whole.smoothness.constants._replace(tension=0),
        quadrature=frozen(np.array([[0.0, 1, 1], [0, 1, 0]])),
    )
    weights = frozen(np.array([0, _HOLD_WEIGHT * (steps / TURN) ** 2]))
    return whole._replace(
        exponentials=whole.exponentials[: whole.first_exponentials[1]],
        first_exponentials=whole.first_exponentials[:2],
        smoothness=smoothness,
        bounds=frozen(whole.bounds[:, :1]),
        terms=(end._replace(weights=weights, only_node=1),),
    )


def _formulas(problem: Problem) -> list[Track | None]:
    bounds = [control.bounds or (None, None) for control in problem.controls]
    given: list[Any] = [each[side] for side in (0, 1) for each in bounds]
    given += (limit.amplitude for limit in problem.limits)
    with definitions_of(problem):
        return [
            track([each], True, problem.duration, "bounds") if isinstance(each, str) else None
            for each in given
        ]


def _limits(
    constants: Reals, jumps: Reals, members: Reals, scales: Reals
) -> Iterator[tuple[float, ...]]:
    """A Limit for each that is finite."""
    for j, scale in enumerate(scales):
        for sign, bound in zip((1, -1), constants[j :: len(scales)], strict=False):
            yield from [(_BOUND, j, sign, scale)] * bool(np.isfinite(bound))
            yield from [(_SLEW, j, sign, min(scale, jumps[j]))] * bool(np.isfinite(jumps[j]))
    for index, row in enumerate(members):
        yield _DISC, index, 1, scales[row > 0].min()
