"""The intrinsic action in 80-digit arithmetic, from its definition."""

import mpmath as mp
import numpy as np

import recompute

DIGITS = 80


def vector(entries):
    return np.array([mp.mpc(entry) for entry in entries], dtype=object)


def inner(bra, ket):
    return mp.fsum(mp.conj(a) * b for a, b in zip(bra, ket, strict=True))


def norm(ket):
    return mp.sqrt(inner(ket, ket).real)


def unit(entries):
    return vector(entries) / norm(vector(entries))


def angle(span, ket):
    inside = sum(inner(row, ket) * row for row in span)
    return mp.atan2(norm(ket - inside), norm(inside))


def log(here, there):
    product = inner(here, there)
    return (there - product * here) * (abs(product) / product / mp.sinc(angle([here], there)))


def potential(problem, each, ket, time, formula):
    if each.kind == "expression":
        return formula(ket, time)
    if each.kind == "subspace":
        spans = [[vector(np.eye(len(ket))[level]) for level in each.levels]]
    else:
        centers = each.centers if each.kind == "cover" else [each.center]
        spans = [[unit(recompute.ket(problem, center))] for center in centers]
    value = 0
    for span in spans:
        theta = angle(span, ket)
        length = (
            2 * mp.sin(theta) ** 2 if each.kind == "axial" else recompute.scale(problem) * theta
        )
        power = (length / each.radius) ** (2 * each.sharpness)
        if each.kind != "bump":
            value += each.strength / (1 + power)
        elif power < 1:
            value += mp.exp(each.strength - 1 / (1 - power))
    return value


def action(problem, kets, formula=None):
    """`formula` gives the value of an Expression at a ket and a time."""
    step, scale = mp.mpf(problem.duration) / problem.steps, recompute.scale(problem)
    total = mp.fsum(
        norm(log(kets[k], kets[k + 1]) + log(kets[k], kets[k - 1])) ** 2 / 2
        for k in range(1, problem.steps)
    )
    for end, node, inward in ((problem.start, 0, 1), (problem.end, -1, -1)):
        if not isinstance(end.velocity, str):
            turn = inner(unit(recompute.ket(problem, end.state)), kets[node])
            wanted = vector(recompute.velocity(problem, end)) * (inward * step * turn)
            total += norm(log(kets[node], kets[node + inward]) - wanted) ** 2
    edges = (angle([kets[k]], kets[k + 1]) for k in range(problem.steps))
    total += problem.tension * step**2 * mp.fsum(edge**2 for edge in edges) / 2
    total *= scale**2 / step**3
    for node, ket in enumerate(kets):
        weight = step / 2 if node in (0, problem.steps) else step
        total += weight * mp.fsum(
            potential(problem, p, ket, node * step, formula) for p in problem.potentials
        )
    for node, stop in recompute.stops(problem):
        if stop.weight is not None:
            target = unit(recompute.ket(problem, stop.state))
            total += stop.weight * (scale * angle([target], kets[node])) ** 2
    return total


def derivatives(function):
    """f(0, 0), df/ds and d2f/(ds dt) by central differences, good to 30 digits."""
    with mp.workdps(DIGITS):
        e = mp.mpf(10) ** -20
        corners = {(s, t): function(s * e, t * e) for s in (1, -1) for t in (1, -1)}
        value = mp.fsum(corners.values()) / 4
        slope = mp.fsum(s * f for (s, _), f in corners.items()) / (4 * e)
        mixed = mp.fsum(s * t * f for (s, t), f in corners.items()) / (4 * e * e)
        return float(value), float(slope), float(mixed)
