"""Potentials, and the avoidance that they bring."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from qgen._arrays import normalised
from qgen._geometry.bloch import SPIN, bloch_vectors, kets_of
from qgen._problem.model import Problem
from qgen._problem.potentials import Bump, Cover, Point
from qgen._problem.regions import Region
from qgen._solve.plan import solve
from qgen._transcription import landscape
from qgen._transcription.transcription import transcribe
from qgen.symbolic.equations import display
from qgen.symbolic.models.potentials import FIDELITY, PROFILES, RADIUS, SHARPNESS, STRENGTH
from qgen.symbolic.models.regions import AXES

from . import printed, scenes
from .claims import Claims, Finding

claim = Claims()
THETA, PHI = sp.symbols("theta phi", positive=True)
SHAPE = (STRENGTH, RADIUS, SHARPNESS)
POINT = sp.Matrix([sp.sin(THETA) * sp.cos(PHI), sp.sin(THETA) * sp.sin(PHI), sp.cos(THETA)])


def _with(potential: Any) -> Problem:
    ends = {"start": [0.6, -0.8, 0], "end": [0.6, 0.8, 0]}
    return Problem(space="bloch", duration=1, potentials=[potential], **ends)  # type: ignore[arg-type]


def _heights(potential: Any, kets: Any) -> Any:
    """From the compiled kernel."""
    return landscape.potential(transcribe(_with(potential)), kets)


def _points(seed: int, count: int) -> Any:
    return normalised(np.random.default_rng(seed).normal(size=(count, 3)))


@claim(
    "the Bloch sphere", "the ket at (theta, phi), and <sigma_z> = 2 |<0|psi>|^2 - 1", checks="paper"
)
def _() -> Finding:
    ket = sp.Matrix([sp.cos(THETA / 2), sp.exp(sp.I * PHI) * sp.sin(THETA / 2)])
    spin = [(ket.H * sp.Matrix(matrix).applyfunc(sp.nsimplify) * ket)[0] for matrix in SPIN]
    misses = [*(sp.Matrix(spin) - POINT), POINT[2] - 2 * printed.population(THETA) + 1]
    return Finding(sp.Matrix([miss.rewrite(sp.exp) for miss in misses]))


@claim("eq:gradproj", "the gradient is the projection of any extension's")
def _() -> Finding:
    extension = AXES[0] * AXES[1] ** 2 + AXES[2] ** 3
    on_sphere = dict(zip(AXES, POINT, strict=True))
    gradient = display.sphere_gradient(extension, AXES).subs(on_sphere)
    misses = [gradient.dot(POINT.diff(x)) - extension.subs(on_sphere).diff(x) for x in (THETA, PHI)]
    return Finding(sp.Matrix([*misses, gradient.dot(POINT)]))


@claim("eq:potential", "the potential, tau at the centre and tau/2 at the radius")
def _() -> Finding:
    derived = PROFILES["point"].closed_form(THETA)
    values = [derived.subs(THETA, 0) - STRENGTH, derived.subs(THETA, RADIUS) - STRENGTH / 2]
    return Finding(sp.Matrix([printed.potential(THETA, *SHAPE) - derived, *values]))


@claim("eq:gradtheta", "the gradient of the distance", checks="paper")
def _() -> Finding:
    point, center = sp.Matrix(AXES), sp.Matrix(sp.symbols("c1:4", real=True))
    derived = sp.Matrix([sp.acos(point.dot(center))]).jacobian(point).T
    return Finding(printed.angle_gradient(point, center) - derived)


@claim("eq:dVdtheta", "the potential's slope")
def _() -> Finding:
    derived = PROFILES["point"].closed_form(THETA).diff(THETA)
    return Finding(printed.potential_slope(THETA, *SHAPE) - derived)


@claim("eq:intrgradV", "the derived and the compiled slope agree with the chain rule")
def _() -> Finding:
    problem, misses = _with(Point([0, 0, 1], strength=3, radius=0.7, sharpness=2)), []
    ((_, cost),) = transcribe(problem).costs
    for theta in (0.1, 0.6, 2.5):
        fidelity = np.cos(theta / 2) ** 2
        inputs = {"fidelity": fidelity, "complement": 1 - fidelity, "smoothing": 0}
        inputs |= dict(zip(map(str, SHAPE), cost.parameters, strict=True))
        derived = PROFILES["point"].jet().run(**inputs)["jet[1]"]
        compiled = landscape.tabulate(cost, kets_of(np.array([[np.sin(theta), 0, np.cos(theta)]])))
        slope = printed.potential_slope(theta, 3, 0.7, 2)
        misses += [
            by_fidelity * np.sin(theta) / 2 + slope for by_fidelity in (derived, compiled[1, 0])
        ]
    return Finding(misses)


@claim("after prop:avoidance", "the bump potential")
def _() -> Finding:
    points = _points(0, 200)
    theta = np.arccos(points[:, 2])
    compiled = _heights(Bump([0, 0, 1], strength=2, radius=1.2), kets_of(points))
    compiled[theta < 1.2] -= printed.bump(theta[theta < 1.2], 2, 1.2, 2)
    return Finding(compiled)


@claim("eq:sum_potential", "the potential of a cover")
def _() -> Finding:
    points, centers = _points(0, 200), _points(1, 5)
    compiled = _heights(Cover(centers, strength=2, radius=0.4), kets_of(points))
    return Finding(
        compiled - printed.potential(np.arccos(points @ centers.T), 2, 0.4, 2).sum(axis=1)
    )


def _avoidance(obstacle: Callable[..., Any], members: Any, wanted: float) -> list[float]:
    """By how much a weak barrier lets the minimiser stay out, and a strong one lets it in.

    No `clearance` is asked for, and the distance is measured here, to points of the set.
    """
    shapes = {"strength": 1, "sharpness": 2}, {"strength": 3000, "sharpness": 12}
    paths = (solve(_with(obstacle(**shape))).bloch_vectors for shape in shapes)
    weak, strong = (np.arccos((path @ normalised(members).T).max()) for path in paths)
    return [max(0, weak - wanted), max(0, wanted - strong)]


@claim("prop:avoidance", "enough strength and sharpness keep the minimiser r away")
def _() -> Finding:
    center = np.array([1, 0, 0.05])
    return Finding(_avoidance(partial(Point, center, radius=0.4), center[None], 0.38))


@claim("prop:avoidance_general", "the same for a region, by its distance and by a cover")
def _() -> Finding:
    arc = np.linspace([1, 0, -0.2], [1, 0, 0.5], 200)
    regions = (partial(Region, arcs=[arc[[0, -1]]], radius=0.2, spacing=s) for s in (None, 0.1))
    return Finding([_avoidance(region, arc, 0.18) for region in regions])


@claim("sec:LG-symmbreak", "V_ext is invariant when state and obstacle turn together")
def _() -> Finding:
    points, corners = _points(0, 200), normalised(_points(1, 3) + np.array([0, 0, 2]))
    turn = np.linalg.qr(np.random.default_rng(2).normal(size=(2, 2, 2)) @ [1, 1j])[0]

    def heights(move: Any) -> Any:
        moved = bloch_vectors(kets_of(corners) @ move.T)
        shape: dict[str, Any] = {"strength": 1, "radius": 0.5}
        obstacles = (Cover(moved, **shape), Region(polygons=[moved], **shape))
        return np.array([_heights(o, kets_of(points) @ move.T) for o in obstacles])

    return Finding(heights(turn) - heights(np.eye(2)))


@claim("lem:axial_invariance", "a function of n_z is invariant under turns about z")
def _() -> Finding:
    derived = PROFILES["axial"].closed_form(THETA).subs(FIDELITY, (1 + AXES[2]) / 2)
    torque = display.sphere_gradient(derived, AXES).dot(sp.Matrix([0, 0, 1]).cross(sp.Matrix(AXES)))
    return Finding(torque)


def _rim_of_the_cap() -> float:
    from scipy.optimize import brentq

    def excess(theta: float) -> float:
        point = np.array([[np.sin(theta), 0, np.cos(theta)]])
        return float(_heights(scenes.CAP, kets_of(point))[0]) - scenes.CAP.strength / 2

    return float(brentq(excess, 0, 3, xtol=1e-13))


@claim(
    "the qubit example",
    "D = 0.35 is a geodesic radius",
    "D bounds 1 - n_z, so the cap's radius is arccos(0.65) = 0.863",
)
def _() -> Finding:
    rim = _rim_of_the_cap()
    return Finding(printed.CAP_RADIUS - rim, np.arccos(0.65) - rim)


@claim("the qubit example", "the cap begins at a population of about 0.82")
def _() -> Finding:
    return Finding(printed.CAP_POPULATION - np.cos(_rim_of_the_cap() / 2) ** 2, tolerance=0.01)
