"""Saved results, back in memory."""

import os

from qgen._errors import InputError
from qgen._files import result_files

from .closed_loop import ClosedLoop
from .result import Result


def load_result(path: str | os.PathLike[str]) -> Result | ClosedLoop:
    """Read what `save` wrote, with the problem that it solves."""
    from zipfile import BadZipFile

    try:
        problem, arrays = result_files.read(path)
        return (ClosedLoop if "values" in arrays else Result)._restore(problem, arrays)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    except (KeyError, ValueError, TypeError, EOFError, BadZipFile) as error:
        raise InputError(f"{path}: not a whole qgen result file") from error
