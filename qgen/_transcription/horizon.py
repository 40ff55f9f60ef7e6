"""A receding horizon, as qgen/_core/horizon.pyx reads it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, Reals, frozen
from qgen._compile.loader import load
from qgen._emit.catalog import HORIZON, PULSE_SOLVER
from qgen._formula.tracks import Track
from qgen._problem.loops import Loop
from qgen._problem.model import Problem

from .chain import Chain
from .control_problem import ControlProblem
from .discretised import Numerics, discretised
from .running_cost import highest_levels
from .terms import Term, action_unit, condition_term, sized_kernel
from .transcription import Transcription, transcribe
from .walls import loop_walls

# In the intrinsic kernel's unit, the weight with which a horizon settles in about its own length.
NATURAL_WEIGHT = 6.0
_WATCH_HORIZONS = 3


class Horizon(NamedTuple):
    """See Loop in qgen/_core/mpc/state.pxd.

    Attributes
    ----------
    kind, model : the functions of one kind of loop, and what those read
    window : the samples in which a loop that has not stalled gets nearer
    registers : the most that any track needs
    """

    kind: Any
    model: Any
    unit: float
    natural_weight: float
    controls: int
    steps: int
    step: float
    end: Complexes
    end_track: Track | None
    walls: tuple[Reals, ...]
    is_soft: Reals
    highest_levels: Reals | None
    tracks: bool
    observes: bool
    is_timed: bool
    takes_bloch: bool
    iterations: int
    window: int
    registers: int
    longest_step: float = limits.STEP_ANGLE


def free_horizon(problem: Problem, loop: Loop, chain: Chain) -> Horizon:
    form, compiled = transcribe(problem), load(HORIZON)
    terms = loop_terms(problem, chain.terms)
    if form.end.track is not None:
        nowhere = frozen(np.zeros(form.steps + 1))
        terms += (Term("tilt", chain.terms[-1].cost, compiled.tilt, nowhere, -1),) * 2
    model = sized_kernel("intrinsic", form).kernel, chain._replace(terms=terms)
    return horizon(problem, loop, terms, (compiled.free_kind, model, chain.unit, NATURAL_WEIGHT, 0))


def lifted_horizon(
    problem: Problem, loop: Loop, planned: ControlProblem, numerics: Numerics
) -> Horizon:
    form, planned = transcribe(problem), with_loop_terms(problem, planned)
    parts = load(PULSE_SOLVER).lifted_kind, discretised(form, planned, numerics)
    natural_weight = NATURAL_WEIGHT * action_unit(form) / planned.unit
    return horizon(problem, loop, planned.terms, (*parts, planned.unit, natural_weight, 0))


def with_loop_terms(problem: Problem, planned: ControlProblem) -> ControlProblem:
    """The loop moves its end and changes that weight, so the end becomes one of the terms."""
    form = transcribe(problem)
    terms = *planned.terms, condition_term(form, form.end, planned.unit)
    return planned._replace(terms=loop_terms(problem, terms), targets=())


def loop_terms(problem: Problem, terms: Sequence[Term]) -> tuple[Term, ...]:
    """From the potentials, any tracking and the end, to the order that the loop has."""
    form = transcribe(problem)
    count = len(form.costs)
    return *terms[:count], *loop_walls(form, problem.potentials), *reversed(terms[count:])


def horizon(
    problem: Problem,
    loop: Loop,
    terms: Sequence[Term],
    first_fields: tuple[Any, Any, float, float, int],
    formulas: Sequence[Track | None] = (),
) -> Horizon:
    form = transcribe(problem)
    placed = tuple(term.cost.parameters for term in terms if term.label == "clearance")
    tracks = form.end.track, *formulas, *(cost.track for _, cost in form.costs)
    highest = highest_levels(form) if loop.offset_free else np.zeros(0)
    return Horizon(
        *first_fields,
        steps=form.steps,
        step=form.step,
        end=form.end.ket,
        end_track=form.end.track,
        walls=placed,
        is_soft=_softness(problem, form),
        highest_levels=highest if highest.any() else None,
        tracks=loop.tracking > 0,
        observes=loop.offset_free,
        is_timed=form.is_timed or form.end.track is not None,
        takes_bloch=form.space.name == "bloch",
        iterations=loop.iterations,
        # A clearance leaves no doubt that waiting will not help.
        window=max(8, form.steps) if placed else max(32, _WATCH_HORIZONS * form.steps),
        registers=max(
            (len(each.inputs) + len(each.instructions) for each in tracks if each), default=0
        ),
    )


def _softness(problem: Problem, form: Transcription) -> Reals:
    hard = {k for k, each in enumerate(problem.potentials) if getattr(each, "clearance", None)}
    return frozen(np.array([owner not in hard for owner, _ in form.costs], float))
