"""Value, gradient and Hessian of a scalar function that is defined in stages.

SymPy differentiates each stage, and the chain rule joins them. The result grows with the
length of the definition, where differentiating it whole would grow with its nesting.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations_with_replacement, count

import sympy as sp

from .naming import shared_parts
from .routine import Assign, Block, Branch, Routine, Statement, array

# Keyed by the sorted variables of differentiation: () is the value, (0, 1) a mixed derivative.
# Derivatives that vanish identically are absent.
Jet = dict[tuple[int, ...], sp.Expr]

# The width over which kinks are rounded off.
SMOOTHING = sp.Symbol("smoothing", real=True)


def derivative_keys(variable_count: int) -> list[tuple[int, ...]]:
    """The order in which a jet is stored: value, gradient, the Hessian's upper rows."""
    variables = range(variable_count)
    return [key for order in range(3) for key in combinations_with_replacement(variables, order)]


def independent(value: sp.Expr, index: int) -> Jet:
    return {(): value, (index,): sp.S.One}


class Differentiator:
    """Collects the statements that compute jets."""

    def __init__(self, variable_names: Sequence[str], first: Sequence[Statement] = ()) -> None:
        self._variable_names = variable_names
        self._statements = list(first)
        self._numbers, self._taken = count(1), set[str]()

    @property
    def statements(self) -> Block:
        return tuple(self._statements)

    def apply(self, stage: sp.Expr, inputs: Mapping[sp.Symbol, Jet], name: str = "") -> Jet:
        """The jet of `stage`, whose symbols stand for `inputs` or else for constants."""
        values = {symbol: jet[()] for symbol, jet in inputs.items()}
        name = name or self.fresh_name("stage")
        if isinstance(stage, sp.Piecewise):
            (first, condition), *others = stage.args
            return self.choose(
                condition.xreplace(values),
                lambda: self.apply(first, inputs, name),
                lambda: self.apply(sp.Piecewise(*others), inputs, name),
                name,
            )
        varying = [symbol for symbol, jet in inputs.items() if len(jet) > 1 and stage.has(symbol)]
        partials = self._partials(stage, varying, values, name)
        return self._store(_chain(partials, [inputs[symbol] for symbol in varying]), name)

    def apply_in_turn(
        self, stages: Mapping[sp.Symbol, sp.Expr], inputs: Mapping[sp.Symbol, Jet]
    ) -> dict[sp.Symbol, Jet]:
        """The jets of stages that each define a symbol from the inputs and the earlier ones."""
        jets = dict(inputs)
        for symbol, stage in stages.items():
            jets[symbol] = self.apply(stage, jets, symbol.name)
        return jets

    def add(self, jets: Sequence[Jet]) -> Jet:
        """The jet of a sum, without the many zero partials that `apply` would form."""
        keys = {key for jet in jets for key in jet}
        sums = {key: sp.Add(*(jet.get(key, 0) for jet in jets)) for key in keys}
        return self._store(sums, self.fresh_name("sum"))

    def choose(
        self,
        condition: sp.Basic,
        then: Callable[[], Jet],
        otherwise: Callable[[], Jet],
        name: str = "",
    ) -> Jet:
        """The jet of one of two functions, each computed only under its side of the condition."""
        outer, sides = self._statements, []
        for side in (then, otherwise):
            self._statements = []
            sides.append((side(), self._statements))
        name = name or self.fresh_name("branch")
        merged = {key: self._symbol(name, key) for key in sorted({*sides[0][0], *sides[1][0]})}
        for jet, block in sides:
            copies = (Assign(symbol, jet.get(key, sp.S.Zero)) for key, symbol in merged.items())
            block += [copy for copy in copies if copy.target != copy.value]
        self._statements = [*outer, Branch(condition, tuple(sides[0][1]), tuple(sides[1][1]))]
        return merged

    def routine(self, jet: Jet, writes_zeros: bool = True) -> Routine:
        """The routine that writes `jet` to an array of that name, in `derivative_keys` order."""
        keys = derivative_keys(len(self._variable_names))
        output = array("jet", len(keys))
        stores = [Assign(output[index], jet.get(key, sp.S.Zero)) for index, key in enumerate(keys)]
        stores = [store for store in stores if writes_zeros or store.value != 0]
        return Routine.of([*self._statements, *stores])

    def fresh_name(self, kind: str) -> str:
        return f"{kind}_{next(self._numbers)}"

    def _partials(
        self,
        stage: sp.Expr,
        varying: list[sp.Symbol],
        values: Mapping[sp.Symbol, sp.Expr],
        name: str,
    ) -> Jet:
        partials: Jet = {(): stage}
        for key in derivative_keys(len(varying))[1:]:
            partials[key] = partial_derivative(partials[key[:-1]], varying[key[-1]])
        nested = [nest_polynomial(partial) for partial in partials.values()]
        shared, reduced = shared_parts(nested, [name] * len(nested), self._taken)
        self._taken |= {symbol.name for symbol, _ in shared}
        self._statements += [Assign(symbol, value.xreplace(values)) for symbol, value in shared]
        named: Jet = {(): reduced[0].xreplace(values)}
        for key, partial in zip(list(partials)[1:], reduced[1:], strict=True):
            symbol = sp.Symbol(f"{name}_by_{'_'.join(varying[index].name for index in key)}")
            named[key] = self._named(partial.xreplace(values), symbol)
        return named

    def _store(self, jet: Jet, name: str) -> Jet:
        return {key: self._named(jet[key], self._symbol(name, key)) for key in sorted(jet)}

    def _named(self, value: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
        if value.is_Atom or value.is_Indexed:
            return value
        self._statements.append(Assign(symbol, value))
        return symbol

    def _symbol(self, name: str, key: tuple[int, ...]) -> sp.Symbol:
        return sp.Symbol(name + "".join(f"_d{self._variable_names[index]}" for index in key))


def partial_derivative(expression: sp.Expr, variable: sp.Expr) -> sp.Expr:
    """powsimp turns SymPy's p*x**p/x, which is 0/0 at the origin, into p*x**(p - 1)."""
    return sp.powsimp(expression.diff(variable), combine="exp")


def rounded_kink(a: sp.Expr, b: sp.Expr, width: sp.Expr, sign: int) -> sp.Expr:
    """The greater of two values, or for sign -1 the lesser, with a parabola across the kink."""
    parabola = (a + b) / 2 + sign * ((a - b) ** 2 / (8 * width) + width / 2)
    return sp.Piecewise((parabola, abs(a - b) < 2 * width), (b, sign * (b - a) > 0), (a, True))


def nest_polynomial(expression: sp.Expr) -> sp.Expr:
    """Horner's form for a long series in one variable; anything else as it is."""
    is_series = expression.is_Add and len(expression.args) > 3 and len(expression.free_symbols) == 1
    return sp.horner(expression) if is_series and expression.is_polynomial() else expression


def _chain(partials: Jet, inputs: Sequence[Jet]) -> Jet:
    terms: dict[tuple[int, ...], list[sp.Expr]] = defaultdict(list)
    slopes = [{key[0]: value for key, value in jet.items() if len(key) == 1} for jet in inputs]
    for a, jet in enumerate(inputs):
        for key, value in jet.items():
            if key:
                terms[key].append(partials[a,] * value)
        for b in range(len(inputs)):
            curvature = partials[min(a, b), max(a, b)]
            if curvature != 0:
                for i, left in slopes[a].items():
                    for j, right in slopes[b].items():
                        if i <= j:
                            terms[i, j].append(curvature * left * right)
    sums = {key: sp.Add(*summands) for key, summands in terms.items()}
    return {(): partials[()], **{key: value for key, value in sums.items() if value != 0}}
