"""A small random device with each term that a pulse's problem can have, and solvers for those."""

from dataclasses import replace

import numpy as np

import qgen
from qgen._solve.choose import valid_pairs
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


def solvers_of(problem, substeps=2, has_rows=True, has_multipliers=False):
    """One for each valid pair of a propagator and a linear solver."""
    form = transcribe(problem)
    aim = Aim("duration", (0.1, 1.5)) if problem.objective == "duration" else Aim()
    is_timed = form.device and form.device.hamiltonian.is_timed
    counts = np.resize(substeps, form.steps) if is_timed else None
    return {
        pair: PulseSolver(
            form, plan_problem(form, aim), Numerics(*pair, has_rows, has_multipliers), counts
        )
        for pair in valid_pairs(form, aim)
    }


def some_unknowns(solver):
    shape = solver.problem.limits.bounds.shape[1:]
    amplitudes = 0.3 * solver.problem.amplitude * np.random.default_rng(1).normal(size=shape)
    return solver.admitted(amplitudes, 0.2, 0.83)
