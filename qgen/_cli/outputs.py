"""The files that `solve` and `mpc` write."""

import os
from argparse import Namespace

from qgen._errors import InputError
from qgen._problem import values
from qgen._result.trajectory import Trajectory

_WRITERS = {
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
    if options.full_scale is not None:
        values.positive_number(options.full_scale, "--full-scale")
        if options.openpulse is None:
            raise InputError("--full-scale: only has a meaning with --openpulse")
    if options.plot is not None:
        from qgen._plot.figures import image_format

        image_format(options.plot)
    if options.animate is not None:
        from qgen._plot.animation import check_ending

        check_ending(options.animate)


def write(trajectory: Trajectory, options: Namespace) -> None:
    for name, writer in _WRITERS.items():
        if (path := getattr(options, name)) is not None:
            writer(trajectory, path)
    if options.openpulse is not None:  # last, since it can refuse the full scale
        trajectory.to_openpulse(options.openpulse, full_scale=options.full_scale)
