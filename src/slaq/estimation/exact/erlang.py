"""Erlang's formulas for M/M/c and M/M/c/K. A load is a fraction of all the servers together.

Long decimals keep the differences between tiers, and powers that no double can hold.
"""

from collections.abc import Callable, Iterable
from decimal import MAX_EMAX, MIN_EMIN, ROUND_HALF_EVEN, Context, Decimal, localcontext
from typing import NamedTuple

from slaq.estimation.exact.bounded import ROUNDING

_CONTEXT = Context(prec=120, rounding=ROUND_HALF_EVEN, Emin=MIN_EMIN, Emax=MAX_EMAX, traps=[])
_NEGLIGIBLE = Decimal("1e-40")  # relative, of a load; its square still leaves 40 digits


class Admitted(NamedTuple):
    """What the packets that get into an M/M/c/K queue find there."""

    log_free: float  # log P(a server is free)
    log_first: float  # log P(none is free, and no packet waits)
    wait: float  # the mean, in service times


def sensitivity(packets: int) -> float:
    """The relative error from rounding a load that is then raised to at most this power."""
    return 16 * ROUNDING * (packets + 1)


def delay_chance(load: float, servers: int) -> float:
    """Erlang C: the chance that every server is busy."""
    if load >= 1:
        return 1.0
    with localcontext(_CONTEXT):
        return float(_delay_chance(Decimal(load), servers))


def layer_wait(above: Iterable[float], level: Iterable[float], servers: int) -> float:
    """The mean wait, in service times, of a tier that is pre-empted by the loads above."""

    def waiting(load: Decimal) -> Decimal:
        return _delay_chance(load, servers) * load / (1 - load) / servers

    return _layer(waiting, above, level)


def layer_loss(above: Iterable[float], level: Iterable[float], servers: int, places: int) -> float:
    """The loss of a tier that is pre-empted and pushed out by the loads above."""

    def lost(load: Decimal) -> Decimal:
        return load ** (places + 1) / (_free(load, servers) + _geometric(load, places + 1))

    return _layer(lost, above, level)


def admitted(load: float, servers: int, places: int) -> Admitted:
    """Condition the queue on not being full."""
    with localcontext(_CONTEXT):
        ratio = Decimal(load)
        free, queued = _free(ratio, servers), _geometric(ratio, places)
        if ratio == 1 or not places:
            turns = Decimal(places * (places + 1) // 2)
        else:
            turns = (queued - places * ratio**places) / (1 - ratio)  # sum of (j + 1) ratio**j
        total = free + queued
        return Admitted(
            float((free / total).ln()), float(-total.ln()), float(turns / total / servers)
        )


def _layer(
    amount: Callable[[Decimal], Decimal], above: Iterable[float], level: Iterable[float]
) -> float:
    """What a tier adds to an amount, for each unit of its load.

    The tiers down to any one form a queue of their own, in which order does not change counts.
    """
    with localcontext(_CONTEXT):
        before = sum(map(Decimal, above), Decimal(0))
        own = max(sum(map(Decimal, level), Decimal(0)), before * _NEGLIGIBLE)
        return float((amount(before + own) - (amount(before) if before else 0)) / own)


def _delay_chance(load: Decimal, servers: int) -> Decimal:
    return 1 / (1 + (1 - load) * _free(load, servers))


def _free(load: Decimal, servers: int) -> Decimal:
    """P(fewer packets than servers) / P(exactly as many)."""
    odds, offered = Decimal(0), load * servers
    for count in range(1, servers + 1):
        odds = (1 + odds) * count / offered
    return odds


def _geometric(ratio: Decimal, terms: int) -> Decimal:
    """1 + ratio + ratio**2 + ..., to so many terms."""
    return Decimal(terms) if ratio == 1 else (1 - ratio**terms) / (1 - ratio)
