"""The paper's formulas as it prints them, right or wrong. No derivation or kernel reads this."""

from typing import Any

import numpy as np
import sympy as sp

from qgen.symbolic.calculus.brakets import Ket, ket

n, v, a, j, s, gradient = map(ket, ("n", "v", "a", "j", "s", "force"))
v_v, v_a, a_a = sp.symbols("v_v v_a a_a", real=True)

# On the sphere. Where the paper applies P(n), the check does.
COVARIANT_ACCELERATION = a + n * v_v
PRODUCTS_WITH_N = {"v": 0, "a": -v_v}
RATE_OF_N_DOT_A = v_a
SECOND_COVARIANT_RATE = j + n * (2 * v_a) + v * v_v
THIRD_COVARIANT_RATE = s + a * (2 * v_v) + v * (4 * v_a) + n * a_a
CURVATURE_TERM = (a + n * v_v) * v_v - v * v_a
EXPLICIT_EQUATION = s + a * (2 * v_v) + v * (4 * v_a) + n * a_a + gradient
TANGENT_VECTORS = ("v", "a", "j")


def curvature(dot: Any, x: Ket, y: Ket, z: Ket) -> Ket:
    curved: Ket = x * dot(y, z) - y * dot(x, z)
    return curved


def axial_momentum(acceleration: Any, its_rate: Any, field: Any, fields_rate: Any) -> Any:
    return its_rate.dot(field) - acceleration.dot(fields_rate)


def axial_momentum_in_the_proof(
    acceleration: Any, its_rate: Any, field: Any, fields_rate: Any
) -> Any:
    """With dL/dn' = 0 and dL/dn'' the covariant acceleration."""
    return -its_rate.dot(field) - acceleration.dot(fields_rate)


def covariant_equation(third_rate: Any, curvature_term: Any, gradient: Any) -> Any:
    return third_rate + curvature_term + gradient


# Potentials.
def potential(theta: Any, tau: Any, radius: Any, sharpness: Any) -> Any:
    return tau / (1 + (theta / radius) ** (2 * sharpness))


def potential_slope(theta: Any, tau: Any, radius: Any, sharpness: Any) -> Any:
    power = 2 * sharpness
    return (
        -tau * power / radius**power * theta ** (power - 1) / (1 + (theta / radius) ** power) ** 2
    )


def angle_gradient(point: Any, center: Any) -> Any:
    return -center / sp.sqrt(1 - point.dot(center) ** 2)


def bump(theta: Any, tau: Any, radius: Any, sharpness: Any) -> Any:
    return np.exp(tau) * np.exp(-1 / (1 - (theta / radius) ** (2 * sharpness)))


def population(theta: Any) -> Any:
    return sp.cos(theta / 2) ** 2


CAP_RADIUS = 0.35
CAP_POPULATION = 0.82


# On the group.
def balance(xi: Any, mu: Any, mu_rate: Any) -> Any:
    """Without the force. The paper's mu is xi'."""
    return mu_rate + xi * mu - mu * xi


def schrodinger(hamiltonian: Any, rate: Any, second_rate: Any) -> Any:
    return second_rate + sp.I * (hamiltonian * rate - rate * hamiltonian)


def generator(hamiltonian: Any) -> Any:
    return sp.I * hamiltonian


def acceleration_from_generators(earlier: Any, now: Any, later: Any, step: Any) -> Any:
    return (later - 2 * now + earlier) / step**2


def equation_range(last: int) -> range:
    return range(1, last)


FLOW_NODES = 2


def kinetic_term(squared_acceleration: Any, step: Any) -> Any:
    return squared_acceleration / (2 * step)


def lifted_squared_acceleration(omega_rate: Any) -> Any:
    return np.dot(omega_rate, omega_rate)


def logarithm(here: Any, there: Any) -> Any:
    theta = np.arccos(abs(np.vdot(here, there)))
    return theta / np.sin(theta) * (there - np.vdot(here, there) * here)


def acceleration_from_logarithms(to_next: Any, to_previous: Any, step: Any) -> Any:
    return (to_next - to_previous) / step**2


def algebra_product(x: Any, y: Any) -> Any:
    return -sp.re((x.H * y).trace())


def qubit_algebra_product(x: Any, y: Any) -> Any:
    return -2 * (x * y).trace()


def discrete_balance(turns: Any, mus: Any, force: Any, step: float) -> Any:
    """Left side less right side, from W_{k-1}, W_k and mu_{k-1}, mu_k, mu_{k+1}."""
    earlier, now = (w @ mu @ np.linalg.inv(w) for w, mu in zip(turns, mus[:2], strict=True))
    return now - earlier - (mus[2] - mus[1] - step * force)


def discrete_momentum(earlier_turn: Any, mu: Any) -> Any:
    return earlier_turn @ mu @ np.linalg.inv(earlier_turn)


def qubit_momentum(omega_rate: Any) -> Any:
    return omega_rate[..., 2]


def small_step_limit(omega: Any, rate: Any, second_rate: Any, step: Any) -> Any:
    """Without the force."""
    return step * second_rate + omega.cross(rate)


# Predictive control.
def horizon_terms(steps: int) -> range:
    return range(2, steps - 1)


def decrease_bound(value: Any, stage_cost: Any) -> Any:
    return value - stage_cost
