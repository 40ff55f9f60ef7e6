"""Kets and Bloch vectors as real numbers, in which derived formulas are then written out."""

from collections.abc import Mapping, Sequence

import sympy as sp

from ..calculus.brakets import Gram, Ket, conjugate, ket, linear_parts, parts
from ..calculus.stages import Stages
from ..models.geometry import Theta, chord

# Real entries. A ket's are the real and the imaginary part of each amplitude in turn.
Vector = Sequence[sp.Expr]
_PAULI = [sp.Matrix(m) for m in ([[0, 1], [1, 0]], [[0, -sp.I], [sp.I, 0]], [[1, 0], [0, -1]])]


class Kets:
    """CP^n, whose lengths are `scale` times those of its vectors."""

    is_real = False

    def __init__(self, stages: Stages, scale: int) -> None:
        self.stages, self.scale = stages, scale

    def turned(self, vector: Vector) -> Vector:
        """i times it."""
        pairs = zip(vector[::2], vector[1::2], strict=True)
        return [entry for re, im in pairs for entry in (-im, re)]

    def dot(self, left: Vector, right: Vector) -> sp.Expr:
        return self.stages.named(sp.Add(*(a * b for a, b in zip(left, right, strict=True))))

    def normals(self, state: Vector) -> list[Vector]:
        return [state, self.turned(state)]

    def tangent_axes(self, state: Vector) -> list[Vector]:
        """The tangent part of each coordinate's unit vector."""
        indices, normals = range(len(state)), self.normals(state)
        return [
            [self.stages.named(int(r == s) - sum(n[r] * n[s] for n in normals)) for s in indices]
            for r in indices
        ]

    def number(self, value: sp.Expr, vectors: Mapping[str, Vector]) -> sp.Expr:
        """A derived one, with the brackets in it worked out."""
        products = {}
        for symbol in value.free_symbols:
            pair, _, part = symbol.name.partition(".")
            bra, _, name = pair.partition("_")
            if bra in vectors and name in vectors:
                left = self.turned(vectors[bra]) if part == "im" else vectors[bra]
                products[symbol] = self.dot(left, vectors[name])
        return value.xreplace(products)

    def vector(self, combination: Ket, vectors: Mapping[str, Vector]) -> Vector:
        """A derived one. Kets that are not among the vectors count as zero."""
        terms = []
        for name, vector in vectors.items():
            for part, factor in enumerate(linear_parts(sp.expand(combination[name], numer=True))):
                if factor != 0:
                    factor = self.stages.named(self.number(factor, vectors))
                    terms.append([factor * x for x in (self.turned(vector) if part else vector)])
        return [self.stages.named(sp.Add(*entries)) for entries in zip(*terms, strict=True)]

    def sigma(self, here: Vector, there: Vector) -> sp.Expr:
        squares = (self.dot(normal, there) ** 2 for normal in self.normals(here))
        return self.stages.named(1 - sum(squares))

    def cross(self, before: Vector, here: Vector, after: Vector) -> sp.Expr:
        """The product of the two chords at `here`, in the Fubini-Study metric."""
        gram = Gram.of_states(("prev", "here", "next"), {})
        product = gram.metric(*(chord(gram, ket("here"), ket(name)) for name in ("prev", "next")))
        vectors = {"prev": before, "here": here, "next": after}
        return self.stages.named(self.number(sp.horner(product), vectors))

    def logarithm(self, here: Vector, there: Vector) -> Vector:
        slope = self.stages.named(Theta(1, self.sigma(here, there)))
        return [self.stages.named(slope * entry) for entry in self._chord(here, there)]

    def _chord(self, here: Vector, there: Vector) -> Vector:
        towards = chord(Gram.of_states(("here", "there"), {}), ket("here"), ket("there"))
        return self.vector(towards.expanded(), {"here": here, "there": there})

    def expectation(self, matrix: sp.Matrix, state: Vector) -> sp.Expr:
        return self.braket(state, matrix, state, (True, True))

    def amplitudes(self, state: Vector) -> Vector:
        return state

    def braket(
        self, bra: Vector, matrix: sp.Matrix, vector: Vector, are_states: tuple[bool, bool]
    ) -> sp.Expr:
        """Re <bra|matrix|vector>."""
        left, right = (sp.Matrix(x[::2]) + sp.I * sp.Matrix(x[1::2]) for x in (bra, vector))
        entries = matrix.applyfunc(self._complex_stage)
        return self.stages.named(parts((conjugate(left).T * entries * right)[0])[0])

    def _complex_stage(self, entry: sp.Expr) -> sp.Expr:
        re, im = map(self.stages.named, entry.as_real_imag())
        return re + sp.I * im


class BlochVectors(Kets):
    """The unit sphere, whose vectors are real."""

    is_real = True

    def __init__(self, stages: Stages) -> None:
        super().__init__(stages, 1)

    def normals(self, state: Vector) -> list[Vector]:
        return [state]

    def sigma(self, here: Vector, there: Vector) -> sp.Expr:
        return self.stages.named((1 - self.dot(here, there)) / 2)

    def cross(self, before: Vector, here: Vector, after: Vector) -> sp.Expr:
        product = self.dot(before, after) - self.dot(here, before) * self.dot(here, after)
        return self.stages.named(product / 4)

    def _chord(self, here: Vector, there: Vector) -> Vector:
        return [b - self.dot(here, there) * a for a, b in zip(here, there, strict=True)]

    def amplitudes(self, state: Vector) -> Vector:
        """With the phase that suits its hemisphere."""
        x, y, z = state
        north, south = (1 + z, 0, x, y), (x, -y, 1 - z, 0)
        return [
            self.stages.named(
                sp.Piecewise((a / sp.sqrt(2 + 2 * z), z >= 0), (b / sp.sqrt(2 - 2 * z), True))
            )
            for a, b in zip(north, south, strict=True)
        ]

    def braket(
        self, bra: Vector, matrix: sp.Matrix, vector: Vector, are_states: tuple[bool, bool]
    ) -> sp.Expr:
        """That of the kets which the vectors stand for. Between two tangents the matrix must be a
        multiple of the identity."""
        mean, *axis = (sp.re((matrix * each).trace()) / 2 for each in (sp.eye(2), *_PAULI))
        if not any(are_states):
            return self.stages.named(mean * self.dot(bra, vector) / 4)
        along = self.dot(axis, vector)
        return self.stages.named(mean + along if all(are_states) else along / 2)
