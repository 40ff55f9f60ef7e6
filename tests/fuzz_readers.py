"""Fuzz a reader, for which anything but an InputError is a bug.

Not part of the test suite. It needs `pip install atheris`, and takes libFuzzer's options:

    python tests/fuzz_readers.py files CORPUS examples/problems -max_total_time=300
    python tests/fuzz_readers.py formulas CORPUS -max_total_time=300
    python tests/fuzz_readers.py devices CORPUS -max_total_time=300

The last two turn the fuzzer's bytes into text by a grammar, so that most gets past the parser.
"""

import json
import sys
import warnings
from itertools import islice

import atheris

with atheris.instrument_imports(include=["qgen", "tomllib"]):
    import qgen
    from qgen._emit import render
    from qgen._files.problem_files import from_bytes
    from qgen._files.tables import from_table, to_table
    from qgen._transcription.transcription import transcribe


def files(content):
    try:
        problem = from_bytes(content)
    except qgen.InputError:
        return
    from_table(json.loads(json.dumps(to_table(problem))))


NUMBERS = ["0", "1", "2", "0.5", "1e99", "1e-99", "2i", "i", "pi", "w", "t"]
OF_STATES = ["x", "z", "p1", "a", "psi[0]", "psi[1]", "rho[0,1]", "rho[1,1]"]
OF_DEVICES = ["u", "v", "X[0]", "n[1]", "a[1]", "adag[1]", "I", "H", "q[0]", "n", "|0,1>", "|12>"]
FORMS = [
    *(f"({{}} {sign} {{}})" for sign in ("+", "+", "-", "*", "*", "/", "**", "<")),
    *(f"{name}({{}})" for name in ("-", "dag", "re", "im", "conj", "arg", "abs", "abs2", "exp")),
    *(f"{name}({{}})" for name in ("cos", "sqrt", "log", "sinc", "sign", "cot", "asech", "erfc")),
    *(f"{name}({{}}, {{}})" for name in ("max", "atan2", "heaviside")),
    *(f"Piecewise(({{}}, {{}} {sign} {{}}), ({{}}, True))" for sign in ("<", "==")),
]


def text(choices, leaves, depth=0):
    """One time in a hundred, a part is raw bytes."""
    choice = next(choices, 0)
    if choice > 253:
        return bytes(islice(choices, 8)).decode(errors="replace")
    if choice < 110 or depth > 6:
        return leaves[choice % len(leaves)]
    form = FORMS[choice % len(FORMS)]
    return form.format(*(text(choices, leaves, depth + 1) for _ in range(form.count("{}"))))


def devices(content):
    choices = iter(content)
    place, formula = next(choices, 0), text(choices, OF_DEVICES + NUMBERS)
    controls = [qgen.Control("X[0]", 1, "u"), qgen.Control("n[1]", 1, "v")]
    changes = [
        {"hamiltonian": formula},
        {"hamiltonian": f"{formula} + dag({formula})"},
        {"hamiltonian": f"{formula} + dag({formula})", "insensitive": ["w"]},
        {"drift": formula, "ensemble": {"w": [0, 1]}},
        {"collapse": [formula]},
        {"start": formula},
        {"controls": [qgen.Control("X[0]", formula, slew=1)]},
        {"limits": qgen.Limit(["u", "v"], formula)},
        {"potentials": qgen.Point([1, 0, 0, 0, 0, formula], strength=1, radius=1)},
    ]
    fields = {"space": "device", "dims": [2, 3], "duration": 1, "steps": 4, "controls": controls}
    fields |= {"parameters": {"w": -0.5}, "operators": {"q": "w*Z", "H": "n[0]*n[1]"}}
    fields |= {"start": "|0,0>", "end": "|1,0>"}
    try:
        problem = qgen.Problem(**fields | changes[place % len(changes)])
        transcribe(problem)
    except qgen.InputError:
        return
    from_table(json.loads(json.dumps(to_table(problem))))


def formulas(content, emitted=set()):  # noqa: B006
    potential = qgen.Expression(text(iter(content), OF_STATES + NUMBERS), {"a": 2, "w": -0.5})
    try:
        problem = qgen.Problem(
            space="bloch", duration=1, start=[0, 0, 1], end=[1, 0, 0], potentials=[potential]
        )
    except qgen.InputError:
        return
    ((_, cost),) = transcribe(problem).costs
    if cost.kernel not in emitted:
        emitted.add(cost.kernel)
        render.emit([cost.kernel])


if __name__ == "__main__":
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", qgen.InputWarning)
    readers = {"files": files, "formulas": formulas, "devices": devices}
    atheris.Setup([sys.argv[0], *sys.argv[2:]], readers[sys.argv[1]])
    atheris.Fuzz()
