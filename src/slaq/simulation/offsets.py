"""The clock that the streams with an offset share."""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from slaq.model.arrivals import Periodic
from slaq.model.errors import ModelError
from slaq.model.fields import show
from slaq.model.node import Node
from slaq.model.traffic import TrafficClass

SIMULTANEOUS = 1e-7  # of the shortest service: times that differ by less do so only by rounding
_ROUNDING = 1e-14  # the relative error of a ratio of periods, each a few operations from its text
# In ticks. A period must be found again from its float, and a hyperperiod leaves enough of 64
# random bits over for its ticks to be equally likely.
_LONGEST_PERIOD, _LONGEST_HYPERPERIOD = 10**13, 10**16


class Beat(NamedTuple):
    """A stream on the clock; see `_kernel/base/clock.pxd`."""

    period: int  # in ticks
    offset: float


class SharedClock(NamedTuple):
    tick: float  # that every period is a multiple of
    hyperperiod: int  # in ticks, after which all the streams repeat
    tolerance: float
    shift: float = 0.0  # what it shows when a node's own clock shows 0

    def beat(self, item: TrafficClass) -> Beat:
        assert isinstance(item.arrivals, Periodic) and item.arrivals.offset is not None
        period = period_of(item)
        return Beat(
            round(period / self.tick), (item.arrivals.offset % period - self.shift) % period
        )


def period_of(item: TrafficClass) -> float:
    assert isinstance(item.arrivals, Periodic)
    return float(item.arrivals.gaps(item.size.mean, item.batch).mean)


def shared_clock(nodes: Iterable[Node]) -> SharedClock | None:
    """Return the clock of some nodes' streams, or None if none has an offset."""
    pairs = [(node, item) for node in nodes for item in node.classes]
    periods = {item.name: period_of(item) for _, item in pairs if item.is_clocked}
    if not periods:
        return None
    least, ratios = min(periods.values()), []
    for name, period in periods.items():
        ratios.append(_simplest(period / least))
        ticks = math.lcm(*(ratio.denominator for ratio in ratios))
        hyperperiod = math.lcm(ticks, *(int(ratio * ticks) for ratio in ratios))
        if max(ratios) * ticks > _LONGEST_PERIOD or hyperperiod > _LONGEST_HYPERPERIOD:
            raise ModelError(
                f"the period of class {show(name)} has no common multiple with those of the other "
                "streams with an offset; round the periods, or leave out its offset"
            )
    shortest = min(least, *(item.size.mean / node.speed for node, item in pairs))
    return SharedClock(least / ticks, hyperperiod, SIMULTANEOUS * shortest)


def alignments(clock: SharedClock, nodes: Iterable[Node]) -> float:
    """Return about how many arrivals of the streams go by for each time that they all line up.

    Streams of one period always do. Those of two periods meet once in a hyperperiod at least, and
    otherwise about as often as if their phases were independent.
    """
    spacings: dict[int, float] = {}  # by period: that over the time which its packets take
    for node in nodes:
        for item in (x for x in node.classes if x.is_clocked):
            ticks = clock.beat(item).period
            spacing = period_of(item) * node.speed / (item.count * item.batch * item.size.mean)
            spacings[ticks] = max(spacings.get(ticks, 1.0), spacing)
    if not spacings:
        return 1.0
    independent = math.prod(spacings.values()) / min(spacings.values())
    return min(independent, clock.hyperperiod / min(spacings))


def _simplest(ratio: float) -> Fraction:
    """Return the fraction with about the least denominator that rounds to a ratio."""
    exact, most = Fraction(min(ratio, 2.0 * _LONGEST_PERIOD)), 1
    while abs(exact.limit_denominator(most) - exact) > _ROUNDING * ratio:
        most *= 10
    return exact.limit_denominator(most)
