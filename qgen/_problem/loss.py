"""Loss to an environment: a device's Lindblad operators, or a path's potential."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import FrozenDict
from qgen._errors import InputError
from qgen._geometry.unitaries import adjoint
from qgen.symbolic.models.loss import FIDELITY_LOSS

from . import values
from .matrices import any_operator
from .potentials import Expression
from .spaces import Space


@dataclass(frozen=True, eq=False)
class Collapse:
    """One Lindblad operator L. A device then follows Lindblad's equation.

    A path on CP^n stays pure, and gains the potential strength * (<L^H L> - |<L>|^2), which is
    the rate at which it would lose fidelity.

    Parameters
    ----------
    operator : array_like, str or qutip.Qobj
        (n + 1, n + 1), in 1/sqrt(T): with the root of its rate included, as in QuTiP's `c_ops`.
    strength : float, optional
        For a path only, in 1/T^3: what an infidelity of 1 adds to the action. By default 1.

    Examples
    --------
    >>> end, decay = qgen.Boundary("|1>", infidelity=1e-2), qgen.Collapse("a / sqrt(1000)")
    >>> lossy = {"controls": "X / 2", "collapse": [decay], "start": "|0>", "end": end}
    >>> qgen.solve(qgen.Problem(space="device", duration=4, steps=20, **lossy)).states.shape
    (21, 2, 2)
    """

    operator: Any
    strength: float | None = None


def checked_collapse(given: Any, space: Space) -> tuple[Collapse, ...]:
    """A list of them, or of bare operators. One alone needs no list."""
    if type(given) is tuple and not given:
        return ()
    is_list = isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 2
    listed = given if is_list else [] if given is None else [given]
    checked = []
    for index, each in enumerate(values.items(listed, "collapse", "operators", limits.CONTROLS)):
        where, each = f"collapse[{index}]", each if isinstance(each, Collapse) else Collapse(each)
        if each.strength is not None and space.name == "device":
            raise InputError(f"{where}.strength: a device's loss is no penalty, but its dynamics")
        strength = each.strength
        if strength is not None:
            strength = values.real_number(strength, f"{where}.strength", least=0)
        checked.append(Collapse(any_operator(each.operator, space, f"{where}.operator"), strength))
    return tuple(checked)


def as_potential(collapse: Collapse) -> Expression:
    operator = np.asarray(collapse.operator)
    observables = FrozenDict(
        L_dagger_L=adjoint(operator) @ operator,
        re_L=(operator + adjoint(operator)) / 2,
        im_L=(operator - adjoint(operator)) / 2j,
    )
    strength = 1.0 if collapse.strength is None else collapse.strength
    return Expression(FIDELITY_LOSS, FrozenDict(strength=strength), observables)
