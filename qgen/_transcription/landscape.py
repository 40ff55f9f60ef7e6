"""A problem's potential at any states and times, from the compiled kernels."""

from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._compile.loader import load
from qgen._emit.catalog import TABULATION
from qgen._geometry import geodesics

from .costs import CostTerm
from .transcription import Transcription


def tabulate(cost: CostTerm, kets: Complexes, times: Any = 0.0) -> Reals:
    """A cost term's jets (entries, count) at kets (count, n + 1), by its observables."""
    times = np.broadcast_to(times, len(kets))
    if cost.track is None:
        inputs = [observable.expectation(kets) for observable in cost.observables]
        angles = cost.observables[0].distance(kets)
    else:
        angles = geodesics.distance(cost.track.kets(times), kets)
        inputs = [np.cos(angles) ** 2]
    rows = np.array([*inputs, np.sin(angles) ** 2, times], order="C")
    jets: Reals = load(TABULATION).tabulate(load(cost.kernel).kernel, cost.parameters, 0.0, rows)
    return jets


def heights(form: Transcription, kets: Complexes, times: Any = 0.0) -> Reals:
    """Each cost term of V at kets (count, n + 1)."""
    rows = [tabulate(cost, kets, times)[0] for _, cost in form.costs]
    return np.reshape(rows, (len(rows), len(kets)))


def potential(form: Transcription, kets: Complexes, times: Any = 0.0) -> Reals:
    """V at kets (count, n + 1)."""
    return sum((tabulate(cost, kets, times)[0] for _, cost in form.costs), np.zeros(len(kets)))


def undefined_place(form: Transcription, path: Complexes) -> str:
    """Which potential is not a finite real number, or has no derivatives, at which node."""
    for index, cost in form.costs:
        finite = np.isfinite(tabulate(cost, path, form.times))
        checks = {"is not a finite real number": finite[0], "has no derivatives": finite.all(0)}
        for fault, is_sound in checks.items():
            if not is_sound.all():
                node = int(is_sound.argmin())
                place = f"at node {node} (t = {node * form.step:g})"
                return f"{form.potential_labels[index]} {fault} {place}"
    if form.end.cost and not np.isfinite(tabulate(form.end.cost, path[-1:], form.duration)).all():
        return "the end's formula is not finite at the last node, or has no derivatives there"
    if form.lagrangian:
        return "the lagrangian is not finite on the path, or has no derivatives there"
    return "a potential is not finite at a target, or the action overflowed"
