"""Checks that a NumPy record dtype and a C struct have the same names at the same offsets.

Both read the same arbitrary bytes, and must find the same values under the same names. See
`borrow_records` in `_core.pxd`.
"""

from __future__ import annotations

import random
from functools import cache
from typing import Any

import numpy as np

# No byte is so high that a float would be NaN, which is not equal to itself.
MARKED = bytes(random.Random(0).choices(range(1, 127), k=4096))


def check_layout(dtype: np.dtype[Any], size: int, fields: dict[str, Any]) -> None:
    """Raise TypeError unless a struct of this size, which read `fields` from MARKED, is `dtype`."""
    if dtype.names is None or dtype.itemsize != size or _fields(dtype) != fields:
        raise TypeError(f"{dtype} is not a struct of {size} bytes with the fields {list(fields)}")


@cache
def _fields(dtype: np.dtype[Any]) -> Any:
    return _as_cython_gives(np.frombuffer(MARKED, dtype, 1)[0])


def _as_cython_gives(value: Any) -> Any:
    if value.ndim:
        return [_as_cython_gives(item) for item in value]
    if value.dtype.names:
        return {name: _as_cython_gives(value[name]) for name in value.dtype.names}
    return value.item()
