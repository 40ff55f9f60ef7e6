"""Noise as the solver has it: a sum of independent modes. See qgen/_core/ocp/noise.pxd.

Over each step the noise is projected onto a few of Legendre's polynomials, and the covariance of
their coefficients is factorised. The integrals of the noise operator against those polynomials are
the states of a chain of integrators, which the series carries along with the unitary.
"""

import math
from typing import NamedTuple

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, Reals, frozen
from qgen._compile.loader import load
from qgen._emit.catalog import PULSE_SOLVER
from qgen._geometry.unitaries import spectral_width
from qgen._problem.dynamics import Hamiltonian
from qgen._problem.noise import Spectrum

from .control_problem import ControlProblem
from .filter_functions import centred, harmless_changes, legendre_transforms
from .member import Member, columns_of, in_blocks
from .member_generators import MemberOperators, member_operators
from .stages import Stages
from .transcription import Transcription

_NEGLIGIBLE = 1e-12  # of the greatest variance, in a mode that is left out
_COUPLING = 0.3  # radians in a step, to which a noise operator is scaled
_RADIANS_FOR_A_MOMENT = 2


class NoiseModes(NamedTuple):
    """See Noise in qgen/_core/ocp/problem.pxd."""

    weights: Reals
    initial: Complexes
    harmless: Complexes
    is_at_the_end: bool
    operators: MemberOperators


def first_moments(form: Transcription) -> int:
    """In each step. Only what changes as fast as both the noise and the state needs more."""
    device = form.as_device
    if not (device.members and device.members.nominal.system.noise):
        return 0
    fastest = max(each.spectrum.band[1] for each in device.members.nominal.system.noise)
    turn = min(fastest, float(spectral_width(device.hamiltonian.drift))) * form.step
    return min(2 + int(turn / _RADIANS_FOR_A_MOMENT), limits.NOISE_MOMENTS)


def noise_modes(
    form: Transcription, problem: ControlProblem, stages: Stages, moments: int
) -> NoiseModes:
    device = form.as_device
    assert device.members is not None
    sources, each = device.members.nominal.system.noise, device.members.each
    scales = [_COUPLING / (form.step * _size(source.operator, form)) for source in sources]
    # The residual of a density matrix is twice its infidelity.
    weights = [
        _weights(source.spectrum, form, moments) * math.sqrt(1 + form.space.is_open) / scale
        for source, scale in zip(sources, scales, strict=True)
    ]
    lanes, edges = load(PULSE_SOLVER).lanes, np.cumsum([0, *(own.shape[2] for own in weights)])
    table = np.zeros((form.steps, len(sources), moments, -(-edges[-1] // lanes) * lanes))
    for index, own in enumerate(weights):
        table[:, index, :, edges[index] : edges[index + 1]] = own
    systems = [chained(member, scales, moments, form.step) for member in each]
    rows = np.array([harmless_changes(member)[0] for member in each])
    return NoiseModes(
        frozen(table.reshape(form.steps, -1, table.shape[-1])),
        frozen(np.array([columns_of(member.conditions[0], False).T for member in each]) + 0j),
        frozen(np.concatenate([rows, 1j * rows], axis=1).swapaxes(2, 3)),
        harmless_changes(each[0])[1],
        member_operators(systems, form.space._replace(is_open=False), problem, stages, True),
    )


def _size(operator: Hamiltonian, form: Transcription) -> float:
    """Under amplitudes that are natural."""
    if not operator.terms and not operator.operators.any():
        return float(spectral_width(operator.drift)) / 2
    amplitudes = form.as_device.natural_amplitudes(form.duration)
    matrices = np.nan_to_num(operator.at(amplitudes, form.times))
    return float(spectral_width(matrices).max() or spectral_width(operator.matrices).max()) / 2


def _link(moments: int) -> float:
    """By which each integrator feeds the next in a step. It keeps all of a similar size."""
    return moments / 2


def chained(member: Member, scales: list[float], moments: int, step: float) -> Hamiltonian:
    """After a step, integrator n of a source holds -i times the integral of
    (link * the share of the step that is left)^n / n! * scale * U B state."""
    system, own, others = member.system, member.system.hamiltonian, []
    link = Hamiltonian(1j * _link(moments) / step * np.eye(len(own.drift)), 0 * own.operators)
    for index, (source, scale) in enumerate(zip(system.noise, scales, strict=True)):
        first, operator = 1 + index * moments, centred(source.operator, member)
        others.append((first, 0, operator.with_matrices(scale * operator.matrices)))
        others += ((first + n, first + n - 1, link) for n in range(1, moments))
    return in_blocks([(k, k, own) for k in range(1 + len(scales) * moments)], others)


def _weights(spectrum: Spectrum, form: Transcription, moments: int) -> Reals:
    """(steps, moments, modes): what each integrator adds to each mode."""
    from scipy.linalg.lapack import dpstrf

    frequencies, variances = spectrum.quadrature(form.duration)
    orders, steps = np.arange(moments), np.arange(form.steps)
    shapes = np.sqrt(2 * orders + 1)[:, None] * legendre_transforms(
        frequencies * form.step / 2, moments
    )
    products = (variances * shapes[:, None] * shapes.conj()).reshape(moments**2, -1)
    by_lag = np.zeros((form.steps, moments, moments))
    for batch in np.array_split(steps, 1 + form.steps * len(frequencies) // 2**20):
        turns = np.exp(1j * np.outer(form.step * batch, frequencies))
        by_lag[batch] = (turns @ products.T).real.reshape(-1, moments, moments)
    both_ways = np.concatenate([by_lag[:0:-1].swapaxes(1, 2), by_lag])
    covariance = both_ways[np.subtract.outer(steps, steps) + steps[-1]].swapaxes(1, 2)
    covariance = covariance.reshape(form.steps * moments, -1)
    factor, order, rank, _ = dpstrf(covariance, _NEGLIGIBLE * covariance.max(), lower=True)
    modes = np.tril(factor[:, :rank])[np.argsort(order)].reshape(form.steps, moments, rank)
    # Each normalised polynomial, in powers of the share of the step that is left.
    powers = [
        [
            math.sqrt(2 * p + 1)
            * math.comb(p, n)
            * math.perm(p + n, n)
            * (-1 / _link(moments)) ** n
            for p in range(moments)
        ]
        for n in range(moments)
    ]
    return np.asarray(powers @ modes)
