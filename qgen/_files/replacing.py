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
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device is not replaced
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".qgen-{os.urandom(6).hex()}.partial")
    if target.exists() and not os.access(target.parent, os.W_OK):  # nothing can be put beside it
        yield (content := io.BytesIO())
        target.write_bytes(content.getvalue())
        return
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
