"""A device's controls, and the gates that it can be asked for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, frozen
from qgen._errors import InputError, note, refusal
from qgen._formula.definitions import defined
from qgen._formula.operators import pauli_strings
from qgen._formula.parser import parse
from qgen._geometry.bloch import PAULI
from qgen._geometry.unitaries import nearest_unitaries

from . import values
from .bases import checked_basis
from .instrument import checked_bounds
from .lines import checked_response
from .matrices import hermitian, square_matrix
from .remembered import remembering
from .spaces import Space
from .subsystems import Parts, checked_code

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
    """One drive. The Hamiltonian gains amplitude * operator, or reads the amplitude by name.

    With an operator that has no unit, the amplitude is in rad/T, where T is the problem's unit.

    Parameters
    ----------
    operator : array_like, str or qutip.Qobj, optional
        Hermitian, (n + 1, n + 1), or text such as "XI / 2". None if the control only appears in
        the problem's `hamiltonian`.
    bounds : float, str or pair of them, optional
        The least and the greatest amplitude, or one b for -b to b. Either may be None, infinite
        or a formula in t.
    name : str or sympy.Symbol, optional
        By default u0, u1, ...
    guess : array_like, optional
        A starting pulse: amplitudes over any number of equal steps.
    slew : float, optional
        The most that the amplitude may change in a time T.
    response : str, SymPy expression or dict, optional
        The line from the generator to the device: a stable, proper ratio of polynomials in s, in
        1/T, or a measured step response as a dict of "times" and "values".
    basis : dict or array_like, optional
        The samples are a sum of functions: a dict of "kind" ("sine", "fourier", "spline" or
        "slepian") and "count", or a matrix (steps, count).

    Examples
    --------
    >>> flip = {"space": "device", "duration": 4, "start": "|0>", "end": "|1>"}
    >>> drive = qgen.Control("X / 2", bounds=1)
    >>> print(abs(qgen.solve(qgen.Problem(controls=[drive], **flip)).controls).max().round(6))
    1.0
    """

    operator: Any = None
    bounds: Any = None
    name: str | None = None
    guess: Any = None
    slew: float | None = None
    response: Any = None
    basis: Any = None

    def _checked(self, space: Space, where: str) -> "Control":
        operator, guess, slew = self.operator, self.guess, self.slew
        if operator is not None:
            operator = hermitian(operator, space, f"{where}.operator")
        if guess is not None:
            guess = frozen(values.real_array(guess, f"{where}.guess"))
            if guess.ndim != 1 or not guess.size:
                raise refusal(f"{where}.guess", guess, "a list of amplitudes")
        if slew is not None:
            slew = values.positive_number(slew, f"{where}.slew")
        bounds = checked_bounds(self.bounds, f"{where}.bounds")
        response = checked_response(self.response, f"{where}.response")
        basis = checked_basis(self.basis, f"{where}.basis")
        return type(self)(operator, bounds, _name(self, where), guess, slew, response, basis)


class Static(Control):
    """While a problem is solved: the change of a free parameter, which all steps share. Its name is
    the parameter's, with a backquote and a mark that no user can write."""

    MARK = "`change"


def static_count(controls: Sequence[Control]) -> int:
    return sum(isinstance(each, Static) for each in controls)


def _name(control: Any, where: str) -> str | None:
    name: Any = getattr(control, "name", None)
    name = name.name if getattr(name, "is_Symbol", False) else name
    if not isinstance(name, str | None):
        raise refusal(f"{where}.name", name, "text")
    return name


def listed_controls(given: Any) -> Any:
    """With a `Control` round each bare operator. One alone needs no list."""
    if given is None or isinstance(given, Control):
        return given
    is_list = isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 2
    if not is_list or (len(given) and all(map(_is_row, given))):
        return [Control(given)]
    return [each if isinstance(each, Control) else Control(each) for each in given]


def _is_row(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return not any(isinstance(each, list | tuple | np.ndarray) for each in given)
    return isinstance(given, np.ndarray) and given.ndim == 1


def control_names(controls: Any) -> tuple[str, ...]:
    listed = controls if isinstance(controls, list | tuple) else [controls]
    return tuple(_name(each, f"control[{j}]") or f"u{j}" for j, each in enumerate(listed))


@dataclass(frozen=True, eq=False)
class Gate:
    """An end that is a gate G, up to a global phase. Its fidelity is |tr(G^H U)|^2 / r^2.

    Parameters
    ----------
    gate : array_like, str or qutip.Qobj
        A unitary (r, r), a name such as "cnot", or text such as "XZ".
    levels : sequence of int or of kets, optional
        The r computational levels, if not all. The others are guard levels, and end as they may.
        With `dims`, a gate of size 2^subsystems acts by default on levels 0 and 1 of each.
    weight : float, optional
        In 1/T^3. Makes the gate a soft constraint that costs weight * arccos(sqrt(fidelity))^2.
    infidelity : float, optional
        In place of a weight: the most that 1 - fidelity may be. With neither, it is exact.
    up_to : {"z"}, optional
        Lets a virtual Z rotation of each qubit follow the gate; see `Result.z_angles`.
    subsystems : sequence of int, optional
        Those that the gate and its `levels` are about, in that order. The others start in level 0,
        or as the problem's start says, and must return there.
    traced : sequence of int, optional
        Subsystems whose final state does not matter.

    Examples
    --------
    >>> end = qgen.Gate("H", infidelity=1e-6)
    >>> problem = qgen.Problem(space="device", duration=4, controls=["X / 2", "Y / 2"], end=end)
    >>> qgen.solve(problem).infidelity <= 1e-6
    True
    """

    gate: Any
    levels: Any = None
    weight: float | None = None
    infidelity: float | None = None
    up_to: str | None = None
    subsystems: Any = None
    traced: Any = None

    def _checked(self, whole: Space, where: str) -> "Gate":
        parts = Parts.of(self, whole, where)
        space = parts.kept_space
        levels = self._default_levels(space, where) if self.levels is None else self.levels
        levels = checked_code(levels, space, f"{where}.levels")
        if len(levels) * whole.levels > limits.GATE_ENTRIES:
            raise InputError(
                f"{where}.gate: too large; the limit on size * levels is {limits.GATE_ENTRIES}"
            )
        up_to = None if self.up_to is None else values.keyword(self.up_to, f"{where}.up_to", "z")
        if up_to and (len(levels).bit_count() != 1 or len(levels) == 1):
            raise InputError(
                f"{where}.up_to: Z rotations need qubits, and not {len(levels)} levels"
            )
        weight = values.weight(self.weight, where)
        goal = values.infidelity(self.infidelity, weight, where)
        gate = unitary(self.gate, len(levels), f"{where}.gate", space.dims)
        return replace(Gate(gate, levels, weight, goal, up_to), **parts.keys_of(self))

    def _default_levels(self, space: Space, where: str) -> list[int]:
        size, dims = gate_size(self.gate, f"{where}.gate"), space.dims or ()
        if size is None and (strings := pauli_strings(self.gate, f"{where}.gate")):
            size = 2 ** min(len(strings[0]), 20)
        elif size is None and isinstance(self.gate, str):
            entries = parse(self.gate, f"{where}.gate").walk()
            if any(each.operation == "entry" and each.value in PAULI for each in entries):
                size = 2 ** len(dims)
        if size == 2 ** len(dims) and min(dims, default=0) >= 2:
            return [int(np.ravel_multi_index(bits, dims)) for bits in np.ndindex((2,) * len(dims))]
        return list(range(space.levels))


def names_a_gate(value: Any) -> bool:
    is_word = isinstance(value, str) and not defined().has(value.strip())
    return is_word and value.strip().lower() in _NAMED_GATES


def gate_size(value: Any, where: str) -> int | None:
    """How many levels a gate acts on, if it says."""
    if isinstance(value, str):
        own = defined().operators.get(value.strip())
        value = _NAMED_GATES[value.strip().lower()] if names_a_gate(value) else own
        if isinstance(value, str):
            return None
    return None if value is None else len(values.complex_array(value, where))


@remembering
def unitary(value: Any, size: int, where: str, dims: Sequence[int] | None = None) -> Complexes:
    """A gate's subsystems are the device's, or their qubits if it is smaller."""
    if dims and math.prod(dims) != size:
        dims = (2,) * len(dims) if size == 2 ** len(dims) else None
    if gate_size(value, where) not in (None, size):
        raise InputError(
            f"{where}: found a gate on {gate_size(value, where)} levels, want one on {size}. "
            "The end's `levels` can name the ones that it acts on."
        )
    if isinstance(value, str) and not defined().has(value.strip()):
        if value.strip().isalnum() and value.strip().strip("IXYZ"):
            values.keyword(value, where, _NAMED_GATES)
        value = _NAMED_GATES.get(value.strip().lower(), value)
    nearest, error = nearest_unitaries(square_matrix(value, size, where, dims))
    if error > _ROUNDED_GATE:
        raise InputError(f"{where}: not unitary. Found a singular value {error:.3g} away from 1")
    if error > 1e-12:
        note(where, f"it is {error:.1e} from unitary, so the nearest unitary is used")
    return frozen(nearest)
