from qgen._emit import render
from qgen._emit.catalog import SHIPPED, Kernel

from support import ROOT, python


def sources(folder):
    return {p.name: p.read_bytes() for p in folder.iterdir() if p.suffix in (".pyx", ".pxi", ".h")}


def test_generated_is_not_stale():
    emitted = {name: text.encode() for name, text in render.emit(SHIPPED).items()}
    assert sources(ROOT / "generated") == emitted, "run `make generate`"


def test_every_run_writes_the_same_bytes(tmp_path):
    assert python("-m", "qgen", "generate", "-o", tmp_path, PYTHONHASHSEED=12345).returncode == 0
    assert sources(tmp_path) == sources(ROOT / "generated")


def test_the_source_does_not_grow_with_the_dimension():
    small, large = (render.emit([Kernel("intrinsic", n)]).values() for n in (2, 63))
    assert sum(text.count("\n") for text in small) == sum(text.count("\n") for text in large)
