"""Problem files, however they were typed and saved."""

import codecs
import os
import re
import tomllib
from typing import Any

from qgen import _limits as limits
from qgen._errors import InputError, note, refusal
from qgen._formula.parser import TYPOGRAPHY
from qgen._problem.model import Problem

from .tables import from_table

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_STRAIGHT_QUOTES = str.maketrans("\u201c\u201d\u201e\u2018\u2019", '"""\'\'')
_STRING_OR_COMMENT = r'''"""(?s:.*?)"""|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+'|#.*'''
_DECIMAL = r"(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
_TOML_VALUE = re.compile(r"[-+]?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?|true|false")
_BARE_VALUE = re.compile(
    rf"{_STRING_OR_COMMENT}|(?<![^=\[,\s])"
    rf"(?P<bare>[-+]?{_DECIMAL}(?: ?[-+] ?{_DECIMAL})?[ijIJ]?|(?i:true|false|free))"
    r"(?=[ \t]*+(?:[,\]}#]|$))",
    re.MULTILINE,
)


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file.

    Parameters
    ----------
    path : str or path-like
        Of TOML, whose keys are the arguments of `Problem`. `qgen example` prints some.

    Returns
    -------
    Problem
        Checked, in the file's own unit of time.

    Raises
    ------
    InputError
        It names the file, and the line or the key.

    Examples
    --------
    >>> with open("flip.toml", "w") as file:
    ...     print('space = "bloch"', "duration = 2", sep="\\n", file=file)
    ...     print("start.state = [0, 0, 1]", "end.state = [0, 0, -1]", sep="\\n", file=file)
    >>> qgen.load("flip.toml").duration
    2.0
    """
    if not isinstance(path, str | os.PathLike):
        raise refusal("path", path, "the path of a problem file")
    try:
        with open(path, "rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    try:
        return from_bytes(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def from_bytes(content: bytes) -> Problem:
    if len(content) > limits.FILE_BYTES:
        raise InputError(f"too large; the limit is {limits.FILE_BYTES // 2**20} MiB")
    return from_table(_table(re.sub("\r\n?", "\n", _decode(content))))


def _decode(content: bytes) -> str:
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), "utf-8"
    )
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        if not encoding.startswith("utf-8"):
            raise InputError(f"not valid {encoding} text; save it as UTF-8") from None
    text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if not re.sub("#.*", "", text).isascii():
        note("the file", "it is not UTF-8, so names in it are read as Windows-1252")
    return text


def _table(text: str) -> dict[str, Any]:
    """TOML as it is, or else after mending what people type that TOML forbids."""
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            plain = text.translate(TYPOGRAPHY).translate(_STRAIGHT_QUOTES)
            return tomllib.loads(_BARE_VALUE.sub(_quoted, plain))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explained(str(error), text)) from None
    except (RecursionError, ValueError):
        raise InputError("brackets nest too deeply, or a number has too many digits") from None


def _quoted(match: re.Match[str]) -> str:
    """What TOML reads stays as it is, since a number and a name may mean different things."""
    is_plain = not match["bare"] or _TOML_VALUE.fullmatch(match["bare"])
    return match[0] if is_plain else f'"{match["bare"]}"'


def _explained(message: str, text: str) -> str:
    place = re.search(r"\(at line (\d+), column \d+\)", message)
    if not place:
        return f"not valid TOML: {message}"
    line = text.split("\n")[int(place[1]) - 1].strip()
    hint = ""
    if re.search(r"=\s*[-+]?\d+,\d", line[:200]):
        hint = " That looks like a decimal comma: write a point."
    elif re.search(r"=\s*[^\s\"'\[{][^#]*[A-Za-z/(]", line[:200]):
        hint = " Words and formulas need quotes."
    return f"line {place[1]}, {line[:80]!r}: {message[: place.start()].strip()}.{hint}"
