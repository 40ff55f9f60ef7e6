"""Derived functions as Cython."""

import textwrap
from collections.abc import Iterator

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from qgen.symbolic.calculus.routine import Argument, Assign, Block, Branch, Function, Routine
from qgen.symbolic.calculus.words import words

LINE_WIDTH = 100
INDENT = "    "


class _Printer(StrPrinter):
    """Real arithmetic that means the same for a double and a long double."""

    printmethod = "_cython"  # so that an expression's own idea of `str` is not used

    def _print_Add(self, terms: sp.Add, order: str | None = None) -> str:
        constant, rest = terms.as_coeff_Add()
        if constant and rest.is_Mul and rest.has(sp.Add):  # Horner's form reads from the left
            return f"{self._print(constant)} + {self._print(rest)}"
        return str(super()._print_Add(terms, order))

    def _print_Float(self, number: sp.Expr) -> str:
        return repr(float(number))

    _print_Rational = _print_NumberSymbol = _print_Pi = _print_Exp1 = _print_Float

    def _print_Integer(self, number: sp.Integer) -> str:
        return str(number) if abs(number) < 2**31 else self._print_Float(number)

    def _print_NaN(self, _: sp.Expr) -> str:
        return "NAN"

    _print_ComplexInfinity = _print_Infinity = _print_NegativeInfinity = _print_NaN
    _print_ImaginaryUnit = _print_NaN

    def _print_Indexed(self, entry: sp.Indexed) -> str:
        return f"{entry.base}" + "".join(f"[{index}]" for index in entry.indices)

    def _print_Mul(self, product: sp.Mul) -> str:
        coefficient, rest = product.as_coeff_Mul()
        factors = [self.parenthesize(a, PRECEDENCE["Mul"], True) for a in rest.as_ordered_factors()]
        if abs(coefficient) != 1:
            factors.insert(0, self._print(abs(coefficient)))
        return ("-" if coefficient < 0 else "") + " * ".join(factors)

    def _print_Pow(self, power: sp.Pow) -> str:
        base, exponent = self._print(power.base), power.exp
        if exponent.is_Rational and exponent.q <= 2:
            base = base if exponent.q == 1 else f"sqrt({base})"
            base = base if exponent > 0 else f"reciprocal({base})"
            exponent = sp.Integer(abs(exponent.p))
        forms = {1: base, 2: f"square({base})", 3: f"cube({base})"}
        return forms.get(exponent) or f"power({base}, {self._print(exponent)})"

    def _print_PositivePower(self, power: sp.Expr) -> str:
        return f"power({self.stringify(power.args, ', ')})"

    def _print_Abs(self, value: sp.Abs) -> str:
        return f"fabs({self._print(value.args[0])})"

    def _print_Relational(self, relation: sp.Rel) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _print_And(self, condition: sp.And) -> str:
        return f"({self.stringify(sp.ordered(condition.args), ' and ')})"

    def _print_Or(self, condition: sp.Or) -> str:
        return f"({self.stringify(sp.ordered(condition.args), ' or ')})"

    def _print_Not(self, condition: sp.Not) -> str:
        return f"not ({self._print(condition.args[0])})"


class _LanesPrinter(_Printer):
    """A vector of nodes has the arithmetic operators. All else is done lane by lane."""

    def _print_Pow(self, power: sp.Pow) -> str:
        if power.exp in (-3, -2, -1, 2, 3):
            return super()._print_Pow(power)
        return f"raised({self.stringify(power.args, ', ')})"

    def _print_Function(self, call: sp.Function) -> str:
        return f"lanewise(math.{call.func}, {self.stringify(call.args, ', ')})"


def cython(function: Function, real_type: str) -> str:
    """Its definition. One that works on matrices also takes room for two, called `work`."""
    parameters = [
        *(_parameter(argument, real_type, "const ") for argument in function.inputs),
        *(_parameter(argument, real_type, "") for argument in function.outputs),
    ]
    if function.outputs[0].kind == "matrix":
        parameters, lines = [*parameters, "Matrix* work"], _matrix_body(function.routine)
    else:
        lines = _body(function.routine, real_type)
    start, end = f"cdef inline void {function.name}(", ") noexcept nogil:"
    signature = [start + ", ".join(parameters) + end]
    if len(signature[0]) > LINE_WIDTH:
        unbroken = ", ".join(each.replace(" ", "~") for each in parameters)
        wrapped = textwrap.wrap(unbroken, LINE_WIDTH - len(INDENT))
        signature = [start, *(INDENT + line.replace("~", " ") for line in wrapped), end]
    return "\n".join([*signature, f'{INDENT}"""{function.summary}"""', *lines])


def _parameter(argument: Argument, real_type: str, access: str) -> str:
    types = {"real": real_type, "double": "double", "complex": "Complex", "matrix": "Matrix"}
    if not argument.shape and argument.kind != "matrix":
        return f"{types[argument.kind]} {argument.name}"
    row = "".join(f"[{size}]" for size in argument.shape[1:])
    return f"{access}{types[argument.kind]}{row}* {argument.name}"


def _body(routine: Routine, real_type: str) -> list[str]:
    names = ", ".join(map(str, routine.temporaries))
    declarations = textwrap.wrap(names, LINE_WIDTH - len(f"{INDENT}cdef {real_type} "))
    return [
        f"{INDENT}# Derived by SymPy: {routine.operation_count} operations.",
        *(f"{INDENT}cdef {real_type} {line.rstrip(',')}" for line in declarations),
        *_statements(routine.statements, real_type, INDENT),
    ]


def _matrix_body(routine: Routine) -> list[str]:
    (step,) = routine.statements
    assert isinstance(step, Assign)
    text, lines, keep = _Printer().doprint, [], False
    for scalar, factors in sorted(words(step.value), key=lambda word: -len(word[1])):
        assert factors or keep
        names = [str(factor) for factor in factors]
        for index in range(len(names) - 2):
            lines.append(f"multiply(work + {index % 2}, False, 1, {names[0]}, {names[1]})")
            names[:2] = [f"work + {index % 2}"]
        if names:
            function = "multiply" if len(names) == 2 else "add_matrix"
            lines.append(f"{function}({step.target}, {keep}, {text(scalar)}, {', '.join(names)})")
        else:
            lines.append(f"add_identity({step.target}, {text(scalar)})")
        keep = True
    return [INDENT + line for line in [f"# Derived by SymPy: {step.value}", *lines]]


def _statements(block: Block, real_type: str, indent: str) -> Iterator[str]:
    text = (_LanesPrinter if real_type == "lanes" else _Printer)().doprint
    if not block:
        yield f"{indent}pass"
    for step in block:
        if isinstance(step, Branch):
            yield f"{indent}if {text(step.condition)}:"
            yield from _statements(step.then, real_type, indent + INDENT)
            if step.otherwise:
                yield f"{indent}else:"
                yield from _statements(step.otherwise, real_type, indent + INDENT)
            continue
        is_constant = real_type == "lanes" and step.value.is_number
        value = f"splat({_Printer().doprint(step.value)})" if is_constant else text(step.value)
        yield from _wrapped(f"{indent}{text(step.target)} = ", value, indent)


def _wrapped(start: str, value: str, indent: str) -> list[str]:
    if len(start + value) <= LINE_WIDTH:
        return [start + value]
    # Lines break before a sign only: other spaces are hidden from textwrap meanwhile.
    joined = value.replace(" ", "~").replace("~+", " +").replace("~-", " -")
    lines = textwrap.wrap(
        joined, LINE_WIDTH - len(indent + INDENT), break_long_words=False, break_on_hyphens=False
    )
    return [
        f"{start}(",
        *(indent + INDENT + line.replace("~", " ") for line in lines),
        f"{indent})",
    ]
