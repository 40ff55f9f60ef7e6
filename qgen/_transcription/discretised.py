"""A pulse's problem together with its numerics, and with the operators as those read them."""

from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Complexes, frozen

from .control_problem import ControlProblem
from .generators import Indices, SparseOperators, exponentials, sparse_operators
from .member_generators import MemberOperators, member_operators
from .terms import sized_kernel
from .transcription import Transcription


class Numerics(NamedTuple):
    """
    Attributes
    ----------
    propagator : "dense", "chebyshev" or "taylor"
    solver : "riccati" or "condensed"
    has_rows : the limits are a table of rows, and not plain bounds for an active set
    has_multipliers : each goal is an inequality with its own, and is not held in every step
    """

    propagator: str
    solver: str
    has_rows: bool
    has_multipliers: bool = False


class DenseOperators(NamedTuple):
    """See qgen/_core/propagators/dense/operators.pxd."""

    kernel: Any
    generators: Complexes
    is_cayley: bool


class Discretised(NamedTuple):
    problem: ControlProblem
    numerics: Numerics
    operators: DenseOperators | SparseOperators | MemberOperators

    def on_substeps(
        self, form: Transcription, substeps: Indices, has_breaks: bool
    ) -> "Discretised":
        """For a Hamiltonian that depends on the time, with a number of substeps for each step. If
        it `has_breaks`, they are also cut where a formula jumps."""
        assert not isinstance(self.operators, DenseOperators)
        began, breaks = self.problem.start_time, np.zeros(0)
        if has_breaks:
            breaks = form.as_device.hamiltonian.breaks(began, began + form.duration) - began
        rows, firsts = exponentials(breaks, form.step, substeps)
        generators = self.operators.generators._replace(
            exponentials=rows, first_exponentials=firsts
        )
        return self._replace(operators=self.operators._replace(generators=generators))


def discretised(form: Transcription, problem: ControlProblem, numerics: Numerics) -> Discretised:
    """With one exponential to a step."""
    device = form.as_device
    if numerics.propagator == "dense":
        return Discretised(problem, numerics, _dense_operators(form, problem))
    if numerics.propagator == "chebyshev":
        return Discretised(problem, numerics, sparse_operators(device.hamiltonian, problem))
    systems = [device.hamiltonian]
    if device.members:
        sizes = device.parameter_sizes(form.duration)
        systems = [each.extended(sizes) for each in device.members.each]
    return Discretised(problem, numerics, member_operators(systems, form.space, problem))


def _dense_operators(form: Transcription, problem: ControlProblem) -> DenseOperators:
    matrices, is_lifted = form.as_device.hamiltonian.matrices, form.method == "lifted"
    if not is_lifted:  # the trace is a global phase, and would only lengthen the series
        traces = np.trace(matrices, 0, 1, 2)
        matrices -= traces[:, None, None] * np.eye(problem.levels) / problem.levels
    matrices[1:] *= problem.amplitude
    kernel = sized_kernel("dense", form).kernel
    return DenseOperators(kernel, frozen(-1j * form.step * matrices), is_lifted)
