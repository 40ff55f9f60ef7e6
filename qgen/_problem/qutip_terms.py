"""The formulas and arrays inside QuTiP's coefficients.

QuTiP has no public way to ask for them, so they are read from what it would pickle. Each reading
is then compared with the coefficient's own values.
"""

import re
import sys
from collections.abc import Collection
from itertools import accumulate
from typing import Any

import numpy as np

from qgen._errors import InputError
from qgen._formula.arithmetic import CONSTANTS, evaluate
from qgen._formula.parser import NAME, parse

_SPELLINGS = {"real": "re", "imag": "im", "angle": "arg", "arctan2": "atan2", "norm": "abs2"}
_SPELLINGS |= {f"arc{name}h": f"a{name}h" for name in ("sin", "cos", "tan")}
_PROBES = np.arange(7) * (5**0.5 - 1) / 2 % 1  # shares of the duration


def is_qutip_class(value: Any, name: str) -> bool:
    module = {"QobjEvo": "qutip", "Coefficient": "qutip.core.cy.coefficient"}[name]
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def with_our_functions(text: str) -> str:
    """NumPy's and SciPy's sinc(x) is sin(pi x)/(pi x), where ours, like SymPy's, is sin(x)/x."""
    while found := re.search(r"\b(?:np|spe)\.sinc\s*\(", text):
        rest = text[found.end() :]
        depths = accumulate((letter == "(") - (letter == ")") for letter in rest)
        end = next((index for index, depth in enumerate(depths) if depth < 0), len(rest))
        text = f"{text[: found.start()]}sinc({np.pi!r}*({rest[:end]}){rest[end:]}"
    text = re.sub(r"\b(?:np|spe)\.(?=[A-Za-z])", "", text)
    return re.sub(rf"{NAME}(?=\s*\()", lambda name: _SPELLINGS.get(name[0], name[0]), text)


def qutip_factors(
    coefficient: Any, taken: Collection[str], where: str, duration: float
) -> list[list[Any]]:
    """A sum of products of formulas and tables. An argument whose name is `taken` stays a name."""
    kind, (_, made_from, *state) = type(coefficient).__name__, coefficient.__reduce__()
    contents = state[0] if state else made_from[-1]
    if kind == "InterCoefficient":
        return [[piecewise_table(made_from[0], made_from[1])]]
    if kind == "ConstantCoefficient":
        return [[coefficient(0)]]
    if kind in ("StrCoefficient", "StrFunctionCoefficient"):
        text, arguments = _compiled(coefficient) if kind == "StrCoefficient" else made_from
        text, numbers = with_our_functions(text), _numbers(arguments)
        _check_values(coefficient, text, numbers, where, duration)
        return [[_with_numbers(text, numbers, taken)]]
    if kind not in ("SumCoefficient", "MulCoefficient", "ConjCoefficient", "NormCoefficient"):
        raise InputError(
            f"{where}: found a {kind}, want a formula or an array as the coefficient. A Python "
            "function cannot be differentiated"
        )
    inner = (each for each in contents if is_qutip_class(each, "Coefficient"))
    first, *rest = (qutip_factors(each, taken, where, duration) for each in inner)
    if kind == "SumCoefficient":
        return first + rest[0]
    second = rest[0] if rest else [[_conjugate(each) for each in product] for product in first]
    return second if kind == "ConjCoefficient" else [a + b for a in first for b in second]


def _conjugate(factor: Any) -> Any:
    if isinstance(factor, dict):
        return {**factor, "polynomials": np.conj(factor["polynomials"])}
    return f"conj({factor})" if isinstance(factor, str) else np.conj(factor)


def _compiled(coefficient: Any) -> tuple[str, dict[str, Any]]:
    """The text, and each argument's value, which is the one that a new value replaces."""

    def state(of: Any) -> tuple[Any, ...]:
        _, made_from, *given = of.__reduce__()
        return tuple(given[0] if given else made_from[-1])

    text, *names = (each for each in state(coefficient) if isinstance(each, str))
    changed = {name: state(coefficient.replace_arguments({name: -123457})) for name in names}
    return text, {name: state(coefficient)[new.index(-123457)] for name, new in changed.items()}


def piecewise_table(times: Any, polynomials: Any) -> dict[str, Any]:
    """From SciPy's form too, which has no polynomial at the last time. The end value is held."""
    if polynomials.shape[1] < len(times):
        last = np.zeros(len(polynomials), polynomials.dtype)
        last[-1] = np.polyval(polynomials[:, -1], times[-1] - times[-2])
        polynomials = np.column_stack([polynomials, last])
    return {"times": times, "polynomials": polynomials}


def _numbers(arguments: dict[str, Any]) -> dict[str, complex]:
    kinds = int | float | complex | np.number
    return {name: complex(value) for name, value in arguments.items() if isinstance(value, kinds)}


def _check_values(
    coefficient: Any, text: str, numbers: dict[str, complex], where: str, duration: float
) -> None:
    """Beside the greatest value, since a window that closes is zero only to rounding."""
    tree, times = parse(text, where), (duration * _PROBES).tolist()
    ours = np.array([evaluate(tree, {**CONSTANTS, **numbers, "t": t}, where) for t in times])
    is_finite = np.isfinite(ours)
    theirs = np.array([coefficient(t) for t in np.array(times)[is_finite].tolist()])
    if not np.allclose(ours[is_finite], theirs, 1e-9, 1e-9 * np.abs(theirs).max(initial=0)):
        raise InputError(f"{where}: {text[:80]!r} has another value in QuTiP than it has here")


def _with_numbers(text: str, numbers: dict[str, complex], taken: Collection[str]) -> str:
    def written(name: re.Match[str]) -> str:
        if name[0] in taken or name[0] not in numbers:
            return name[0]
        number = numbers[name[0]]
        return f"({number.real!r} + {number.imag!r}j)" if number.imag else f"({number.real!r})"

    return re.sub(rf"(?<![\w.]){NAME}\b(?!\s*\()", written, text)
