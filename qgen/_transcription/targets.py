"""A pulse's conditions as the solver reads them. See Target in qgen/_core/ocp/problem.pxd."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Reals, frozen

from .conditions import Condition
from .end_formula import Scale
from .member import columns_of, real_state, span_of
from .misses import traced_entries
from .terms import Term, at_node
from .transcription import Transcription


class Target(NamedTuple):
    """`kind` is a name in symbolic/models/targets.py. `role` is "weighted", "exact" or "goal"."""

    kind: str
    state: Reals
    charges: Reals
    turns_kets: bool = False
    trace: Any = None
    formula: Term | None = None
    scale: Scale | None = None
    role: str = "exact"
    weight: float = 0
    node: int = 0
    member: int = 0
    block: int = 0
    has_noise: bool = False


def targets_of(
    form: Transcription,
    objective: str,
    unit: float,
    conditions: Sequence[Condition],
    members: Sequence[Mapping[int, Condition]],
    sensitivities: range,
) -> Iterator[Target]:
    """For each member's own states. A weight is shared among them."""
    has_noise = bool(form.as_device.system.noise)
    for member, own in enumerate(members):
        for condition in conditions:
            role, is_end = "exact" if condition.goal is None else "goal", condition is form.end
            weight = (condition.weight or 0) * form.space.scale**2 / (unit * len(members))
            if objective == "infidelity" and is_end:
                role, weight = ("weighted", 1) if len(members) == 1 else ("goal", 0)
            elif condition.weight is not None:  # a formula's weight is that of a potential
                role, weight = "weighted", 0 if condition.cost else weight
            wanted, is_noisy = own[condition.place], has_noise and is_end
            target = _formula(form, wanted) if wanted.cost else _state(form, wanted, is_noisy)
            yield target._replace(
                role=role, weight=weight, node=condition.node, member=member, has_noise=is_noisy
            )
        for block in sensitivities:
            target = _state(form, own[form.end.place], False)
            yield target._replace(node=form.steps, member=member, block=block)


def _formula(form: Transcription, wanted: Condition) -> Target:
    assert wanted.cost is not None
    term = Term.of("targets", wanted.cost, at_node(form, form.steps, 1))
    return Target("formula", np.zeros(0), np.zeros(0), formula=term, scale=form.end.scale)


def _state(form: Transcription, wanted: Condition, is_noisy: bool) -> Target:
    """The squared residual of a span is its infidelity, so that a share of noise simply adds."""
    is_open, columns, count = form.space.is_open, form.shape.columns, len(wanted.kets)
    charges = np.ones((1, form.space.levels))
    if wanted.z_charges is not None:
        charges = np.vstack([charges, wanted.z_charges])
    elif wanted.has_own_phases:
        charges = np.vstack([np.ones(count), np.eye(count)[1:] - 0.5])
        charges = charges if is_open else np.tile(charges, columns // count)
    phases = frozen(charges), wanted.has_own_phases
    if not is_open and (is_noisy or wanted.trace is not None):
        rows = span_of(wanted, columns)
        states = [real_state(each, False) for each in (*rows, *(1j * rows))]
        return Target("span", frozen(np.array(states)), *phases)
    kind = "ket" if not is_open else "pure" if wanted.density is None else "mixed"
    trace = None if wanted.trace is None else _compressed_trace(wanted.trace, columns)
    return Target(kind, real_state(columns_of(wanted, is_open), is_open), *phases, trace)


def _compressed_trace(trace: Any, columns: int) -> tuple[Any, Any]:
    places, sources = traced_entries(trace)
    counts = np.zeros((columns, trace.size**2), np.intp)
    counts[:, places] = trace.shape[1]
    starts = np.cumsum([0, *counts.ravel(), 0], dtype=np.intp)
    firsts = trace.size**2 * np.arange(columns)
    return frozen(starts), frozen(np.add.outer(firsts, sources[np.argsort(places)]).ravel())
