"""The least duration: the time scale is a static unknown, and the SQP minimises it."""

import math
from typing import NamedTuple

import numpy as np

from qgen._arrays import Reals
from qgen._errors import InputError
from qgen._geometry.unitaries import spectral_width
from qgen._transcription.control_problem import Aim, plan_problem
from qgen._transcription.transcription import Transcription

from .pulse_search import PulseSearch
from .pulses import resampled
from .walls import FIRM, Walls
from .watch import Watch

MARGIN = 8e-4  # of the duration. With the error of the least one, it stays within 0.1%.
VANISHING = 1e-7  # of the first duration that is tried
_LEAST_SCALE = 0.05
_NEARBY_SCALE = 1.15  # the greatest, about a duration that is known to do
_WIDER_SEARCHES = 6
_FIRST_TURN = 8  # radians, by which the strongest pulse turns a state in the first duration
_GROWTH = 2.5  # from one duration that is tried to the next
_SCOUTS = 10  # starts for each
_LEAST_STEPS = 8  # in place of a clock's, where that has fewer
_TIE = 1e-4  # the share within which two durations are the same
_WALL_ROUNDS = 12
_CONSISTENT = 3e-5  # the share by which a duration may differ from its nominal one
_LONGEST_STRIDE = 0.25  # of a nominal duration, in the search for a bracket


class Found(NamedTuple):
    """A pulse that meets the targets in a duration. That is infinite if there is none."""

    duration: float
    pulse: Reals
    is_minimum: bool = False


class DurationSearch:
    """Limits and obstacles that depend on t are those of a nominal duration, which the time scale
    multiplies. So are responses, bands and noise. With any of those, the least duration is one
    whose own time scale is 1."""

    def __init__(self, form: Transcription, has_clock: bool, walls: Walls, watch: Watch) -> None:
        assert form.device is not None
        self.first, self._has_clock = min(_natural_duration(form), form.duration), has_clock
        self.form, self.walls, self._watch, self.starts = form, walls, watch, 0
        device = form.device
        has_own_times = device.hamiltonian.lines or device.instrument.bands or device.system.noise
        self._is_timed = (
            bool(has_own_times or device.instrument.settle)
            or device.instrument.is_timed
            or any(each.track for each in form.obstacles if each.potential in walls.onsets)
        )

    def least(self, starts: int | None) -> Found:
        """It tries ever longer durations, from one that the device itself sets. So the upper limit
        only says where to give up."""
        count = math.ceil(math.log(self.form.duration / self.first) / math.log(_GROWTH) - 1e-9)
        ladder = [*(self.first * _GROWTH ** np.arange(count)).tolist(), self.form.duration]
        scouts = min(starts or _SCOUTS, _SCOUTS)
        for tried in dict.fromkeys((scouts, starts)):
            for nominal in ladder:
                found = self._shrink(nominal, None, tried, 1)
                if found.duration < math.inf or self._watch.has_stopped:
                    return self._improved(found, nominal, starts)
        return found

    def least_from(self, pulse: Reals, nominal: float, starts: int | None) -> Found:
        return self._improved(self._shrink(nominal, pulse, starts, math.inf), nominal, starts)

    def _improved(self, best: Found, nominal: float, starts: int | None) -> Found:
        # Starts that are far too long wind round too often, and shrink to longer local minima.
        for index in range(_WIDER_SEARCHES):
            if self._is_over(best):
                return best
            is_at_floor = best.duration < 2 * _LEAST_SCALE * nominal
            nominal, count = best.duration, starts if index == 0 or not is_at_floor else 1
            found = self._shrink(nominal, best.pulse, count, _NEARBY_SCALE)
            is_better = found.duration < (math.inf if self._is_timed else best.duration)
            if is_better or (found.is_minimum and found.duration < (1 + _TIE) * best.duration):
                best = found
            if best.duration > (1 - MARGIN) * nominal or self._is_timed:
                break
        best = self._self_consistent(best) if self._is_timed else best
        return self._cleared(best) if self.walls.onsets else best

    def _is_over(self, found: Found) -> bool:
        return self._watch.has_stopped or not VANISHING <= found.duration / self.first < math.inf

    def _grid(self, duration: float) -> Transcription:
        """With a clock, its steps are at most one sample long."""
        steps = self.form.steps
        if self._has_clock:
            steps = max(math.ceil(duration / self.form.step - 1e-9), min(_LEAST_STEPS, steps))
        return self.form.on_grid(duration, steps)

    def _shrink(
        self, nominal: float, pulse: Reals | None, starts: int | None, most: float
    ) -> Found:
        """Against firm walls it is one local solve, since only a path near them gets along."""
        whole = self._grid(nominal)
        form, pulse = (
            whole.for_targets_alone(),
            None if pulse is None else resampled(pulse, whole.steps),
        )
        if form.as_device.limits.conflict():
            return Found(math.inf, np.zeros(0))
        aim = Aim("duration", (_LEAST_SCALE, min(most, self.form.duration / nominal)))
        try:
            search = PulseSearch(form, self.walls.added_to(plan_problem(form, aim), whole, 1))
            search.solver.starts(1)
        except InputError:  # its bases and bands leave no pulse of this duration
            return Found(math.inf, np.zeros(0))
        if self.walls.depth == FIRM and pulse is not None:
            halving = search.locally(pulse, self._watch)
        else:
            halving = search.widely(search.admitted(pulse), starts, self._watch, persists=False)
        attempt, self.starts = search.finished(halving, self._watch), self.starts + halving.tried
        duration = nominal * attempt.time_scale if halving.has_met_targets else math.inf
        return Found(duration, attempt.point, attempt.status == "converged")

    def _cleared(self, best: Found) -> Found:
        """Soft walls have chosen the way round. Firm ones move until it is just clear."""
        self.walls = self.walls._replace(depth=FIRM)
        for _ in range(_WALL_ROUNDS):
            if self._is_timed:
                found = self._self_consistent(best)
            else:
                found = self._shrink(best.duration, best.pulse, 1, math.inf)
            if self._is_over(found):
                break
            # Against a firm wall the last test for a minimum can stall. One that has barely moved
            # from a known minimum still counts.
            is_minimum = found.is_minimum or (
                best.is_minimum and abs(found.duration / best.duration - 1) < MARGIN / 2
            )
            best = found._replace(is_minimum=is_minimum)
            form = self.form.on_grid(found.duration, len(best.pulse))
            gaps = self.walls.gaps(form, best.pulse)
            if self.walls.fit(form, gaps):
                return best
            self.walls = self.walls.moved(form, gaps)
        return best._replace(is_minimum=False)

    def _self_consistent(self, best: Found) -> Found:
        """The duration that is the least for its own limits and obstacles."""
        from scipy.optimize import brentq

        known, upper = {}, self.form.duration

        def excess(nominal: float) -> float:
            nonlocal best
            if nominal not in known:
                known[nominal] = found = self._shrink(nominal, best.pulse, 3, 3)
                best = found if found.duration < math.inf else best
            return min(known[nominal].duration / nominal, 3) - 1

        # The bracket grows from the best so far, since obstacles may block a far longer pulse too.
        near = far = min(best.duration, upper)
        stride, is_short = max(2 * abs(excess(far)), _CONSISTENT), excess(far) > 0
        while (excess(far) > 0) == is_short and not self._watch.has_stopped:
            if far == upper if is_short else far < VANISHING * self.first:
                break
            factor, stride = 1 + min(stride, _LONGEST_STRIDE), 3 * stride
            near, far = far, min(far * factor, upper) if is_short else far / factor
        if excess(near) * excess(far) < 0:
            brentq(excess, near, far, rtol=_CONSISTENT, xtol=1e-9 * far, disp=False)
        least = min((each for each in known if excess(each) <= _CONSISTENT), default=upper)
        return known[least]._replace(duration=least) if least in known else best


def _natural_duration(form: Transcription) -> float:
    """In which the drift and the limited controls can turn a state over a few times."""
    device = form.as_device
    bounds, hamiltonian = device.bounds, device.hamiltonian
    corners = np.where(np.isfinite(bounds), bounds, np.clip(0, *bounds))
    speed = spectral_width(np.nan_to_num(hamiltonian.at(corners, 0))).max()
    slews = np.where(np.isfinite(bounds).all(axis=0), 0, device.instrument.slews)
    speed += np.sqrt(np.nan_to_num(slews, posinf=0) @ spectral_width(hamiltonian.operators))
    return float(_FIRST_TURN / speed) if speed else math.inf
