"""Large expressions that are built from small stages, and differentiated stage by stage.

Written out they share their parts, so they take little memory and `sympy.cse` finds the stages
again. SymPy never has to differentiate or simplify one whole.
"""

import sympy as sp

from .jets import partial_derivative


class Stages:
    def __init__(self) -> None:
        self._values: dict[sp.Expr, sp.Expr] = {}
        self._forms: dict[sp.Expr, sp.Expr] = {}  # in which they are differentiated
        self._symbols: dict[sp.Expr, sp.Expr] = {}
        self._partials: dict[sp.Expr, dict[sp.Expr, sp.Expr]] = {}
        self._written: dict[sp.Expr, sp.Expr] = {}

    def named(self, value: sp.Expr, differentiated_as: sp.Expr | None = None) -> sp.Expr:
        """A symbol for a real stage. It may have a second form, with simpler derivatives."""
        value = sp.sympify(value)
        if value.is_Atom or (-value).is_Atom:
            return value
        if value not in self._symbols:
            symbol = self._symbols[value] = sp.Dummy(real=True)
            self._values[symbol] = value
            self._forms[symbol] = value if differentiated_as is None else differentiated_as
        return self._symbols[value]

    def derivative(self, value: sp.Expr, changes: dict[sp.Expr, sp.Expr]) -> sp.Expr:
        """When the inputs have those changes. The stages' own join them, for later calls."""
        terms = []
        for symbol in value.free_symbols:
            if symbol in self._forms and symbol not in changes:
                changes[symbol] = self.derivative(self._forms[symbol], changes)
            if changes.get(symbol, 0) != 0:
                terms.append(self._partial(value, symbol) * changes[symbol])
        return self.named(sp.Add(*terms))

    def written_out(self, value: sp.Expr) -> sp.Expr:
        for symbol in value.free_symbols:
            if symbol in self._values and symbol not in self._written:
                self._written[symbol] = self.written_out(self._values[symbol])
        return value.xreplace(self._written)

    def size(self, value: sp.Expr, known: dict[sp.Expr, int]) -> int:
        """The nodes of its tree once it is written out, which is what printing it has to walk."""
        if value not in known:
            parts = [self._values[value]] if value in self._values else value.args
            known[value] = (value not in self._values) + sum(self.size(p, known) for p in parts)
        return known[value]

    def _partial(self, value: sp.Expr, symbol: sp.Expr) -> sp.Expr:
        known = self._partials.setdefault(value, {})
        if symbol not in known:
            known[symbol] = self.named(_slope(value, symbol))
        return known[symbol]


def _slope(value: sp.Expr, symbol: sp.Expr) -> sp.Expr:
    """Most stages are sums of products, for which `diff` would take ten times as long."""
    if value.is_Atom or symbol not in value.free_symbols:
        return sp.S.One if value == symbol else sp.S.Zero
    if value.is_Add:
        return sp.Add(*(_slope(term, symbol) for term in value.args))
    if value.is_Mul:
        factors = value.args
        return sp.Add(*(
            sp.Mul(*factors[:k], _slope(factor, symbol), *factors[k + 1 :])
            for k, factor in enumerate(factors)
            if symbol in factor.free_symbols
        ))  # fmt: skip
    # A kernel takes no notice of the jump in the slope at a kink either.
    return partial_derivative(value, symbol).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
