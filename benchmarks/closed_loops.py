"""Seeded loops round obstacles: how many arrive, and how many break a clearance."""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import groupby, repeat
from typing import Any, NamedTuple

import numpy as np

import qgen

import recompute
from measure import table
from random_loops import DISTURBANCES, NOISE, disturbed, random_loop, sample_gaps

ARRIVED = 1e-6  # radians from the end, over the last 20 samples


class Run(NamedTuple):
    arrives: bool
    samples: int  # until it stays within 0.02 of the end
    entered: float  # how far it went into a clearance, in a sample that it began outside
    inside: int  # the most samples running that it began inside
    takes_a_detour: bool


def run(seed: int, kind: str) -> Run:
    problem = disturbed(random_loop(seed), kind)
    loop = qgen.simulate(problem)
    gaps, distances = sample_gaps(loop, 32), recompute.angle(problem.end.state, loop.states)
    is_inside = gaps[:, 0] < 0
    return Run(
        distances[-20:].max() < (15 * NOISE if problem.mpc.noise else ARRIVED),
        int(np.flatnonzero(distances > 0.02)[-1]) + 1,
        max(0, -gaps[~is_inside].min()),
        max(len([*spell]) * inside for inside, spell in groupby(is_inside.tolist())),
        "detour" in loop.statuses,
    )


def main(count: int = 1000) -> int:
    rows: list[Any] = []
    with ProcessPoolExecutor() as pool:
        for kind in DISTURBANCES:
            runs = Run(*np.transpose([*pool.map(run, range(count), repeat(kind), chunksize=10)]))
            for name, seeds in (("miss", runs.arrives == 0), ("enter", runs.entered > 0)):
                if np.any(seeds):
                    print(f"{kind}: these {name}:", *np.flatnonzero(seeds), file=sys.stderr)
            rows.append([
                kind, count, int(np.sum(runs.arrives)), np.count_nonzero(runs.entered),
                f"{np.max(runs.entered):.2g}", np.count_nonzero(runs.inside),
                int(np.max(runs.inside)), int(np.sum(runs.takes_a_detour)),
                f"{np.median(runs.samples):.0f}",
            ])  # fmt: skip
    headings = ["disturbance", "loops", "arrive", "enter a clearance", "by at most", "found inside"]
    headings += ["for at most (samples)", "take a detour", "median samples to arrive"]
    table("Closed loops round obstacles", headings, rows)
    return int(rows[0][2] < 0.995 * count or rows[0][3] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
