from dataclasses import replace

import numpy as np
import pytest

import qgen

import recompute
from support import EXPECTED, case, infidelity, qubit


@pytest.mark.parametrize(
    ("name", "digits"), [("qubit-cap", 1e-10), ("qubit-flip", 1e-9), ("qubit-waypoints", 5e-6)]
)
def test_shooting_gives_the_known_limits(name, digits):
    limit = EXPECTED["action_as_h_goes_to_zero"][name]
    assert qgen.shoot(case(name)).action == pytest.approx(limit, abs=digits)


def test_shooting_in_cp2_through_an_exact_waypoint_agrees_with_extrapolation():
    problem = replace(case("cp2-point"), duration=2, waypoints=qgen.Waypoint(1, [1, 0.5j, 1]))
    coarse, fine = (qgen.solve(replace(problem, steps=steps)).action for steps in (400, 800))
    assert qgen.shoot(problem).action == pytest.approx((4 * fine - coarse) / 3, rel=1e-8)


def test_shooting_along_a_kink_is_refused():
    with pytest.raises(qgen.SolveError, match="kink"):
        qgen.shoot(replace(case("qutrit-cut-locus"), steps=20))


def test_a_cubic_along_a_great_circle():
    problem = qubit(start=qgen.Boundary([0, 0, 1], [0.3, 0, 0]), duration=2)
    motion = qgen.integrate(problem, acceleration=[0.5, 0, 0], jerk=[-1.2, 0, 0])
    angle = np.polyval([-0.2, 0.25, 0.3, 0], motion.times)
    assert motion.bloch_vectors[:, ::2] == pytest.approx(
        np.column_stack([np.sin(angle), np.cos(angle)]), abs=1e-11
    )


def test_the_sphere_and_cp1_give_the_same_motion():
    sphere = case("qubit-cap")
    tangents = {"acceleration": [1.0, 2.0, 0], "jerk": [0, -3.0, 0]}

    def lift(vector):
        return recompute.velocity(sphere, qgen.Boundary(sphere.start.state, np.array(vector)))

    ket = recompute.ket(sphere, sphere.start.state)
    potential = qgen.Axial([1, 0], strength=30 / 4, radius=0.35, sharpness=6)
    start = qgen.Boundary(ket, lift(sphere.start.velocity))
    projective = qgen.Problem(
        space="projective", duration=1, start=start, end=ket, potentials=potential
    )
    first = qgen.integrate(sphere, **tangents)
    second = qgen.integrate(projective, **{name: lift(vector) for name, vector in tangents.items()})
    assert infidelity(first.states, second.states) < 1e-11
    assert first.energy == pytest.approx(4 * second.energy, abs=1e-9)
    assert first.momentum("Z / 2") == pytest.approx(4 * second.momentum("Z / 2"), abs=1e-9)


def test_energy_and_only_the_symmetries_momenta_are_conserved():
    problem = replace(
        case("cp3-point"), potentials=qgen.Point([1, 1, 0, 0], strength=20, radius=0.6)
    )
    motion = qgen.integrate(problem, acceleration=[0, 1j, 1, 0], jerk=[0, 0, 2, 1j])
    symmetry = np.kron(np.diag([0, 1]), [[1, 2j], [-2j, 3]])
    assert np.ptp(motion.energy) < 1e-9
    assert np.ptp(motion.momentum(symmetry)) < 1e-9 < abs(motion.momentum(symmetry)[0])
    assert np.ptp(motion.momentum("n")) > 0.1


@pytest.mark.parametrize(("scheme", "order"), [("rk2", 2), ("rk4", 4)])
@pytest.mark.parametrize("project", [False, True])
def test_runge_kutta_orders(scheme, order, project):
    problem, errors = replace(case("qubit-cap"), potentials=()), []
    exact = qgen.integrate(problem, jerk=[0, 3, 0]).bloch_vectors[-1]
    for steps in (100, 200):
        motion = qgen.integrate(
            replace(problem, steps=steps), jerk=[0, 3, 0], scheme=scheme, project=project
        )
        errors.append(np.linalg.norm(motion.bloch_vectors[-1] - exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


def test_a_start_where_the_potential_is_undefined_is_an_error():
    with pytest.raises(qgen.SolveError, match="not finite at t = 0"):
        qgen.integrate(qubit(potentials=qgen.Expression("sqrt(y)")))
