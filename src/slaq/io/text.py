"""The one place where the bytes of a user's file become text."""

from __future__ import annotations

import codecs
import os
import re
import stat

from slaq.model.errors import ModelError

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def read_text(path: str, max_bytes: int) -> str:
    """Return the text of a regular file, with ``\\n`` for line ends and no byte-order mark."""
    try:
        # Look before opening: opening a named pipe can block for ever.
        mode = os.stat(path).st_mode
        if stat.S_ISREG(mode):
            with open(path, "rb") as file:
                data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ModelError(f"cannot read the file ({reason}); check the path") from None
    if not stat.S_ISREG(mode):
        kind = "a directory" if stat.S_ISDIR(mode) else "a device or a pipe"
        raise ModelError(f"this is {kind}; give the path of a file")
    if len(data) > max_bytes:
        raise ModelError(f"the file is larger than {max_bytes / 1e6:g} MB; check the path")
    return _decode(data)


def _decode(data: bytes) -> str:
    encoding = _encoding(data)
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise ModelError("this is a binary file; give a text file, saved as UTF-8")
    try:
        data.decode(encoding)
    except UnicodeDecodeError as error:
        # A legacy code page cannot be told from its bytes, so it is not guessed.
        line = data[: error.start].decode(encoding).count("\n") + 1
        raise ModelError(
            f"line {line} is not valid {encoding.upper()} (byte 0x{data[error.start]:02x}); "
            "save the file as UTF-8"
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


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
