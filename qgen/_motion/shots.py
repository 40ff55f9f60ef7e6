"""The unknowns and the conditions of multiple shooting, for each method.

Varying the action gives the conditions. The moment vanishes at a free velocity. The momentum is
zero beyond the ends, and jumps by minus the gradient of a weighted state's cost.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals, normalised
from qgen._geometry import geodesics
from qgen._geometry.unitaries import completed
from qgen._result.result import Result
from qgen._transcription import landscape
from qgen._transcription.conditions import Condition
from qgen._transcription.lifted import algebra_basis, coordinates_of
from qgen._transcription.transcription import Transcription

from .equation import Equation, IntrinsicEquation, integrator
from .lifted_equation import LiftedEquation
from .motion import Motion

# Tension makes errors grow as exp(sqrt(tension) t), so a leg ends after this many such times.
_GROWTH_IN_A_LEG = 6
_LEGS_FOR_A_FORMULA = 8  # a user's Lagrangian does not tell how fast they grow
_MOST_LEGS = 50


class Shot:
    """The unknowns are the state at the start of each leg. The guide is a path on a finer grid."""

    def __init__(self, form: Transcription, equation: Equation, guide: Result) -> None:
        self._form, self._equation = form, equation
        steps, multiple = guide.problem.steps, guide.problem.steps // form.steps
        legs = min(math.sqrt(form.tension) * form.duration / _GROWTH_IN_A_LEG, _MOST_LEGS)
        legs = max(legs, _LEGS_FOR_A_FORMULA if form.lagrangian else 0)
        nodes = {condition.node * multiple for condition in form.conditions}
        cuts = np.linspace(0, steps, math.ceil(legs) + 1).astype(int).tolist()
        nodes |= {cut for cut in cuts if min(abs(cut - node) for node in nodes) > 5}
        knots = sorted(nodes)
        self._times = [knot / steps for knot in knots]
        self._conditions = [
            [s for s in form.conditions if s.node * multiple == knot] for knot in knots
        ]
        self._kets = guide.states[knots]
        self._frames = [completed(ket[None])[:, 1:] for ket in self._kets]
        self._solved: dict[tuple[int, bytes], Any] = {}
        self._stiffness = form.lagrangian.reading.stiffness if form.lagrangian else 1
        if form.end.cost is not None:
            alone = replace(form, costs=((0, form.end.cost),), potential_labels=("targets",))
            self._end_cost = integrator(alone, 1, factor=1)
        self.unknowns: Reals = np.concatenate([
            self._first_unknowns(leg, guide, np.s_[first : min(last, first + 5)])
            for leg, (first, last) in enumerate(pairwise(knots))
        ])  # fmt: skip

    def _first_unknowns(self, leg: int, guide: Result, steps: slice) -> Reals:
        """From the first few steps of the guide along a leg."""
        raise NotImplementedError

    def _state(self, leg: int, unknowns: Reals) -> Complexes:
        raise NotImplementedError

    def _misses(self, knot: int, before: Any, after: Any) -> list[Any]:
        """From the states that arrive and that leave. An end has only one of them."""
        raise NotImplementedError

    def misses(self, unknowns: Reals) -> Reals:
        legs, misses = self._legs(unknowns), []
        for knot, time in enumerate(self._times):
            sides = [legs[k] if 0 <= k < len(legs) else None for k in (knot - 1, knot)]
            states = [leg and leg(time).view(complex).reshape(4, -1) for leg in sides]
            misses += [np.ravel(miss).view(float) for miss in self._misses(knot, *states)]
        return np.concatenate(misses)

    def motion(self, unknowns: Reals) -> Motion:
        form, equation = self._form, self._equation
        points, weights = np.polynomial.legendre.leggauss(8)
        legs, action = self._legs(unknowns), 0.0
        for leg in legs:
            halves = np.diff(leg.ts)[:, None] / 2
            times = (leg.ts[:-1, None] + halves * (1 + points)).ravel()
            lagrangian = equation.densities(times, leg(times).T)[0]
            action += form.duration * float((halves * weights).ravel() @ lagrangian)
        times = np.arange(form.steps + 1) / form.steps
        motion = equation.motion(times, self._states_at(times, legs))
        for condition in (condition for condition in form.conditions if condition.weight):
            action += (condition.weight or 0) * self._cost(
                condition, normalised(motion.states[condition.node])
            )
        return replace(motion, action=action)

    def _states_at(self, times: Reals, legs: list[Any]) -> Reals:
        return np.array([next(leg for leg in legs if time <= leg.t_max)(time) for time in times])

    def _cost(self, condition: Condition, ket: Complexes) -> float:
        if condition.cost is None:
            return (self._form.space.scale * float(geodesics.distance(ket, condition.ket))) ** 2
        return float(landscape.tabulate(condition.cost, ket[None], self._form.duration)[0, 0])

    def _legs(self, unknowns: Reals) -> list[Any]:
        """Each leg's solution. A difference quotient changes one leg, so the others are kept."""
        starts = np.array(unknowns).reshape(len(self._times) - 1, -1)
        keys = [(leg, start.tobytes()) for leg, start in enumerate(starts)]
        for leg, (key, start) in enumerate(zip(keys, starts, strict=True)):
            if key not in self._solved:
                state = self._state(leg, start).view(float).ravel()
                self._solved[key] = self._equation.flow(state, *self._times[leg : leg + 2])
        self._solved = {key: self._solved[key] for key in keys}
        return list(self._solved.values())

    def _condition_miss(self, knot: int, ket: Complexes, jump: Complexes) -> Complexes:
        """An exact waypoint or end fixes the state. Any others fix the momentum's jump."""
        conditions, duration = self._conditions[knot], self._form.duration
        if exact := [condition for condition in conditions if condition.weight is None]:
            return geodesics.logarithm(ket, exact[0].ket)
        size = self._stiffness
        for condition in conditions:
            weight = (condition.weight or 0) * duration**3
            if condition.cost is None:
                gradient = -2 * geodesics.logarithm(ket, condition.ket)
            else:
                (gradient,) = self._end_cost.gradients(np.array([ket]), np.array([duration]))
            jump, size = jump + weight * gradient, size + 2 * weight
        return np.asarray(jump / size)


class IntrinsicShot(Shot):
    """A leg's unknowns are psi, v, A and B, in the frame of the guide's ket."""

    def __init__(self, form: Transcription, guide: Result) -> None:
        super().__init__(form, IntrinsicEquation(form, on_sphere=False), guide)

    def _first_unknowns(self, leg: int, guide: Result, steps: slice) -> Reals:
        path = guide.states[steps.start : steps.stop + 1]
        places = np.arange(len(path)) / guide.problem.steps
        jet = _derivatives(places, geodesics.logarithm(path[0], path), np.arange(1, len(path))[:4])
        return np.asarray(jet @ self._frames[leg].conj()).view(float).ravel()

    def _state(self, leg: int, unknowns: Reals) -> Complexes:
        move, *tangents = unknowns.view(complex).reshape(4, -1) @ self._frames[leg].T
        ket = normalised(self._kets[leg] + move)
        return np.array([ket, *geodesics.tangent_part(ket, np.array(tangents))])

    def _misses(self, knot: int, before: Any, after: Any) -> list[Any]:
        state = before if after is None else after
        ket, (moment, momentum) = state[0], self._momenta(knot, state)
        if before is None or after is None:
            (end,), jump = self._conditions[knot], -momentum if after is None else momentum
            given = 0 if end.velocity is None else end.velocity * self._form.duration
            off = state[1] - given * geodesics.overlap(end.ket, ket)
            misses = [moment / self._stiffness if end.is_free else off]
        else:
            before = before * geodesics.phase(geodesics.overlap(before[0], ket))
            misses = [geodesics.logarithm(ket, before[0]), *(after[1:3] - before[1:3])]
            jump = momentum - self._momenta(knot, before)[1]
        misses.append(self._condition_miss(knot, ket, jump))
        return [miss @ self._frames[knot].conj() for miss in misses]

    def _momenta(self, knot: int, state: Complexes) -> Complexes:
        times = np.array(self._times[knot : knot + 1])
        momenta: Complexes = self._equation.compiled.conserved(np.array([state]), times)[1][0]
        return momenta


class LiftedShot(Shot):
    """A leg's unknowns are the ket's move from the guide's, and the coordinates of H, H' and M."""

    def __init__(self, form: Transcription, guide: Result) -> None:
        self._basis = algebra_basis(form.space.levels, 1)
        super().__init__(form, LiftedEquation(form), guide)

    def _first_unknowns(self, leg: int, guide: Result, steps: slice) -> Reals:
        hamiltonians, duration = guide.hamiltonians[steps], self._form.duration
        places = (np.arange(len(hamiltonians)) + 0.5) / guide.problem.steps
        powers = np.arange(min(4, len(hamiltonians)))
        jet = _derivatives(places, duration * hamiltonians.reshape(len(places), -1), powers)
        H, rate, bend = jet[:3].reshape(3, *hamiltonians.shape[1:])
        momentum = bend + 1j * (H @ rate - rate @ H) - self._form.tension * duration**2 * H
        return np.append(np.zeros(2 * len(H) - 2), self._coordinates(np.array([H, rate, momentum])))

    def _state(self, leg: int, unknowns: Reals) -> Complexes:
        move, coordinates = np.split(unknowns, [2 * self._form.space.levels - 2])
        ket = normalised(self._kets[leg] + self._frames[leg] @ move.view(complex))
        hamiltonians = np.tensordot(coordinates.reshape(3, -1), self._basis, 1)
        return np.concatenate([completed(ket[None])[None], hamiltonians])

    def _misses(self, knot: int, before: Any, after: Any) -> list[Any]:
        levels, frame = self._form.space.levels, self._frames[knot].conj()
        state = (before if after is None else after).reshape(4, levels, levels)
        ket, jump = state[0, :, 0], -state[3] if after is None else state[3]
        if before is None or after is None:
            (end,) = self._conditions[knot]
            (moment,) = self._equation.compiled.lifted_conserved(np.array([state]))[1]
            if after is None:  # H is held in the lab frame, so turning U turns the moment's axis
                jump = jump + 1j * (state[1] @ moment - moment @ state[1])
            off = moment if end.is_free else state[1] - end.hamiltonian * self._form.duration
            misses = [self._coordinates(off)]
        else:
            before = before.reshape(state.shape)
            gap, jump = geodesics.logarithm(ket, before[0, :, 0]), jump - before[3]
            misses = [gap @ frame, self._coordinates(state[1:3] - before[1:3])]
        # A waypoint acts on the state alone, so it cannot change the rest of the momentum.
        moving = geodesics.tangent_part(ket, -1j * jump @ ket)
        if before is not None:
            misses.append(self._coordinates(jump - geodesics.driving_hamiltonian(ket, moving)))
        return [*misses, self._condition_miss(knot, ket, moving) @ frame]

    def _states_at(self, times: Reals, legs: list[Any]) -> Reals:
        """Each leg has a unitary of its own, which is turned to carry on from the last."""
        levels = self._form.space.levels
        states = super()._states_at(times, legs).view(complex).reshape(-1, 4, levels, levels)
        reached, done = completed(self._form.start.kets), -1.0
        for leg in legs:
            first, last = (
                leg(t).view(complex).reshape(states.shape[1:])[0] for t in leg.ts[[0, -1]]
            )
            turn = first.conj().T @ reached
            states[(done < times) & (times <= leg.t_max), 0] @= turn
            reached, done = last @ turn, leg.t_max
        return states.reshape(len(times), -1).view(float)

    def _coordinates(self, matrices: Complexes) -> Reals:
        return coordinates_of(matrices, self._basis, 1)


def _derivatives(places: Reals, rows: Complexes, powers: Any) -> Complexes:
    """The value and three derivatives at 0, of the fit by a polynomial with those powers."""
    unit, fit = places.max(), np.zeros((5, rows.shape[1]), dtype=complex)
    fit[powers] = np.linalg.lstsq((places[:, None] / unit) ** powers, rows)[0]
    derivatives: Complexes = fit[:4] * (np.array([1, 1, 2, 6]) / unit ** np.arange(4))[:, None]
    return derivatives
