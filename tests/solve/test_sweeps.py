import multiprocessing
import os
import signal
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, wait

import pytest
from distributed import Client, LocalCluster

import qgen

from support import EXPECTED, PROBLEMS, case, finish, qubit, start_python

NAMES = ["qubit-cap", "cp2-point", "hadamard"]


def check(**options):
    hopeless = qubit(steps=4, waypoints=[qgen.Waypoint(0.25, [-0.6, 0.8, 0])])
    failure, nonsense, *results = qgen.solve_many([hopeless, "text", *map(case, NAMES)], **options)
    assert isinstance(failure, qgen.SolveError)
    assert failure.result.status == "too_coarse"
    assert isinstance(nonsense, qgen.InputError)
    assert [result.action for result in results] == pytest.approx(
        [EXPECTED["action"][n] for n in NAMES]
    )


def test_threads_with_a_progress_bar(capsys):
    check(progress=True)
    assert "5/5" in capsys.readouterr().err


def test_processes():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        check(executor=pool)


def test_a_dask_cluster_on_loopback(tmp_path):
    # Dask's scheduler serves HTTP even with no dashboard, and by default on every interface.
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, local_directory=tmp_path, **loopback
        ) as cluster,
        Client(cluster) as client,
    ):
        check(executor=client.get_executor(pure=False))
        check(executor=client)


class Fatal:
    def __reduce__(self):
        return os._exit, (1,)


class OneAtATime(ProcessPoolExecutor):
    """So that a worker's death comes before the next submission."""

    def submit(self, *call):
        wait([future := super().submit(*call)])
        return future


def test_a_worker_that_dies_while_work_is_handed_out_loses_nothing_that_was_solved():
    with OneAtATime(1, multiprocessing.get_context("spawn")) as pool:
        solved, *lost = qgen.solve_many([case("qubit-cap"), Fatal(), qubit()], executor=pool)
    assert solved.action == pytest.approx(EXPECTED["action"]["qubit-cap"])
    assert [isinstance(each, BrokenExecutor) for each in lost] == [True, True]


def test_one_problem_on_many_threads_at_once():
    problem = case("cp3-point")
    assert {result.action for result in qgen.solve_many([problem] * 40, 2)} == {
        qgen.solve(problem, 2).action
    }


@pytest.mark.parametrize(
    "endless",
    [
        "qgen.solve(replace(problem, steps=2000, potentials=problem.potentials * 999), 10_000)",
        "qgen.solve_many([replace(problem, steps=2000)] * 50, 10_000)",
        "qgen.solve(replace(problem, method='lifted', potentials=problem.potentials * 99), 9999)",
    ],
)
def test_ctrl_c_stops_work_that_would_take_minutes(endless):
    program = (
        "import sys, qgen; from dataclasses import replace\n"
        f"problem = qgen.load(sys.argv[1]); print(flush=True); {endless}"
    )
    process = start_python("-c", program, PROBLEMS / "cp3-point.toml")
    process.stdout.readline()
    time.sleep(1)
    process.send_signal(signal.SIGINT)
    assert finish(process).stderr.rstrip().endswith("KeyboardInterrupt")
