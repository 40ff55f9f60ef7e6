"""Write a file so that a failure leaves the earlier one whole."""

import io
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from qgen._system import open_descriptor


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it has been written in full."""
    if (descriptor := open_descriptor(path)) is not None:  # its file may be open for appending
        yield (content := io.BytesIO())
        if sys.stdout is not None:
            sys.stdout.flush()
        with open(descriptor, "wb", closefd=False) as stream:
            stream.write(content.getvalue())
        return
    target = Path(path).resolve()
    # A pipe or a device is not replaced, and in a read-only folder nothing can be put beside it.
    if os.path.exists(path) and not (os.path.isfile(path) and os.access(target.parent, os.W_OK)):
        yield (content := io.BytesIO())
        Path(path).write_bytes(content.getvalue())
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".qgen-{os.urandom(6).hex()}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
