"""What a problem needs in order to be a receding horizon."""

from qgen._errors import InputError, refusal
from qgen._problem.loops import Loop
from qgen._problem.model import Problem
from qgen._problem.sizes import most_riccati_steps
from qgen._problem.targets import Boundary
from qgen._transcription.transcription import transcribe


def settings_of(problem: Problem) -> Loop:
    """The problem's loop. What a receding horizon cannot honour is refused, not ignored."""
    form, loop = transcribe(problem), problem.mpc or Loop()
    if form.device and form.steps > most_riccati_steps(
        form.space.levels, 1, len(form.device.names)
    ):
        raise InputError("n: too many levels or steps for a closed loop; the limit is 64 levels")
    if not isinstance(problem.end, Boundary) or problem.end.weight is None:
        raise InputError("end: a controller needs an end state with a weight, its terminal cost")
    if problem.start.weight is not None or isinstance(problem.start.velocity, str):
        raise InputError("start: a controller starts from an exact state, at rest or at a velocity")
    unused = {
        "waypoint": problem.waypoints,
        'edges = "free"': problem.edges == "free",
        "collapse on a device": problem.collapse and problem.space == "device",
        "ensemble": problem.ensemble,
        "insensitive": problem.insensitive,
        "tolerance": problem.tolerance,
        "clearance": any(getattr(each, "clearance", None) for each in problem.potentials),
        'method = "lifted"': problem.method == "lifted",
        "mpc.offset_free on a device": loop.offset_free and problem.space == "device",
        "mpc.offset_free with a potential that depends on t": loop.offset_free and form.is_timed,
    }
    for name, is_given in unused.items():
        if is_given:
            raise InputError(f"{name}: not available in a closed loop; leave it out")
    for each in form.obstacles if loop.offset_free else ():
        if each.distance(form.end.ket, 0) < each.rim:
            wanted = f"one outside potential[{each.potential}], to be offset-free"
            raise refusal("end.state", problem.end.state, wanted)
    return loop
