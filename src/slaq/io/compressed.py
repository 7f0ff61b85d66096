"""Gzip files, unpacked as they are read, within bounds on what they may grow to."""

from __future__ import annotations

import gzip
import io
import zlib
from typing import Any, BinaryIO

from slaq.model.errors import ModelError

_GZIP = b"\x1f\x8b"
# How files of gzip, zstd, xz, bzip2, lz4 and zip start.
_PACKED = (_GZIP, b"\x28\xb5\x2f\xfd", b"\xfd7zX", b"BZh", b"\x04\x22\x4d\x18", b"PK\x03\x04")
# Work and memory stay in proportion to the file, past an allowance. Jumbo frames of zeros shrink
# a few hundred times, and a packet's timestamp alone takes about a byte when packed.
_FREE_BYTES, _BYTES_PER_BYTE = 128_000_000, 500
_FREE_RECORDS, _RECORDS_PER_BYTE = 250_000, 2


def unpack(file: BinaryIO) -> BinaryIO:
    """Return the content of a gzip file, or the file itself if it is not packed."""
    if first_bytes(file).startswith(_GZIP):
        file = io.BufferedReader(_Unpacker(file))
    if first_bytes(file).startswith(_PACKED):
        raise ModelError(
            "the file is a workbook, or is compressed other than once by gzip; "
            "unpack it, or save it as CSV"
        )
    return file


def first_bytes(file: BinaryIO) -> bytes:
    """Return the four bytes that tell a file's format, and leave the file at its start."""
    start = file.read(4)
    file.seek(0)
    return start


def check_growth(file: BinaryIO, records: int) -> None:
    """Refuse a gzip file that has given more packets, blocks or lines than its size can explain."""
    raw = getattr(file, "raw", None)
    if isinstance(raw, _Unpacker) and records > _FREE_RECORDS + _RECORDS_PER_BYTE * raw.consumed:
        raise _too_large(f"{_RECORDS_PER_BYTE} records")


def ends_early(file: BinaryIO) -> bool:
    """Tell whether a gzip file, read as far as it goes, lacks its end."""
    raw = getattr(file, "raw", None)
    return isinstance(raw, _Unpacker) and raw.cut_off


def _too_large(amount: str) -> ModelError:
    return ModelError(
        f"the gzip file unpacks to over {amount} for each of its bytes, which measured traffic "
        "hardly does; if you trust it, unpack it first"
    )


class _Unpacker(io.RawIOBase):
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._content = file, gzip.GzipFile(fileobj=file, mode="rb")
        self.cut_off = False

    @property
    def consumed(self) -> int:
        return self._file.tell()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._content.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        try:
            # `read` would lose what it had gathered when it met the end of a cut-off file.
            data = self._content.read1(len(buffer))
        except EOFError:
            data, self.cut_off = b"", True
        except (gzip.BadGzipFile, zlib.error) as error:
            raise ModelError(f"the gzip file is corrupt ({error})") from None
        if self._content.tell() > _FREE_BYTES + _BYTES_PER_BYTE * self.consumed:
            raise _too_large(f"{_BYTES_PER_BYTE} bytes")
        buffer[: len(data)] = data
        return len(data)
