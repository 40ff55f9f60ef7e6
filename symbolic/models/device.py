"""The smoothest pulse of a device, whose Hamiltonian is drift + the sum of u_j operator_j."""

import sympy as sp

from ..calculus.lagrangians import TENSION, V, Vector


def lagrangian(u: Vector, u_rate: Vector) -> sp.Expr:
    """u holds the controls' amplitudes."""
    return abs(u_rate) ** 2 / 2 + TENSION * abs(u) ** 2 / 2 + V
