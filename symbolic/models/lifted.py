"""The smoothest path of a unitary on U(n+1): the least change of the whole Hamiltonian."""

import sympy as sp

from ..calculus.lagrangians import TENSION, V, Vector


def lagrangian(xi: Vector, xi_rate: Vector) -> sp.Expr:
    """xi = U^-1 dU/dt is the generator, and |X|^2 = s^2 tr(X^H X) / 2."""
    return abs(xi_rate) ** 2 / 2 + TENSION * abs(xi) ** 2 / 2 + V
