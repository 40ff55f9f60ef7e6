"""`march`: a variational integrator, run forward."""

from typing import Any

import numpy as np

from qgen._arrays import Complexes
from qgen._compile.loader import load
from qgen._emit.catalog import PATHS, STATUSES
from qgen._errors import InputError, SolveError, refusal
from qgen._geometry import geodesics
from qgen._geometry.unitaries import adjoint, cayley_generators, completed, propagators
from qgen._problem import values
from qgen._problem.matrices import square_matrix
from qgen._problem.model import Problem
from qgen._transcription.transcription import Transcription, transcribe

from .equation import checked_span, integrator, lagrangian_cause
from .integration import integrate
from .lifted_equation import initial_hamiltonians, unitary_motion
from .motion import Motion

_FAILURES = {
    "not_finite": "the potential is not finite{}. Guard its formula, or use a shorter time",
    "too_coarse": "the motion has become too fast for the step. Use more steps, or a shorter time",
    "iteration_limit": "the equation for the next node does not converge. Use more steps",
}


def march(
    problem: Problem,
    *,
    steps: int | None = None,
    nodes: Any = None,
    acceleration: Any = None,
    jerk: Any = None,
    hamiltonian: Any = None,
    rate: Any = None,
    momentum: Any = None,
) -> Motion:
    """Solve the discrete Euler-Lagrange equations of the problem's `method`, node after node.

    Parameters
    ----------
    problem : Problem
        Gives the start, the step, the Lagrangian and the potential. Its end plays no part.
    steps : int, optional
        How many of the problem's steps to go. By default its duration.
    nodes : sequence, optional
        The first four states, or if lifted the first four unitaries, in place of initial data.
    acceleration, jerk : array_like, optional
        Intrinsic initial data, as for `integrate`.
    hamiltonian, rate, momentum : array_like or str, optional
        Lifted initial data, each Hermitian (n + 1, n + 1): H in rad/T, its rate H', and
        M = H'' + i[H, H'] - tension H. H is by default the least that gives the start's velocity.
        A symmetry G keeps the momentum s^2 tr(G M) / 2, with s = 2 on the Bloch sphere and else 1.

    Returns
    -------
    Motion
        At the nodes.

    Raises
    ------
    SolveError
        The next node cannot be found.

    Examples
    --------
    >>> rest = qgen.Problem(space="bloch", duration=1, start=[0, 0, 1], end=[1, 0, 0])
    >>> motion = qgen.march(rest, acceleration=[1, 0, 0], jerk=[0, 2, 0])
    >>> bool(np.ptp(motion.momentum("X / 2")) < 1e-8)
    True
    """
    form = transcribe(problem)
    count = checked_span(form, steps)
    intrinsic = {"acceleration": acceleration, "jerk": jerk}
    lifted = {"hamiltonian": hamiltonian, "rate": rate, "momentum": momentum}
    own = {} if nodes is not None else lifted if problem.method == "lifted" else intrinsic
    for name, value in (intrinsic | lifted).items():
        if value is not None and name not in own:
            reason = "nodes are given" if nodes is not None else f"the method is {problem.method}"
            raise InputError(f"{name}: not used, since {reason}")
    if nodes is not None and len(values.items(nodes, "nodes", "nodes", 10**9)) != 4:
        raise InputError(f"nodes: found {len(nodes)}, want four")
    if problem.method == "lifted":
        return _lifted(form, count, nodes, lifted)
    if nodes is None:
        kets = integrate(problem, acceleration=acceleration, jerk=jerk, steps=3).states
    else:
        kets = np.array([form.space.any_ket(node, f"nodes[{i}]") for i, node in enumerate(nodes)])
    return _intrinsic(form, count, load(PATHS).horizontal(kets, np.array(kets[0])))


def _intrinsic(form: Transcription, count: int, kets: Complexes) -> Motion:
    # The second and third nodes' frames, parallel along the edge between them.
    second = completed(kets[1:2])
    turn = geodesics.driving_hamiltonian(kets[1], geodesics.logarithm(kets[1], kets[2]))
    third = propagators(turn, 1) @ second
    to_first, to_third = geodesics.logarithm(kets[1], kets[[0, 2]]) @ second.conj()
    onward = geodesics.logarithm(kets[2], kets[3]) @ third.conj()
    tangents = np.array([to_third, onward, to_third + to_first, onward - to_third])
    tangents[:, 0] = 0

    compiled = integrator(form, form.step)
    path = np.concatenate([kets[:3], np.empty((count - 2, kets.shape[1]))])
    _run(form, compiled, np.concatenate([third, tangents]), path[3:], 2, 1)
    weights = form.space.scale**2 / form.step**3 * np.array([[1], [-1]])
    pairs = weights * compiled.covectors(path), np.stack([path[1:-2], path[2:-1]], axis=1)
    norm_error = np.abs(np.linalg.norm(path, axis=1) - 1)
    return Motion(form.step * np.arange(count + 1), path, norm_error, pairs)


def _lifted(form: Transcription, count: int, nodes: Any, data: dict[str, Any]) -> Motion:
    step, levels, compiled = form.step, form.space.levels, integrator(form, form.step)
    # The kernel's body frame has the start state as its first axis.
    frame = completed(form.start.kets)
    if nodes is None:
        known = np.eye(levels, dtype=complex)[None]
        units = step ** np.arange(1.0, 4)[:, None, None]
        xi, mu, momentum = -1j * units * initial_hamiltonians(form, data)
        xi = xi + mu / 2
    else:
        known = np.array([_unitary(node, levels, f"nodes[{i}]") for i, node in enumerate(nodes)])
        generators = cayley_generators(adjoint(known[:-1]) @ known[1:])
        xi, mu = generators[2], generators[2] - generators[1]
        momentum = adjoint(known[2]) @ _lab_momenta(compiled, known)[0] @ known[2]
        known = known[:3]
    body = [adjoint(frame) @ matrix @ frame for matrix in (xi, mu, momentum)]
    state = np.concatenate([known[-1] @ frame, *((each - adjoint(each)) / 2 for each in body)])

    marched = np.empty((count + 1 - len(known), levels, levels), dtype=complex)
    share = 0.5 if nodes is None else 1
    _run(form, compiled, state, marched, len(known) - 1, share)
    unitaries = np.concatenate([known, marched @ adjoint(frame)])
    momenta = _lab_momenta(compiled, unitaries) * form.space.scale**2 / (2 * step**3)
    return unitary_motion(form, step * np.arange(count + 1), unitaries, momenta)


def _run(
    form: Transcription, compiled: Any, state: Complexes, nodes: Complexes, first: int, share: float
) -> None:
    """From the node `first`, at which V counts for `share` of a step."""
    is_lifted = form.method == "lifted"
    done, outcome = compiled.march(np.ascontiguousarray(state), nodes, first, is_lifted, share)
    if STATUSES[outcome] != "converged":
        time = (first + done) * form.step
        cause = _FAILURES[STATUSES[outcome]].format(lagrangian_cause(form))
        raise SolveError(f"the march stops at t = {time:g}, where {cause}")


def _unitary(value: Any, levels: int, where: str) -> Complexes:
    matrix = square_matrix(value, levels, where)
    if np.abs(adjoint(matrix) @ matrix - np.eye(levels)).max() > 1e-9:
        raise refusal(where, matrix, "a unitary")
    return matrix


def _lab_momenta(compiled: Any, unitaries: Complexes) -> Complexes:
    """h^3 U_k lambda_k U_k^H for the inner steps."""
    generators = cayley_generators(adjoint(unitaries[:-1]) @ unitaries[1:])
    leaving = compiled.leaving_momenta(np.ascontiguousarray(generators))
    momenta: Complexes = unitaries[1:-2] @ leaving @ adjoint(unitaries[1:-2])
    return momenta
