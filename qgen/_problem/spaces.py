"""States and velocities as users write them, and as kets."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qgen._arrays import Complexes, frozen, locked, normalised
from qgen._errors import InputError, note, refusal
from qgen._formula.kets import has_kets, ket_from_text, thermal_populations
from qgen._formula.operators import operator_from_text
from qgen._geometry.bloch import bloch_vectors, kets_of, mixed_bloch_vectors

from .remembered import remembering
from .values import complex_array, is_qutip, plain_vector

_NEARLY_UNIT = 0.95  # longer Bloch vectors are directions, or were typed with few decimals


class Space(NamedTuple):
    """Where a problem lives. Its states are Bloch vectors for "bloch", and kets otherwise.

    It `is_open` for a device whose states may be mixed, as they are with loss.
    """

    name: str
    levels: int
    dims: tuple[int, ...] | None = None
    is_open: bool = False

    @property
    def scale(self) -> int:
        """Its lengths, in those of the Fubini-Study metric."""
        return 2 if self.name == "bloch" else 1

    def state(self, value: Any, where: str) -> NDArray[Any]:
        """A unit vector of the space's own kind. A pure density matrix stands for its state."""
        if (plain := self._plain(value)) and (length := math.hypot(*map(abs, plain))) > 1e-50:
            return self._array([entry * (1 / length) for entry in plain])
        return self._read_state(value, where)

    @remembering
    def _read_state(self, value: Any, where: str) -> NDArray[Any]:
        if isinstance(value, str) and has_kets(value):
            value = ket_from_text(value, self.dims or (self.levels,), where)
        elif isinstance(value, str) and ("|" in value or "thermal" in value.lower()):
            value = self._density_from_text(value, where)
        array = complex_array(value, where)
        if array.shape == (self.levels, self.levels):
            return self._from_ket(_pure_part(array, where))
        is_ket = is_qutip(value) or (isinstance(value, np.ndarray) and value.dtype.kind == "c")
        takes_ket = self.name == "bloch" and is_ket and array.size == 2
        vector = array.ravel() if takes_ket else self._vector(array, where)
        if not vector.any():
            raise refusal(where, value, "a state that is not zero")
        # Exactly rescaled first, so that tiny entries do not underflow when squared.
        exponent = np.frexp(np.abs(vector).max())[1]
        vector = np.ldexp(np.ascontiguousarray(vector).view(float), -exponent).view(vector.dtype)
        return self._from_ket(normalised(vector)) if takes_ket else frozen(normalised(vector))

    def any_state(self, value: Any, where: str) -> NDArray[Any]:
        """A `state`, or in an open space a density matrix of trace 1 if it is mixed."""
        if self.is_open:
            return self._mixed_state(value, where)
        state = self.state(value, where)
        if self.name == "bloch" and (length := _bloch_length(value, where)) < _NEARLY_UNIT:
            note(
                where,
                f"a Bloch vector of length {length:.3g} is read as the pure state in its direction"
                '. A mixed state needs space = "device" and a density matrix',
            )
        return state

    @remembering
    def _mixed_state(self, value: Any, where: str) -> NDArray[Any]:
        if isinstance(value, str) and has_kets(value):
            return self.state(value, where)
        if isinstance(value, str):
            value = self._density_from_text(value, where)
        if (array := complex_array(value, where)).shape != (self.levels, self.levels):
            return self.state(value, where)
        weights = np.linalg.eigvalsh(_hermitian_part(array, where))
        if weights[0] < -1e-9 * weights[-1]:
            raise refusal(where, array, "a density matrix, with no negative eigenvalue")
        if weights[-2] <= 1e-14 * weights[-1]:
            return self.state(array, where)
        rank = round(weights.sum())
        is_projector = np.abs(weights * (1 - weights)).max() < 1e-9 and rank < self.levels
        if is_projector and not where.startswith("start"):
            note(
                where,
                f"a projector of rank {rank} is read as the even mixture of its states, and not as "
                f"any one of them. Divide it by {rank} if that is meant. To end anywhere in its "
                "range, give the end a `formula`, or name the subsystems that are `traced`",
            )
        return frozen(_hermitian_part(array, where) / weights.sum())

    def _density_from_text(self, text: str, where: str) -> Any:
        if (populations := thermal_populations(text, self.levels, where)) is None:
            return operator_from_text(text, self.levels, where, self.dims)
        if len(self.dims or ()) > 1:
            raise InputError(f"{where}: thermal(...) is for one subsystem, as in start.traced")
        return np.diag(populations)

    def any_ket(self, value: Any, where: str) -> Complexes:
        """From a state of the space's own kind, or from a ket such as results hold."""
        array = complex_array(value, where)
        return self.ket(self.state(array, where))

    @remembering
    def velocity(self, value: Any, state: NDArray[Any], where: str) -> NDArray[Any]:
        """A vector tangent at `state`, from one or from the density matrix's rate."""
        if plain := self._plain(value):
            entries, length = state.tolist(), math.hypot(*map(abs, plain))
            along = sum([a.conjugate() * b for a, b in zip(entries, plain, strict=True)])
            if abs(along) <= 1e-9 * length:
                return self._array([b - along * a for a, b in zip(entries, plain, strict=True)])
        if (array := complex_array(value, where)).shape == (self.levels, self.levels):
            return self._from_rate(array, state, where)
        vector = self._vector(array, where)
        along = np.vdot(state, vector)
        if abs(along) > 1e-9 * np.linalg.norm(vector):
            note(where, f"its part along the state, of length {abs(along):.3g}, is dropped")
        tangent = vector - along * state
        return frozen(tangent * (np.linalg.norm(tangent) > 1e-14 * abs(along)))

    def check_phase_is_known(self, state: Any, velocity: Any, where: str) -> None:
        """Of both as they were given. A ket's velocity turns with its phase."""
        if self.name == "bloch" or plain_vector(state) or isinstance(state, str):
            return
        state, velocity = (complex_array(each, where) for each in (state, velocity))
        if state.shape == (self.levels,) * 2 != velocity.shape and velocity.any():
            raise InputError(
                f"{where}: found a ket, but a density matrix has no phase for it to go by. Give "
                "the matrix d(rho)/dt, or the state as a ket"
            )

    def ket(self, state: NDArray[Any]) -> Complexes:
        return kets_of(state) if self.name == "bloch" else state

    def ket_velocity(self, ket: Complexes, velocity: NDArray[Any]) -> Complexes:
        """The horizontal lift of a velocity, at the ket that `ket` gives for its state."""
        if self.name != "bloch":
            return velocity
        (x, y, z), (up, down) = velocity.tolist(), ket.tolist()
        return np.array([(z * up + complex(x, -y) * down) / 2, (complex(x, y) * up - z * down) / 2])

    def _plain(self, value: Any) -> Any:
        """Its entries, if it is plainly a vector of the space's own kind."""
        plain = plain_vector(value)
        if self.name != "bloch":
            return plain if plain and len(plain) == self.levels else None
        is_real = plain and len(plain) == 3 and not isinstance(sum(plain), complex)
        return plain if is_real else None

    def _array(self, entries: list[Any]) -> NDArray[Any]:
        return locked(np.array(entries, float if self.name == "bloch" else complex))

    def _from_rate(self, rate: Complexes, state: NDArray[Any], where: str) -> NDArray[Any]:
        size, ket = np.abs(rate).max(), self.ket(state)
        if np.abs(rate - rate.conj().T).max() > 1e-9 * size:
            raise refusal(where, rate, "a vector, or the Hermitian matrix d(rho)/dt")
        tangent = rate @ ket - np.vdot(ket, rate @ ket) * ket
        half = np.outer(tangent, ket.conj())
        kept = half + half.conj().T
        if (lost := np.abs(rate - kept).max()) > 1e-9 * size:
            note(where, f"its part that would mix the state, of size {lost:.3g}, is dropped")
        return frozen(mixed_bloch_vectors(kept) if self.name == "bloch" else tangent)

    def _from_ket(self, ket: Complexes) -> NDArray[Any]:
        return frozen(bloch_vectors(ket) if self.name == "bloch" else ket)

    def _vector(self, array: Complexes, where: str) -> NDArray[Any]:
        size, kind = (3, "a Bloch vector") if self.name == "bloch" else (self.levels, "a ket")
        if array.shape not in ((size,), (size, 1)):
            found = f"{array.size} entries" if array.ndim == 1 else f"shape {array.shape}"
            has_commas = array.ndim == 1 and array.size > size and (array == array.round()).all()
            hint = ". If it has decimal commas, write points" if has_commas else ""
            raise InputError(f"{where}: found {found}, want {kind} of {size} entries{hint}")
        if self.name == "bloch" and array.imag.any():
            raise refusal(where, array, "a real Bloch vector")
        return array.ravel().real if self.name == "bloch" else array.ravel()


def _bloch_length(state: Any, where: str) -> float:
    """Of a state as it was given. A ket or a density matrix counts as 1."""
    entries = plain_vector(state)
    if entries is None and isinstance(state, list | tuple):
        entries = complex_array(state, where).ravel().tolist()
    return math.hypot(*map(abs, entries)) if entries and len(entries) == 3 else 1


def _hermitian_part(density: Complexes, where: str) -> Complexes:
    size = np.abs(density).max()
    if not size or np.abs(density - density.conj().T).max() > 1e-9 * size:
        raise refusal(where, density, "a vector, or the density matrix of a pure state")
    return np.asarray((density + density.conj().T) / 2)


def _pure_part(density: Complexes, where: str) -> Complexes:
    weights, kets = np.linalg.eigh(_hermitian_part(density, where))
    if np.abs(weights[:-1]).max() > 1e-6 * weights[-1]:
        purity = (weights**2).sum() / np.abs(weights).sum() ** 2
        raise InputError(
            f"{where}: found a mixed state of purity {purity:.6g}, want a pure state. Only a "
            "device takes a mixed start, or a mixed end with `collapse` or a mixed start"
        )
    return np.array(kets[:, -1], dtype=complex)
