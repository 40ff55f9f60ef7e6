"""A device's receding horizon. See DeviceModel in qgen/_core/mpc/device.pxd."""

from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Reals, frozen
from qgen._compile.loader import load
from qgen._emit.catalog import PULSE_SOLVER
from qgen._formula.tracks import Track, track
from qgen._problem.loops import Loop
from qgen._problem.model import Problem, definitions_of

from .control_problem import ControlCost, ControlProblem
from .device import TURN
from .discretised import Discretised, Numerics, stages_of
from .generators import sparse_operators
from .horizon import NATURAL_WEIGHT, Horizon, horizon, with_loop_terms
from .transcription import transcribe

_HOLD_WEIGHT = 1e8  # beside the amplitudes' size, so the share of a miss that a hold leaves


class DeviceModel(NamedTuple):
    """`constants` and `formulas` give a row of the table of limits, in the problem's units."""

    horizon: Discretised
    sample: ControlProblem
    amplitude: float
    comes_to_rest: bool
    constants: Reals
    formulas: tuple[Track | None, ...]


def device_horizon(
    problem: Problem, loop: Loop, planned: ControlProblem, numerics: Numerics, substeps: int
) -> Horizon:
    """A Hamiltonian that depends on the time has so many substeps in every sample."""
    form = transcribe(problem)
    assert form.device is not None
    instrument, hamiltonian = form.device.instrument, form.device.hamiltonian
    planned = with_loop_terms(problem, planned)
    # Bounds in t may widen later.
    widest = planned.without_bounds() if instrument.is_timed else planned
    counts = np.full(form.steps, substeps) if hamiltonian.is_timed else None
    stages = stages_of(form, planned, counts, has_breaks=False)
    operators = sparse_operators(hamiltonian, widest, stages, loop.offset_free)
    whole = Discretised(planned, numerics, operators)
    given = *instrument.lower, *instrument.upper, *instrument.amplitudes
    constants = np.array([each if isinstance(each, float | int) else 0 for each in given], float)
    formulas = tuple(_formulas(problem))
    sample = _one_sample(planned, len(planned.terms) - 1 - bool(loop.tracking))
    model = DeviceModel(
        whole, sample, planned.amplitude, not form.end.is_free, frozen(constants), formulas
    )
    first_fields = load(PULSE_SOLVER).device_kind, model, planned.unit, NATURAL_WEIGHT / TURN**2
    return horizon(problem, loop, planned.terms, (*first_fields, len(form.device.names)), formulas)


def _one_sample(whole: ControlProblem, end: int) -> ControlProblem:
    """Its amplitudes cost their square, and the term with the index `end` costs far more."""
    weights = frozen(np.array([0, _HOLD_WEIGHT * (whole.steps / TURN) ** 2]))
    return whole._replace(
        constants=whole.constants._replace(tension=0),
        costs=(ControlCost("device", frozen(np.array([[0.0, 1, 1], [0, 1, 0]]))),),
        instrument=whole.instrument._replace(
            table=whole.instrument.table[:1], edge_shares=(np.inf, np.inf)
        ),
        terms=(whole.terms[end]._replace(weights=weights, only_node=1),),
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
