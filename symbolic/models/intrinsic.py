"""The smoothest path of a state: a Riemannian cubic on CP^n, in tension and in a potential."""

import sympy as sp

from ..calculus.lagrangians import TENSION, V, Vector


def lagrangian(v: Vector, A: Vector) -> sp.Expr:
    """v is the state's velocity, and A = Dv/dt its covariant acceleration."""
    return abs(A) ** 2 / 2 + TENSION * abs(v) ** 2 / 2 + V
