"""Names for common subexpressions, so that a reader of a kernel can tell what each one holds."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import sympy as sp

_LONGEST = 34
_MULTIPLES = {1: "", -1: "minus_", 2: "twice_", -2: "minus_twice_", sp.S.Half: "half_"}
_POWERS = {
    2: "{}_squared",
    3: "{}_cubed",
    -1: "inverse_{}",
    sp.S.Half: "root_{}",
    -sp.S.Half: "inverse_root_{}",
}
_KINDS = {sp.Add: "sum", sp.Mul: "product", sp.Pow: "power"}
Definitions = list[tuple[sp.Symbol, sp.Expr]]


def shared_parts(
    values: Sequence[sp.Expr], owners: Sequence[str], taken: Collection[str] = ()
) -> tuple[Definitions, list[sp.Expr]]:
    """`sympy.cse`. A short part is named by its formula, such as twice_theta0. A long one is named
    by its kind, and by the owner of the first value that needs it."""
    shared, reduced = sp.cse(list(values), sp.numbered_symbols("_part"), order="canonical")
    users: dict[sp.Symbol, int] = {}
    for index, value in reversed(list(enumerate(reduced))):
        users |= dict.fromkeys(value.free_symbols, index)
    for symbol, value in reversed(shared):
        users |= {part: min(users[symbol], users.get(part, 10**9)) for part in value.free_symbols}
    used, counts = {*taken, *map(str, users)}, Counter[str]()
    names: dict[sp.Symbol, sp.Symbol] = {}
    for symbol, value in shared:
        name = _spelled(value.xreplace(names))
        stem = f"{owners[users[symbol]]}_{_KINDS.get(value.func, 'term')}"
        while name is None or len(name) > _LONGEST or name in used:
            counts[stem] += 1
            name = f"{stem}{counts[stem]}"
            if name not in used:
                break
        used.add(name)
        names[symbol] = sp.Symbol(name)
    return (
        [(names[symbol], value.xreplace(names)) for symbol, value in shared],
        [value.xreplace(names) for value in reduced],
    )


def _spelled(value: sp.Expr) -> str | None:
    if value.is_Symbol or value.is_Indexed:
        return re.sub(r"[\[\], ]", "", str(value)).replace(".", "_")
    if value.is_Pow:
        base = _spelled(value.base)
        return _POWERS[value.exp].format(base) if base and value.exp in _POWERS else None
    number, rest = value.as_coeff_Mul()
    if value.is_Number or number not in _MULTIPLES:
        return None
    operands = rest.as_ordered_factors() if value.is_Mul else value.args
    words = [_spelled(operand) or "" for operand in operands]
    if not words or not all(words):
        return None
    if value.is_Mul:
        return _MULTIPLES[number] + "_times_".join(words)
    if value.is_Add:
        return "_plus_".join(sorted(words, key=lambda word: word.startswith("minus_"))).replace(
            "plus_minus", "minus"
        )
    return f"{value.func}_of_{words[0]}".lower() if len(words) == 1 else None
