"""One step's propagator, and its first two derivatives by the controls.

The step's generator A is linear in the controls. Its exponential is a chain of stages that each
turn a matrix Z into the next: Horner's rule for the Taylor series, then squarings. Its Cayley
transform is a single stage. A weight W pairs with a stage's result as Re tr(W result).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp

from ..calculus.routine import Assign, Function, Routine, operands, scalars
from ..calculus.words import cofactor, matrices, vary, vary_inverse, words

A, Z, W, RESULT = matrices("A Z W result")
DA, DZ = matrices("dA dZ")
_OTHER_DA, _OTHER_DZ = matrices("other_dA other_dZ")
FACTOR = sp.Symbol("factor", real=True)


@dataclass(frozen=True)
class Stage:
    """A polynomial in A and Z. Z may stand for the inverse of a polynomial in A."""

    value: sp.Expr
    inverses: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)

    def _variations(self, of_a: sp.Symbol, of_z: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
        inverses = {
            symbol: vary_inverse(symbol, vary(inverted, {A: of_a}))
            for symbol, inverted in self.inverses.items()
        }
        return {A: of_a, Z: of_z, **inverses}

    @property
    def tangent(self) -> sp.Expr:
        """The result's derivative, from those of A and Z."""
        return vary(self.value, self._variations(DA, DZ))

    @property
    def adjoint(self) -> sp.Expr:
        """The weight of Z, from that of the result."""
        return cofactor(W * self.tangent, DZ)

    @property
    def curvature(self) -> sp.Expr:
        """C such that the stage adds Re tr(C_i D_j) + Re tr(C_j D_i) to the Hessian.

        D is dZ, or dA where Z is an inverse. The second variation is symmetric, so the words in
        which the first direction comes first are half of it.
        """
        other = _OTHER_DA if self.inverses else _OTHER_DZ
        second = vary(self.tangent, self._variations(_OTHER_DA, _OTHER_DZ))
        half = sp.Add(*(
            scalar * sp.Mul(*factors)
            for scalar, factors in words(second)
            if next(f for f in factors if f in (DA, DZ, _OTHER_DA, _OTHER_DZ)) in (DA, DZ)
        ))  # fmt: skip
        assert all(other in factors for _, factors in words(half))
        return cofactor(W * half, other)

    def functions(self, name: str) -> list[Function]:
        rules = {"value": self.value, "tangent": self.tangent, "curvature": self.curvature}
        rules |= {"inverted": self.inverses[Z]} if self.inverses else {"adjoint": self.adjoint}
        return [
            Function(
                f"{name}_{rule}",
                _SUMMARIES[rule],
                (
                    *operands(" ".join(str(m) for m in (A, Z, W, DA, DZ) if polynomial.has(m))),
                    *scalars("factor" if polynomial.has(FACTOR) else ""),
                ),
                operands("result"),
                Routine((Assign(RESULT, polynomial),)),
            )
            for rule, polynomial in rules.items()
        ]


_SUMMARIES = {
    "value": "The stage's result.",
    "tangent": "The result's derivative, from those of A and Z.",
    "curvature": "C such that Re tr(C_i D_j) is half of the stage's share of the Hessian.",
    "inverted": "The matrix whose inverse is Z.",
    "adjoint": "The weight of Z, from that of the result.",
}
STAGES = {
    "horner": Stage(1 + FACTOR * A * Z),
    "squaring": Stage(Z * Z),
    # (1 - A/2)^-1 (1 + A/2), since 1 + A/2 = 2 - (1 - A/2).
    "cayley": Stage(2 * Z - 1, {Z: 1 - A / 2}),
}
