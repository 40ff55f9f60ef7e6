"""A device's Hamiltonian and limits, and how large an amplitude it takes to matter."""

from typing import NamedTuple

import numpy as np

from qgen._arrays import Reals, frozen
from qgen._geometry.unitaries import spectral_width
from qgen._problem.capacity import Shape
from qgen._problem.device_checks import edge_shares
from qgen._problem.devices import control_names
from qgen._problem.dynamics import Hamiltonian
from qgen._problem.model import Problem
from qgen._problem.pulse_limits import Instrument, PulseLimits
from qgen._problem.spaces import Space
from qgen._problem.systems import System, system_of

from .lifted import algebra_basis
from .members import Members

TURN = 4  # radians, by which a control of natural size turns a state in the duration
_PROBES = 12


class Device(NamedTuple):
    """`limits` are the instrument's on the grid. `guesses` has a pulse or None for each control.

    It has `members` if it is more than one closed system. Its `system` is the nominal one.
    """

    system: System
    instrument: Instrument
    limits: PulseLimits
    shape: Shape
    guesses: tuple[Reals | None, ...] = ()
    names: tuple[str, ...] = ()
    members: Members | None = None

    @classmethod
    def of(cls, problem: Problem, space: Space) -> "Device":
        names, duration, steps = control_names(problem.controls), problem.duration, problem.steps
        system, instrument = system_of(vars(problem), space), Instrument.of(vars(problem))
        shape = Shape.of_device(vars(problem), space, not system.hamiltonian.terms)
        return cls(
            system,
            instrument,
            instrument.over(duration / steps, steps, edge_shares(vars(problem))),
            shape,
            tuple(control.guess for control in problem.controls),
            names,
            Members.of(problem, space) if shape.has_members else None,
        )

    @classmethod
    def lifted(cls, space: Space, steps: int) -> "Device":
        operators = algebra_basis(space.levels, space.scale)
        infinite = frozen(np.full(len(operators), np.inf))
        bounds = frozen(np.tile([[-infinite], [infinite]], (1, steps, 1)))
        return cls(
            System(Hamiltonian(0 * operators[0], operators), operators[:0]),
            Instrument(tuple(-infinite), tuple(infinite), infinite),
            PulseLimits(bounds, infinite, (np.inf, np.inf), (), frozen(np.zeros((steps, 0)))),
            Shape.of_lifted(space.levels),
        )

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self.system.hamiltonian

    def without_lines(self) -> "Device":
        """As if it felt what is played."""
        hamiltonian = self.hamiltonian._replace(lines=(), felt=None)
        return self._replace(system=self.system._replace(hamiltonian=hamiltonian))

    @property
    def is_timed(self) -> bool:
        """Whether anything changes within a step."""
        is_timed = (term.coefficient.is_timed for term in self.system.varying_terms)
        return bool(self.hamiltonian.lines) or any(is_timed)

    def breaks(self, first: float, last: float) -> Reals:
        found = [term.coefficient.breaks(first, last) for term in self.system.varying_terms]
        return np.unique(np.concatenate([np.zeros(0), *found]))

    @property
    def bounds(self) -> Reals:
        """(2, m), which hold at every time."""
        lower, upper = self.limits.hull()
        return np.array([lower.min(axis=0), upper.max(axis=0)])

    def parameter_sizes(self, duration: float) -> list[float]:
        """Of those that it is insensitive to."""
        if not self.members or not self.members.insensitive:
            return []
        return self.members.sizes(self.natural_amplitudes(duration), duration)

    def natural_amplitudes(self, duration: float) -> Reals:
        """The `natural_sizes`, within the bounds."""
        return np.asarray(np.clip(self.natural_sizes(duration), *self.bounds))

    def natural_sizes(self, duration: float) -> Reals:
        """The change of each control that makes a `TURN`, or half of the most that it can.

        One control may switch another on, as an amplitude does its phase. So each is probed with
        the others at rest, then at their sizes, and if it has still done nothing, at 1.
        """
        radii = spectral_width(self.hamiltonian.matrices) / 2
        times = duration * np.random.default_rng(0).random((_PROBES, 1))
        changes, bounds = np.geomspace(1e-40, 1e40, 481), self.bounds
        rest, sizes = np.clip(0, *bounds), np.zeros(len(self.names))
        inward = np.where(bounds[1] - rest >= rest - bounds[0], 1, -1)
        for fallback in (0, 0, 1):
            for j in np.flatnonzero(sizes == 0):
                probes = np.tile(
                    rest + inward * np.where(sizes, sizes, fallback), (len(changes), 1)
                )
                probes[:, j] = rest[j] + inward[j] * changes
                values = self.hamiltonian.coefficients(np.clip(probes, *bounds), times)
                with np.errstate(all="ignore"):
                    turns = duration * (np.abs(values - values[:, :1]) @ radii).mean(axis=0)
                turns = np.nan_to_num(turns, posinf=0)
                sizes[j] = changes[np.argmax(turns >= min(TURN, turns.max() / 2))] * turns.any()
        return np.where(sizes, sizes, 1)
