"""Arrays and tables that cannot be changed."""

import dataclasses
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

# For the reader. NumPy's own annotations lose the dtype in most arithmetic, so it is not checked.
Reals = NDArray[Any]
Complexes = NDArray[Any]


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    return locked(np.array(array, order="C"))


def locked(array: NDArray[Any]) -> NDArray[Any]:
    """The same without a copy, for a new array."""
    array.setflags(write=False)
    return array


def normalised(vectors: NDArray[Any]) -> NDArray[Any]:
    result: NDArray[Any] = vectors * (1 / np.sqrt(np.vecdot(vectors, vectors).real))[..., None]
    return result


class FrozenDict(dict[str, Any]):
    """`copy()` and `|` give plain dictionaries."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a problem cannot be changed; dataclasses.replace makes a changed copy")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


def refreeze(value: Any) -> None:
    """Lock the arrays within a dataclass again, since pickling and copying unlock them."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, tuple | dict):
        for member in value.values() if isinstance(value, dict) else value:
            refreeze(member)
    elif dataclasses.is_dataclass(value):
        refreeze(vars(value))
