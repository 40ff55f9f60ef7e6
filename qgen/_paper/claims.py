"""A checkable statement of the paper, and the verdict that measuring it gives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from qgen.symbolic.calculus.brakets import Ket
from qgen.symbolic.calculus.lagrangians import Lagrangian

OWN = "not in the paper"


def without_tension(lagrangian: Lagrangian) -> Lagrangian:
    """As in the paper."""
    return lagrangian.with_tension(0)


class Finding(NamedTuple):
    """By how much the printed form, and the correction if there is one, miss the truth.

    A miss is a SymPy expression, matrix or `Ket`, which must vanish, or else an array of numbers,
    which must be within the tolerance.
    """

    printed: Any
    corrected: Any = None
    tolerance: float = 1e-9


class Verdict(NamedTuple):
    place: str
    subject: str
    outcome: str  # "holds", "corrected" or "FAILED"
    method: str
    detail: str
    checks: str  # "qgen", or "paper" if the row touches none of qgen's derivations or kernels


class Claim(NamedTuple):
    place: str
    subject: str
    correction: str | None
    measure: Callable[[], Finding]
    checks: str

    def judge(self) -> Verdict:
        return Verdict(self.place, self.subject, *self._outcome(), self.checks)

    def _outcome(self) -> tuple[str, str, str]:
        try:
            finding = self.measure()
        except Exception as error:  # a broken derivation is a failed row, not the table's end
            return "FAILED", "", f"the check raised {error!r}"
        method = "symbolic" if _is_symbolic(finding.printed) else "numerical"
        witness = _miss(finding.printed, finding.tolerance)
        if self.correction is None:
            source = "qgen's own check" if self.place == OWN else "as printed"
            outcome, detail = ("FAILED", f"off by {witness}") if witness else ("holds", source)
        elif error_left := _miss(finding.corrected, finding.tolerance):
            outcome, detail = "FAILED", f"the correction is off by {error_left}"
        elif witness:
            outcome, detail = (
                "corrected",
                f"{self.correction}. The printed form is off by {witness}",
            )
        else:
            outcome, detail = "FAILED", "no witness against the printed form"
        return outcome, method, detail


class Claims(list[Claim]):
    """One topic's claims. It is used as a decorator on each function that measures one."""

    def __call__(
        self, place: str, subject: str, correction: str | None = None, checks: str = "qgen"
    ) -> Callable[[Callable[[], Finding]], None]:
        return lambda measure: self.append(Claim(place, subject, correction, measure, checks))


def _is_symbolic(miss: Any) -> bool:
    return isinstance(miss, Ket | sp.Basic | sp.MatrixBase)


def _miss(miss: Any, tolerance: float) -> str | None:
    """None if there is none, or else a witness."""
    if not _is_symbolic(miss):
        size = float(np.abs(miss).max())
        return None if size <= tolerance else f"{size:.3g}"
    if isinstance(miss, Ket):
        miss = sp.Add(*(value * sp.Symbol(name) for name, value in miss.coefficients.items()))
    for entry in miss if isinstance(miss, sp.MatrixBase) else [miss]:
        rest = sp.expand(entry)
        if rest != 0 and (not rest.is_commutative or (rest := sp.simplify(rest)) != 0):
            return str(rest)
    return None
