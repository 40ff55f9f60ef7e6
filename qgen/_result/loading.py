"""Saved results, back in memory."""

import os

from qgen._errors import InputError
from qgen._files import result_files

from .closed_loop import ClosedLoop
from .result import Result


def load_result(path: str | os.PathLike[str]) -> Result | ClosedLoop:
    """Read what `save` wrote, in this version or any earlier one.

    Parameters
    ----------
    path : str or path-like
        Of an .npz file. Nothing in it is unpickled.

    Returns
    -------
    Result or ClosedLoop
        Whole, with the problem that it solves.

    Examples
    --------
    >>> flip = qgen.Problem(space="bloch", duration=1, start=[0, 0, 1], end=[0, 0, -1])
    >>> qgen.solve(flip).save("flip.npz")
    >>> qgen.load_result("flip.npz").hamiltonians.shape
    (100, 2, 2)
    """
    try:
        problem, arrays = result_files.read(path)
        return (ClosedLoop if "values" in arrays else Result)._restore(problem, arrays)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    except Exception as error:  # the readers of zip and of NumPy's headers raise many kinds
        raise InputError(f"{path}: not a whole qgen result file") from error
