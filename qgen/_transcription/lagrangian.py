"""A user's Lagrangian, as the kernels read it."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals, frozen
from qgen._compile.loader import load
from qgen._emit.catalog import Kernel, Legend
from qgen._formula.brakets import ACCELERATION, VELOCITY, Braket
from qgen._formula.lowering import legend_entries
from qgen._problem.plan_keys import Lagrangian
from qgen.symbolic.calculus.tree import KINKS

from .transcription import Transcription


class SparseBraket(NamedTuple):
    """See Braket in qgen/_core/interface.pxd."""

    bra: int
    ket: int
    places: Any
    values: Complexes


class OwnLagrangian(NamedTuple):
    """See Lagrangian in qgen/_core/interface.pxd."""

    kernel: Any
    parameters: Reals
    factor: float
    brakets: tuple[SparseBraket, ...]
    pairs: Any
    is_isotropic: bool
    kinked: bool


def lagrangian_kernel(lagrangian: Lagrangian) -> Kernel:
    lowered = lagrangian.reading.lowered
    return Kernel("lagrangian", lowered.tree, Legend(partial(legend_entries, lagrangian, lowered)))


def own_lagrangian(form: Transcription, time_unit: float) -> OwnLagrangian | None:
    """For time counted in `time_unit`."""
    if form.lagrangian is None:
        return None
    reading, module = form.lagrangian.reading, load(lagrangian_kernel(form.lagrangian))
    return OwnLagrangian(
        module.kernel,
        frozen(np.array(reading.lowered.constants, float)),
        time_unit**4 / form.space.scale**2,
        tuple(_sparse(braket, time_unit) for braket in reading.brakets),
        frozen(np.array(module.pairs, np.intp)),
        reading.is_isotropic,
        any(node.operation in KINKS for node in reading.lowered.tree.distinct_nodes()),
    )


def _sparse(braket: Braket, time_unit: float) -> SparseBraket:
    """The matrix takes the kernel's v and A to the problem's unit of time."""
    order = sum({VELOCITY: 1, ACCELERATION: 2}.get(side, 0) for side in braket[:2])
    places = np.ascontiguousarray(np.argwhere(braket.matrix))
    values = braket.matrix[tuple(places.T)] / time_unit**order + 0j
    return SparseBraket(braket.bra, braket.ket, frozen(places), frozen(values))
