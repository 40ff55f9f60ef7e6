"""Predictive control."""

from collections.abc import Iterable

import numpy as np
import sympy as sp

from qgen._control.simulation import simulate
from qgen._transcription.terms import horizon_quadrature, node_shares
from qgen._transcription.transcription import transcribe

from . import printed, scenes
from .claims import Claims, Finding

claim = Claims()


@claim(
    "eq:quantum_mpc_problem",
    "the sum over j = 2 ... N_p-2",
    "It ties neither the first node nor the last to the rest. It must run over j = 0 ... N_p-1",
)
def _() -> Finding:
    def loose_nodes(terms: Iterable[int], steps: int = 10) -> sp.Integer:
        return sp.Integer(
            len({*range(steps + 1)} - {j + side for j in terms for side in (-1, 0, 1)})
        )

    rule = horizon_quadrature(transcribe(scenes.horizon()))
    counted = np.flatnonzero(node_shares(rule) * rule[:, 2]).tolist()
    return Finding(loose_nodes(printed.horizon_terms(10)), loose_nodes(counted))


@claim(
    "thm:quantum_mpc_stability",
    "J(k+1) <= J(k) - l(k)",
    "The appended step has a cost. With the end at rest, J(k+1) <= J(k) - l(k) + h W(last node)",
)
def _() -> Finding:
    free, resting = simulate(scenes.horizon()), simulate(scenes.horizon(velocity=None))
    excess = free.values[1:] - printed.decrease_bound(free.values, free.stage_costs)[:-1]
    return Finding(np.maximum(excess, 0), np.minimum(resting.slacks[1:], 0))
