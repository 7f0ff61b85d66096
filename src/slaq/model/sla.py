"""Service-level agreements."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields

from slaq.model.errors import ModelError
from slaq.model.fields import check_keys, is_list, listed, show, within
from slaq.model.units import parse, parse_fraction

MAX_SLAS = 64  # of one class; a contract has a few
_ALWAYS_SHOWN = ("delay", "p", "loss")


@dataclass(frozen=True, init=False, repr=False)
class SLA:
    """What a class is promised: bounds on a delay quantile, the jitter, the mean delay or the loss.

    A class takes one SLA, or a list of them for several levels.

    Parameters
    ----------
    delay : float or str, optional
        The bound on the sojourn time, such as ``"50 us"``. It needs `p` or `eps`.
    p : float or str, optional
        The fraction of delivered packets that must meet `delay` and `jitter`, such as ``0.99999``
        or ``"99.999%"``.
    loss : float or str, optional
        The largest fraction of packets that may be dropped, such as ``1e-4`` or ``"0.01%"``.
    eps : float or str, optional
        ``1 - p`` in place of `p`, down to 1e-30. The one that is not given stays None.
    mean : float or str, optional
        The bound on the mean sojourn time.
    jitter : float or str, optional
        The bound on the quantile less the least possible delay, which is the packet delay variation
        of RFC 5481. It needs `p` or `eps`.

    Examples
    --------
    >>> SLA(delay="0.05 ms", p=0.99999)
    SLA(delay='50 us', p=0.99999, loss=None)
    >>> SLA(jitter="10 us", eps=1e-20, loss="0.01%")
    SLA(delay=None, p=None, loss=0.0001, eps=1e-20, jitter='10 us')
    """

    delay: float | None
    p: float | None
    loss: float | None
    # With defaults, which an SLA that an earlier release pickled lacks.
    eps: float | None = None
    mean: float | None = None
    jitter: float | None = None

    def __init__(
        self,
        *,
        delay: float | str | None = None,
        p: float | str | None = None,
        loss: float | str | None = None,
        eps: float | str | None = None,
        mean: float | str | None = None,
        jitter: float | str | None = None,
    ) -> None:
        vars(self).update(
            delay=_time(delay, "delay"),
            p=_probability(p, "p", "0.99999"),
            loss=_probability(loss, "loss", "1e-7"),
            eps=_probability(eps, "eps", "1e-9"),
            mean=_time(mean, "mean"),
            jitter=_time(jitter, "jitter"),
        )
        if p is not None and eps is not None:
            raise ModelError("p and eps = 1 - p say the same; give one of them")
        if delay is None and jitter is None and mean is not None and (p or eps):
            raise ModelError("a mean takes no p or eps; those are for a delay or a jitter")
        if (delay is None and jitter is None) != (p is None and eps is None):
            bound, level = "delay" if jitter is None else "jitter", "p" if eps is None else "eps"
            example = "p = 0.999" if eps is None else "eps = 1e-9"
            raise ModelError(
                f'{bound} and {level} go together; give both, as in {bound} = "50 us", {example}'
            )
        if all(bound is None for bound in (delay, jitter, mean, loss)):
            raise ModelError("an SLA needs a bound; give delay and p, jitter and p, mean or loss")

    def __repr__(self) -> str:
        values = ((item.name, getattr(self, item.name)) for item in fields(self))
        shown = (f"{name}={x!r}" for name, x in values if x is not None or name in _ALWAYS_SHOWN)
        return f"SLA({', '.join(shown)})"


def _time(value: object, field: str) -> float | None:
    return None if value is None else parse(value, field, "time")


def _probability(value: object, field: str, example: str) -> float | None:
    """`parse` refuses what is too small to estimate."""
    return None if value is None else parse(parse_fraction(value, field, example), field)


def as_sla(value: object, field: str) -> SLA | tuple[SLA, ...] | None:
    """Turn an SLA or a table of its parameters into an SLA, and a list of those into a tuple."""
    if value is None or (isinstance(value, list | tuple) and not value):
        return None
    if not is_list(value):
        return _one_sla(value, field)
    items = enumerate(listed(value, field, MAX_SLAS), 1)
    return tuple(_one_sla(item, f"{field} number {number}") for number, item in items)


def each_sla(sla: SLA | tuple[SLA, ...] | None) -> tuple[SLA, ...]:
    """Return the SLAs of a class, however many it was given."""
    return (sla,) if isinstance(sla, SLA) else sla or ()


def _one_sla(value: object, field: str) -> SLA:
    if isinstance(value, SLA):
        return value
    if not isinstance(value, Mapping):
        raise ModelError(
            f'{field} = {show(value)} must be a table such as {{ delay = "50 us", p = 0.99999 }}'
        )
    with within(field):
        check_keys(value, [item.name for item in fields(SLA)])
        return SLA(**value)
