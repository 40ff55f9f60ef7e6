"""How many substeps a Hamiltonian that depends on the time needs, and how many moments noise does,
by comparison with a replay."""

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, Reals
from qgen._geometry.unitaries import evolution
from qgen._transcription.filter_functions import noise_shares
from qgen._transcription.member import columns_of
from qgen._transcription.outcomes import member_paths
from qgen._transcription.replay import TOLERANCE, replay_steps
from qgen._transcription.stages import Indices
from qgen.symbolic.models.hamiltonian import MAGNUS_ORDER, MAGNUS_WEIGHTS

from .pulse_solver import PulseSolver

ROUGH = 2e-3  # the error of the state that will do for a search
_REFERENCE_ERROR = 1e-4  # of the tolerance, in the replay that the substeps are compared with
_ROUNDS = 12
_STORED = 2**24  # numbers, for the states within one step


def resolved(solver: PulseSolver, amplitudes: Reals, tolerance: float) -> PulseSolver:
    """A solver whose states under this pulse are within the tolerance, or as near as the limit on
    exponentials allows. It is the same one if that already is."""
    form, problem, numerics = solver.form, solver.problem, solver.discretised.numerics
    assert form.device is not None
    if not form.device.is_timed:
        return solver
    members, turns = form.device.members, None
    allowed = max(_REFERENCE_ERROR * tolerance / form.steps, TOLERANCE)
    if members:
        probed = sorted({0, len(members.each) - 1})
        exact = member_paths(form, [members.each[k] for k in probed], amplitudes, (), allowed)[
            :, :, 0
        ]
    else:
        hamiltonian, probed = form.device.hamiltonian, [0]
        turns, _ = replay_steps(hamiltonian, amplitudes, form.step, problem.start_time, allowed)
        exact = (columns_of(form.start, False) @ evolution(turns).swapaxes(1, 2))[None]
    substeps = np.ones(form.steps, np.intp) if solver.substeps is None else solver.substeps
    for _ in range(_ROUNDS):
        path = PulseSolver(form, problem, numerics, substeps, solver.moments).path(amplitudes)[
            probed
        ]
        error, local = _apart(path, exact).max(), np.ones(form.steps)
        if turns is not None:
            local = _apart(path[0, 1:], path[0, :-1] @ turns.swapaxes(1, 2))
        if not error > tolerance:
            break
        finer = _finer(substeps, local * error / (tolerance * local.mean()), exact[0, 0].size)
        if (finer == substeps).all():
            break
        substeps = finer
    if substeps is solver.substeps:
        return solver
    return PulseSolver(form, problem, numerics, substeps, solver.moments)


def with_resolved_noise(solver: PulseSolver, amplitudes: Reals, tolerance: float) -> PulseSolver:
    """A solver with so many moments that the noise's share under this pulse is within that part of
    the infidelity, or as near as the limit allows. It is the same one if that already is."""
    form, members = solver.form, solver.form.as_device.members
    if not solver.moments or members is None:
        return solver
    exact = noise_shares(members.each[0], amplitudes, form.step).sum()
    end = next(k for k, target in enumerate(solver.problem.targets) if target.has_noise)
    while solver.moments < limits.NOISE_MOMENTS:
        share, infidelity = solver.compiled.noise_share(solver.unknowns(amplitudes), end)
        if not abs(share - exact) > tolerance * max(infidelity, form.end.goal or 0):
            break
        numerics = solver.discretised.numerics
        solver = PulseSolver(form, solver.problem, numerics, solver.substeps, solver.moments + 1)
    return solver


def _finer(substeps: Indices, excesses: Reals, size: int) -> Indices:
    wanted = substeps * np.clip((2 * excesses) ** (1 / MAGNUS_ORDER), 1, 6)
    wanted *= min(1, limits.EXPONENTIALS / (len(MAGNUS_WEIGHTS) * wanted.sum()))
    wanted = np.ceil(np.minimum(wanted, _STORED // (4 * size)))
    return np.array(np.maximum(wanted, substeps), np.intp)


def _apart(first: Complexes, second: Complexes) -> Reals:
    """The distances between states (..., columns, size), apart from a global phase."""
    phases = np.exp(1j * np.angle((second.conj() * first).sum(axis=(-2, -1), keepdims=True)))
    return np.asarray(np.linalg.norm(first - phases * second, axis=(-2, -1)))
