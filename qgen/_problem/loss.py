"""Loss to an environment: a device's Lindblad operators, or a path's potential."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import FrozenDict
from qgen._errors import InputError, note
from qgen._formula.arithmetic import evaluate, named_numbers
from qgen._formula.definitions import defined
from qgen._formula.parser import describe, names_in, parse
from qgen._formula.symbols import naming
from qgen._geometry.unitaries import adjoint
from qgen.symbolic.models.loss import FIDELITY_LOSS

from . import values
from .hamiltonians import checked_terms, is_varying, texts_in
from .matrices import any_operator
from .potentials import Expression
from .remembered import definitions_in, formula_of
from .spaces import Space


@dataclass(frozen=True, eq=False)
class Collapse:
    """One Lindblad operator L. A device then follows Lindblad's equation.

    A path on CP^n stays pure, and gains the potential strength * (<L^H L> - |<L>|^2), which is
    the rate at which it would lose fidelity.

    Parameters
    ----------
    operator : array_like, str or qutip.Qobj
        (n + 1, n + 1), in 1/sqrt(T): with the root of its rate included, as in QuTiP's `c_ops`. A
        device's may hold t and the controls, in any form that a `hamiltonian` may have.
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


def checked_collapse(
    given: Any, space: Space, controls: Sequence[str], duration: float
) -> tuple[Collapse, ...]:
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
        operator, place = formula_of(each.operator), f"{where}.operator"
        if not is_varying(operator, controls, place):
            checked.append(Collapse(any_operator(each.operator, space, place), strength))
        elif space.name == "device":
            checked.append(Collapse(checked_terms(operator, controls, duration, place)))
        else:
            raise InputError(f"{place}: depends on the time, which only a device's loss may")
        with naming(controls):
            _warn_of_negative_rates(list(texts_in(operator, place)), place)
    return tuple(checked)


def _warn_of_negative_rates(texts: list[str], where: str) -> None:
    """A factor i in L changes nothing, so the root of a negative rate acts as a positive one."""
    named = sorted(definitions_in(texts) & {*defined().operators})
    texts = [*texts, *texts_in([formula_of(defined().operators[name]) for name in named], where)]
    for tree in (parse(text, where) for text in texts):
        for node in (each for each in tree.walk() if each.operation in ("sqrt", "power")):
            if not {*names_in(node)} <= {*named_numbers()} - {"I"}:
                continue
            rate = evaluate(node.arguments[0], named_numbers(), where)
            root = evaluate(node, named_numbers(), where)
            is_the_unit = rate == -1 and not names_in(node)
            if rate.real < 0 and abs(root.imag) > abs(root.real) and not (rate.imag or is_the_unit):
                note(
                    where,
                    f"the rate under {describe(node)[:60]} is negative, and acts as if it were "
                    "positive. T2 cannot exceed 2 T1",
                )


def as_potential(collapse: Collapse) -> Expression:
    operator = np.asarray(collapse.operator)
    observables = FrozenDict(
        L_dagger_L=adjoint(operator) @ operator,
        re_L=(operator + adjoint(operator)) / 2,
        im_L=(operator - adjoint(operator)) / 2j,
    )
    strength = 1.0 if collapse.strength is None else collapse.strength
    return Expression(FIDELITY_LOSS, FrozenDict(strength=strength), observables)
