"""Seeded random problems, for the tests and the robustness benchmark."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import expm

import qgen

import recompute


def random_ket(random: np.random.Generator, levels: int) -> Any:
    ket = random.normal(size=(levels, 2)) @ [1, 1j]
    return ket / np.linalg.norm(ket)


def random_hermitian(random: np.random.Generator, levels: int) -> Any:
    matrix = random.normal(size=(levels, levels, 2)) @ [1, 1j]
    return (matrix + matrix.conj().T) / np.linalg.norm(matrix + matrix.conj().T, 2)


def random_plan(seed: int, n: int | None = None, steps: int = 100) -> qgen.Problem:
    """Up to five sharp obstacles close to the direct way, and every kind of end."""
    random = np.random.default_rng(seed)
    n = n or int(random.integers(1, 8))
    first, last = random_ket(random, n + 1), random_ket(random, n + 1)
    if random.random() < 0.2:
        first, last = np.eye(n + 1, dtype=complex)[:2]
    last = last * np.exp(1j * np.angle(np.vdot(last, first)))

    def near_the_way() -> Any:
        along = random.uniform(0.15, 0.85)
        return (
            (1 - along) * first + along * last + random.uniform(0, 0.3) * random_ket(random, n + 1)
        )

    def end(state: Any) -> qgen.Boundary:
        push = random_ket(random, n + 1)
        moving = random.uniform(0, 3) * (push - np.vdot(state, push) * state)
        weight = 10 ** random.uniform(0.5, 3)
        kinds = [(None, None), (moving, None), ("free", None), (None, weight), ("free", weight)]
        return qgen.Boundary(state, *kinds[random.choice(5, p=[0.3, 0.3, 0.2, 0.1, 0.1])])

    def obstacle() -> Any:
        shape: dict[str, Any] = {
            "strength": 10 ** random.uniform(1, 3),
            "radius": random.uniform(0.08, 0.35),
            "sharpness": int(random.integers(2, 9)),
        }
        kind = random.choice(["point", "cover", "bump", "axial", "subspace"])
        if kind == "cover":
            return qgen.Cover([near_the_way(), near_the_way()], **shape)
        if kind == "bump":
            return qgen.Bump(near_the_way(), **{**shape, "strength": np.log(shape["strength"]) + 1})
        if kind == "subspace" and n > 1:
            if random.random() < 0.5:
                return qgen.Subspace(levels=[n], **shape)
            return qgen.Subspace(states=[near_the_way(), random_ket(random, n + 1)], **shape)
        return (qgen.Axial if kind == "axial" else qgen.Point)(near_the_way(), **shape)

    waypoint = qgen.Waypoint(0.5, near_the_way(), [None, 100.0][random.integers(2)])
    return qgen.Problem(
        space="projective",
        duration=1.0,
        steps=steps,
        start=end(first),
        end=end(last),
        waypoints=[waypoint] * (random.random() < 0.2),
        potentials=[obstacle() for _ in range(random.integers(6))],
    )


def random_richer_plan(seed: int) -> qgen.Problem:
    """A random plan. Four in five also have tension, a centre that moves, a formula or a region."""
    problem, random = random_plan(seed), np.random.default_rng([1, seed])
    levels, added = problem.n + 1, []
    first, last = (end.state for end in (problem.start, problem.end))
    shape = {"strength": 10 ** random.uniform(1, 2.5), "radius": random.uniform(0.1, 0.3)}

    def near_the_way() -> Any:
        return first + last + 0.4 * random_ket(random, levels)

    if seed % 5 == 2:
        ends = zip(near_the_way(), random_ket(random, levels), strict=True)
        added = [qgen.Point([f"{a} + {b}*cos(3*t)" for a, b in ends], **shape)]
    elif seed % 5 == 3:
        observable = {"A": random_hermitian(random, levels)}
        formula = _FORMULAS[seed // 5 % len(_FORMULAS)]
        added = [qgen.Expression(formula, {"s": shape["strength"]}, observable)]
    elif seed % 5 == 4 and levels == 2:
        cap = {"center": near_the_way(), "angle": random.uniform(0, 0.15)}
        added = [qgen.Region(caps=[cap], arcs=[[near_the_way() for _ in range(3)]], **shape)]
    has_tension = seed % 5 == 1 or (seed % 5 == 4 and not added) or (added and seed % 2)
    tension = 10 ** random.uniform(-1, 2.5) if has_tension else 0
    return replace(problem, potentials=[*problem.potentials, *added], tension=tension)


_FORMULAS = (
    "s * exp(-8*A**2)",
    "s * sin(pi*t)**2 * Max(0, A)**3",
    "s * (re(rho[0,1]) - A/3)**2",
    "s * abs(psi[0]*conj(psi[1]))**2 / (1.1 + A)",
)


def random_device(seed: int, steps: int = 60) -> qgen.Problem:
    """A state or a gate that a random smooth pulse reaches, within bounds half of the time."""
    random = np.random.default_rng(seed)
    levels, count = int(random.integers(2, 6)), int(random.integers(2, 4))
    duration = random.uniform(3, 8)
    drift, *operators = (random_hermitian(random, levels) for _ in range(1 + count))
    times = (np.arange(steps) + 0.5) / steps
    pulse = np.sin(np.pi * np.outer(times, [1, 2, 3])) @ random.normal(size=(3, count)) / 2
    unitary = np.eye(levels)
    for amplitudes in pulse:
        hamiltonian = drift + np.tensordot(amplitudes, operators, 1)
        unitary = expm(-1j * duration / steps * hamiltonian) @ unitary

    is_bounded, start = random.random() < 0.5, random_ket(random, levels)
    controls = [
        qgen.Control(operator, (-1.1 * peak, 1.1 * peak) if is_bounded else None)
        for operator, peak in zip(operators, np.abs(pulse).max(axis=0), strict=True)
    ]
    wants_gate = levels <= 4 and random.random() < 0.5
    leakage = qgen.Subspace(levels=[levels - 1], strength=1, radius=0.5, sharpness=1)
    return qgen.Problem(
        space="device",
        duration=duration,
        steps=steps,
        drift=drift,
        controls=controls,
        start=None if wants_gate else start,
        end=qgen.Gate(unitary) if wants_gate else unitary @ start,
        potentials=[leakage] * (random.random() < 0.3),
    )


def random_large_device(seed: int) -> qgen.Problem:
    """6 to 30 levels: coupled transmons, a qubit in a cavity, a spin chain, or dense operators.

    The target is what a random smooth pulse reaches. Half have bounds a little beyond that pulse.
    """
    random = np.random.default_rng([seed, 1])
    kind = (_transmons, _cavity, _spins, _dense)[seed % 4]
    bare = qgen.Problem(space="device", steps=60, start=None, **kind(random))
    operators, times = [each.operator for each in bare.controls], (np.arange(60) + 0.5) / 60
    shape = np.sin(np.pi * np.outer(times, range(1, 7))) @ random.normal(size=(6, len(operators)))
    pulse = shape * random.uniform(2, 5) / (bare.duration * np.linalg.norm(operators, 2, (1, 2)))
    unitary = recompute.device_replay(bare, pulse)[-1]

    peaks = 1.2 * np.abs(pulse).max(axis=0) if random.random() < 0.5 else [None] * len(operators)
    controls = [qgen.Control(*pair) for pair in zip(operators, peaks, strict=True)]
    goal = [None, 1e-4, 1e-6, 1e-8][random.integers(4)]
    levels = list(bare.end.levels)
    block = unitary[np.ix_(levels, levels)]
    leakage = 1 - np.linalg.svd(block, compute_uv=False).mean() ** 2
    if leakage < 0.02:  # a gate, as near as that pulse makes it
        left, _, right = np.linalg.svd(block)
        goal = goal if leakage < 1e-14 else max(goal or 0, 1.5 * leakage)
        up_to = "z" if random.random() < 0.3 and len(levels) in (4, 8) else None
        return replace(
            bare, controls=controls, end=qgen.Gate(left @ right, levels, None, goal, up_to)
        )
    start = np.eye(len(unitary))[0]
    end = qgen.Boundary(unitary @ start, infidelity=goal)
    return replace(bare, controls=controls, start=start, end=end)


HAMILTONIANS = (
    "D + u*A + v*B",
    "D + (u + 0.3*u**2)*A + sin(v)*B + 0.2*u*v*D",
    "D + (u*cos(w*t) + v*sin(w*t))*A + 0.3*sin(t)*B",
)


def random_instrument(seed: int) -> qgen.Problem:
    """2 to 5 levels, with any mixture of Hamiltonian, limits and objective.

    The target is what a random smooth pulse reaches, and each limit is a little beyond that pulse.
    For the least infidelity the duration is then halved.
    """
    random = np.random.default_rng([seed, 2])
    levels, duration, steps = int(random.integers(2, 6)), random.uniform(3, 8), 50
    start = random_ket(random, levels)
    bare = qgen.Problem(
        space="device",
        duration=duration,
        steps=steps,
        parameters={"w": random.uniform(0.5, 3), "T": duration},
        operators={name: random_hermitian(random, levels) for name in "DAB"},
        hamiltonian=HAMILTONIANS[seed % 3],
        controls=[qgen.Control(name=name) for name in "uv"],
        start=start,
        end=start,
        edges="free" if random.random() < 0.3 else None,
    )
    times = (np.arange(steps) + 0.5) / steps
    pulse = np.sin(np.pi * np.outer(times, [1, 2, 3])) @ random.normal(size=(3, 2)) / 2
    unitary, room = recompute.device_replay(bare, pulse)[-1], random.uniform(1.05, 1.5)
    has_bounds, has_slews, has_limit, is_timed = random.random(4) < [0.6, 0.5, 0.4, 0.3]
    rates = np.abs(np.diff(pulse, axis=0, prepend=-pulse[:1], append=-pulse[-1:])).max(axis=0)
    controls = [
        qgen.Control(
            name=name,
            bounds=f"{room * peak}*(1 + sin(pi*t/T)**2)" if is_timed else room * peak,
            slew=room * rate * steps / duration if has_slews else None,
        )
        for name, peak, rate in zip("uv", np.abs(pulse).max(axis=0), rates, strict=True)
    ]
    if has_limit and not has_bounds:
        controls = [replace(control, bounds=None) for control in controls]
    limits = [qgen.Limit(["u", "v"], room * np.linalg.norm(pulse, axis=1).max())] * int(has_limit)
    objective = ("action", "duration", "duration", "infidelity")[seed // 3 % 4]
    goal = None if objective == "infidelity" else [None, 1e-4, 1e-8][random.integers(3)]
    wants_gate = levels <= 3 and random.random() < 0.5
    end = (qgen.Gate if wants_gate else qgen.Boundary)(
        unitary if wants_gate else unitary @ start, infidelity=goal
    )
    return replace(
        bare,
        duration=duration / 2 if objective == "infidelity" else duration,
        controls=controls,
        limits=limits,
        objective=objective,
        start=None if wants_gate else start,
        end=end,
    )


def random_laboratory(seed: int) -> qgen.Problem:
    """A qubit or a qutrit, with any mixture of ensemble, sensitivity, loss, limits and objective.

    Errors and loss are small enough, and the duration long enough, for the goal to be within reach.
    """
    random = np.random.default_rng([seed, 3])
    has_ensemble, is_insensitive, has_loss = ((1 + seed % 7) >> bit & 1 for bit in range(3))
    levels, is_gate = int(random.integers(2, 4)), random.random() < 0.5
    objective = ("action", "duration", "infidelity")[seed // 7 % 3]
    has_slew, has_limit, has_carrier = random.random(3) < [0.3, 0.5, 0.2]
    lowering = np.diag(np.sqrt(np.arange(1, levels)), 1)
    drive = ("u*A + v*B", "(u + 0.2*u**3)*A + sin(v)*B", "(u + 0.2*v*sin(t))*A + v*B")
    goal = {"infidelity": None if objective == "infidelity" else 1e-2 if has_loss else 1e-3}
    up_to = "z" if random.random() < 0.5 else None
    gate = np.linalg.qr(random_hermitian(random, 2))[0]
    return qgen.Problem(
        space="device",
        duration=16 if levels == 3 or is_gate else 9,
        steps=40,
        objective=objective,
        parameters={"gain": 0, "offset": 0, "rate": 1e-4, "scale": "1 + gain"},
        operators={"A": (lowering + lowering.T) / 2, "B": (lowering - lowering.T) / 2j},
        drift="offset*n - 1.5*n*(n - 1)/2",
        hamiltonian=f"scale*({drive[2 if has_carrier else random.integers(2)]})",
        controls=[qgen.Control(None, 1.5, name, slew=4 if has_slew else None) for name in "uv"],
        limits=[qgen.Limit(["u", "v"], 1.6)] * int(has_limit),
        collapse=["sqrt(rate)*a", "sqrt(rate)*n"] * has_loss,
        ensemble={"offset": random.uniform(-0.02, 0.02, 3), "rate": [1e-4, 2e-4][: 1 + has_loss]}
        if has_ensemble and has_loss
        else {"offset": random.uniform(-0.03, 0.03, 3)}
        if has_ensemble
        else None,
        insensitive=["gain"] * is_insensitive,
        start=None if is_gate else np.eye(levels)[0],
        end=qgen.Gate(gate, [0, 1], up_to=up_to, **goal)
        if is_gate
        else qgen.Boundary(np.append(gate[0], [0] * (levels - 2)), **goal),
    )


def _quadratures(subsystems: range) -> list[qgen.Control]:
    forms = ("(a[{0}] + adag[{0}]) / 2", "i * (adag[{0}] - a[{0}]) / 2")
    return [qgen.Control(form.format(k)) for k in subsystems for form in forms]


def _transmons(random: np.random.Generator) -> dict[str, Any]:
    dims = [[3, 3], [3, 4], [4, 4], [5, 5], [3, 3, 3], [2, 3]][random.integers(6)]
    terms = [
        f"{random.uniform(-0.1, 0.1)}*n[{k}] - {random.uniform(0.1, 0.17)}*n[{k}]*(n[{k}] - 1)"
        + f" + {random.uniform(0.003, 0.01)}*(adag[{k}]*a[{k - 1}] + a[{k}]*adag[{k - 1}])"
        * (k > 0)
        for k in range(len(dims))
    ]
    return {
        "dims": dims,
        "duration": random.uniform(30, 70),
        "drift": f"2*pi*({' + '.join(terms)})",
        "controls": _quadratures(range(len(dims))),
        "end": qgen.Gate(np.eye(2 ** len(dims))),
    }


def _cavity(random: np.random.Generator) -> dict[str, Any]:
    return {
        "dims": [2, int(random.integers(3, 16))],
        "duration": random.uniform(0.5, 1.5),
        "drift": f"-2*pi*({random.uniform(1, 3)}*n[0]*n[1] + 0.002*n[1]*(n[1] - 1))",
        "controls": _quadratures(range(2)),
        "end": qgen.Gate(np.eye(4)),
    }


def _spins(random: np.random.Generator) -> dict[str, Any]:
    count = int(random.integers(3, 5))
    couplings = (f"{random.uniform(0.5, 1.5)}*Z[{k}]*Z[{k + 1}]" for k in range(count - 1))
    return {
        "dims": [2] * count,
        "duration": random.uniform(4, 8),
        "drift": " + ".join(couplings),
        "controls": _quadratures(range(count)),
        "end": qgen.Gate(np.eye(8), range(8)),
    }


def _dense(random: np.random.Generator) -> dict[str, Any]:
    levels = int(random.integers(6, 31))
    return {
        "duration": random.uniform(1, 2) * levels,
        "drift": random_hermitian(random, levels),
        "controls": [qgen.Control(random_hermitian(random, levels)) for _ in range(3)],
        "end": qgen.Gate(np.eye(2), [0, 1]),
    }
