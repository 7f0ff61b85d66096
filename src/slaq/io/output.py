"""Output files, written whole or not at all, and never over an input."""

from __future__ import annotations

import contextlib
import os
import stat
from collections.abc import Iterable

from slaq.model.errors import ModelError

_Path = str | os.PathLike[str]


def check_output(path: _Path, inputs: Iterable[_Path] = ()) -> None:
    """Raise the ModelError that `write_whole` would, so that no long work is wasted."""
    name = os.fsdecode(path)
    try:
        reason = _obstacle(name, inputs)
    except (OSError, ValueError) as error:
        raise _failure(name, error) from None
    if reason:
        raise ModelError(f"cannot write {name!r}: {reason}")


def write_whole(path: _Path, data: bytes | str, inputs: Iterable[_Path] = ()) -> None:
    """Put `data` (text as UTF-8) at `path`, unless that is one of `inputs` under any name."""
    check_output(path, inputs)
    # Resolved, so that a link is written through and not replaced.
    target = os.path.realpath(path)
    temporary = os.path.join(os.path.dirname(target), f".slaq-{os.urandom(8).hex()}.tmp")
    try:
        with open(temporary, "xb") as file:
            with contextlib.suppress(OSError):
                os.chmod(temporary, stat.S_IMODE(os.stat(target).st_mode))
            file.write(data.encode(errors="backslashreplace") if isinstance(data, str) else data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise _failure(os.fsdecode(path), error) from None
    finally:
        with contextlib.suppress(OSError):
            os.remove(temporary)


def _obstacle(name: str, inputs: Iterable[_Path]) -> str | None:
    if not os.path.basename(name) or os.path.isdir(name):
        return "give the name of a file, not of a directory"
    folder = os.path.dirname(os.path.realpath(name))
    if not os.path.isdir(folder):
        return f"the directory {folder!r} does not exist; make it first"
    try:
        found = os.stat(name)
    except FileNotFoundError:
        pass
    else:
        for source in inputs:
            if os.path.exists(source) and os.path.samestat(found, os.stat(source)):
                return f"it is the input {os.fsdecode(source)!r}; choose another name"
        if not stat.S_ISREG(found.st_mode):
            return "it is a device or a pipe; give the name of a file"
        if not os.access(name, os.W_OK):
            return "the file is read-only; choose another name"
    if not os.access(folder, os.W_OK | os.X_OK):
        return f"the directory {folder!r} is read-only; choose another"
    return None


def _failure(name: str, error: Exception) -> ModelError:
    return ModelError(f"cannot write {name!r}: {getattr(error, 'strerror', None) or error}")
