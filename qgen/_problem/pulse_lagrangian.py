"""A device's own `lagrangian`: a formula in its controls, their rates, the time and the state."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qgen._arrays import Complexes
from qgen._errors import InputError
from qgen._formula.definitions import defined
from qgen._formula.lowering import Lowered, lower
from qgen._formula.parser import describe, names_in, parse
from qgen._formula.scope import Scope
from qgen.symbolic.calculus.tree import Node

from .devices import control_names
from .potentials import Expression, scope_of
from .spaces import Space

_WHERE = "lagrangian"


def rate_name(control: str) -> str:
    return f"rate({control})"


def lowered_lagrangian(fields: Mapping[str, Any], space: Space) -> tuple[Lowered, Scope]:
    """Of a problem's fields. A control's name wins over that of a population or a coordinate."""
    text, names = fields["lagrangian"], control_names(fields["controls"])
    tree, states = (
        parse(text, _WHERE),
        scope_of(Expression(text), space, fields["duration"], _WHERE),
    )
    for name in names_in(tree):
        if names.count(name) + defined().has(name) > 1 and name in names:
            raise InputError(
                f"{_WHERE}: {name[:40]!r} names a control and something else; rename one"
            )
    rates = {}
    for call in (each for each in tree.walk() if each.operation == "rate"):
        (control,) = call.arguments
        if control.operation != "name" or control.value not in names:
            raise InputError(
                f"{_WHERE}: found {describe(call)[:60]}, want the rate of one control: "
                f"{', '.join(names[:8])}"
            )
        rates[call] = Node("name", value=rate_name(str(control.value)))
    own = [*names, *map(rate_name, names)]

    def operator(name: str) -> Complexes:
        """Where the formula is tried for its phase, any number does for a control."""
        assert states.operator is not None
        return np.eye(space.levels, dtype=complex) if name in own else states.operator(name)

    scope = replace(
        states,
        variables=[*own, *states.variables],
        operator=operator,
        calls={**states.calls, **rates},
    )
    lowered = lower(text, scope)
    if not {*lowered.variables} & {*own}:
        raise InputError(
            f"{_WHERE}: a device's takes the place of its smoothness, so it needs a control or a "
            f"rate, as in {rate_name(names[0][:40])}**2/2. What only reads the state is a potential"
        )
    return lowered, scope
