"""A controller's step against compiled fatrop's, on the same measurements, in one run."""

import contextlib
import copy
import tempfile
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

import numpy as np

import qgen

from casadi_peer import Fatrop
from device_fatrop import DeviceFatrop
from measure import case, compared, describe_machine, table

ROUNDS = 50
# With the amplitudes that hold the end.
DEVICES = {"qubit-device-mpc": [0, 4 / 3], "transmon-mpc": [0.0, 0.0]}
# A shifted plan is near its minimum, and on its bounds.
WARM = {"mu_init": 1e-8, "bound_push": 1e-7, "bound_frac": 1e-7}


def rows(name: str, loop: qgen.ClosedLoop, peer_run: Callable[[], Any]) -> Iterator[list[str]]:
    fresh, measured = qgen.Controller(loop.problem), [ket.copy() for ket in loop.states[:-1]]
    ours, theirs = np.empty((2, ROUNDS, len(measured)))
    for run in range(ROUNDS):
        controller = copy.copy(fresh)
        for sample, ket in enumerate(measured):
            began = perf_counter()
            step = controller.step(ket)
            _ = step.hamiltonian if loop.controls is None else step.controls
            ours[run, sample] = perf_counter() - began
        theirs[run] = peer_run()
    # A sample's time is its median over the runs, which leaves out the system's interruptions.
    typical = np.median(ours, axis=0)
    spread = f"{typical[1:].max() / np.median(typical):.2g}"
    yield [name, "median", *compared(np.median(ours), np.median(theirs)), spread]
    yield ["", "99th percentile", *compared(*np.percentile([ours, theirs], 99, axis=(1, 2))), ""]


def free_steps() -> Iterator[list[str]]:
    loop = qgen.simulate(case("qubit-mpc"))
    peer = Fatrop(loop.problem, qgen.Controller(loop.problem).step(loop.states[0]).prediction)

    def peer_run() -> Any:
        peer.restart()
        values, times = zip(*(peer.step() for _ in loop.values), strict=True)
        assert np.abs(loop.values - values).max() < 1e-6
        return times

    return rows("qubit-mpc", loop, peer_run)


def device_steps(name: str) -> Iterator[list[str]]:
    loop = qgen.simulate(case(name))
    peer = DeviceFatrop(loop.problem, np.array(DEVICES[name]), **WARM)

    def peer_run() -> Any:
        peer.restart(loop.controls[: loop.problem.steps])
        controls, times = zip(*map(peer.step, loop.states[:-1]), strict=True)
        assert np.abs(loop.controls - controls).max() < 2e-5
        return times

    return rows(name, loop, peer_run)


def main() -> None:
    describe_machine("casadi")
    found = [*free_steps(), *(row for name in DEVICES for row in device_steps(name))]
    headings = ["loop", "", "qgen", "fatrop", "ratio", "qgen's slowest sample, in medians"]
    table("A controller step", headings, found)


if __name__ == "__main__":
    # CasADi compiles in the working directory.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        main()
