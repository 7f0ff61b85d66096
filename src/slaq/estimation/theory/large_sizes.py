"""How often large packets come."""

from __future__ import annotations

import numpy as np

from slaq.estimation.question import Question
from slaq.model.distributions import Array
from slaq.simulation.system import MOST_WAITING, System

HIDDEN = 1e-5  # of a tail may be due to packets larger than any that is sampled
LEAST_SPARE = 0.1  # of a link, that scales of time reckon with; near a load of 1 they would diverge
_LONGEST_HOLD = 1e4  # mean sizes, for which a packet that is left out is taken to hold the link
_MOST_BACKLOG = MOST_WAITING / 5  # packets that come during one big jump; memory must hold them


def survival(system: System, sizes: Array) -> Array:
    """Return, by class, the rate of the packets that are larger than each size."""
    return np.asarray([law.survival(sizes) for law in system.sizes] * system.rates[:, None])


def size_range(system: System, least: float, most: float = np.inf) -> Array:
    """Return rising sizes, up to one that at most a fraction `least` of the packets exceed."""
    means = [system.sizes[index].mean for index in np.flatnonzero(system.rates).tolist()]
    tops = max(means) * 2.0 ** np.arange(1, 100)
    rare = (survival(system, tops).sum(axis=0) <= least * system.arrival_rate) | (tops > most)
    return np.geomspace(min(means) / 8, tops[rare.argmax() if rare.any() else -1], 512)


def large_sizes(system: System, eps: float, spare: float) -> tuple[Array, Array, Array]:
    """Return sizes; by class, the rate of larger packets; and a bound on the tail that those cause.

    That is the fraction of the time that they hold the link, with the backlog that they leave
    when a fraction `spare` of it is free to clear that.
    """
    per_size = system.arrival_rate / system.speed
    per_packet = per_size * max(law.mean for law in system.sizes)
    sizes = size_range(
        system, eps * HIDDEN * spare / (_LONGEST_HOLD * per_packet + 1), _MOST_BACKLOG / per_size
    )
    above = survival(system, sizes)
    index = min(law.tail_index for law in system.sizes)
    beyond = max(2, 1 + 1 / (index - 1)) * sizes[-1]
    work = -np.diff(above.sum(axis=0), append=0) * np.append(sizes[1:], beyond) / system.speed
    return sizes, above, np.cumsum(work[::-1])[::-1] / spare


def decisive_size(system: System, eps: float, spare: float) -> float:
    """Return about the size of a packet that alone makes a tail of `eps`."""
    sizes, _, hidden = large_sizes(system, eps, spare)
    return float(sizes[min(int(np.searchsorted(-hidden, -eps)), len(sizes) - 1)])


def size_cut(question: Question, system: System, eps: float) -> float:
    """Return the size up to which heavy tails are tilted at a node, for a tail of `eps`.

    By Lundberg's inequality, the tilt then bounds the weight of every path to that tail, whether it
    takes many moderate sizes, one large one, or both. With a lower cut it misses the last of these.
    """
    delay = max(question.levels) if question.statistic == "tail" else np.inf
    spare = max(1 - float(system.loads.sum()), LEAST_SPARE)
    return min(decisive_size(system, eps, spare), delay * system.speed)
