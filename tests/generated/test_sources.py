from qgen._compile import extension, installed
from qgen._emit import render
from qgen._emit.catalog import SHIPPED, Kernel

from support import ROOT, python


def sources(folder):
    return {
        str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*.p[yx][xd]")
    }


def test_generated_is_not_stale():
    emitted = {name: text.encode() for name, text in render.emit(SHIPPED).items()}
    assert sources(ROOT / "generated") == emitted, "run `make generate`"
    stamp = extension.fingerprint([*installed.derivation_folders(), ROOT / "generated"])
    assert (ROOT / "generated" / extension.STAMP).read_text().strip() == stamp


def test_every_run_writes_the_same_bytes(tmp_path):
    assert python("-m", "qgen", "generate", "-o", tmp_path, PYTHONHASHSEED=12345).returncode == 0
    assert sources(tmp_path) == sources(ROOT / "generated")


def test_the_source_does_not_grow_with_the_dimension():
    small, large = (render.emit([Kernel("intrinsic", n)]).values() for n in (2, 63))
    assert sum(text.count("\n") for text in small) == sum(text.count("\n") for text in large)
