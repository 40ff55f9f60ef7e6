"""The rows of `qgen verify`, and that they notice a derivation or a formula being broken."""

import json

import pytest
import sympy as sp

from qgen._cli.main import main
from qgen._paper import printed
from qgen._paper.verification import CLAIMS
from qgen.symbolic import continuous, geometry, intrinsic, lifted, potentials, propagators, words
from qgen.symbolic.brakets import ket


def forget_derivations():
    for module in (continuous, geometry, intrinsic, lifted):
        for member in vars(module).values():
            getattr(member, "cache_clear", lambda: None)()


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: f"{claim.place}: {claim.subject}")
def test_claim(claim):
    verdict = claim.judge()
    assert verdict.outcome == ("corrected" if claim.correction else "holds"), verdict.detail


_curvature, _lagrangian = continuous.Curve.curvature, intrinsic.lagrangian
_point = potentials.PROFILES["point"]


@pytest.mark.parametrize(
    ("owner", "name", "broken", "place"),
    [
        (continuous.Curve, "curvature", lambda *a: _curvature(*a) * -1, "eq:explicitODE"),
        (continuous.Curve, "covariant_rate", continuous.Curve.rate, "eq:Dtndot"),
        (
            intrinsic,
            "chord",
            lambda gram, here, there: geometry.chord(gram, here, there) * 2,
            "eq:DEL2",
        ),
        (intrinsic, "lagrangian", lambda a, b, c: _lagrangian(a, b, -c), "not in the paper"),
        (geometry, "THETA", sp.asin(geometry.SIGMA), "subsec:VI_projective"),
        (
            lifted,
            "cofactor",
            lambda p, m: words.cofactor(p, m).subs(lifted.PLUS, lifted.MINUS),
            "eq:DEL_Ad",
        ),
        (lifted, "commutator", lambda a, b: words.commutator(b, a), "eq:continuous-balance"),
        (_point.stages, potentials.POWER, potentials.RATIO, "eq:intrgradV"),
        (
            propagators.STAGES,
            "cayley",
            propagators.Stage(propagators.Z, {propagators.Z: 1 - propagators.A}),
            "the general integrator",
        ),
        (printed, "CURVATURE_TERM", ket("a"), "eq:curvterm"),
    ],
)
def test_a_broken_derivation_fails_its_row(monkeypatch, owner, name, broken, place):
    for claim in CLAIMS:
        if claim.place == place:
            claim.judge()  # so that no kernel is first needed while the derivation is broken
    (monkeypatch.setitem if isinstance(owner, dict) else monkeypatch.setattr)(owner, name, broken)
    forget_derivations()
    try:
        assert "FAILED" in [claim.judge().outcome for claim in CLAIMS if claim.place == place]
    finally:
        forget_derivations()


def test_the_command_exits_with_one_if_a_row_fails(monkeypatch, capsys):
    monkeypatch.setattr("qgen._cli.verify.CLAIMS", CLAIMS[:8])
    assert main(["verify"]) == 0
    assert "eq:basicS2ids" in capsys.readouterr().out
    monkeypatch.setattr(printed, "COVARIANT_ACCELERATION", ket("a"))
    assert main(["verify", "--json"]) == 1
    assert [
        row["place"] for row in json.loads(capsys.readouterr().out) if row["outcome"] == "FAILED"
    ] == ["eq:Dtndot"]
