"""The files that `solve` and `mpc` write."""

import os
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

from qgen._errors import InputError
from qgen._problem import values
from qgen._result.trajectory import Trajectory
from qgen._system import open_descriptor

from .terminal import ignoring_a_closed_pipe

_WRITERS: dict[str, Callable[..., Any]] = {
    "output": Trajectory.save,
    "csv": Trajectory.to_csv,
    "plot": Trajectory.plot,
    "animate": Trajectory.animate,
}


def check(options: Namespace) -> None:
    """Refuse before the work what would fail after it, or would overwrite something wanted."""
    taken = {options.file.resolve(): "the problem file"}
    for name in (*_WRITERS, "openpulse"):
        if (path := getattr(options, name)) is None:
            continue
        target = path.resolve()
        if target in taken:
            raise InputError(f"--{name}: {path} is also {taken[target]}; want another path")
        taken[target] = f"--{name}"
        folder = next(parent for parent in (*target.parents, target) if parent.exists())
        is_writable = os.access(target if target.exists() else folder, os.W_OK)
        if target.is_dir() or not (folder.is_dir() and is_writable):
            raise InputError(f"--{name}: cannot write a file at {path}")
    for name, value in _openpulse_options(options).items():
        flag = f"--{name.replace('_', '-')}"
        if name in ("full_scale", "dt"):
            values.positive_number(value, flag)
        if options.openpulse is None:
            raise InputError(f"{flag}: only has a meaning with --openpulse")
    if options.plot is not None:
        from qgen._plot.figures import image_format

        image_format(options.plot)
    if options.animate is not None:
        from qgen._plot.animation import check_ending

        check_ending(options.animate)


def write(trajectory: Trajectory, options: Namespace, summary: str | None) -> None:
    """The files come first, so that a reader who leaves early costs none of them."""
    pulse = partial(Trajectory.to_openpulse, **_openpulse_options(options))
    # OpenPulse is last, since it can refuse the full scale.
    writers: dict[str, Callable[..., Any]] = {**_WRITERS, "openpulse": pulse}
    paths = {name: path for name in writers if (path := getattr(options, name)) is not None}
    streams = [name for name, path in paths.items() if open_descriptor(path) is not None]
    try:
        for name in (each for each in paths if each not in streams):
            writers[name](trajectory, paths[name])
    finally:
        show(summary)
    for name in streams:
        with ignoring_a_closed_pipe():
            writers[name](trajectory, paths[name])


def show(summary: str | None) -> None:
    if summary is not None:
        with ignoring_a_closed_pipe():
            print(summary, flush=True)


def _openpulse_options(options: Namespace) -> dict[str, Any]:
    names = "full_scale", "dt", "granularity", "qubits", "conjugate"
    return {name: value for name in names if (value := getattr(options, name)) is not None}
