"""The intrinsic action as a function of a path, in the problem's units."""

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._compile.loader import load
from qgen._emit.catalog import PLANNER
from qgen._geometry import geodesics
from qgen._solve.outer_nodes import eliminate_outer_nodes, inner_nodes, with_best_outer_nodes
from qgen._transcription.chain import Chain, plan_chain
from qgen._transcription.terms import sized_kernel
from qgen._transcription.transcription import Transcription


class PathAction:
    def __init__(self, form: Transcription, chain: Chain) -> None:
        self._chain, self._kernel = chain, sized_kernel("intrinsic", form).kernel
        self._planner = load(PLANNER).Planner(self._kernel, chain)

    @classmethod
    def of(cls, form: Transcription) -> "PathAction":
        return cls(form, plan_chain(form))

    def value(self, path: Complexes) -> float:
        whole = with_best_outer_nodes(path, self._chain, self._kernel)
        return float(self._planner.evaluate(whole)) * self._chain.unit

    def linearised(self, path: Complexes) -> tuple[Reals, Reals, Complexes]:
        """The gradient and the Hessian's panels, in frames at the caller's own phases."""
        chain, inner = self._chain, inner_nodes(self._chain)
        whole = with_best_outer_nodes(path, chain, self._kernel)
        _, gradient, band, rows = self._planner.linearise(whole)
        eliminate_outer_nodes(gradient, band, chain)
        tangents = rows[:, 1:] * geodesics.overlap(rows[:, 0], whole)[:, None, None]
        frames = np.stack([tangents, 1j * tangents], axis=2).reshape(*gradient.shape, -1)
        units = np.full((len(whole), 1, 1), chain.unit)
        units[list(chain.fixed)] = 1
        return (gradient * units[:, 0])[inner], (band * units)[inner], frames[inner]
