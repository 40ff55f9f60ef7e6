"""A result in a few lines, or as data for JSON."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from qgen._problem.model import Problem
from qgen._transcription.transcription import transcribe

from .closed_loop import ClosedLoop
from .result import SOLVED, Result
from .trajectory import Trajectory

_MOST_OBSTACLES_SHOWN, _MOST_COEFFICIENTS_SHOWN = 5, 6


def plan_facts(result: Result) -> dict[str, Any]:
    is_solved = result.status in SOLVED
    return {
        **_problem_facts(result.problem),
        "objective": result.problem.objective or "action",
        "status": result.status,
        "converged": result.converged,
        "message": result.message,
        "action": _finite(result.action),
        "action_parts": {name: _finite(part) for name, part in result.action_parts.items()},
        "infidelity": _finite(result.infidelity),
        "members": {name: each.tolist() for name, each in result.members.items()},
        "infidelities": [_finite(each) for each in result.infidelities.tolist()],
        "z_angles": None if result.z_angles is None else result.z_angles.tolist(),
        "formula_values": None if result.formula_values is None else result.formula_values.tolist(),
        "noise_shares": result.noise_shares.tolist(),
        "parameters": result.parameters,
        "coefficients": {name: each.tolist() for name, each in result.coefficients.items()},
        "error_estimate": result.error_estimate,
        "clearances": _clearances(result.problem),
        "iterations": result.iterations,
        "starts": result.starts,
        "approaches": [each._asdict() for each in result.approaches] if is_solved else [],
    }


def plan_text(result: Result) -> str:
    parts = (
        ", ".join(f"{name} {part:.6g}" for name, part in result.action_parts.items() if part)
        or "at rest"
    )
    search = f"{result.iterations} iterations, best of {result.starts} start(s)"
    rows = [
        ("problem", _heading(result.problem)),
        ("status", f"{result.message} ({search})"),
        ("action", f"{result.action:.12g} ({parts})"),
        *(_approach_rows(result) if result.status in SOLVED else ()),
    ]
    problem = result.problem
    if problem.objective == "duration":
        rows.append(("duration", f"{result.duration:.9g}, the shortest that was found"))
    for name, (lower, upper) in (problem.free or {}).items():
        found = result.duration if name == "duration" else result.parameters[name]
        row = ("duration", "") if name == "duration" else ("free", f"{name} = ")
        rows.append((row[0], f"{row[1]}{found:.7g}, the best from {lower:g} to {upper:g}"))
    if problem.space == "device":
        rows += [*_replay_rows(result), *_member_rows(result)]
    elif problem.end.weight is not None and problem.end.formula is None:
        rows.append(("infidelity", f"{result.infidelity:.3g}"))
    if result.z_angles is not None:
        angles = ", ".join(f"{angle:.9g}" for angle in result.z_angles)
        rows.append(("Z angles", f"{angles}: the gate is followed by exp(-i angle Z/2) on each"))
    for used in _clearances(problem):
        barrier = f"strength {used['strength']:.6g} and sharpness {used['sharpness']:g}"
        kept = f"{used['clearance']:g} from potential[{used['potential']}]"
        rows.append(("clearance", f"{kept}, with {barrier}"))
    if result.error_estimate is not None:
        rows.append(("error", f"about {result.error_estimate:.2g}, at {problem.steps} steps"))
    return _table(rows)


def loop_facts(loop: ClosedLoop) -> dict[str, Any]:
    series = {name: getattr(loop, name).tolist() for name in ("values", "stage_costs", "slacks")}
    missed = loop.open_loop_states
    return {
        **_problem_facts(loop.problem),
        "samples": len(loop.values),
        "status": str(loop.statuses[-1]),
        "statuses": Counter(loop.statuses.tolist()),
        "distance": float(loop.distances[-1]),
        "open_loop_distance": None if missed is None else float(loop._distances(missed)[-1]),
        "last_bloch_vector": loop.bloch_vectors[-1].tolist() if loop.problem.n == 1 else None,
        "approaches": [each._asdict() for each in loop.approaches],
        **{name: [_finite(number) for number in numbers] for name, numbers in series.items()},
    }


def loop_text(loop: ClosedLoop) -> str:
    counts = ", ".join(f"{count} {name}" for name, count in Counter(loop.statuses.tolist()).items())
    has_bound = np.isfinite(loop.slacks)
    slacks = loop.slacks[has_bound]
    held = int((slacks >= -1e-9 * (abs(loop.values[has_bound]) + abs(loop.values[0]))).sum())
    decrease = f"the inequality holds at {held} of {len(slacks)} samples"
    decrease += f"; least slack {slacks.min():.3g}" if len(slacks) else ""
    decrease += (
        " (promised only for an end at rest)" if transcribe(loop.problem).end.is_free else ""
    )
    rows = [
        ("horizon", _heading(loop.problem)),
        ("samples", f"{counts}; at most {loop.iterations.max()} iterations"),
        ("value", f"{loop.values[0]:.10g} at first, {loop.values[-1]:.10g} at last"),
        ("decrease", decrease),
        ("end", f"{loop.distances[-1]:.4g} from the target at t = {loop.times[-1]:g}"),
    ]
    if loop.open_loop_states is not None:
        rows.append(("open loop", f"{loop._distances(loop.open_loop_states)[-1]:.4g} from it"))
    for asked in _clearances(loop.problem):
        index, clearance = asked["potential"], asked["clearance"]
        least = min(each.distance for each in loop.approaches if each.potential == index)
        verdict = "kept" if least >= clearance else "BROKEN"
        rows.append(("clearance", f"{clearance:g} from potential[{index}]: {verdict}"))
    return _table(rows + _approach_rows(loop))


def show(printer: Any, shown: Trajectory, text: Callable[[Any], str]) -> None:
    """In IPython. One that is in a list stays a line."""
    printer.text(text(shown) if len(printer.stack) == 1 else repr(shown))


def _replay_rows(result: Result) -> list[tuple[str, str]]:
    if (values := result.formula_values) is None:
        rows = [("infidelity", f"{result.infidelity:.3g}, by an independent replay")]
    else:
        highest = f" to {values.max():.6g} over {len(values)} members" * (len(values) > 1)
        rows = [("formula", f"{values.min():.6g}{highest}, by an independent replay")]
    if len(result.noise_shares):
        shares = (f"{each:.3g} from noise[{k}]" for k, each in enumerate(result.noise_shares))
        rows.append(("noise", f"of that, {', '.join(shares)}"))
    for name, weights in result.coefficients.items():
        shown = ", ".join(f"{each:.6g}" for each in weights[:_MOST_COEFFICIENTS_SHOWN])
        rest = ", ...; --json lists them all" * (len(weights) > _MOST_COEFFICIENTS_SHOWN)
        rows.append(("basis", f"{name} has the coefficients {shown}{rest}"))
    return rows


def _member_rows(result: Result) -> list[tuple[str, str]]:
    rows, missed = [], result.infidelities
    if result.members and result.formula_values is None:
        worst = ", ".join(
            f"{name} = {each[missed.argmax()]:.6g}" for name, each in result.members.items()
        )
        rows.append(
            (
                "ensemble",
                f"{len(missed)} members, of mean {missed.mean():.3g}; the worst has {worst}",
            )
        )
    if result.problem.insensitive:
        rows.append(("insensitive", f"to {', '.join(result.problem.insensitive)}, to first order"))
    return rows


def _problem_facts(problem: Problem) -> dict[str, Any]:
    return {
        name: getattr(problem, name)
        for name in ("space", "method", "n", "duration", "steps", "tension")
    }


def _clearances(problem: Problem) -> list[dict[str, float]]:
    names = ("clearance", "strength", "sharpness")
    return [
        {"potential": index, **{name: getattr(potential, name) for name in names}}
        for index, potential in enumerate(problem.potentials)
        if getattr(potential, "clearance", None)
    ]


def _heading(problem: Problem) -> str:
    space = "Bloch sphere" if problem.space == "bloch" else f"CP^{problem.n}"
    if problem.space == "device":
        space = f"device with {len(problem.drift)} levels and {len(problem.controls)} control(s)"
    space += ", lifted" if problem.method == "lifted" else ""
    tension = f", tension {problem.tension:g}" if problem.tension else ""
    return f"{space}, duration {problem.duration:g}, {problem.steps} steps{tension}"


def _approach_rows(trajectory: Trajectory) -> list[tuple[str, str]]:
    nearest = sorted(trajectory.approaches, key=lambda each: each.distance - each.rim)
    rows = []
    for each in nearest[:_MOST_OBSTACLES_SHOWN]:
        has_parts = any(other.potential == each.potential and other.part for other in nearest)
        name = f"potential[{each.potential}]" + (f" part {each.part}" if has_parts else "")
        side = "INSIDE" if each.distance < each.rim else "outside"
        where = f"at t = {each.time:.4g}, {side} its rim at {each.rim:.4g}"
        rows.append(("closest", f"{each.distance:.4g} from {name} {where}"))
    if len(nearest) > len(rows):
        rows.append(("", f"and {len(nearest) - len(rows)} farther; --json lists them all"))
    return rows


def _table(rows: list[tuple[str, str]]) -> str:
    return "\n".join(f"{label:<12}{text}" for label, text in rows)


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None
