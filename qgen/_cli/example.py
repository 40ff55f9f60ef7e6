"""`qgen example`."""

import json
import sys
from argparse import Namespace
from importlib import import_module
from pathlib import Path

from qgen._errors import InputError, suggestion


def run(options: Namespace) -> int:
    folder = Path(next(iter(import_module("qgen.examples").__path__)))
    files = [*sorted(folder.glob("problems/*.toml")), *sorted(folder.glob("[!_]*.py"))]
    files += sorted(folder.glob("notebooks/*.ipynb"))
    if options.name is None:
        width = max(len(path.name) for path in files)
        print(*(f"{path.name:<{width}}  {_purpose(path)}" for path in files), sep="\n")
        return 0
    for path in files:
        if Path(options.name).name in (path.name, path.stem):
            sys.stdout.buffer.write(path.read_bytes())
            return 0
    advice = suggestion(options.name, [path.stem for path in files])
    raise InputError(f"no example is called {options.name[:40]!r}. {advice}")


def _purpose(path: Path) -> str:
    """The first sentence of its comment, its docstring or its title."""
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".ipynb":
        text = json.loads(text)["cells"][0]["source"][0]
    opening = text.replace("\n# ", " ").split("\n")[0].strip('#" ')
    return opening.split(". ")[0].removesuffix(".")
