"""The rows of `qgen verify`, and that they notice a derivation or a formula being broken."""

import json
import re
import sys
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

from qgen._cli.main import main
from qgen._paper import control_claims, lifted_claims, printed
from qgen._paper.verification import CLAIMS
from qgen._solve import lifted as lifted_solver
from qgen._transcription import chain, costs, transcription
from qgen.symbolic import models
from qgen.symbolic.calculus.brakets import ket
from qgen.symbolic.calculus.curves import Curve
from qgen.symbolic.calculus.routine import straight_line
from qgen.symbolic.equations import continuous, display, intrinsic, lifted, propagators
from qgen.symbolic.equations.propagators import A, Z
from qgen.symbolic.models import geometry, potentials

each_claim = pytest.mark.parametrize("claim", CLAIMS, ids=lambda c: f"{c.place}: {c.subject}")


@pytest.fixture
def fresh_derivations():
    def forget():
        for module in (continuous, geometry, intrinsic, lifted, lifted_claims):
            for member in vars(module).values():
                getattr(member, "cache_clear", lambda: None)()

    yield forget
    forget()


@each_claim
def test_claim(claim):
    verdict = claim.judge()
    assert verdict.outcome == ("corrected" if claim.correction else "holds"), verdict.detail


def altered(owner, name, change):
    """A fault: the function's result is changed."""
    original = getattr(owner, name)
    return owner, name, lambda *arguments: change(original(*arguments))


def weakened(terms):
    return [
        term._replace(parameters=term.parameters * (1 + 1e-4 - EARLY[: len(term.parameters)]))
        for term in terms
    ]


EARLY = np.eye(1000)[0]  # picks the strength
STAGES = potentials.PROFILES["point"].stages
FAULTS = {
    "qgen": [
        altered(Curve, "curvature", lambda vector: vector * -1),
        altered(Curve, "scalar_rate", lambda rate: 2 * rate),
        altered(
            continuous,
            "sphere_curve",
            lambda c: replace(c, gram=replace(c.gram, known={**c.gram.known, ("n", "a"): 0})),
        ),
        (Curve, "covariant_rate", Curve.rate),
        altered(intrinsic, "chord", lambda vector: vector * 2),
        (geometry, "THETA", sp.asin(geometry.SIGMA)),
        altered(
            intrinsic,
            "logarithm",
            lambda f: replace(
                f, routine=straight_line({f.outputs[0][k]: sp.S.Zero for k in (0, 1)})
            ),
        ),
        altered(models.intrinsic, "lagrangian", lambda stated: 2 * stated),
        altered(lifted, "cofactor", lambda word: word.subs(lifted.PLUS, lifted.MINUS)),
        altered(lifted, "commutator", lambda word: -word),
        altered(lifted, "generator_rates", lambda rates: [-rate for rate in rates]),
        (STAGES, potentials.POTENTIAL, potentials.STRENGTH / (2 + potentials.POWER)),
        (propagators.STAGES, "cayley", propagators.Stage(Z, {Z: 1 - A})),
        altered(display, "sphere_gradient", lambda gradient: gradient + sp.Matrix([1, 0, 0])),
        altered(transcription, "cost_terms", weakened),
        altered(
            transcription,
            "cost_terms",
            lambda terms: [t._replace(parameters=1.1 * t.parameters) for t in terms],
        ),
        altered(costs, "_spans", lambda spans: [np.abs(span) for span in spans]),
        altered(control_claims, "horizon_quadrature", np.zeros_like),
        altered(
            chain, "horizon_quadrature", lambda rule: rule * np.linspace(3, 1, len(rule))[:, None]
        ),
        altered(chain, "_plan_rule", lambda rule: (rule[0], 1.01 * rule[1])),
        altered(lifted_solver, "evolution", lambda unitaries: unitaries * [[1], [1.01]]),
    ],
    "paper": [
        altered(printed, "population", lambda value: value / 2),
        altered(printed, "angle_gradient", lambda gradient: -gradient),
        (printed, "acceleration_from_generators", lambda a, b, c, step: (c - b) / step),
        (printed, "equation_range", lambda last: range(2, last - 1)),
        (printed, "FLOW_NODES", 4),
        altered(printed, "algebra_product", lambda product: -product),
        altered(printed, "qubit_algebra_product", lambda product: -product),
        altered(printed, "lifted_squared_acceleration", lambda square: 2 * square),
    ],
}


@each_claim
def test_each_row_fails_at_some_fault_in_what_it_says_that_it_checks(claim, fresh_derivations):
    claim.judge()  # so that no kernel is first needed while a derivation is broken
    for owner, name, broken in FAULTS[claim.checks]:
        with pytest.MonkeyPatch.context() as patch:
            (patch.setitem if isinstance(owner, dict) else patch.setattr)(owner, name, broken)
            fresh_derivations()
            verdict = claim.judge()
        if verdict.outcome == "FAILED" and "raised" not in verdict.detail:
            return
    pytest.fail("no fault is noticed")


@pytest.mark.parametrize("claim", [claim for claim in CLAIMS if claim.checks == "paper"])
def test_a_row_of_the_paper_alone_runs_no_derivation_or_kernel(claim):
    files = set()
    sys.setprofile(lambda frame, *_: files.add(frame.f_code.co_filename))
    try:
        claim.judge()
    finally:
        sys.setprofile(None)
    assert [
        name for name in files if re.search("symbolic/(models|equations)|qgen/_solve", name)
    ] == []


def test_the_command_exits_with_one_if_a_row_fails(monkeypatch, capsys):
    monkeypatch.setattr("qgen._cli.verify.CLAIMS", CLAIMS[:8])
    assert main(["verify"]) == 0
    assert re.search(r"eq:basicS2ids .* holds +qgen", capsys.readouterr().out)
    monkeypatch.setattr(printed, "COVARIANT_ACCELERATION", ket("a"))
    assert main(["verify", "--json"]) == 1
    assert [
        row["place"] for row in json.loads(capsys.readouterr().out) if row["outcome"] == "FAILED"
    ] == ["eq:Dtndot"]
