"""Refuse a formula that depends on the global phase, by trying it at sample states.

A function that can be flat or saturate could hide such a dependence from the samples, so each of
its arguments is tried too. Phases may pass only through the operations below.
"""

import numpy as np

from qgen._errors import InputError
from qgen.symbolic.calculus.tree import CONDITIONS, Node

from .scope import Scope

_TRANSPARENT = ("add", "multiply", "negate", "invert", "power", "sqrt", "sin", "cos", "atan2")


def check_phase_invariance(tree: Node, scope: Scope) -> None:
    plain, turned = scope.sampler(), scope.sampler(phase=1)
    guarded = (
        argument
        for node in tree.distinct_nodes()
        if node.operation not in _TRANSPARENT
        for argument in node.arguments
        if argument.operation not in CONDITIONS
    )
    for node in (tree, *guarded):
        before, after = np.atleast_1d(plain(node), turned(node))
        is_finite = np.isfinite(before)
        sizes = np.abs(before[is_finite])
        allowed = 1e-8 * (sizes + np.median(sizes)) + 1e-13 if len(sizes) else 0
        if not (np.abs(after[is_finite] - before[is_finite]) <= allowed).all():
            raise InputError(
                f"{scope.where}: depends on the global phase of psi, which is not physical. Write "
                "it in rho[i,j], in abs(...), or in products with as many conj(psi[i]) as psi[i]"
            )
