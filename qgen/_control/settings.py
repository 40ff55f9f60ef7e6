"""What a problem needs in order to be a receding horizon."""

from dataclasses import replace

from qgen._errors import InputError, refusal
from qgen._problem.capacity import Shape, most_pulse_steps
from qgen._problem.loops import Loop
from qgen._problem.model import Problem
from qgen._problem.targets import Boundary
from qgen._problem.transfers import is_plain
from qgen._transcription.transcription import transcribe
from qgen._transcription.walls import end_gap


def settings_of(problem: Problem) -> Loop:
    """The problem's loop. What a receding horizon cannot honour is refused, not ignored."""
    form, loop = transcribe(problem), problem.mpc or Loop()
    if form.device and form.steps > most_pulse_steps(
        Shape(form.space.levels, 1, len(form.device.names)), "dense"
    ):
        raise InputError("n: too many levels or steps for a closed loop; the limit is 64 levels")
    if not isinstance(problem.end, Boundary) or problem.end.weight is None:
        raise InputError("end: a controller needs an end state with a weight, its terminal cost")
    if form.end.cost is not None:
        raise InputError("end.formula: a controller steers for a state, so give it one")
    if form.end.density is not None:
        raise InputError("end.state: a controller steers for a pure state, and this one is mixed")
    if problem.start.weight is not None or isinstance(problem.start.velocity, str):
        raise InputError("start: a controller starts from an exact state, at rest or at a velocity")
    unused = {
        "waypoint": problem.waypoints,
        'edges = "free"': problem.edges == "free",
        "ensemble": problem.ensemble,
        "insensitive": problem.insensitive,
        "tolerance": problem.tolerance,
        "speed_limit": problem.speed_limit,
        "free": problem.free,
        'basis = "dressed"': form.basis is not None,
        "settle": problem.settle,
        "noise": problem.noise,
        "lagrangian": form.pulse_cost,
        "end.states, subsystems and traced": not is_plain(problem.start, problem.end),
        "control.response": form.device and form.device.hamiltonian.lines,
        "control.basis": form.device and form.device.instrument.bases,
        "limit.band": form.device and form.device.instrument.bands,
        "collapse that holds t or a control": form.device and form.device.system.jumps,
    }
    for name, is_given in unused.items():
        if is_given:
            raise InputError(f"{name}: not available in a closed loop; leave it out")
    for index, rim in {each.potential: each.rim for each in form.obstacles}.items():
        clearance = getattr(problem.potentials[index], "clearance", None) or 0
        if form.space.scale * end_gap(form, index) < clearance:
            wanted = f"one outside the clearance of potential[{index}]"
            raise refusal("end.state", problem.end.state, wanted)
        if loop.offset_free and not clearance and end_gap(form, index) < rim:
            wanted = f"one outside potential[{index}], to be offset-free"
            raise refusal("end.state", problem.end.state, wanted)
    return loop


def closed_model(problem: Problem) -> Problem:
    """A device's controller plans for the likeliest ket, and leaves the loss to feedback."""
    if not (form := transcribe(problem)).space.is_open:
        return problem
    return replace(problem, collapse=(), start=form.start.ket)
