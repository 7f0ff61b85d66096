"""Random early detection."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from slaq.model.errors import ModelError
from slaq.model.fields import check_keys, show, within
from slaq.model.settings import MAX_BUFFER
from slaq.model.units import dimension_of, parse_fraction, parse_packets, parse_ratio

_LEAST_AVERAGING = 2.0**-16  # the least that routers offer; a run must outlast its memory


@dataclass(frozen=True, init=False)
class RED:
    """A class's curve of random early drops. A table with these keys serves as well.

    A packet that finds q waiting in its queue is dropped with a chance that rises linearly from 0
    at `min` to `probability` at `max`, and is 1 from there. Sources do not react to a drop.

    Parameters
    ----------
    min, max : float or str
        Both numbers of packets, both sizes such as ``"100 kB"``, or both times at the node's rate.
    probability : float or str
        From 0 to 1, or a percentage.
    averaging : float, default 1
        Below 1, q is a moving average that gives this weight to what each arrival at the queue
        finds there.

    Examples
    --------
    >>> RED(min=20, max=40, probability=0.1)
    RED(min=20.0, max=40.0, probability=0.1, averaging=1.0)
    """

    min: float
    max: float
    probability: float
    averaging: float
    # Compared, since "100 B" equals 100 but is not 100 packets.
    _dimension: str | None = field(init=False, repr=False)

    def __init__(
        self,
        *,
        min: float | str,
        max: float | str,
        probability: float | str,
        averaging: float | str = 1,
    ) -> None:
        low = parse_packets(min, "min", "data", "time", zero=True)
        high = parse_packets(max, "max", "data", "time")
        chance = parse_fraction(probability, "probability", "0.1", ends=True)
        weight = parse_ratio(averaging, "averaging")
        if low and dimension_of(low) != dimension_of(high):
            raise ModelError(
                f"min = {show(min)} and max = {show(max)} mix units; give two numbers of packets "
                "or two sizes or two times"
            )
        if low > high:
            raise ModelError(f"min = {show(min)} is above max = {show(max)}; swap them")
        if not dimension_of(high) and high > MAX_BUFFER:
            raise ModelError(
                f"max = {show(max)} counts packets, so it must be at most {MAX_BUFFER:,}; for a "
                'size give a unit, as in "400 kB"'
            )
        if not _LEAST_AVERAGING <= weight <= 1:
            raise ModelError(
                f"averaging = {show(averaging)} must be a weight from {_LEAST_AVERAGING:.3g} to 1; "
                "for a router's exponent n, give 2 ** -n"
            )
        vars(self).update(
            min=low, max=high, probability=chance, averaging=weight, _dimension=dimension_of(high)
        )

    @property
    def counts_packets(self) -> bool:
        """Whether `min` and `max` are numbers of packets, and not sizes."""
        return self._dimension is None


def as_red(value: object, field: str = "red") -> RED | None:
    """Turn a curve, a table of its parameters or None into a curve or None."""
    if value is None or isinstance(value, RED):
        return value
    if not isinstance(value, Mapping):
        raise ModelError(
            f"{field} = {show(value)} must be a table such as "
            '{ min = "100 kB", max = "400 kB", probability = 0.1 }'
        )
    with within(field):
        required = ("min", "max", "probability")
        check_keys(value, (*required, "averaging"), required)
        return RED(**value)
