"""Why a device's target was not reached, found by changing one thing at a time and trying again."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._errors import InputError
from qgen._geometry.unitaries import spectral_width
from qgen._problem.devices import Gate
from qgen._problem.instrument import Limit
from qgen._problem.model import Problem
from qgen._transcription.transcription import Transcription, transcribe

from .attempts import EXACT
from .caveats import transitions
from .choose import for_sqp
from .halving import Halving
from .pulse_search import PulseSearch
from .pulses import resampled
from .replay import Replay
from .watch import Watch

_TRIALS = 6  # starts for each change
_NOTHING = 1e-3  # radians


def likely_cause(problem: Problem, controls: Reals, watch: Watch) -> str:
    """`controls` is the nearest pulse that was found."""
    form = transcribe(problem)
    has_members = form.device is not None and form.device.members is not None
    if not has_members and (outside := _unconnected_share(form)) > max(1e-9, form.end.goal or 0):
        return (
            f"The controls cannot reach it: {outside:.3g} of the end lies outside the states that "
            "the drift and the controls connect to the start"
        )

    device = form.as_device
    if np.isfinite(device.bounds).all():
        strongest = device.hamiltonian.at(device.bounds, form.duration / 2)
        if cause := _unit_cause("strongest pulse", strongest, form.duration):
            return cause

    def reached(change: str, **changes: Any) -> bool:
        return is_reached(problem, changes, change, watch, controls)

    end, tried = problem.end, []
    if problem.collapse and reached("no loss", collapse=()):
        return (
            "It is met without the loss, so that is what limits it. Allow a larger infidelity, or "
            'ask for objective = "infidelity"'
        )
    if problem.noise and reached("no noise", noise=()):
        return (
            "It is met without the noise, so that is what limits it. Allow a larger infidelity, or "
            'ask for objective = "infidelity"'
        )
    is_fixed_gate = isinstance(end, Gate) and end.weight is None and not end.up_to
    if is_fixed_gate and reached("Z rotations", end=replace(end, up_to="z")):
        return 'It is met apart from Z rotations, which software can undo: add up_to = "z"'
    steps = _resolving_steps(form)
    if form.steps < steps <= (2 if has_members else 32) * form.steps and not problem.sample_time:
        if reached("a finer grid", steps=steps):
            return f"The grid is too coarse: it is met with steps = {steps}"
        tried.append(f"steps = {steps}")
    remedies = []
    if any(control.bounds for control in problem.controls):
        unbounded = [replace(control, bounds=None) for control in problem.controls]
        if reached("no bounds", controls=unbounded):
            remedies.append(f"without the bounds{_binding(form, controls)}")
        tried.append("no bounds")
    for key, name in {"slew": "slews", "response": "responses", "basis": "bases"}.items():
        if any(getattr(control, key) is not None for control in problem.controls):
            relaxed = [replace(each, **{key: None}) for each in problem.controls]
            if reached(f"no {name}", controls=relaxed):
                remedies.append(f"without the {name}")
            tried.append(f"no {name}")
    for name, kept in _without_each_kind(problem.limits).items():
        if reached(f"no {name}", limits=kept):
            remedies.append(f"without the {name}")
        tried.append(f"no {name}")
    for key in ("ensemble", "insensitive", "settle"):
        if getattr(problem, key):
            if reached(f"no {key}", **{key: None}):
                remedies.append(f"without `{key}`")
            tried.append(f"no `{key}`")
    for factor in (2, 4):
        waypoints = [replace(each, time=factor * each.time) for each in problem.waypoints]
        grid = form.steps * min(1 if has_members else factor, form.most_steps // form.steps)
        longer = {"duration": factor * form.duration, "steps": grid, "waypoints": waypoints}
        longer["settle"] = problem.settle and problem.settle * factor * form.steps / grid
        if reached("a longer pulse", **longer):
            remedies.append(f"with duration = {factor * form.duration:g} and steps = {grid}")
            break
    if remedies:
        return f"It is met {', or '.join(remedies)}"
    if cause := _unit_cause("drift", device.hamiltonian.drift, form.duration):
        return cause
    if watch.has_stopped:
        return f"The search for the cause was stopped, as {watch.cause}"
    return (
        f"It is not met with {', '.join(tried)}{' or ' * bool(tried)}four times the duration "
        "either, so the controls probably cannot reach it. A weight, or a larger infidelity, "
        "settles for less"
    )


def _without_each_kind(limits: Sequence[Limit]) -> dict[str, list[Limit]]:
    """For each kind that there is, the limits of the other."""
    discs = [Limit(each.controls, each.amplitude) for each in limits if each.amplitude is not None]
    bands = [replace(each, amplitude=None) for each in limits if each.band is not None]
    kinds = ("joint limits", discs, bands), ("limits on the spectrum", bands, discs)
    return {name: others for name, own, others in kinds if own}


def waypoint_cause(problem: Problem, controls: Reals) -> str | None:
    """With loss, no state but a steady one can be met exactly."""
    form = transcribe(problem)
    exact = [each for each in form.conditions[1:-1] if each.weight is None]
    if not (exact and form.space.is_open):
        return None
    missed = Replay.of(form, controls).infidelities.max(axis=0)
    worst = max(exact, key=lambda each: missed[each.place])
    if missed[worst.place] <= EXACT:
        return None
    times = [each.time if each.weight is None else math.inf for each in problem.waypoints]
    index = np.abs(np.array(times) - worst.node * form.step).argmin()
    return (
        f"no pulse was found that meets waypoint[{index}] exactly, which loss seldom allows: the "
        f"best has an infidelity of {missed[worst.place]:.3g} there. Give it a weight"
    )


def _unit_cause(culprit: str, hamiltonians: Complexes, duration: float) -> str | None:
    """A Hamiltonian in GHz beside a duration in seconds does nothing at all."""
    turn = float(spectral_width(np.nan_to_num(hamiltonians)).max()) * duration
    if not 0 < turn < _NOTHING:
        return None
    return (
        f"The {culprit} turns a state by only {turn:.2g} radians in the whole duration. Are the "
        "units the same? With frequencies in 2*pi*GHz, times are in nanoseconds"
    )


def is_reached(
    problem: Problem, changes: dict[str, Any], topic: str, watch: Watch, near: Reals
) -> bool:
    """Whether the changed problem's targets are met, from the nearest pulse or from others."""
    try:
        form = transcribe(
            replace(
                problem,
                potentials=(),
                tolerance=None,
                mpc=None,
                objective=None,
                lagrangian=None,
                **changes,
            )
        )
    except InputError:
        return False
    if watch.has_stopped or form.device is None:
        return False
    search = PulseSearch(form)
    solver, halving = search.solver, Halving(search.solver, watch, f"trying {topic}, ")
    first = resampled(near, form.steps) * problem.duration / form.duration
    count = min(_TRIALS, search.default_starts // 2)
    pulses = [
        solver.admitted(first, 1e-3),
        *search.starts.usual(count, watch),
        *search.starts.strong(count // 2),
    ]
    halving.run(halving.enter(pulses), until_feasible=True)
    return halving.has_met_targets


def _unconnected_share(form: Transcription) -> float:
    """Of the end, outside the least subspace that holds the start and that no operator leaves."""
    assert form.device is not None
    if not form.end._replace(goal=None).is_exact or form.end.z_charges is not None:
        return 0
    matrices = form.device.hamiltonian.matrices
    operators = [each / np.linalg.norm(each) for each in matrices if each.any()]
    kept = 0.0
    for first, wanted in zip(form.start.kets, form.end.kets, strict=True):
        basis = fresh = first[None]
        while len(fresh) and len(basis) < len(first):
            images = np.concatenate([fresh @ operator.T for operator in operators])
            for _ in range(2):  # once more for the rounding
                images = images - images @ basis.conj().T @ basis
            _, sizes, rows = np.linalg.svd(images, full_matrices=False)
            fresh = rows[sizes > 1e-13]
            basis = np.concatenate([basis, fresh])
        kept += float(np.linalg.norm(basis.conj() @ wanted) ** 2) / len(form.start.kets)
    return 1 - kept


def _resolving_steps(form: Transcription) -> int:
    """A multiple of the steps, with four to a period of the fastest transition that is driven."""
    assert form.device is not None
    frequencies, couplings, _ = transitions(form.device.hamiltonian)
    strongest = np.abs(couplings).max(axis=(1, 2), keepdims=True)
    fastest = np.abs(frequencies[(np.abs(couplings) > 0.1 * strongest).any(axis=0)]).max()
    multiple = max(2, math.ceil(fastest * form.step / (np.pi / 2) - 1e-9))
    return form.steps * min(multiple, 32, form.most_steps // form.steps)


def _binding(form: Transcription, controls: Reals) -> str:
    assert form.device is not None
    closeness = 1e-2 if for_sqp(form).has_rows else 1e-6
    is_at_bound = np.ravel(
        np.isclose(controls, form.device.limits.bounds, closeness, 0).any((0, 1))
    )
    names = [name[:24] for name, binds in zip(form.device.names, is_at_bound, strict=True) if binds]
    return f" (the nearest pulse is at those of {', '.join(names[:8])})" * bool(names)
