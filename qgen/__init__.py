"""Smooth quantum control: from a SymPy potential to compiled solvers."""

import importlib.util as _import_util

if _import_util.find_spec("qgen.symbolic") is None:
    from ._checkout import extended_path as _extended_path

    __path__ = _extended_path(__path__)

from ._control.controller import Controller
from ._control.simulation import simulate
from ._control.step import Step
from ._errors import BuildError, InputError, InputWarning, QgenError, SolveError
from ._files.problem_files import load
from ._motion.integration import integrate
from ._motion.kernels import kernels
from ._motion.marching import march
from ._motion.motion import Motion
from ._motion.shooting import shoot
from ._paper.derivation import Derivation, derive
from ._problem.devices import Control, Gate
from ._problem.instrument import Limit
from ._problem.loops import Kick, Loop
from ._problem.loss import Collapse
from ._problem.model import Problem
from ._problem.noise import Noise
from ._problem.potentials import Axial, Bump, Cover, Expression, Point, Subspace
from ._problem.regions import Region
from ._problem.targets import Boundary, Waypoint
from ._result.closed_loop import ClosedLoop
from ._result.loading import load_result
from ._result.result import Result
from ._result.scan import Scan
from ._solve.plan import solve
from ._solve.sweep import solve_many

__version__ = "0.1.0"
__all__ = [
    "Axial",
    "Boundary",
    "BuildError",
    "Bump",
    "ClosedLoop",
    "Collapse",
    "Control",
    "Controller",
    "Cover",
    "Derivation",
    "Expression",
    "Gate",
    "InputError",
    "InputWarning",
    "Kick",
    "Limit",
    "Loop",
    "Motion",
    "Noise",
    "Point",
    "Problem",
    "QgenError",
    "Region",
    "Result",
    "Scan",
    "SolveError",
    "Step",
    "Subspace",
    "Waypoint",
    "derive",
    "integrate",
    "kernels",
    "load",
    "load_result",
    "march",
    "shoot",
    "simulate",
    "solve",
    "solve_many",
]
