"""Service-level agreements."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from slaq.model.errors import ModelError
from slaq.model.fields import check_keys, show, within
from slaq.model.units import parse


@dataclass(frozen=True, init=False)
class SLA:
    """What a class is promised: a bound on a delay quantile, on loss, or on both.

    Parameters
    ----------
    delay : float or str, optional
        The bound on the sojourn time, such as ``"50 us"``. It needs `p`.
    p : float, optional
        The fraction of delivered packets that must meet `delay`, in (0, 1).
    loss : float, optional
        The largest fraction of packets that may be dropped, in (0, 1).

    Examples
    --------
    >>> SLA(delay="0.05 ms", p=0.99999)
    SLA(delay='50 us', p=0.99999, loss=None)
    """

    delay: float | None
    p: float | None
    loss: float | None

    def __init__(
        self, *, delay: float | str | None = None, p: float | None = None, loss: float | None = None
    ) -> None:
        object.__setattr__(self, "delay", None if delay is None else parse(delay, "delay", "time"))
        object.__setattr__(self, "p", _probability(p, "p", "0.99999"))
        object.__setattr__(self, "loss", _probability(loss, "loss", "1e-7"))
        if (delay is None) != (p is None):
            raise ModelError('delay and p go together; give both, as in delay = "50 us", p = 0.999')
        if delay is None and loss is None:
            raise ModelError("an SLA needs a bound; give delay and p, or loss, or all three")


def _probability(value: object, field: str, example: str) -> float | None:
    if value is None:
        return None
    number = parse(value, field)
    if number >= 1:
        raise ModelError(f"{field} = {show(value)} must be below 1; give a fraction like {example}")
    return number


def as_sla(value: object, field: str) -> SLA | None:
    """Turn an SLA, a table of its parameters or None into an SLA or None."""
    if value is None or isinstance(value, SLA):
        return value
    if not isinstance(value, Mapping):
        raise ModelError(
            f'{field} = {show(value)} must be a table such as {{ delay = "50 us", p = 0.99999 }}'
        )
    with within(field):
        check_keys(value, ("delay", "p", "loss"))
        return SLA(**value)
