"""Smooth quantum control: from a SymPy potential to compiled solvers."""

import importlib.util as _import_util

if _import_util.find_spec("qgen.symbolic") is None:
    from ._checkout import extended_path as _extended_path

    __path__ = _extended_path(__path__)

from ._errors import BuildError, InputError, InputWarning, QgenError, SolveError
from ._problem.files import load
from ._problem.model import Problem
from ._problem.potentials import Axial, Bump, Cover, Expression, Point, Subspace
from ._problem.targets import Boundary, Waypoint
from ._report.loading import load_result
from ._report.result import Result
from ._solve.plan import solve

__version__ = "0.1.0"
__all__ = [
    "Axial",
    "Boundary",
    "BuildError",
    "Bump",
    "Cover",
    "Expression",
    "InputError",
    "InputWarning",
    "Point",
    "Problem",
    "QgenError",
    "Result",
    "SolveError",
    "Subspace",
    "Waypoint",
    "load",
    "load_result",
    "solve",
]
