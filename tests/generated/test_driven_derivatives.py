"""The compiled gradient and Riccati solve against differences of SciPy's exponential."""

import numpy as np
import pytest

import qgen
from qgen._solve.driven import DriveSolver
from qgen._transcription.drive import plan_drive
from qgen._transcription.transcription import transcribe

import recompute
from random_problems import random_hermitian, random_ket


@pytest.mark.parametrize("levels", [2, 3, 4])
@pytest.mark.parametrize("kind", ["state", "gate", "guarded gate"])
@pytest.mark.parametrize("duration", [0.5, 6])
def test_gradient_and_hessian(levels, kind, duration):
    random = np.random.default_rng(levels)
    size = levels - (kind == "guarded gate")
    gate = qgen.Gate(
        np.linalg.qr(random_hermitian(random, size))[0], range(levels - size, levels), 3
    )
    problem = qgen.Problem(
        space="device",
        duration=duration,
        steps=5,
        tension=0.8,
        drift=random_hermitian(random, levels),
        controls=[qgen.Control(random_hermitian(random, levels)) for _ in range(2)],
        start=random_ket(random, levels) if kind == "state" else None,
        end=qgen.Boundary(random_ket(random, levels), weight=3) if kind == "state" else gate,
        waypoints=qgen.Waypoint(0.4 * duration, random_ket(random, levels), 2),
        potentials=qgen.Point(random_ket(random, levels), strength=2, radius=0.8),
    )
    form = transcribe(problem)
    drive = plan_drive(form, form.device)
    compiled = DriveSolver(form, drive).compiled
    controls, direction = 0.3 * random.normal(size=(2, 5, 2))

    def action(point):
        return recompute.device_action(problem, point * drive.amplitude) / drive.unit

    def slope(function, point, along, e=1e-4):
        near, far = (
            function(point + k * e * along) - function(point - k * e * along) for k in (1, 2)
        )
        return (8 * near - far) / (12 * e)

    shift, solved = 1e5, direction.ravel().copy()
    value, gradient = compiled.linearise(controls, 0, 0, shift, solved)
    assert value == pytest.approx(action(controls), rel=1e-12)
    assert gradient @ direction.ravel() == pytest.approx(
        slope(action, controls, direction), rel=1e-7
    )

    def compiled_gradient(point):
        return compiled.linearise(point, 0, 0, 1e9, solved.copy())[1]

    pushed = slope(compiled_gradient, controls, shift * solved.reshape(5, 2))
    assert pushed == pytest.approx(
        shift * (direction.ravel() - shift * solved), abs=1e-7 * np.abs(pushed).max()
    )
