"""A pulse's problem together with its numerics, and with the operators as those read them."""

from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals, frozen

from .control_problem import ControlProblem, padded_rows
from .generators import SparseOperators, sparse_operators
from .member_generators import MemberOperators, member_operators
from .noise_modes import NoiseModes, noise_modes
from .stages import Indices, Stages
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


class Waveform(NamedTuple):
    """See Waveform in qgen/_core/ocp/problem.pxd."""

    signals: int
    coordinates: int
    felt: Reals
    span: Reals | None


class Discretised(NamedTuple):
    problem: ControlProblem
    numerics: Numerics
    operators: DenseOperators | SparseOperators | MemberOperators
    waveform: Waveform | None = None
    noise: NoiseModes | None = None


def stages_of(
    form: Transcription, problem: ControlProblem, substeps: Indices | None, has_breaks: bool = True
) -> Stages:
    """A Hamiltonian that depends on the time has a number of substeps for each step. If it
    `has_breaks`, they are also cut where a formula jumps."""
    device, began = form.as_device, problem.start_time
    statics = len(problem.instrument.static_bounds)
    if substeps is None and not device.hamiltonian.lines:
        return Stages.plain(form.steps, problem.controls + statics)
    breaks = device.breaks(began, began + form.duration) - began if has_breaks else np.zeros(0)
    systems = [each.system for each in device.members.each] if device.members else [device.system]
    substeps = np.ones(form.steps, np.intp) if substeps is None else substeps
    lines = [each.hamiltonian.lines for each in systems]
    return Stages.of(form.step, substeps, breaks, lines, problem.controls, statics)


def discretised(
    form: Transcription,
    problem: ControlProblem,
    numerics: Numerics,
    substeps: Indices | None = None,
    moments: int = 0,
) -> Discretised:
    """Any noise has so many moments in each step."""
    device, stages = form.as_device, stages_of(form, problem, substeps)
    operators: DenseOperators | SparseOperators | MemberOperators
    if numerics.propagator == "dense":
        operators = _dense_operators(form, problem)
    elif numerics.propagator == "chebyshev":
        operators = sparse_operators(device.hamiltonian, problem, stages)
    else:
        systems = [device.hamiltonian]
        if device.members:
            sizes = device.parameter_sizes(form.duration)
            systems = [each.extended(sizes) for each in device.members.each]
        operators = member_operators(systems, form.space, problem, stages)
    noise = noise_modes(form, problem, stages, moments) if moments else None
    span = problem.shaping.span if problem.shaping else None
    needs_matrix = noise or stages.echoes or span is not None
    waveform = _waveform(problem, stages, span) if needs_matrix else None
    return Discretised(problem, numerics, operators, waveform, noise)


def _waveform(problem: ControlProblem, stages: Stages, span: Reals | None) -> Waveform:
    from scipy.linalg import toeplitz

    steps, controls = problem.steps, problem.controls
    played = (np.eye(steps * controls) if span is None else span).reshape(steps, controls, -1)
    remembered = [np.tril(toeplitz(weights)) @ played[:, j] for j, weights in stages.echoes]
    felt = np.stack([*played.swapaxes(0, 1), *remembered], axis=1)
    rows = padded_rows(felt.reshape(-1, felt.shape[2]))
    _, signals, coordinates = felt.shape
    return Waveform(signals, coordinates, rows, None if span is None else padded_rows(span))


def _dense_operators(form: Transcription, problem: ControlProblem) -> DenseOperators:
    matrices, is_lifted = form.as_device.hamiltonian.matrices, form.method == "lifted"
    if not is_lifted:  # the trace is a global phase, and would only lengthen the series
        traces = np.trace(matrices, 0, 1, 2)
        matrices -= traces[:, None, None] * np.eye(problem.levels) / problem.levels
    matrices[1:] *= problem.amplitude
    kernel = sized_kernel("dense", form).kernel
    return DenseOperators(kernel, frozen(-1j * form.step * matrices), is_lifted)
