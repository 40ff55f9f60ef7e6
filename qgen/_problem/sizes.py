"""How many levels a problem has, and how they split into subsystems."""

import math
import operator
import sys
from contextlib import suppress
from itertools import accumulate
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._errors import InputError, refusal
from qgen._formula.definitions import defined
from qgen._formula.kets import has_kets
from qgen._formula.operators import pauli_strings

from . import values
from .devices import control_names, gate_size
from .qutip_terms import is_qutip_class
from .remembered import formula_of
from .spaces import Space


def space_of(given: Any, name: str, hamiltonian: Any) -> Space:
    """From an object with a Problem's attributes as the user gave them, and its checked terms."""
    most = limits.DEVICE_DIMENSION if name == "device" else limits.DIMENSION
    dims = _dims(given, most + 1)
    of_gate = _subsystems(given.end.gate) if not dims and hasattr(given.end, "gate") else None
    of_gate = of_gate if _is_whole(given) else None
    n = 1 if name == "bloch" and given.n is None else given.n
    if n is None:
        levels = _implied_levels(given, hamiltonian)
        if levels is None and of_gate and given.end.levels is None:
            levels = math.prod(of_gate)
        if levels is None and not dims:
            raise InputError(
                "n: missing, and no state, matrix or `dims` tells it. Want the levels, less one"
            )
        n = (math.prod(dims or ()) if levels is None else levels) - 1
    n = values.whole_number(n, "n", 1, most)
    if name == "bloch" and n != 1:
        raise refusal("n", n, 'n = 1 on the Bloch sphere, or space = "projective"')
    if of_gate and math.prod(of_gate) == n + 1:
        dims = of_gate
    if dims is not None and math.prod(dims) != n + 1:
        raise refusal("dims", list(dims), f"sizes whose product is {n + 1}")
    has_loss = not isinstance(given.collapse, list | tuple | None) or bool(given.collapse)
    return Space(name, n + 1, dims, name == "device" and has_loss)


def counts_levels_as_n(given: Any) -> bool:
    """Whether a refused problem has states or operators of n levels, and not of n + 1."""
    if type(given.n) is not int or given.n < 2 or given.space == "bloch":
        return False
    with suppress(InputError, TypeError):
        levels = math.prod(given.dims) if given.dims else _implied_levels(given, None)
        gate = getattr(given.end, "gate", None)
        if levels is None and gate is not None and given.end.levels is None:
            levels = gate_size(gate, "end.gate")
        return bool(levels == given.n)
    return False


def _is_whole(given: Any) -> bool:
    """Whether the end's states and gate are the whole device's, and not some subsystems'."""
    return all(getattr(given.end, key, None) is None for key in ("subsystems", "traced"))


def _clues(given: Any) -> dict[str, Any]:
    """The inputs that can tell the space's size."""
    controls = given.controls if isinstance(given.controls, list | tuple) else [given.controls]
    operators = (getattr(control, "operator", None) for control in controls)
    return {
        "drift": given.drift,
        **{f"control[{index}].operator": operator for index, operator in enumerate(operators)},
        "start.state": getattr(given.start, "state", given.start) if _is_whole(given) else None,
    }


def _implied_levels(given: Any, hamiltonian: Any) -> int | None:
    terms = [(hamiltonian,)] if isinstance(hamiltonian, str) else hamiltonian or ()
    clues = [*_clues(given).items(), *(("hamiltonian", term[0]) for term in terms)]
    if given.dims is None:
        clues += ((f"operators.{name}", each) for name, each in defined().operators.items())
    for where, clue in clues:
        clue = formula_of(clue)
        taken = control_names(given.controls) if where == "hamiltonian" else ()
        if clue is not None and not isinstance(clue, str):
            return max(values.complex_array(clue, where).shape, default=0)
        if clue is None or has_kets(clue):
            continue
        if given.dims is None and (strings := pauli_strings(clue, where, taken)):
            return int(2 ** min(len(strings[0]), 20))
    return None


def _dims(given: Any, most: int) -> tuple[int, ...] | None:
    """As given, or those of QuTiP's objects, which must agree with each other."""
    if given.dims is None and ("qutip" not in sys.modules or _has_only_plain_ends(given)):
        return None
    found: dict[str, tuple[int, ...]] = {}
    if given.dims is not None:
        listed = values.items(given.dims, "dims", "sizes", 16)
        found["dims"] = tuple(values.whole_number(size, "dims", 1, most) for size in listed)
    conditions = [
        given.end if _is_whole(given) else None,
        *(given.waypoints if isinstance(given.waypoints, list | tuple) else [given.waypoints]),
    ]
    places = ["end", *(f"waypoint[{index}]" for index in range(len(conditions) - 1))]
    states = {
        place: getattr(condition, "state", condition)
        for place, condition in zip(places, conditions, strict=True)
    }
    losses = given.collapse if isinstance(given.collapse, list | tuple) else [given.collapse]
    others = {f"collapse[{k}]": getattr(each, "operator", each) for k, each in enumerate(losses)}
    others |= {f"operators.{name}": each for name, each in (given.operators or {}).items()}
    for where, clue in (_clues(given) | states | others).items():
        if dims := _subsystems(clue):
            found[where] = dims
    terms = (
        given.hamiltonian if isinstance(given.hamiltonian, list | tuple) else [given.hamiltonian]
    )
    for index, term in enumerate(terms):
        clue = term[0] if isinstance(term, list | tuple) and term else term
        if dims := _subsystems(clue):
            found[f"hamiltonian[{index}]"] = dims
    gate: Any = getattr(given.end, "gate", None)
    if not found:
        return None
    first, dims = next(iter(found.items()))
    if (own := _subsystems(gate)) and math.prod(own) == math.prod(dims) and _is_whole(given):
        found["end.gate"] = own
    for where, other in found.items():
        cuts = [{*accumulate(each, operator.mul)} for each in (dims, other)]
        if not (cuts[0] <= cuts[1] or cuts[1] <= cuts[0]):
            raise InputError(
                f"{where}: has dims {list(other)}, but {first} has {list(dims)}. Want the "
                "same subsystems in the same order"
            )
    return dims


def _has_only_plain_ends(given: Any) -> bool:
    """Then nothing else has to be searched for QuTiP's objects."""
    lists = given.controls, given.waypoints, given.collapse
    ends = getattr(given.start, "state", given.start), getattr(given.end, "state", given.end)
    return (
        given.drift is given.hamiltonian is given.operators is None
        and {*map(type, lists)} <= {list, tuple}
        and not any(lists)
        and {*map(type, ends)} <= {list, tuple, np.ndarray}
    )


def _subsystems(clue: Any) -> tuple[int, ...] | None:
    """Of a QuTiP object that has several. A space of restricted excitations is no product."""
    if not (values.is_qutip(clue) or is_qutip_class(clue, "QobjEvo")) or clue.issuper:
        return None
    dims = tuple(clue.dims[clue.isbra])
    return dims if len(dims) > 1 and math.prod(dims) == max(clue.shape) else None
