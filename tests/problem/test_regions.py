from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.path import Path
from scipy.spatial import geometric_slerp
from scipy.spatial.transform import Rotation

import qgen
from qgen._arrays import normalised
from qgen._compile.loader import load
from qgen._emit.catalog import TABULATION
from qgen._geometry.bloch import bloch_vectors, kets_of
from qgen._transcription import landscape
from qgen._transcription.transcription import transcribe

from support import qubit

# A concave polygon, in the gnomonic plane z = 1.
FLAT = np.array([[-0.8, -0.6], [0.9, -0.5], [0.1, 0.0], [0.7, 0.9], [-0.6, 0.5]])
POLYGON = normalised(np.column_stack([FLAT, np.ones(5)]))
ARC = normalised(np.array([[1, 0, -1], [0, 1, -1], [-1, 1, 0.0]]))
CAP = {"center": [0, -1, 0], "angle": 0.4}
REGION = qgen.Region(
    caps=[CAP], arcs=[ARC], polygons=[POLYGON], strength=3, radius=0.5, sharpness=1
)
POINTS = normalised(np.random.default_rng(0).normal(size=(1500, 3)))


def sampled_distance(points):
    edges = [
        *pairwise(ARC),
        *zip(POLYGON, np.roll(POLYGON, 1, axis=0), strict=True),
    ]
    outline = np.concatenate([geometric_slerp(a, b, np.linspace(0, 1, 1500)) for a, b in edges])
    to_outline = np.arccos(np.minimum((points @ outline.T).max(axis=1), 1))
    inside = (points[:, 2] > 0) & Path(FLAT).contains_points(points[:, :2] / points[:, 2:])
    return np.where(
        inside, 0, np.minimum(to_outline, np.maximum(np.arccos(-points[:, 1]) - 0.4, 0))
    )


def test_the_potential_and_the_reported_distance_are_those_of_the_set():
    problem, distance = qubit(potentials=REGION), sampled_distance(POINTS)
    assert landscape.potential(transcribe(problem), kets_of(POINTS)) == pytest.approx(
        3 / (1 + 4 * distance**2), abs=1e-5
    )
    obstacles = transcribe(problem).obstacles
    assert 2 * np.min([o.distance(kets_of(POINTS), 0) for o in obstacles], axis=0) == pytest.approx(
        distance, abs=5e-4
    )


@pytest.mark.parametrize("smoothing", [0, 0.05])
def test_derivatives_by_differences(smoothing):
    problem = qubit(potentials=REGION)
    ((_, cost),) = transcribe(problem).costs
    points, tangent = POINTS[:200], np.cross(POINTS[:200], POINTS[200:400])

    def along(t):
        moved = normalised(points + t * tangent)
        inputs = np.vstack([moved.T, np.zeros((2, 200))])
        return load(TABULATION).tabulate(
            load(cost.kernel).kernel, cost.parameters, smoothing, np.ascontiguousarray(inputs)
        )

    before, here, after = along(-1e-6), along(0), along(1e-6)
    hessian = here[[4, 5, 6, 5, 7, 8, 6, 8, 9]].T.reshape(-1, 3, 3)
    assert (after - before)[0] / 2e-6 == pytest.approx(np.vecdot(here[1:4].T, tangent), abs=1e-6)
    assert (
        pytest.approx(np.einsum("kij,kj->ki", hessian, tangent), abs=1e-5, rel=1e-6)
        == (after - before)[1:4].T / 2e-6
    )


def test_an_automatic_cover_covers_the_set_and_lies_in_it():
    problem = qubit(potentials=replace(REGION, spacing=0.15))
    costs = [cost for _, cost in transcribe(problem).costs]
    centers = bloch_vectors(np.array([each.observables[0].eigenkets[0] for each in costs]))
    members = np.concatenate(
        [POINTS[sampled_distance(POINTS) == 0], geometric_slerp(*ARC[:2], np.linspace(0, 1, 99))]
    )
    assert np.arccos((members @ centers.T).max(axis=1).min()) <= 0.15
    assert sampled_distance(centers).max() < 1e-3


def test_a_cap_of_no_angle_is_a_point():
    shape = {"strength": 90, "radius": 0.3}
    obstacles = (
        qgen.Point([1, 0, 0.4], **shape),
        qgen.Region(caps=[{"center": [1, 0, 0.4], "angle": 0}], **shape),
    )
    first, second = (qgen.solve(qubit(potentials=each)).action for each in obstacles)
    assert first == pytest.approx(second, rel=1e-10)


def test_a_path_through_a_gap_runs_on_the_ridge_between_two_pieces():
    caps = [{"center": [np.cos(0.8), 0, side * np.sin(0.8)], "angle": 0.6} for side in (1, -1)]
    gap = qgen.Region(caps=caps, strength=100, radius=0.15)
    result = qgen.solve(qubit(end=[0.6, 0.8, 0], potentials=gap))
    assert np.abs(result.bloch_vectors[:, 2]).max() < 1e-7
    assert [each.distance for each in result.approaches] == pytest.approx([0.2, 0.2], abs=1e-6)


def test_turning_states_and_region_together_changes_nothing(tmp_path):
    def solved(turn):
        region = qgen.Region(polygons=[turn.apply(POLYGON)], strength=300, radius=0.1, sharpness=3)
        return qgen.solve(
            qubit(
                start=turn.apply([1, -0.2, 0.3]), end=turn.apply([-1, 0.1, 0.4]), potentials=region
            )
        )

    first, second = solved(Rotation.identity()), solved(Rotation.random(random_state=1))
    assert first.action == pytest.approx(second.action, rel=1e-8)
    assert first.approaches[0].distance > 0.1
    first.save(tmp_path / "r.npz")
    assert qgen.load_result(tmp_path / "r.npz").approaches[0].distance == pytest.approx(
        first.approaches[0].distance
    )


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ({}, "found 0 caps and corners"),
        ({"arcs": [[[0, 0, 1], [0, 0, -1]]]}, "equal or opposite"),
        ({"polygons": [[[0, 0, 1], [1, 0, 0]]]}, "3 or more"),
        ({"polygons": [[[1, 0, 0], [-1, 2, 0], [-1, -2, 0]]]}, "hemisphere"),
        ({"caps": [{"center": [0, 0, 1]}]}, "center and angle"),
        ({"caps": [CAP], "spacing": 0.02}, "too many obstacles"),
    ],
)
def test_refusals(shapes, message):
    with pytest.raises(qgen.InputError, match=message):
        qubit(potentials=qgen.Region(strength=1, radius=0.1, **shapes))
