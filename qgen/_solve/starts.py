"""Where the SQP starts: flat tops where the device has resonances, and random pulses."""

from functools import cached_property
from itertools import islice, takewhile
from operator import itemgetter

import numpy as np

from qgen._arrays import Reals
from qgen._transcription.control_problem import plan_problem

from .choose import sqp_starts
from .flat_tops import flat_tops, in_turns, tunings
from .pulse_solver import PulseSolver
from .watch import Watch

_SCREENED = 12  # flat tops, for each of the default starts. Each costs one propagation.
_LEAST_SCREENED = 80
_PROGRESS = 0.9  # a flat top must leave less than this share of the idle device's infidelity
_STIRRING = 0.01  # of a random start. It moves a flat top off any symmetry.
_MARGIN = 1e-3  # from the limits
_FULL_SCALE = 0.98  # of the greatest time scale


class Starts:
    """They are a solver's unknowns, and depend on its problem alone."""

    def __init__(self, solver: PulseSolver) -> None:
        self._solver = solver
        self._screened: list[Reals] | None = None

    def usual(self, count: int, watch: Watch) -> list[Reals]:
        """Up to half are flat tops, the best of which is the first."""
        if count and self._screened is None:
            self._screened = self._helpful_flat_tops(watch)
        tops, random = (self._screened or [])[: (count + 1) // 2], self._solver.starts(count)
        stirred = map(self._stirred, tops, random, [_STIRRING] * len(tops))
        return in_turns(list(stirred), random)[:count]

    def strong(self, count: int) -> list[Reals]:
        """Half are random pulses on top of the flat tops, for gates that need other controls at
        the same time."""
        random, tops = self._solver.starts(count, strong=True), self._candidates
        chosen = np.random.default_rng(0).permutation(len(tops))[: count // 2]
        gentle = self._solver.starts(len(chosen))
        shaken = [
            self._stirred(tops[k][1], each, 0.3) for k, each in zip(chosen, gentle, strict=True)
        ]
        return in_turns(random, shaken)[:count]

    def near(self, amplitudes: Reals, sizes: list[float], time_scale: float) -> list[Reals]:
        """Each is those amplitudes, plus a random start times one of the sizes."""
        solver = self._solver
        pairs = zip(sizes, map(solver.amplitudes, solver.starts(len(sizes))), strict=True)
        return [solver.admitted(amplitudes + a * b, _MARGIN, time_scale) for a, b in pairs]

    @cached_property
    def _candidates(self) -> list[tuple[bool, Reals]]:
        """In the problem's units."""
        form, problem = self._solver.form, self._solver.problem
        most = max(_SCREENED * sqp_starts(self._solver.discretised), _LEAST_SCREENED)
        found = islice(flat_tops(problem, tunings(form, problem)), most)
        return [(is_tapered, problem.amplitude * pulse) for is_tapered, pulse in found]

    def _helpful_flat_tops(self, watch: Watch) -> list[Reals]:
        """The best first. The nominal device judges them."""
        if not self._candidates:
            return []
        judge, form = self._solver, self._solver.form
        if form.as_device.members:
            judge = PulseSolver(form.nominal(), plan_problem(form.nominal(), judge.problem.aim))

        def infidelity(pulse: Reals) -> float:
            unknowns = judge.admitted(pulse, _MARGIN, self._time_scale)
            return float(judge.compiled.values(unknowns)[1].sum())

        idle = infidelity(0 * self._candidates[0][1])
        kinds: dict[bool, list[tuple[float, Reals]]] = {True: [], False: []}
        for is_tapered, pulse in takewhile(lambda _: not watch.has_stopped, self._candidates):
            if (missed := infidelity(pulse)) < _PROGRESS * idle:
                kinds[is_tapered].append((missed, pulse))
        ranked = [sorted(each, key=itemgetter(0)) for each in kinds.values() if each]
        ranked.sort(key=lambda each: each[0][0])
        return in_turns(*([pulse for _, pulse in each] for each in ranked))

    @property
    def _time_scale(self) -> float:
        return _FULL_SCALE * min((self._solver.problem.aim.time_scales or (1, 1))[1], 1.0)

    def _stirred(self, amplitudes: Reals, random: Reals, share: float) -> Reals:
        stirred = amplitudes + share * self._solver.amplitudes(random)
        return self._solver.admitted(stirred, _MARGIN, self._time_scale)
