"""A control's `basis`: the functions in whose span its samples lie."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import FrozenDict, Reals, frozen
from qgen._errors import InputError, refusal

from . import values

_KINDS = ("sine", "fourier", "spline", "slepian")
_DEGREE = 3  # of the splines


def checked_basis(given: Any, where: str) -> Any:
    """A table of `kind` and `count`, or a matrix with a column for each function."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        table = {key.lower(): each for key, each in values.named(given, where).items()}
        if table.keys() != {"kind", "count"}:
            raise refusal(where, list(given), "the keys kind and count")
        kind = values.keyword(table["kind"], f"{where}.kind", _KINDS)
        least = _DEGREE + 1 if kind == "spline" else 1
        count = values.whole_number(table["count"], f"{where}.count", least, limits.DENSE_UNKNOWNS)
        return FrozenDict(kind=kind, count=count)
    matrix = np.zeros(0) if isinstance(given, str) else values.real_array(given, where)
    if matrix.ndim != 2 or not matrix.any():
        wanted = "a table of kind and count, or a matrix with a column for each function"
        raise refusal(where, given, wanted)
    return frozen(matrix)


def function_count(basis: Any) -> int:
    return int(basis["count"] if isinstance(basis, Mapping) else basis.shape[1])


def check_basis(basis: Any, steps: int, played: int, where: str) -> None:
    """For a grid of which so many steps are played, before any settling."""
    if not isinstance(basis, Mapping) and len(basis) not in (steps, played):
        raise InputError(f"{where}: found {len(basis)} rows, want one for each of {played} steps")
    if function_count(basis) > played:
        raise InputError(
            f"{where}: found {function_count(basis)} functions, but only {played} steps are played"
        )


def functions(basis: Any, steps: int, played: int) -> Reals:
    """(steps, count), at the middles of the steps. They are zero while the line settles."""
    if not isinstance(basis, Mapping):
        return np.pad(basis[:played], ((0, steps - played), (0, 0)))
    count, shares = basis["count"], (np.arange(played) + 0.5) / played
    orders = np.arange(count)
    if basis["kind"] == "sine":
        columns = np.sin(np.pi * np.outer(shares, orders + 1))
    elif basis["kind"] == "fourier":
        angles = 2 * np.pi * np.outer(shares, (orders + 1) // 2)
        columns = np.where((orders % 2 == 0) & (orders > 0), np.sin(angles), np.cos(angles))
    elif basis["kind"] == "spline":
        from scipy.interpolate import BSpline

        knots = np.pad(np.linspace(0, 1, count - _DEGREE + 1), _DEGREE, "edge")
        columns = BSpline.design_matrix(shares, knots, _DEGREE).toarray()
    else:
        from scipy.signal.windows import dpss

        count = min(count, played)
        columns = dpss(played, min(count / 2, played / 2 - 0.25), count).reshape(count, -1).T
    return np.pad(columns, ((0, steps - played), (0, 0)))
