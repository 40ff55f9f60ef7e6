"""A device with an ensemble, sensitivities or loss: all of its members."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from qgen._arrays import Complexes, FrozenDict, Reals, frozen
from qgen._geometry.unitaries import spectral_width
from qgen._problem.degrees import is_multilinear
from qgen._problem.dressing import check_naming
from qgen._problem.ensembles import axes_of, combinations
from qgen._problem.model import Problem
from qgen._problem.spaces import Space
from qgen._problem.systems import at_parameters, derivative_of, system_of
from qgen._problem.transfers import checked_conditions, used_levels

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
        """Roughly the most infidelity that loss, noise and the ensemble add to such a pulse."""
        system = self.nominal.system
        held = np.array(
            [each.system.hamiltonian.at(amplitudes, duration / 2) for each in self.each]
        )
        offsets = np.nan_to_num(held - system.hamiltonian.at(amplitudes, duration / 2))
        turn = spectral_width(offsets).max() * duration / 2
        collapse = system.collapse_at(amplitudes, duration / 2)
        lost = duration * (np.linalg.norm(collapse, 2, (1, 2)) ** 2).sum()
        for operator, spectrum in system.noise:
            width = spectral_width(np.nan_to_num(operator.at(amplitudes, duration / 2)))
            lost += spectrum.quadrature(duration)[1].sum() * (width * duration / 2) ** 2
        return float(turn**2 + lost)

    def sizes(self, amplitudes: Reals, duration: float) -> list[float]:
        """For each insensitive parameter, a change that turns a state by about a radian."""
        times, sizes = duration * np.linspace(0.03, 0.97, 12), []
        for slope in self.nominal.derivatives:
            rate = spectral_width(np.nan_to_num(slope.hamiltonian.at(amplitudes, times))).mean() / 2
            losses = (
                each.collapse_at(amplitudes, duration / 2) for each in (slope, self.nominal.system)
            )
            rate += np.prod([np.linalg.norm(each) for each in losses])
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
    has_lines = any(control.response is not None for control in problem.controls)
    is_simple = not (insensitive or has_lines or problem.noise or problem.basis == "dressed")
    if is_affine and has_fixed_conditions and is_simple:
        ranges = {name: np.array([each.min(), each.max()]) for name, each in values.items()}
        corners = list(_read(problem, space, combinations(ranges), ()))
        constants = {
            tuple(t.coefficient.constants for t in c.system.hamiltonian.terms) for c in corners
        }
        if len(constants) == 1 and not corners[0].system.jumps:
            return _between(corners, values)
    return _read(problem, space, values, insensitive)


def _between(corners: list[Member], values: Mapping[str, Reals]) -> Iterator[Member]:
    """By multilinear interpolation. The corners are in the order of `combinations`."""
    shares = [(each - each.min()) / (np.ptp(each) or 1) for each in values.values()]
    weights = [np.prod(each, axis=0) for each in product(*((1 - s, s) for s in shares))]
    known = np.array(
        [[*each.system.hamiltonian.matrices, *each.system.collapse] for each in corners]
    )
    system = corners[0].system
    count = known.shape[1] - len(system.collapse)
    for row in np.transpose(weights):
        matrices = frozen((row @ known.reshape(len(row), -1)).reshape(known.shape[1:]))
        mixture = system.hamiltonian.with_matrices(matrices[:count])
        yield corners[0]._replace(
            system=system._replace(hamiltonian=mixture, collapse=matrices[count:])
        )


def _read(
    problem: Problem, space: Space, values: Mapping[str, Reals], insensitive: Sequence[str]
) -> Iterator[Member]:
    fields, conditions = vars(problem), None
    for row in zip(*values.values(), strict=True) if values else [()]:
        with at_parameters(fields, dict(zip(values, map(float, row), strict=True))):
            changed, system = checked_conditions(fields, space), system_of(fields, space)
            if system.basis is not None:
                check_naming(system.basis, used_levels(fields | changed, space), space)
            if conditions is None or changed or system.basis is not None:
                conditions = conditions_of(SimpleNamespace(**fields | changed), space, system)
            member = Member(
                system,
                tuple(derivative_of(fields, space, name, system) for name in insensitive),
                conditions,
                space.is_open and problem.sensitivity == "coherent",
            )
        yield member
