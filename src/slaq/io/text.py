"""The one place where the bytes of a user's file become text."""

from __future__ import annotations

import codecs
import io
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import BinaryIO

from slaq.io.compressed import check_growth, ends_early, first_bytes
from slaq.model.errors import ModelError
from slaq.model.fields import show

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_BINARY = "this is a binary file; give a text file, saved as UTF-8"
_MAX_LINE = 100_000  # Characters; keeps a file without line ends from being read whole.
_LINES_AT_ONCE = 1 << 14  # Between two checks of how far a gzip file has grown.
# A byte that is not UTF-8 is read as Windows writes it in the West. Five have no meaning there.
_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


@contextmanager
def open_file(path: str) -> Iterator[BinaryIO]:
    """Open a regular file, and turn a failure to read it into a ModelError."""
    try:
        # Look before opening: opening a named pipe can block for ever.
        mode = os.stat(path).st_mode
    except (OSError, ValueError) as error:
        raise _unreadable(error) from None
    if not stat.S_ISREG(mode):
        kind = "a directory" if stat.S_ISDIR(mode) else "a device or a pipe"
        raise ModelError(f"this is {kind}; give the path of a file")
    try:
        with open(path, "rb") as file:
            yield file
    except OSError as error:
        raise _unreadable(error) from None


def file_name(path: object) -> str:
    """Return a user's path as text."""
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"path = {show(path)} must be the name of a file")
    return os.fsdecode(path)


def read_text(path: str, max_bytes: int) -> str:
    """Return the text of a regular file, with ``\\n`` for line ends and no byte-order mark."""
    with open_file(path) as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise ModelError(f"the file is larger than {max_bytes / 1e6:g} MB; check the path")
    return _decode(data)


def read_lines(file: BinaryIO) -> Iterator[tuple[int, str]]:
    """Yield the numbered lines of a file of any length, with their ends.

    Bytes that are neither UTF-8 nor cp1252 become U+FFFD, since they do no harm in a column that
    is not used.
    """
    encoding = _encoding(first_bytes(file))
    with io.TextIOWrapper(file, encoding, _errors(encoding)) as text:
        for number, line in enumerate(iter(partial(text.readline, _MAX_LINE), ""), 1):
            if "\0" in line:
                raise ModelError(f"line {number} has a zero byte: {_BINARY}")
            if len(line) == _MAX_LINE:
                raise ModelError(f"line {number} is over {_MAX_LINE:,} characters; check the path")
            if not number % _LINES_AT_ONCE:
                check_growth(file, number)
            if line[-1] == "\n" or not ends_early(file):
                yield number, line if line.isascii() else line.translate(_CP1252).lstrip("\ufeff")


def _unreadable(error: Exception) -> ModelError:
    reason = getattr(error, "strerror", None) or error
    return ModelError(f"cannot read the file ({reason}); check the path")


def _decode(data: bytes) -> str:
    encoding = _encoding(data)
    text = data.decode(encoding, _errors(encoding)).translate(_CP1252)
    if "\0" in text:
        raise ModelError(_BINARY)
    # The character may also be in the file as such.
    if text.count("\ufffd") > data.count("\ufffd".encode(encoding)):
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise ModelError(f"line {line} is not valid {encoding.upper()}; save the file as UTF-8")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _errors(encoding: str) -> str:
    return "surrogateescape" if encoding == "utf-8" else "replace"


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero byte beside each of the first, ASCII, characters.
    if re.match(rb"([\t-~]\0){2}", data):
        return "utf-16-le"
    if re.match(rb"(\0[\t-~]){2}", data):
        return "utf-16-be"
    return "utf-8"
