"""A device with an ensemble, sensitivities or loss: all of its members."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from qgen._arrays import Complexes, FrozenDict, Reals, frozen
from qgen._geometry.unitaries import spectral_width
from qgen._problem.degrees import is_multilinear
from qgen._problem.dynamics import Hamiltonian
from qgen._problem.ensembles import axes_of, combinations
from qgen._problem.model import Problem
from qgen._problem.spaces import Space
from qgen._problem.systems import System, at_parameters, derivative_of, system_of
from qgen._problem.targets import checked_conditions

from .conditions import conditions_of
from .member import Member


class Members(NamedTuple):
    """`values` has each parameter of the ensemble in each member. Without one, the nominal device
    is the only member."""

    nominal: Member
    each: tuple[Member, ...]
    values: FrozenDict
    insensitive: tuple[str, ...]

    @classmethod
    def of(cls, problem: Problem, space: Space) -> "Members":
        values = FrozenDict(combinations(axes_of(problem.ensemble or {})))
        (nominal,) = members_at(problem, space, {}, problem.insensitive)
        each = (
            tuple(members_at(problem, space, values, problem.insensitive)) if values else (nominal,)
        )
        return cls(nominal, each, values, tuple(problem.insensitive))

    @property
    def drifts(self) -> Complexes:
        return np.array([member.system.hamiltonian.drift for member in self.each])

    def disturbance(self, amplitudes: Reals, duration: float) -> float:
        """Roughly the most infidelity that the loss and the ensemble add to such a pulse."""
        system = self.nominal.system
        held = np.array(
            [each.system.hamiltonian.at(amplitudes, duration / 2) for each in self.each]
        )
        offsets = np.nan_to_num(held - system.hamiltonian.at(amplitudes, duration / 2))
        turn = spectral_width(offsets).max() * duration / 2
        return float(turn**2 + duration * (np.linalg.norm(system.collapse, 2, (1, 2)) ** 2).sum())

    def sizes(self, amplitudes: Reals, duration: float) -> list[float]:
        """For each insensitive parameter, a change that turns a state by about a radian."""
        times, sizes = duration * np.linspace(0.03, 0.97, 12), []
        for slope, collapse, _ in self.nominal.derivatives:
            rate = spectral_width(np.nan_to_num(slope.at(amplitudes, times))).mean() / 2
            rate += np.linalg.norm(collapse) * np.linalg.norm(self.nominal.system.collapse)
            sizes.append(float(1 / (duration * rate)) if rate else 1.0)
        return sizes


def members_at(
    problem: Problem, space: Space, values: Mapping[str, Reals], insensitive: Sequence[str] = ()
) -> Iterator[Member]:
    """Where the dynamics is affine in each parameter, only the corners' formulas are read."""
    fields, count = vars(problem), len(next(iter(values.values()), ()))
    with at_parameters(fields, {}):
        has_fixed_conditions = not checked_conditions(fields, space)
        is_affine = count > 2 ** (len(values) + 1) and is_multilinear(fields, values)
    if is_affine and has_fixed_conditions and not insensitive:
        ranges = {name: np.array([each.min(), each.max()]) for name, each in values.items()}
        corners = list(_read(problem, space, combinations(ranges), ()))
        constants = {
            tuple(t.coefficient.constants for t in c.system.hamiltonian.terms) for c in corners
        }
        if len(constants) == 1:
            return _between(corners, values)
    return _read(problem, space, values, insensitive)


def _between(corners: list[Member], values: Mapping[str, Reals]) -> Iterator[Member]:
    """By multilinear interpolation. The corners are in the order of `combinations`."""
    shares = [(each - each.min()) / (np.ptp(each) or 1) for each in values.values()]
    weights = [np.prod(each, axis=0) for each in product(*((1 - s, s) for s in shares))]
    known = np.array(
        [[*each.system.hamiltonian.matrices, *each.system.collapse] for each in corners]
    )
    hamiltonian, collapse, written = corners[0].system
    count = known.shape[1] - len(collapse)
    for row in np.transpose(weights):
        matrices = frozen((row @ known.reshape(len(row), -1)).reshape(known.shape[1:]))
        mixture = Hamiltonian.of(matrices[:count], hamiltonian.terms)
        yield corners[0]._replace(system=System(mixture, matrices[count:], written))


def _read(
    problem: Problem, space: Space, values: Mapping[str, Reals], insensitive: Sequence[str]
) -> Iterator[Member]:
    fields, conditions = vars(problem), conditions_of(problem, space)
    for row in zip(*values.values(), strict=True) if values else [()]:
        with at_parameters(fields, dict(zip(values, map(float, row), strict=True))):
            changed = checked_conditions(fields, space)
            member = Member(
                system_of(fields, space),
                tuple(derivative_of(fields, space, name) for name in insensitive),
                conditions_of(SimpleNamespace(**fields | changed), space)
                if changed
                else conditions,
                space.is_open and problem.sensitivity == "coherent",
            )
        yield member
