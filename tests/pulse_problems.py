"""A small random device with each term that a pulse's problem can have, and solvers for those."""

from dataclasses import replace

import numpy as np

import qgen
from qgen._solve.choose import valid_pairs
from qgen._solve.free_parameters import widened
from qgen._solve.pulse_solver import PulseSolver
from qgen._transcription.control_problem import Aim, plan_problem
from qgen._transcription.discretised import Numerics
from qgen._transcription.transcription import transcribe

from random_problems import HAMILTONIANS, random_hermitian, random_ket

STEPS = 9
KET, MIXED = np.array([1, 2j, -1]), np.diag([0.5, 0.3, 0.2])
HILL = qgen.Point(KET, strength=2, radius=0.8)
HILLS = [HILL, qgen.Expression("t*abs(rho[0,2] - 2*i)**2")]
LOSS = {"collapse": ["sqrt(g)*a", "0.3*n*g"]}
ENSEMBLE = {"ensemble": {"g": [0.3, 0.5, 0.4], "w": [2, 2.5, 2.7]}}
GATE = {"start": None, "end": qgen.Gate("H", [0, 2], up_to="z")}
WAYPOINTS = {"waypoints": [qgen.Waypoint(2 / 3, KET, 2), qgen.Waypoint(4 / 3, KET[::-1])]}
LIMITS = {
    "controls": [
        qgen.Control("A", bounds=(-2, 3), name="u", slew=9),
        qgen.Control("g*B", bounds=(None, 2), name="v"),
    ],
    "limits": qgen.Limit(["u", "v"], 4),
}
SHORTEST = {**LIMITS, "objective": "duration"}
SAMPLED = [HAMILTONIANS[0], ["u*v*A", np.cos(np.arange(7))]]
SENSITIVE = {"insensitive": ["w", "g"]}


def device(levels=3, size=1, controls=2, weight=None, **changes):
    """For a gate on `size` levels, or a state if that is 1."""
    random = np.random.default_rng(levels)
    gate = np.linalg.qr(random_hermitian(random, size))[0]
    others = [qgen.Control(random_hermitian(random, levels)) for _ in range(controls - 2)]
    fields = {
        "space": "device",
        "duration": 2,
        "steps": STEPS,
        "tension": 0.8,
        "parameters": {"w": 2.5, "g": 0.4},
        "operators": {name: random_hermitian(random, levels) for name in "DAB"},
        "drift": "w*g*D",
        "controls": [qgen.Control("A", name="u"), qgen.Control("g*B", name="v"), *others][
            :controls
        ],
        "start": random_ket(random, levels) if size == 1 else None,
        "end": qgen.Boundary(random_ket(random, levels), weight=weight)
        if size == 1
        else qgen.Gate(gate, range(levels - size, levels), weight),
    }
    return qgen.Problem(**fields | changes)


def changed(*parts, **changes):
    fields = {name: value for part in (*parts, changes) for name, value in part.items()}
    controls = fields.pop("controls", 2)
    if isinstance(controls, int):
        return lambda: device(controls=controls, **fields)
    late = {name: fields.pop(name) for name in ("limits", "objective") if name in fields}
    return lambda: replace(device(**fields), controls=controls, **late)


def lifted(space, start, end, **changes):
    ends = {"start": start, "end": end}
    return lambda: qgen.Problem(
        space=space, method="lifted", duration=2, steps=STEPS, tension=0.8, **ends | changes
    )


# One closed system, which `recompute` can judge.
CLOSED = {
    **{
        f"{size} of {levels} levels, weight {weight}, duration {duration}": changed(
            levels=levels, size=size, weight=weight, duration=duration
        )
        for levels, size in [(2, 1), (2, 2), (3, 2), (4, 3), (4, 4), (5, 3), (17, 1), (12, 10)]
        for weight, duration in [(3, 0.5), (None, 9)]
    },
    **{
        f"{controls} controls, size {size}": changed(
            WAYPOINTS if size == 1 else {}, controls=controls, size=size, potentials=HILL
        )
        for controls in (1, 3, 9)
        for size in (1, 2)
    },
    "free edges": changed(edges="free"),
    "a goal": changed(end=qgen.Boundary(KET, infidelity=1e-3)),
    "a free end": changed(end=qgen.Boundary(KET, "free")),
    "waypoints before a goal": changed(WAYPOINTS, end=qgen.Boundary(KET, infidelity=1e-3)),
    "a subspace": changed(
        potentials=qgen.Subspace(levels=[1, 2], strength=3, radius=1, sharpness=1)
    ),
    "a cover": changed(potentials=qgen.Cover([KET, KET[::-1]], strength=3, radius=1)),
    "a moving bump": changed(potentials=qgen.Bump(["cos(t)", "sin(t)", 1], strength=3, radius=1.5)),
    "a formula": changed(potentials=qgen.Expression("(1 + t) * Abs(psi[0] + psi[1]) ** 4")),
    "sparse operators": changed(
        levels=6,
        dims=[2, 3],
        drift="n[0]*n[1]",
        controls=[qgen.Control("a[1] + adag[1]"), qgen.Control("n[1] + Y[0]")],
    ),
    "gates and a state on the way": changed(
        start=None,
        end=qgen.Gate("H", [0, 2]),
        waypoints=[
            qgen.Waypoint(2 / 3, gate="X"),
            qgen.Waypoint(8 / 9, KET, 2),
            qgen.Waypoint(4 / 3, gate="S", weight=2),
        ],
    ),
    "a gate up to Z": changed(GATE),
    "a weighted gate up to Z": changed(
        levels=6, start=None, end=qgen.Gate("cnot", range(4), 2, up_to="z")
    ),
    "limits": changed(LIMITS, potentials=HILL),
    "a nonlinear Hamiltonian": changed(GATE, hamiltonian=HAMILTONIANS[1], potentials=HILL),
}
TERMS = {
    **CLOSED,
    **{
        f"Hamiltonian {index}, {name}": changed(more, hamiltonian=hamiltonian)
        for index, hamiltonian in enumerate([*HAMILTONIANS, SAMPLED])
        for name, more in {"with a hill": {"potentials": HILL}, "shortest": SHORTEST | GATE}.items()
    },
    "a lifted qubit": lifted(
        "bloch",
        qgen.Boundary([1, 0, 0], [0, 1, 0]),
        [0, 0, 1],
        potentials=qgen.Point([1, 1, 1], strength=2, radius=1),
    ),
    "a lifted qutrit": lifted(
        "projective", KET[::-1], qgen.Boundary([1, 1, 0], weight=2), **WAYPOINTS
    ),
    "an ensemble": changed(ENSEMBLE),
    "two members": changed(GATE, ensemble={"g": [0.3, 0.5]}),
    "an ensemble with a carrier": changed(ENSEMBLE, hamiltonian=HAMILTONIANS[2], potentials=HILLS),
    "an ensemble with waypoints": changed(ENSEMBLE, WAYPOINTS),
    **{f"an ensemble on {levels} levels": changed(ENSEMBLE, levels=levels) for levels in (2, 4, 5)},
    **{f"loss on {levels} levels": changed(LOSS, levels=levels) for levels in (2, 4, 5)},
    "loss with potentials": changed(LOSS, potentials=HILLS),
    "strong loss": changed(collapse=["sqrt(g)*a*12"]),
    "mixed states": changed(LOSS, start=MIXED, end=MIXED[::-1, ::-1]),
    "a weighted mixed state": changed(LOSS, end=qgen.Boundary(MIXED, weight=3)),
    "a weight with loss": changed(LOSS, ENSEMBLE, weight=3),
    "a gate with loss": changed(LOSS, GATE, potentials=HILLS, hamiltonian=HAMILTONIANS[2]),
    "an insensitive state": changed(SENSITIVE, potentials=HILL),
    "an insensitive gate up to Z": changed(SENSITIVE, GATE),
    "insensitive with a carrier": changed(
        SENSITIVE, hamiltonian="(u*cos(w*t) + exp(g*v))*A + w**2*D"
    ),
    "insensitive with conditions": changed(SENSITIVE, drift="(w < 3)*(g*B)**(1 + 1) + (w*A)**0"),
    "insensitive with loss": changed(SENSITIVE, LOSS, GATE, sensitivity="full"),
    "insensitive in the coherent part": changed(SENSITIVE, LOSS, GATE, sensitivity="coherent"),
    "the shortest with waypoints and a hill": changed(SHORTEST, WAYPOINTS, potentials=HILL),
    "the shortest for an ensemble with loss": changed(SHORTEST, LOSS, ENSEMBLE, potentials=HILL),
    "the shortest insensitive gate": changed(SHORTEST, SENSITIVE, GATE),
}


def driven(u=None, v=None):
    """The two controls, with more keys."""
    return {
        "controls": [
            qgen.Control("A", bounds=(-2, 3), name="u", **u or {}),
            qgen.Control("g*B", name="v", **v or {}),
        ]
    }


LINES = driven(
    {"response": "(1 + 0.3*s)/((1 + g*s)*(1 + 0.2*s + 0.04*s**2))"},
    {"response": {"times": [0, 0.1, 0.35, 1], "values": [0.1, 0.7, 1.2, 1]}},
)
BASIS = driven({"basis": {"kind": "sine", "count": 4}})
BANDS = {**driven(), "limits": [qgen.Limit(["u", "v"], band=[2, 5], spectrum=0.9)]}
NOISE = {
    "noise": [qgen.Noise("D", "0.05/w", [0.1, 9]), qgen.Noise("u*A + t*v**2*B", 0.004, [0, 30])]
}
NOISY = {**NOISE, "end": qgen.Boundary(KET, infidelity=1e-2)}
NOISY_GATE = {**NOISE, "start": None, "end": qgen.Gate("H", [0, 2], infidelity=1e-2, up_to="z")}
FREE = {"free": {"g": [0.1, 0.9], "w": [1, 3]}}
JUMPS = {"collapse": ["0.2*a", "0.3*u*n + sqrt(g)*exp(-i*t)*a"]}
PAIR = {"levels": 6, "dims": [2, 3], "start": None}
WARM = qgen.Boundary(traced=[np.diag([0.7, 0.2, 0.1])])
TRACED = {**PAIR, "end": qgen.Gate("H", traced=[1], infidelity=1e-2)}
TRACED_UP_TO_Z = {**PAIR, "end": qgen.Gate("H", traced=[1], up_to="z")}
OWN_PHASES = {
    "start": qgen.Boundary(states=np.eye(3)),
    "end": qgen.Boundary(states=np.linalg.qr([KET, KET[::-1], KET**2])[0], phases="free"),
}
FORMULA = {"end": qgen.Boundary(formula="expect(A)**2 + p0*re(expect(a))", at_least=0.3)}
LAGRANGIAN = {"lagrangian": "(1 + u**2 + p1)*rate(u)**2 + cosh(rate(v) - t*u) + v*expect(A)*p0"}

LABORATORY = {
    "lines": changed(LINES, potentials=HILL),
    "lines that differ by member": changed(LINES, ENSEMBLE, GATE, hamiltonian=HAMILTONIANS[1]),
    "lines that settle, with loss": changed(LINES, LOSS, settle=4 / 9),
    "the shortest behind lines": changed(LINES, GATE, objective="duration"),
    "bands": changed(BANDS),
    "free parameters": changed(FREE, GATE, potentials=HILL),
    "free parameters in the loss": changed(FREE, LOSS, driven({"response": "1/(1 + s)"})),
    "the shortest with free parameters": changed(FREE, SHORTEST),
    "noise on a state": changed(NOISY, potentials=HILL),
    "noise on a gate up to Z": changed(NOISY_GATE),
    "noise with a weight": changed(NOISE, weight=2),
    "noise with loss and members": changed(NOISY_GATE, LOSS, ensemble={"g": [0.3, 0.5]}),
    "noise behind lines": changed(NOISY, LINES),
    "noise with free parameters": changed(NOISY, free={"g": [0.1, 0.9]}),
    "noise and a sensitivity": changed(NOISY_GATE, insensitive="g"),
    "noise with a partial trace": changed(TRACED, NOISE, start=WARM),
    "loss that varies": changed(JUMPS, GATE),
    "insensitive with loss that varies": changed(JUMPS, SENSITIVE, sensitivity="full"),
    "a partial trace": changed(TRACED, potentials="p1"),
    "a partial trace up to Z": changed(TRACED_UP_TO_Z, start=WARM),
    "a partial trace with loss": changed(TRACED_UP_TO_Z, start=WARM, collapse=["0.3*a[1]"]),
    "insensitive with a partial trace": changed(TRACED, SENSITIVE),
    "insensitive with a partial trace and loss": changed(
        TRACED_UP_TO_Z, collapse=["g*a[1]"], insensitive="g", sensitivity="full"
    ),
    "states with their own phases": changed(OWN_PHASES),
    "states with their own phases and loss": changed(OWN_PHASES, LOSS, insensitive="w"),
    "a formula at the end": changed(FORMULA, WAYPOINTS),
    "a formula with loss and members": changed(FORMULA, LOSS, ENSEMBLE),
    "a formula with free parameters": changed(FORMULA, FREE),
    "a weighted formula": changed(end=qgen.Boundary(formula="p0**2", weight=2), start=MIXED),
    "a Lagrangian": changed(LAGRANGIAN, GATE, potentials=HILL),
    "a Lagrangian with loss and members": changed(LAGRANGIAN, GATE, LOSS, ENSEMBLE),
    "a Lagrangian behind lines": changed(LAGRANGIAN, LINES, edges="free"),
    "a Lagrangian with free parameters": changed(LAGRANGIAN, FREE),
}
IN_A_BASIS = {
    "a basis": changed(BASIS, GATE),
    "a basis with bands and free parameters": changed(BANDS, BASIS, FREE),
    "a basis behind a line, with noise": changed(
        NOISY, driven({"basis": {"kind": "spline", "count": 5}}, {"response": "1/(1 + s/3)"})
    ),
}


def solvers_of(problem, substeps=2, has_rows=True, has_multipliers=False):
    """One for each valid pair of a propagator and a linear solver."""
    form = transcribe(widened(problem) if problem.free else problem)
    aim = Aim("duration", (0.1, 1.5)) if problem.objective == "duration" else Aim()
    is_timed = form.device and form.device.is_timed
    counts = np.resize(substeps, form.steps) if is_timed else None
    return {
        pair: PulseSolver(
            form, plan_problem(form, aim), Numerics(*pair, has_rows, has_multipliers), counts
        )
        for pair in valid_pairs(form, aim)
    }


def some_unknowns(solver):
    shape = solver.problem.steps, solver.problem.bounds.shape[1]
    amplitudes = 0.3 * solver.problem.amplitude * np.random.default_rng(1).normal(size=shape)
    return solver.admitted(amplitudes, 0.2, 0.83)
