"""A device's controls, and the gates that it can be asked for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, frozen
from qgen._errors import InputError, note, refusal
from qgen._geometry.bloch import PAULI

from . import values
from .matrices import hermitian, square_matrix
from .potentials import checked_levels
from .spaces import Space

_NAMED_GATES: dict[str, Any] = {
    **{name.lower(): matrix for name, matrix in PAULI.items()},
    **dict.fromkeys(("h", "hadamard"), (PAULI["X"] + PAULI["Z"]) / np.sqrt(2)),
    "s": np.diag([1, 1j]),
    "t": np.diag([1, np.exp(0.25j * np.pi)]),
    "sx": np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2,
    **dict.fromkeys(("cnot", "cx"), np.eye(4)[[0, 1, 3, 2]]),
    "cz": np.diag([1, 1, 1, -1]),
    "swap": np.eye(4)[[0, 2, 1, 3]],
    "iswap": np.diag([1, 1j, 1j, 1])[[0, 2, 1, 3]],
    **dict.fromkeys(("toffoli", "ccx"), np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]]),
}
_ROUNDED_GATE = 0.02  # the error of a unitary that was typed with two decimals


@dataclass(frozen=True, eq=False)
class Control:
    """One drive: the Hamiltonian gains amplitude(t) * operator.

    Parameters
    ----------
    operator : a Hermitian matrix, or shorthand such as "XI / 2" or "a + adag"
    bounds : the least and the greatest amplitude; either may be infinite
    guess : a starting pulse: amplitudes over any number of equal steps
    """

    operator: Any
    bounds: Any = None
    name: str | None = None
    guess: Any = None

    def _checked(self, space: Space, where: str) -> "Control":
        if not isinstance(self.name, str | None):
            raise refusal(f"{where}.name", self.name, "text")
        operator = hermitian(self.operator, space.levels, f"{where}.operator")
        if np.ptp(np.linalg.eigvalsh(operator)) <= 1e-12 * np.abs(operator).max():
            raise InputError(f"{where}.operator: a multiple of the identity, which drives nothing")
        guess = self.guess
        if guess is not None:
            guess = frozen(values.real_array(guess, f"{where}.guess"))
            if guess.ndim != 1 or not guess.size:
                raise refusal(f"{where}.guess", guess, "a list of amplitudes")
        return Control(operator, self._checked_bounds(f"{where}.bounds"), self.name, guess)

    def _checked_bounds(self, where: str) -> tuple[float, float] | None:
        if self.bounds is None:
            return None
        given = values.items(self.bounds, where, "bounds", 100)
        if len(given) != 2:
            raise refusal(where, self.bounds, "[lower, upper]")
        lower, upper = (
            float(bound)
            if isinstance(bound, float) and np.isinf(bound)
            else values.real_number(bound, where)
            for bound in given
        )
        if lower > upper:
            raise refusal(where, self.bounds, "the lower bound first")
        if not upper - lower > 1e-9 * min(abs(lower), abs(upper)):
            raise refusal(where, self.bounds, "room between them; a constant belongs in drift")
        return lower, upper


@dataclass(frozen=True, eq=False)
class Gate:
    """An end that is a gate, up to a global phase.

    Parameters
    ----------
    gate : a unitary, a name such as "cnot", or shorthand such as "XZ"
    levels : the computational levels, if not all. The others are guards, and end up as they may.
    weight : makes the gate a soft constraint, at weight * arccos(|tr(gate^H U)| / size)^2
    """

    gate: Any
    levels: Any = None
    weight: float | None = None

    def _checked(self, space: Space, where: str) -> "Gate":
        levels = range(space.levels) if self.levels is None else self.levels
        levels = checked_levels(levels, space, f"{where}.levels")
        if (2 * space.levels - len(levels)) * len(levels) > limits.GATE_COORDINATES:
            raise InputError(
                f"{where}.gate: too large; the limit on size * (2 * levels - size) is "
                f"{limits.GATE_COORDINATES}"
            )
        gate = unitary(self.gate, len(levels), f"{where}.gate")
        return Gate(gate, levels, values.weight(self.weight, where))


def gate_size(value: Any, where: str) -> int | None:
    """How many levels a gate acts on, if it says."""
    if isinstance(value, str):
        value = _NAMED_GATES.get(value.strip().lower())
    return None if value is None else len(values.complex_array(value, where))


def unitary(value: Any, size: int, where: str) -> Complexes:
    if gate_size(value, where) not in (None, size):
        raise InputError(
            f"{where}: found a gate on {gate_size(value, where)} levels, want one on {size}. "
            "The end's `levels` can name the ones that it acts on."
        )
    if isinstance(value, str):
        if value.strip().isalnum() and value.strip().strip("IXYZ"):
            values.keyword(value, where, _NAMED_GATES)
        value = _NAMED_GATES.get(value.strip().lower(), value)
    left, sizes, right = np.linalg.svd(square_matrix(value, size, where))
    error = np.abs(sizes - 1).max()
    if error > _ROUNDED_GATE:
        raise InputError(f"{where}: not unitary. Found a singular value {error:.3g} away from 1")
    if error > 1e-12:
        note(where, f"it is {error:.1e} from unitary, so the nearest unitary is used")
    return frozen(left @ right)
