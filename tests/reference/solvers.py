"""Exact losses and delay tails, far out. Times have no unit, and a buffer counts waiting packets.

The chains are solved without subtraction, so a probability of 1e-12 keeps its digits.
"""

import itertools
import math
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse, stats

MOST_STATES = 8000


class TooLarge(Exception):
    """A chain has more than MOST_STATES states."""


class Source(NamedTuple):
    """Poisson arrivals at a rate that follows a Markov chain."""

    rates: list
    generator: list

    def changes(self, phase):
        return [(other, rate) for other, rate in enumerate(self.generator[phase]) if rate > 0]


def poisson(rate):
    return Source([rate], [[0.0]])


def on_off(rate, peak, burst, copies=1):
    """So many like sources together; the phase is the number that are on."""
    stop = peak / burst
    start = stop * rate / (peak - rate)
    on = np.arange(copies + 1)
    changes = np.diag(start * (copies - on[:-1]), 1) + np.diag(stop * on[1:], -1)
    return Source((peak * on).tolist(), (changes - np.diag(changes.sum(axis=1))).tolist())


def stationary(rates):
    """The law of a chain, from its rates or probabilities, by Grassmann, Taksar and Heyman."""
    rates = sparse.coo_array(rates)
    count, offsets = rates.shape[0], rates.col - rates.row
    below, above = -int(offsets.min(initial=0)), int(offsets.max(initial=0))
    # Elimination stays within the band, so only that is stored, behind the face of a square.
    band = np.zeros(count * (below + above + 1))
    matrix = np.lib.stride_tricks.as_strided(band[below:], (count, count), (8 * (below + above), 8))
    matrix[rates.row, rates.col] = rates.data
    for k in range(count - 1, 0, -1):
        into, onto = slice(max(k - above, 0), k), slice(max(k - below, 0), k)
        matrix[into, k] /= matrix[k, onto].sum()
        matrix[into, onto] += np.outer(matrix[into, k], matrix[k, onto])
    law = np.ones(count)
    for k in range(1, count):
        into = slice(max(k - above, 0), k)
        law[k] = law[into] @ matrix[into, k]
    return law / law.sum()


def _explore(starts, moves):
    """Return the states within reach, breadth first to keep the band narrow, and their rates."""
    states = list(starts)
    index = {state: i for i, state in enumerate(states)}
    entries = []
    for i, state in enumerate(states):
        for other, rate in moves(state):
            if rate > 0 and other != state:
                if other not in index:
                    index[other] = len(states)
                    states.append(other)
                entries.append((i, index[other], rate))
        if len(states) > MOST_STATES:
            raise TooLarge
    rows, columns, rates = zip(*entries, strict=True)
    return states, sparse.csr_array((rates, (rows, columns)), shape=(len(states),) * 2)


def steady(start, moves):
    states, rates = _explore([start], moves)
    return dict(zip(states, stationary(rates).tolist(), strict=True))


def _passage_tail(starts, moves):
    """Return the tail of the time to reach the state None, by uniformization."""
    states, rates = _explore(starts, lambda state: () if state is None else moves(state))
    leaving = rates.sum(axis=1)
    pace = leaving.max()
    step = sparse.csr_array((rates.T + sparse.diags(pace - leaving)) / pace)
    alive = np.array([state is not None for state in states], float)
    law = np.array([starts.get(state, 0.0) for state in states])
    left = []  # after each number of steps

    def tail(delay):
        nonlocal law
        steps = math.ceil(pace * delay + 10 * math.sqrt(pace * delay) + 30)
        while len(left) < steps:
            left.append(alive @ law)
            law = step @ law
        return float(stats.poisson.pmf(np.arange(steps), pace * delay) @ left[:steps])

    return tail


def _add(counts, index, change):
    return (*counts[:index], counts[index] + change, *counts[index + 1 :])


def _phase_moves(sources, phases):
    for i, source in enumerate(sources):
        for other, rate in source.changes(phases[i]):
            yield _add(phases, i, other - phases[i]), rate


class MarkovPort:
    """A priority port with exponential sizes. With one tier it is FIFO.

    Class i has `sources[i]` and is in `tiers[i]`, of which 0 is served first. `means` and `own`
    hold each tier's mean size and limit. A state is the phases, and by tier the numbers waiting
    and in service.
    """

    def __init__(
        self,
        sources,
        tiers,
        means,
        own=None,
        shared=math.inf,
        servers=1,
        preemptive=False,
        push_out=False,
    ):
        self.sources, self.tiers, self.means = sources, tiers, means
        self.own = own or [math.inf] * len(means)
        self.shared, self.servers = shared, servers
        self.preemptive, self.push_out = preemptive, push_out

    @cached_property
    def law(self):
        empty = (0,) * len(self.means)
        return steady(((0,) * len(self.sources), empty, empty), self._moves)

    def _arrive(self, waiting, serving, tier):
        """Return the new numbers, and the tier that loses a packet, if one does."""
        if sum(serving) < self.servers:
            return waiting, _add(serving, tier, 1), None
        if waiting[tier] >= self.own[tier]:
            return waiting, serving, tier
        lower = range(len(self.means) - 1, tier, -1)
        victim = next((k for k in lower if serving[k] and self.preemptive), None)
        after = serving if victim is None else _add(_add(serving, victim, -1), tier, 1)
        joins, lost = tier if victim is None else victim, None
        if sum(waiting) >= self.shared:
            if not self.push_out:
                return waiting, serving, tier
            lost = next((k for k in lower if waiting[k]), joins)
            waiting = _add(waiting, lost, -1)
        return _add(waiting, joins, 1), after, lost

    def _moves(self, state, above=math.inf):
        """Yield the moves, with the arrivals of the tiers before `above` only."""
        phases, waiting, serving = state
        for other, rate in _phase_moves(self.sources, phases):
            yield (other, waiting, serving), rate
        for source, phase, tier in zip(self.sources, phases, self.tiers, strict=True):
            if tier < above:
                yield (phases, *self._arrive(waiting, serving, tier)[:2]), source.rates[phase]
        first = next((k for k, count in enumerate(waiting) if count), None)
        for tier, count in enumerate(serving):
            rest, rate = _add(serving, tier, -1), count / self.means[tier]
            if first is None:
                yield (phases, waiting, rest), rate
            else:
                yield (phases, _add(waiting, first, -1), _add(rest, first, 1)), rate

    def _arrivals(self, index):
        """Yield the rate of a class's arrivals in each state, and what each of them does."""
        for (phases, waiting, serving), chance in self.law.items():
            rate = chance * self.sources[index].rates[phases[index]]
            yield rate, phases, waiting, self._arrive(waiting, serving, self.tiers[index])

    def loss(self, target):
        tier = self.tiers[target]
        assert not self.push_out or self.tiers.count(tier) == 1  # else whose packet goes?
        causes = [target, *(i for i, other in enumerate(self.tiers) if other < tier)]
        lost = sum(r for i in causes for r, _, _, after in self._arrivals(i) if after[2] == tier)
        return lost / sum(rate for rate, *_ in self._arrivals(target))

    def tail(self, target, metric):
        """Return the tail of the delay of delivered packets, as a function."""
        tier = self.tiers[target]
        # The packets behind the tagged one are left out, so they must not bear on it.
        assert tier == 0 or (self.shared == math.inf and not self.preemptive)
        begun = None if metric == "wait" else "in service"
        starts = {}
        for rate, phases, before, (waiting, serving, lost) in self._arrivals(target):
            if lost != tier:
                ahead = waiting[: tier + 1] + (0,) * (len(waiting) - tier - 1)
                state = (phases, ahead, serving) if waiting[tier] > before[tier] else begun
                starts[state] = starts.get(state, 0.0) + rate

        def moves(state):
            if state == begun:
                return [(None, 1 / self.means[tier])]
            return [(x if x[1][tier] else begun, rate) for x, rate in self._moves(state, tier)]

        total = sum(starts.values())
        return _passage_tail({state: rate / total for state, rate in starts.items()}, moves)


def tandem_loss(source, speeds, buffers, cross=0.0):
    """The loss along FIFO nodes that redraw exponential sizes of mean 1.

    Poisson traffic of rate `cross` joins at the last node.
    """
    last = len(speeds) - 1

    def enter(held, node):
        return _add(held, node, 1) if node <= last and held[node] <= buffers[node] else held

    def moves(state):
        phase, held = state
        yield from (((other, held), rate) for other, rate in source.changes(phase))
        yield (phase, enter(held, 0)), source.rates[phase]
        yield (phase, enter(held, last)), cross
        for node, speed in enumerate(speeds):
            if held[node]:
                yield (phase, enter(_add(held, node, -1), node + 1)), speed

    offered = lost = 0.0
    for (phase, held), chance in steady((0, (0,) * len(speeds)), moves).items():
        inflows = [source.rates[phase], *(speeds[k] * (held[k] > 0) for k in range(last))]
        offered += chance * inflows[0]
        lost += chance * sum(rate for k, rate in enumerate(inflows) if held[k] > buffers[k])
    return lost / offered


def jackson_tail(spare):
    """The tail of the sojourn along M/M/1 nodes with these spare rates, where none overtakes."""
    last = len(spare) - 1
    return _passage_tail({0: 1.0}, lambda k: [(k + 1 if k < last else None, spare[k])])


def _admitted(counts, room):
    """Return the law of the arrivals that find a place, and the mean number that do not."""
    beyond = counts[room:]
    return np.append(counts[:room], beyond.sum()), beyond @ np.arange(len(beyond))


def mg1k_loss(counts, buffer):
    """The loss of M/G/1, where n packets arrive in a service with the probability `counts[n]`."""
    steps, lost = np.zeros((buffer + 1, buffer + 1)), np.zeros(buffer + 1)
    for left in range(buffer + 1):  # behind by a departure
        waiting = max(left - 1, 0)
        steps[left, waiting:], lost[left] = _admitted(counts, buffer - waiting)
    per_service = stationary(steps) @ lost
    return per_service / (1 + per_service)


def priority_loss(rates, sizes, buffer):
    """The loss of either of two Poisson classes of constant sizes that share a buffer.

    The first has priority, without pre-emption. A state is what a departure leaves behind.
    """
    total = sum(rates)
    share, n = rates[0] / total, np.arange(buffer + 1)
    states = [(high, both - high) for both in n for high in range(both + 1)]
    highs, lows = np.array(states).T
    splits = stats.binom.pmf(highs, highs + lows, share)
    many = np.arange(2 * buffer + 200 + math.ceil(3 * total * max(sizes)))
    counts = [stats.poisson.pmf(many, total * size) for size in sizes]
    steps, lost = np.zeros((len(states),) * 2), np.zeros(len(states))
    for i, (high, low) in enumerate(states):
        served = [(0, 1)] if high else [(1, 1)] if low else [(0, share), (1, 1 - share)]
        high, low = (high - 1, low) if high else (0, max(low - 1, 0))
        fits = highs + lows <= buffer - high - low
        new = (highs + lows)[fits]
        both = new + high + low
        onto = both * (both + 1) // 2 + high + highs[fits]
        for kind, chance in served:
            admitted, excess = _admitted(counts[kind], buffer - high - low)
            steps[i, onto] += chance * admitted[new] * splits[fits]
            lost[i] += chance * excess
    per_service = stationary(steps) @ lost
    return per_service / (1 + per_service)


def mmpp_tail(sources, target, metric):
    """The tail of the delay of `sources[target]` at one FIFO server, with exponential sizes of
    mean 1. The queue is matrix-geometric, and its matrix comes from logarithmic reduction.
    """
    generator = reduce(
        lambda a, b: np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b),
        [np.array(source.generator) for source in sources],
    )
    by_source = np.array(list(itertools.product(*(source.rates for source in sources))))
    arrivals, unit = np.diag(by_source.sum(axis=1)), np.eye(len(generator))
    staying = arrivals + unit - generator
    up, down = linalg.solve(staying, arrivals), linalg.inv(staying)
    descent, climb = down, up
    while climb.max() > 1e-40:
        mixed = linalg.inv(unit - up @ down - down @ up)
        up, down = mixed @ up @ up, mixed @ down @ down
        descent, climb = descent + climb @ down, climb @ up
    ratio = arrivals @ linalg.inv(staying - arrivals @ descent)
    shares, own = stationary(generator), by_source[:, target]
    start = (shares @ ratio if metric == "wait" else shares) / (shares @ own)
    return lambda delay: float(start @ linalg.expm((ratio - unit) * delay) @ own)


def gim1_tail(laplace, metric):
    """The tail of the delay in GI/M/1 with a mean size of 1, from the transform of the gaps."""
    busy = optimize.brentq(lambda z: laplace(1 - z) - z, 0, 1 - 1e-6, xtol=1e-15)
    return lambda delay: (busy if metric == "wait" else 1) * math.exp((busy - 1) * delay)


def periodic_tail(counts, sizes, period):
    """The tail of the work that periodic streams with random phases leave, by Beneš's formula.

    There are `counts[i]` streams of `sizes[i]`. This is the wait of one more with that period.
    """
    subsets = np.array(list(itertools.product(*(range(count + 1) for count in counts))))
    works, whole = subsets @ np.array(sizes), np.dot(counts, sizes)

    def tail(delay):
        taken, work = subsets[works > delay], works[works > delay]
        span = work - delay
        within = stats.binom.pmf(taken, counts, span[:, None] / period).prod(axis=1)
        return float(within @ (1 - (whole - work) / (period - span)))

    return tail


def quantile(tail, eps):
    """The delay at which a continuous tail falls to eps."""
    low, high = 0.0, 1.0
    while tail(high) > eps:
        low, high = high, 1.5 * high
    return optimize.brentq(lambda x: math.log(max(tail(x), 1e-300) / eps), low, high, rtol=1e-11)
