"""Derived functions as Cython."""

import textwrap
from collections.abc import Iterator

from qgen.symbolic.calculus.routine import Argument, Assign, Block, Branch, Function, Routine
from qgen.symbolic.calculus.words import words

from .expressions import LanesPrinter, Printer, WidePrinter

LINE_WIDTH = 100
INDENT = "    "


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
    start, end = (
        f"cdef inline void {'wide_' * (real_type == 'wide')}{function.name}(",
        ") noexcept nogil:",
    )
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
    # Cython would read a constant table as an array of pointers.
    return f"{'' if row else access}{types[argument.kind]}{row}* {argument.name}"


def _body(routine: Routine, real_type: str) -> list[str]:
    names = ", ".join(map(str, routine.temporaries))
    printer = LanesPrinter() if real_type == "lanes" else Printer()
    printer = WidePrinter(routine.temporaries) if real_type == "wide" else printer
    declarations = textwrap.wrap(names, LINE_WIDTH - len(f"{INDENT}cdef {real_type} "))
    return [
        f"{INDENT}# Derived by SymPy: {routine.operation_count} operations.",
        *(f"{INDENT}cdef {real_type} {line.rstrip(',')}" for line in declarations),
        *_statements(routine.statements, printer, INDENT),
    ]


def _matrix_body(routine: Routine) -> list[str]:
    (step,) = routine.statements
    assert isinstance(step, Assign)
    text, lines, keep = Printer().doprint, [], False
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


def _statements(block: Block, printer: Printer, indent: str) -> Iterator[str]:
    if not block:
        yield f"{indent}pass"
    for step in block:
        if isinstance(step, Branch):
            yield f"{indent}if {printer.doprint(step.condition)}:"
            yield from _statements(step.then, printer, indent + INDENT)
            if step.otherwise:
                yield f"{indent}else:"
                yield from _statements(step.otherwise, printer, indent + INDENT)
            continue
        if step.heading:
            yield from ("", f"{indent}# {step.heading}")
        start = f"{indent}{Printer().doprint(step.target)} = "
        yield from _wrapped(start, printer.assignment(step), indent)


def _wrapped(start: str, value: str, indent: str) -> list[str]:
    if len(start + value) <= LINE_WIDTH:
        return [start + value]
    # Lines break before a sign, or in a long product before a factor. Other spaces are hidden from
    # textwrap meanwhile.
    width = LINE_WIDTH - len(indent + INDENT)
    terms = value.replace(" ", "~").replace("~+", " +").replace("~-", " -").split()
    joined = " ".join(term.replace("~*", " *") if len(term) > width else term for term in terms)
    lines = textwrap.wrap(joined, width, break_long_words=False, break_on_hyphens=False)
    return [
        f"{start}(",
        *(indent + INDENT + line.replace("~", " ") for line in lines),
        f"{indent})",
    ]
