"""What to say to a keyword that a problem does not have, such as one of another package's."""

import dataclasses
from functools import wraps
from typing import Any, TypeVar

from qgen._errors import InputError, suggestion

Class = TypeVar("Class", bound=type[Any])
# As QuTiP, qutip-qtrl, krotov and dynamiqs call them, in lower case.
_SYNONYMS = {
    "collapse": ("c_ops", "jump_ops", "lindblad", "dissipators"),
    "drift": ("h0", "h_d", "h_drift"),
    "controls": ("ctrls", "h_c", "h_ctrl"),
    "hamiltonian": ("h",),
    "start": ("initial", "initial_state", "psi0", "rho0"),
    "end": ("target", "target_state", "u_targ", "gate"),
    "duration": ("t", "evo_time", "tlist", "tsave"),
    "steps": ("n_ts", "num_tslots", "k"),
    "sample_time": ("dt",),
    "parameters": ("args", "params"),
    "n": ("dim", "dimension", "levels"),
}


class _UnknownKeyword(InputError, TypeError):
    """Python itself would raise the latter."""


def nearest_keyword(word: str, known: list[str]) -> str:
    """A sentence. In a file, the name of a list may lack its last letter."""
    for ours in (name for name, theirs in _SYNONYMS.items() if word.lower() in theirs):
        for name in {ours, ours[:-1]} & {*known}:
            return f"Did you mean {name!r}?"
    return suggestion(word, known)


def explaining_keywords(kind: Class) -> Class:
    """For a dataclass."""
    plain, known = kind.__init__, [field.name for field in dataclasses.fields(kind)]

    @wraps(plain)
    def explaining(self: Any, *arguments: Any, **keywords: Any) -> None:
        try:
            plain(self, *arguments, **keywords)
        except TypeError:
            for word in (each for each in keywords if each not in known):
                advice = nearest_keyword(word, known)
                raise _UnknownKeyword(f"{word[:40]}: unknown keyword. {advice}") from None
            raise

    kind.__init__ = explaining
    return kind
