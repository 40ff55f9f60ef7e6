"""The size of a pulse's problem, and how many steps each propagator and linear solver take of it.

A problem is accepted if any pair of them takes it. qgen/_solve/choose.py picks among those.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from qgen import _limits as limits
from qgen._errors import refusal

from .bases import function_count
from .devices import static_count
from .ensembles import member_count
from .free_parameters import free_parameters
from .spaces import Space
from .targets import ket_count
from .transfers import branch_count


class Shape(NamedTuple):
    """
    Attributes
    ----------
    kets : that are tracked: one for a state, and a basis for a gate
    statics : unknowns that all steps share
    is_linear : the Hamiltonian is a drift plus the controls times operators
    blocks : the state, any twin without the loss, and each derivative by a parameter
    targets : of each member
    branches : the eigenstates of traced subsystems that start mixed. Each has its own kets.
    needs_series : something reads the state in a way that the dense propagator does not offer
    is_dense : a response, a basis, a limit on the spectrum or noise couples all steps
    functions, shaped : of all bases together, and the controls that have one
    """

    levels: int
    kets: int
    controls: int
    statics: int = 0
    is_linear: bool = True
    is_lifted: bool = False
    is_open: bool = False
    has_members: bool = False
    members: int = 1
    blocks: int = 1
    targets: int = 1
    branches: int = 1
    needs_series: bool = False
    is_dense: bool = False
    functions: int = 0
    shaped: int = 0

    @classmethod
    def of_lifted(cls, levels: int) -> "Shape":
        return cls(levels, 1, levels**2, is_lifted=True)

    @classmethod
    def of_device(cls, fields: Mapping[str, Any], space: Space, is_linear: bool) -> "Shape":
        end, insensitive = fields["end"], fields["insensitive"]
        has_twin = bool(space.is_open and insensitive and fields["sensitivity"] != "full")
        controls, held = fields["controls"], static_count(fields["controls"])
        bases = [each.basis for each in controls if each.basis is not None]
        has_lines = any(each.response is not None for each in controls)
        has_bands = any(each.band is not None for each in fields["limits"])
        branches = branch_count(fields)
        return cls(
            space.levels,
            ket_count(end),
            len(controls) - held,
            statics=int(fields["objective"] == "duration")
            + (held or len(free_parameters(fields["free"]))),
            is_linear=is_linear and not has_lines,
            is_open=space.is_open,
            has_members=bool(fields["ensemble"] or insensitive or space.is_open or fields["noise"]),
            members=member_count(fields["ensemble"] or {}),
            blocks=1 + has_twin + len(insensitive),
            targets=1 + len(fields["waypoints"]),
            branches=branches,
            needs_series=bool(
                getattr(end, "formula", None) or fields["lagrangian"] or branches > 1
            ),
            is_dense=bool(bases or has_lines or has_bands or fields["noise"]),
            functions=sum(map(function_count, bases)),
            shaped=len(bases),
        )

    @property
    def columns(self) -> int:
        return self.kets**2 if self.is_open else self.kets * self.branches

    @property
    def size(self) -> int:
        """The real numbers in one column of one member, with its sensitivities."""
        return self.blocks * self.levels * (self.levels if self.is_open else 2)

    def coordinates(self, propagator: str) -> int:
        """Of a change of all members' states, as that propagator writes it."""
        if propagator == "dense":
            return (2 * self.levels - self.kets) * self.kets
        return self.members * self.columns * self.size


def capacities(shape: Shape) -> dict[tuple[str, str], int]:
    """The most steps of each pair of a propagator and a linear solver. It is 0 if they cannot."""
    inputs, found = shape.controls + shape.statics, {}
    for propagator, most in _PROPAGATORS.items():
        steps, recursion = most(shape), (shape.coordinates(propagator) + 2 * inputs) ** 2
        # The series' own limit already bounds the memory of its recursion.
        in_riccati = steps if propagator == "chebyshev" else limits.RICCATI_SIZE // recursion
        found[propagator, "riccati"] = min(steps, in_riccati) * (not shape.is_dense)
        found[propagator, "condensed"] = min(steps, _most_condensed_steps(shape))
    return found


def _most_condensed_steps(shape: Shape) -> int:
    """A basis has fewer unknowns than its control has steps, but a matrix from those to these."""
    if shape.shaped < shape.controls:
        return limits.DENSE_UNKNOWNS // (shape.controls + shape.statics)
    most = limits.DENSE_UNKNOWNS**2 // (shape.controls * shape.functions)
    return most * (shape.functions <= limits.DENSE_UNKNOWNS)


def most_pulse_steps(shape: Shape, propagator: str | None = None) -> int:
    return max(most for pair, most in capacities(shape).items() if propagator in (None, pair[0]))


def most_path_steps(levels: int) -> int:
    """Of the intrinsic method."""
    return min(limits.STEPS, limits.BAND_SIZE // (levels - 1) ** 2)


def check_steps(fields: Mapping[str, Any], most: int) -> None:
    if fields["steps"] > most:
        wanted = f"at most {most}, the limit for n = {fields['n']} in such a problem"
        raise refusal("steps", fields["steps"], wanted)


def _most_dense_steps(shape: Shape) -> int:
    is_small = shape.levels <= limits.DIMENSION + 1
    is_small = is_small and shape.coordinates("dense") <= limits.GATE_COORDINATES
    takes_it = is_small and shape.is_linear and not (shape.has_members or shape.statics)
    takes_it = takes_it and not shape.needs_series
    return most_path_steps(shape.levels) * takes_it


def _most_series_steps(shape: Shape) -> int:
    """A step has a few rows for each input."""
    inputs = shape.controls + shape.statics
    row = 2 * shape.levels * shape.kets * (1 if shape.is_open else shape.branches) + inputs + 64
    in_memory = limits.DEVICE_RESULT // shape.levels**2, limits.JACOBIAN_SIZE // (inputs * row)
    return 0 if shape.is_lifted else min(limits.STEPS, *in_memory)


def _most_chebyshev_steps(shape: Shape) -> int:
    return 0 if shape.has_members else _most_series_steps(shape)


def _most_taylor_steps(shape: Shape) -> int:
    rows = shape.coordinates("taylor") * (2 + shape.targets * (shape.controls + shape.statics))
    in_memory = limits.MEMBER_NUMBERS // (rows + shape.size**2)
    return min(_most_series_steps(shape), in_memory) * (shape.size <= limits.MEMBER_SIZE)


_PROPAGATORS = {
    "dense": _most_dense_steps,
    "chebyshev": _most_chebyshev_steps,
    "taylor": _most_taylor_steps,
}
