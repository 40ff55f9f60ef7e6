"""Clearances as constraints on a pulse: a stiff penalty at the nodes, moved until a replay agrees.

Raising an obstacle's own potential would not do for the shortest pulse, which has no time to spare.
"""

from typing import NamedTuple

import numpy as np

from qgen._arrays import Reals
from qgen._result.approach import pulse_approaches
from qgen._transcription.control_problem import ControlProblem
from qgen._transcription.transcription import Transcription
from qgen._transcription.walls import clearances, plan_walls

# Radians. With a force of one objective for each radian, a node sinks so deep into a wall.
SOFT, FIRM = 1e-2, 3e-4
_OVERSHOOT = 1e-5  # radians beyond a clearance, at which a wall is aimed
_CLOSE = 5e-5  # within this of it, a path that leans on a wall wastes no time


class Walls(NamedTuple):
    """`onsets` are the distances from each potential's obstacles at which its wall begins. Without
    any clearance there are none, and they change nothing."""

    onsets: dict[int, float]
    depth: float = SOFT

    @classmethod
    def of(cls, form: Transcription) -> "Walls":
        return cls(clearances(form, form.potentials))

    def added_to(
        self, problem: ControlProblem, form: Transcription, scale: float
    ) -> ControlProblem:
        """The scale is that of the problem's objective."""
        walls = plan_walls(form, self.onsets, scale / self.depth**2)
        return problem._replace(terms=(*problem.terms, *walls))

    def gaps(self, form: Transcription, pulse: Reals) -> dict[int, float]:
        """By how much a replay stays outside each clearance, between the nodes too."""
        wanted = clearances(form, form.potentials)
        gaps = dict.fromkeys(self.onsets, np.inf)
        for each in pulse_approaches(form, pulse) if gaps else ():
            if each.potential in gaps:
                gap = each.distance / form.space.scale - wanted[each.potential]
                gaps[each.potential] = min(gaps[each.potential], gap)
        return gaps

    def fit(self, form: Transcription, gaps: dict[int, float]) -> bool:
        """Whether each clearance is kept, and no wall holds the path needlessly far away."""
        wanted = clearances(form, form.potentials)
        return all(
            gap >= 0 and not _CLOSE < gap < self.onsets[index] - wanted[index]
            for index, gap in gaps.items()
        )

    def moved(self, form: Transcription, gaps: dict[int, float]) -> "Walls":
        """By what the path lacks or has to spare, but to no less than the clearance itself."""
        wanted = clearances(form, form.potentials)
        onsets = {
            index: min(max(onset - gaps[index] + _OVERSHOOT, wanted[index]), np.pi / 2)
            for index, onset in self.onsets.items()
        }
        return self._replace(onsets=onsets)
