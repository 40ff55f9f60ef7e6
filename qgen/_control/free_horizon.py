"""The horizon of the paper's controller, which may apply any Hamiltonian."""

from typing import Any, NamedTuple

from qgen._compile.loader import load
from qgen._emit.catalog import HORIZON
from qgen._problem.loops import Loop
from qgen._solve.intrinsic import IntrinsicSolver
from qgen._solve.search import best_of, default_starts
from qgen._transcription.chain import horizon_chain
from qgen._transcription.terms import sized_kernel
from qgen._transcription.transcription import Transcription

from .step import Step


class _Settings(NamedTuple):
    iterations: int
    takes_bloch: bool
    observes: bool
    step_type: type[Step]


def free_horizon(form: Transcription, loop: Loop) -> Any:
    """A compiled Horizon, whose first plan is the best of a search from the problem's start."""
    chain = horizon_chain(form, loop)
    solver = IntrinsicSolver(form, chain)
    plan = best_of(solver, None, default_starts(form), bytearray(1), True).best.path
    settings = _Settings(loop.iterations, form.space.name == "bloch", loop.offset_free, Step)
    kernel = sized_kernel("intrinsic", form).kernel
    return load(HORIZON).Horizon(kernel, chain, plan, form.step * form.start.hamiltonian, settings)
