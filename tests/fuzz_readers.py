"""Fuzz the problem-file or the formula reader, for which anything but an InputError is a bug.

Not part of the test suite. It needs `pip install atheris`, and takes libFuzzer's options:

    python tests/fuzz_readers.py files CORPUS examples/problems -max_total_time=300
    python tests/fuzz_readers.py formulas CORPUS -max_total_time=300
"""

import json
import sys
import warnings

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


def formulas(content, emitted=set()):  # noqa: B006
    potential = qgen.Expression(content.decode(errors="replace"), {"a": 2, "w": -0.5})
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
    atheris.Setup([sys.argv[0], *sys.argv[2:]], {"files": files, "formulas": formulas}[sys.argv[1]])
    atheris.Fuzz()
