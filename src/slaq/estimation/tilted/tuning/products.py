"""Matrix products on the calling thread.

For `@`, BLAS starts threads that ignore `workers`, and spin for longer than these products take.
"""

from __future__ import annotations

import numpy as np

from slaq.model.distributions import Array


def product(left: Array, right: Array) -> Array:
    """Return `left @ right`, for vectors and matrices."""
    first, second = "ij"[2 - left.ndim :], "jk"[: right.ndim]
    return np.asarray(np.einsum(f"{first},{second}->{first[:-1]}{second[1:]}", left, right))
