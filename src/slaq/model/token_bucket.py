"""The token bucket of a shaper or a policer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from slaq.model.errors import ModelError
from slaq.model.fields import check_keys, show, within
from slaq.model.units import dimension_of, parse


@dataclass(frozen=True, init=False)
class TokenBucket:
    """A bucket that starts full and fills at `rate` up to `burst`, as in Linux's ``tbf``.

    A packet needs tokens for its size and the node's overhead. Without them it waits at a shaper,
    and is dropped by a policer. A table with these keys serves as well.

    Parameters
    ----------
    rate : float or str
        A bit rate, such as ``"50 Mbps"``, or a share of the node's, such as ``"20%"``. Without
        units, size per unit of time.
    burst : float or str
        A size, such as ``"16 kB"``. It must hold the largest packet.

    Examples
    --------
    >>> TokenBucket(rate="50 Mbps", burst="16 kB")
    TokenBucket(rate='50 Mbps', burst='16000 B')
    """

    rate: float
    burst: float

    def __init__(self, *, rate: float | str, burst: float | str) -> None:
        vars(self).update(
            rate=parse(rate, "rate", "bitrate", "share"), burst=parse(burst, "burst", "data")
        )

    @property
    def speed(self) -> float:
        """The tokens that come in a unit of time, in units of size."""
        if dimension_of(self.rate) == "share":
            raise ModelError(f"rate = {self.rate!r} is a share; take the bucket from a node")
        return self.rate / 8.0 if dimension_of(self.rate) else float(self.rate)


def as_bucket(value: object, field: str) -> TokenBucket | None:
    """Turn a bucket, a table of its parameters or None into a bucket or None."""
    if value is None or isinstance(value, TokenBucket):
        return value
    if not isinstance(value, Mapping):
        raise ModelError(
            f"{field} = {show(value)} must be a table such as "
            '{ rate = "50 Mbps", burst = "16 kB" }'
        )
    with within(field):
        check_keys(value, ("rate", "burst"), ("rate", "burst"))
        return TokenBucket(**value)
