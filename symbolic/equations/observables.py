"""Derivatives of what a potential reads from a state.

An expectation value is a sum of fidelities with its operator's eigenkets, and a part of an
amplitude is Re <eigenket|state>.
"""

from functools import cache

from ..calculus.brakets import Gram, ket, real
from ..calculus.routine import Function, array, brackets, scalars, straight_line
from ..calculus.variations import Variation


@cache
def observable_derivatives(is_linear: bool) -> Function:
    """With `normalised` 1 the state stays on its sphere. With 0 it moves in the whole of C^N."""
    variation = Variation(("state",), Gram.of_states(("state", "eigenket"), {}))
    product = variation.gram.inner if is_linear else variation.gram.fidelity
    value = product(ket("eigenket"), variation.moved("state", real("normalised")))
    expansion, probes = variation.expand(value), variation.probes("state")
    outputs = array("slope", 2), array("curvature", 2, 2), array("identity", 1)
    slope, curvature, identity = outputs
    entries = {identity[0]: 2 * expansion.slope(variation.product("state", "state")[0])}
    for a, first in enumerate(probes):
        entries[slope[a]] = expansion.slope(first)
        for b, second in enumerate(probes):
            entries[curvature[a, b]] = expansion.curvature(first, second)
    name, form = ("amplitude", "Re <state|eigenket>") if is_linear else ("fidelity", "F")
    return Function(
        f"{name}_derivatives",
        f"Of {form}, by the two probes of <delta|eigenket>, and by |delta|^2 / 2.",
        (*brackets("state_eigenket"), *scalars("normalised")),
        outputs,
        straight_line(entries),
    )
