"""NumPy's handling of floating-point errors, for the length of a call."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Tails underflow and tilts overflow as a matter of course, and results are checked for being
# finite. Tests set all but "under" to "warn", to find the places that did not expect it.
HANDLING: dict[str, Any] = dict.fromkeys(("under", "over", "divide", "invalid"), "ignore")


def quiet(function: _Function) -> _Function:
    """Run a function with `HANDLING`, whatever its caller or its thread has set.

    A ``progress`` callback is the caller's code, and runs with the caller's settings.
    """

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if callable(progress := keywords.get("progress")):
            keywords["progress"] = partial(_call_with, np.geterr(), progress)
        return _call_with(HANDLING, function, *arguments, **keywords)

    return cast(_Function, call)


def _call_with(
    handling: Any, function: Callable[..., Any], /, *arguments: Any, **keywords: Any
) -> Any:
    with np.errstate(**handling):
        return function(*arguments, **keywords)
