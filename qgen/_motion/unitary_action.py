"""The lifted action as a function of its unitaries, from the derived momenta and their variations.

Those are stated for the body frame. Applied to the adjoints U^H they hold for the lab frame, where
the ends' Hamiltonians are constant. Here time is counted in steps, and |X|^2 is tr(X^H X) / 2.
"""

from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from qgen._arrays import Complexes, Reals, frozen
from qgen._geometry import geodesics
from qgen._geometry.unitaries import adjoint, cayley_generators, completed
from qgen._transcription.chain import plan_chain
from qgen._transcription.lifted import algebra_basis
from qgen._transcription.terms import plan_quadrature
from qgen._transcription.transcription import Transcription
from qgen.symbolic.calculus.lagrangians import node_jet
from qgen.symbolic.calculus.words import words
from qgen.symbolic.equations import lifted, statements

from .path_action import PathAction

_REACH = 5  # nodes this far apart share no term of the residual, so they can be moved together
_SECOND_ENTRIES = [[4, 5, 6], [5, 7, 8], [6, 8, 9]]


class _Steps(NamedTuple):
    """
    Attributes
    ----------
    sides : (3, K + 1, ...): at each node, the generators before and after it, and their difference
    jets : (10, K + 1): of each node's term, by the squared lengths of those
    names : the matrices of the derived formulas
    """

    sides: Complexes
    jets: Reals
    names: dict[str, Complexes]


class UnitaryAction:
    """A node moves as U -> exp(X) U. Its first 2n directions X move the state, and the rest leave
    it where it is."""

    def __init__(self, form: Transcription) -> None:
        self._form, chain = form, plan_chain(form)
        of_states = chain._replace(quadrature=frozen(0 * chain.quadrature), fixed=())
        self._of_states, self._unit = (
            PathAction(form, of_states),
            form.space.scale**2 / form.step**3,
        )

    def value(self, unitaries: Complexes) -> float:
        of_states = self._of_states.value(unitaries @ self._form.start.ket)
        return of_states + self._unit * float(self._steps(unitaries).jets[0].sum())

    def linearised(self, unitaries: Complexes) -> tuple[Reals, Reals, Complexes]:
        """The gradient, the Hessian's panels, and the frames that they are in."""
        kets, steps = unitaries @ self._form.start.ket, self._steps(unitaries)
        gradient, band, tangents = self._of_states.linearised(kets)
        directions, moving = _directions(kets, tangents), tangents.shape[1]
        nodes, size = directions.shape[:2]

        def coordinates(momenta: Any) -> Reals:
            """Of the residual. U^H turns by -X, and the directions' squared length is 1/2."""
            leaving, arriving = (np.pad(each, [(0, 1), (0, 0), (0, 0)]) for each in momenta)
            residual = leaving - np.roll(arriving, 1, axis=0)
            return np.asarray(-self._unit * _product(directions, residual[:, None]))

        slopes = coordinates(_evaluated(each, steps.names) for each in lifted.momenta())
        slopes[:, :moving] += gradient / np.sqrt(2)
        # The residual's change at nodes k - 2 to k + 2, when node k moves.
        changes = np.zeros((nodes + 4, _REACH, size, size))
        for phase, direction in np.ndindex(_REACH, size):
            moves = -directions[:, direction] * (np.arange(nodes) % _REACH == phase)[:, None, None]
            change = np.pad(coordinates(_changed_momenta(steps, moves)), [(2, 2), (0, 0)])
            for node in range(phase, nodes, _REACH):
                changes[node, :, direction] = change[node : node + _REACH]
        blocks = [
            (changes[:nodes, 2 + k] + changes[k : nodes + k, 2 - k].swapaxes(1, 2)) / 2
            for k in range(3)
        ]
        blocks[0][:, :moving, :moving] += band[..., :moving] / 2
        blocks[0] += _bending(kets, directions, np.einsum("ka,kai->ki", gradient, tangents))
        panels = np.concatenate(blocks, axis=2)
        return *self._with_fixed(slopes, panels, moving), directions @ unitaries[:, None]

    def _with_fixed(self, slopes: Reals, panels: Reals, moving: int) -> tuple[Reals, Reals]:
        """The start fixes the unitary, and any other exact condition only the state."""
        nodes, size = slopes.shape
        is_free = np.ones((nodes + 2, size), bool)
        is_free[
            [condition.node for condition in self._form.conditions if condition.weight is None],
            :moving,
        ] = False
        is_free[0] = is_free[nodes:] = False
        columns = np.concatenate([is_free[k : nodes + k] for k in range(3)], axis=1)
        panels = panels * (is_free[:nodes, :, None] & columns[:, None])
        panels[..., :size] += ~is_free[:nodes, :, None] * np.eye(size)
        return slopes * is_free[:nodes], panels

    def _steps(self, unitaries: Complexes) -> _Steps:
        form, identity = self._form, np.eye(self._form.space.levels)
        xi = cayley_generators(unitaries[:-1] @ adjoint(unitaries[1:]))
        first, last = (
            1j * form.step * condition.hamiltonian[None] for condition in (form.start, form.end)
        )
        sides = _sides(np.concatenate([first, xi, last]))
        constants = form.step, form.space.scale, form.tension
        entries = _node_jet()(*_product(sides, sides), *plan_quadrature(form).T, *constants)
        jets = np.array(np.broadcast_arrays(*entries))
        p = _momentum(2 * jets[1:4, :, None, None] * sides)
        return _Steps(sides, jets, {"minus": identity - xi / 2, "plus": identity + xi / 2, "p": p})


def _product(left: Complexes, right: Complexes) -> Reals:
    return np.asarray((left.conj() * right).real.sum(axis=(-2, -1)) / 2)


def _sides(generators: Complexes) -> Complexes:
    return np.array([generators[:-1], generators[1:], generators[1:] - generators[:-1]])


def _momentum(by_sides: Complexes) -> Complexes:
    """p is minus the gradient by a step's generator."""
    before, after, difference = by_sides
    return np.asarray(-(after + difference)[:-1] - (before - difference)[1:])


def _changed_momenta(steps: _Steps, moves: Complexes) -> list[Complexes]:
    names = steps.names | {"eta_first": moves[:-1], "eta_last": moves[1:]}
    names["d_Xi"] = _evaluated(lifted.generator_change(), names)
    sides = _sides(np.pad(names["d_Xi"], [(1, 1), (0, 0), (0, 0)]))
    slopes = np.einsum("abk,bk->ak", steps.jets[_SECOND_ENTRIES], 2 * _product(steps.sides, sides))
    names["d_p"] = _momentum(
        2 * (steps.jets[1:4, :, None, None] * sides + slopes[..., None, None] * steps.sides)
    )
    return [_evaluated(each, names) for each in lifted.momentum_changes()]


def _directions(kets: Complexes, tangents: Complexes) -> Complexes:
    """(K + 1, N^2, N, N): skew-Hermitian, and orthonormal for Re tr(X^H Y)."""
    others = np.array([completed(ket[None])[:, 1:] for ket in kets])[:, None]
    count = kets.shape[1] - 1
    within = algebra_basis(count, 1) if count != 2 else [*algebra_basis(2, 1), np.eye(2)]
    hamiltonians = (
        geodesics.driving_hamiltonian(kets[:, None], tangents),
        np.sqrt(2) * kets[:, None, :, None] * kets[:, None, None].conj(),
        others @ np.array(within) @ adjoint(others),
    )
    return np.asarray(-1j * np.concatenate(hamiltonians, axis=1) / np.sqrt(2))


def _bending(kets: Complexes, directions: Complexes, gradients: Complexes) -> Reals:
    """The state's path under exp(s X) is no geodesic, so a potential's gradient meets its
    acceleration."""
    moved, pulled = (np.einsum("kaij,kj->kai", directions, each) for each in (kets, gradients))
    phases, slopes = (np.vecdot(each[:, None], moved) for each in (kets, gradients))
    half = -np.vecdot(pulled[:, :, None], moved[:, None]) / 2 - phases[..., None] * slopes[:, None]
    return np.asarray(half.real + half.real.swapaxes(1, 2))


def _evaluated(expression: sp.Expr, names: dict[str, Complexes]) -> Complexes:
    terms = (
        scalar * reduce(np.matmul, (names[factor] for factor in factors))
        for scalar, factors in _words(expression)
    )
    return np.asarray(sum(terms))


@cache
def _words(expression: sp.Expr) -> list[tuple[float, list[str]]]:
    listed = words(expression.subs(lifted.STEP, 1))
    return [(float(scalar), [str(factor) for factor in factors]) for scalar, factors in listed]


@cache
def _node_jet() -> Any:
    function = node_jet("node", statements.lifted_lagrangian())
    outputs = [*function.routine.outputs().values()]
    symbols = {symbol.name: symbol for output in outputs for symbol in output.free_symbols}
    inputs = [symbols.get(argument.name, sp.Dummy()) for argument in function.inputs]
    return sp.lambdify(inputs, outputs, "numpy")
