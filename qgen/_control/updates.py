"""A controller's problem, with some of it changed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qgen import _limits as limits
from qgen._errors import InputError, refusal, suggestion
from qgen._problem import values
from qgen._problem.devices import control_names
from qgen._problem.instrument import control_indices
from qgen._problem.model import Problem
from qgen._problem.potentials import Expression, Potential, listed_potentials
from qgen._problem.targets import Boundary


def updated(problem: Problem, changes: dict[str, Any]) -> Problem:
    """By the arguments of `Controller.update` that were given."""
    if "end" in changes and not isinstance(changes["end"], Boundary):
        changes["end"] = replace(problem.end, state=changes["end"])
    if "bounds" in changes:
        changes["controls"] = _with_bounds(problem, changes.pop("bounds"))
    if "parameters" in changes:
        changes |= _with_parameters(problem, changes)
    return replace(problem, **changes)


def _with_bounds(problem: Problem, bounds: Any) -> list[Any]:
    if not problem.controls:
        raise InputError("bounds: only a device has controls to bound")
    controls, names = list(problem.controls), control_names(problem.controls)
    if not isinstance(bounds, Mapping):
        listed = values.items(bounds, "bounds", "bounds", limits.CONTROLS)
        if len(listed) != len(names):
            wanted = f"those of each of the {len(names)} controls, or a table by name"
            raise refusal("bounds", bounds, wanted)
        bounds = dict(enumerate(listed))
    for index, given in zip(
        control_indices([*bounds], names, "bounds"), bounds.values(), strict=True
    ):
        controls[index] = replace(controls[index], bounds=given)
    return controls


def _with_parameters(problem: Problem, changes: dict[str, Any]) -> dict[str, Any]:
    """A name may be the problem's, or a formula's own."""
    given, shared = values.named(changes["parameters"], "parameters"), problem.parameters or {}
    listed = listed_potentials(changes.get("potentials", problem.potentials))
    potentials, known = [], [*shared]
    for _, each in values.members(listed, Potential, "potential", limits.OBSTACLES):
        own = values.named(each.parameters, "parameters") if isinstance(each, Expression) else {}
        changed = {name: given[name] for name in own if name in given}
        potentials.append(replace(each, parameters=own | changed) if changed else each)
        known += own
    for name in given.keys() - known:
        advice = suggestion(name, known) if known else "The problem has none."
        raise InputError(f"parameters.{name}: unknown. {advice}")
    values_now = {name: given.get(name, value) for name, value in shared.items()}
    return {"parameters": values_now, "potentials": potentials}
