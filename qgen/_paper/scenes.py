"""The problems behind the checks and the figures."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qgen._geometry.bloch import SPIN
from qgen._motion.integration import integrate
from qgen._motion.marching import march
from qgen._motion.motion import Motion
from qgen._problem.loops import Kick, Loop
from qgen._problem.model import Problem
from qgen._problem.potentials import Axial
from qgen._problem.targets import Boundary

CAP = Axial([0, 0, 1], strength=30, radius=0.35, sharpness=6)
TARGET = [-0.48, 0.64, 0.6]


def cap(**changes: Any) -> Problem:
    """The paper's example. It gives no start velocity or end azimuth, so those are chosen here."""
    ends = {"start": Boundary([0, 0, -1], [2, 0, 0]), "end": Boundary(TARGET, "free")}
    return Problem(**{"space": "bloch", "duration": 1, "potentials": [CAP], **ends, **changes})


def blocked_cap() -> Problem:
    """The example with its end behind the cap, so that without V the path would cross it. The
    paper's strength is too little to turn that path aside."""
    return cap(end=Boundary([-0.76, 0.25, 0.6], "free"), potentials=[replace(CAP, strength=100)])


class Orbit(NamedTuple):
    """A motion that stays bounded: precession at rate 1 about the z axis, with a wobble.

    Most cubics speed up without end. A steady precession at height z needs V'(z) = z (2z^2 - 1),
    and is stable only just below the equator, where this broad potential is concave. If lifted, it
    needs omega = e_z + c n with c^2 z = V'(z), and is stable for small c.
    """

    problem: Problem
    initial: dict[str, Any]

    @classmethod
    def of(cls, method: str) -> "Orbit":
        height = -0.0344 if method == "intrinsic" else 0.5
        width = np.sqrt(1 - height**2)
        point, east = np.array([width, 0, height]), np.array([0, 1.0, 0])
        potential = Axial([0, 0, 1], strength=0.1, radius=1.8, sharpness=2)
        problem = cap(
            duration=5, start=Boundary(point, width * east), potentials=[potential], method=method
        )
        if method == "intrinsic":
            acceleration = (width * height + 0.01) * np.cross(point, east)
            return cls(problem, {"acceleration": acceleration, "jerk": -width * height**2 * east})
        spin = 0.0970
        omega, rate = np.array([0, 0, 1]) + spin * point, spin * width * east
        vectors = {
            "hamiltonian": omega,
            "rate": 1.05 * rate,
            "momentum": np.cross([0, 0, 1], rate) - np.cross(omega, rate),
        }
        return cls(problem, {name: np.tensordot(v, SPIN, 1) / 2 for name, v in vectors.items()})


def long_runs(steps: int = 100_000) -> dict[str, Motion]:
    """Both integrators, and Runge-Kutta schemes on the intrinsic one's orbit, all with h = 0.05."""
    orbits = {method: Orbit.of(method) for method in ("intrinsic", "lifted")}
    runs = {
        name: march(orbit.problem, steps=steps, **orbit.initial) for name, orbit in orbits.items()
    }
    problem, initial = orbits["intrinsic"]
    for scheme in ("rk2", "rk4"):
        for project in (False, True):
            name = scheme.upper() + ", projected" * project
            runs[name] = integrate(problem, steps=steps, scheme=scheme, project=project, **initial)
    return runs


def horizon(velocity: str | None = "free", **settings: Any) -> Problem:
    """The paper's controller on its example."""
    end = Boundary(TARGET, velocity, weight=25)
    return cap(duration=0.5, steps=10, end=end, mpc=Loop(**settings))


def kicked_horizon() -> Problem:
    return horizon(kicks=[Kick(0.6, operator="-0.3 * Z")], open_loop=True)
