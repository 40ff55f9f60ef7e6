"""On CP^n a collapse operator is a potential: the rate at which a pure state loses fidelity."""

from dataclasses import replace

import numpy as np
import pytest
import qutip
from scipy.linalg import expm

import qgen

from support import case, qubit

LOSSES = ["a", "0.5*n + 0.2i*a*a"]


def qutrit(rate, strength):
    collapse = [qgen.Collapse(f"sqrt(rate)*({each})", strength) for each in LOSSES]
    ends = {"start": [1, 0, 0.2], "end": [0, 1j, 1]}
    return qgen.Problem(
        space="projective",
        duration=2,
        steps=400,
        parameters={"rate": rate},
        collapse=collapse,
        **ends,
    )


def lost(result):
    options = {"atol": 1e-13, "rtol": 1e-11, "max_step": result.times[1]}
    start, last = qutip.Qobj(result.states[0]), result.states[-1]
    final = qutip.mesolve(
        result.to_qutip(liouvillian=True), start, result.times, options=options
    ).final_state
    return 1 - np.vdot(last, final.full() @ last).real


def test_it_is_the_infidelity_of_mesolve_as_the_rates_go_to_zero():
    errors = []
    for rate in (1e-1, 1e-2, 1e-3):
        result = qgen.solve(qutrit(rate, 1 / rate), starts=1)
        errors.append(abs(rate * result.action_parts["collapse"] / lost(result) - 1))
    assert errors[2] < 2e-3
    assert np.divide(errors[:2], errors[1:]) == pytest.approx(10, rel=0.1)


def test_a_greater_strength_loses_less():
    plain, wary = (lost(qgen.solve(qutrit(1e-3, strength))) for strength in (0, 3e5))
    assert wary < 0.8 * plain


def test_dephasing_on_the_bloch_sphere_in_a_plan_and_in_a_loop():
    dephasing, same = qgen.Collapse("0.1*Z", 2000), qgen.Expression("20*(1 - z**2)")
    planned = qgen.solve(qubit(collapse=dephasing))
    assert planned.action == pytest.approx(qgen.solve(qubit(potentials=same)).action)
    loop = replace(case("qubit-mpc"), potentials=(), mpc=qgen.Loop(samples=10))
    first, second = (
        qgen.simulate(replace(loop, **each), lambda ket, H, _, h: expm(-1j * h * H) @ ket)
        for each in ({"collapse": dephasing}, {"potentials": same})
    )
    assert np.allclose(first.hamiltonians, second.hamiltonians, atol=1e-7)
