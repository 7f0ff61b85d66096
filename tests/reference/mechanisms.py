"""Exact answers for shapers, policers, RED, thresholds and batches, far out in the tail.

Sizes have the mean 1, and a server sends 1 in a unit of time.
"""

import math
from decimal import Decimal, localcontext

import numpy as np
from scipy import special, stats

from reference.port import red_chance
from reference.solvers import mg1k_loss, stationary, steady

MOST_PRESENT = 1500  # where an endless chain is cut; at a load of 0.9 its mass is long gone


def md1_wait_tail(load, delay):
    """P(wait > delay) for M/D/1, by Erlang's sum. Its terms alternate, so it needs many digits."""
    with localcontext(prec=60 + math.ceil(2 * delay)):
        rate, time = Decimal(load), Decimal(delay)
        means = [rate * (k - time) for k in range(math.floor(delay) + 1)]
        terms = [(x**k if k else 1) * (-x).exp() / math.factorial(k) for k, x in enumerate(means)]
        return float(1 - (1 - rate) * sum(terms))


def shaper_wait_tail(arrivals, rate, burst, delay):
    """P(wait > delay) of Poisson unit packets, where the link is too fast to matter.

    The missing tokens and the backlog are together the work of M/D/1 at the shaper's rate. A packet
    starts once the work that it found is down to `burst` - 1.
    """
    return md1_wait_tail(arrivals / rate, delay * rate + burst - 1)


def policer_loss(arrivals, rate, burst):
    """The loss of Poisson unit packets at a bucket of a whole number of them.

    The missing tokens are the work of M/D/1/K, in which K = `burst` counts the one in service.
    """
    return mg1k_loss(stats.poisson.pmf(np.arange(burst + 200), arrivals / rate), burst - 1)


class BirthDeath:
    """Poisson classes of exponential sizes in one FIFO queue, at `servers` servers.

    `curves` holds each class's RED as (min, max, probability), or None. `room` packets may wait.
    """

    def __init__(self, rates, curves, room=MOST_PRESENT, servers=1):
        self.servers = servers
        waiting = np.maximum(np.arange(room + servers + 1) - servers, 0)
        self.red = np.array([[red_chance(q, *x) if x else 0.0 for q in waiting] for x in curves])
        self.passed = 1 - self.red
        self.full, self.passed[:, -1] = self.passed[:, -1].copy(), 0
        deaths = np.minimum(np.arange(1, len(waiting)), servers)
        law = np.cumprod([1, *(np.dot(rates, self.passed)[:-1] / deaths)])
        self.law = law / law.sum()

    def losses(self, index):
        """Return a class's loss by RED, and that for want of room."""
        return float(self.law @ self.red[index]), float(self.law[-1] * self.full[index])

    def wait_tail(self, index):
        found = self.law * self.passed[index]
        ahead = np.arange(len(found)) - self.servers + 1
        return _erlang_mixture(found / found.sum(), ahead, self.servers)


def _erlang_mixture(weights, stages, rate=1):
    waits = stages > 0
    return lambda delay: float(weights[waits] @ special.gammaincc(stages[waits], rate * delay))


def threshold_room(alpha, buffer):
    """The most that a lone queue holds: it admits while q < alpha * (buffer - q)."""
    return next(q for q in range(buffer + 1) if q >= alpha * (buffer - q))


def two_thresholds_loss(rates, alphas, buffer):
    """The losses of two queues with dynamic thresholds, under priority, with exponential sizes."""

    def admits(state, i):
        return state == "idle" or state[i] < alphas[i] * (buffer - sum(state))

    def moves(state):
        if state == "idle":
            return [((0, 0), sum(rates))]
        high, low = state
        served = (high - 1, low) if high else (0, low - 1) if low else "idle"
        grown = [(high + 1, low), (high, low + 1)]
        return [(served, 1.0), *((grown[i], rates[i]) for i in range(2) if admits(state, i))]

    law = steady("idle", moves)
    return [sum(mass for state, mass in law.items() if not admits(state, i)) for i in range(2)]


def _poisson_batches(load, batch, most):
    """The law of the number present, from the crossings of each level."""
    law = np.ones(most + 1)
    for n in range(1, most + 1):
        law[n] = load / batch * law[max(n - batch, 0) : n].sum()
    return law / law.sum()


def _batch_wait_tail(found, batch):
    ahead = np.convolve(found, np.full(batch, 1 / batch))
    return _erlang_mixture(ahead, np.arange(len(ahead)))


def batch_wait_tail(load, batch):
    """The tail of a packet's wait, for Poisson batches of exponential sizes."""
    return _batch_wait_tail(_poisson_batches(load, batch, MOST_PRESENT * batch), batch)


def batch_loss(load, batch, buffer):
    """The loss of the same, where a batch is admitted as far as it fits."""
    law = _poisson_batches(load, batch, buffer + 1)
    return float(law @ np.maximum(np.arange(buffer + 2) + batch - buffer - 1, 0) / batch)


def periodic_batch_wait_tail(load, batch):
    """The tail of a packet's wait, for evenly spaced batches of exponential sizes."""
    counts = np.arange(400)  # found by a batch; enough up to a load of 0.9
    served = counts[:, None] + batch - counts
    steps = stats.poisson.pmf(served, batch / load)
    steps[:, 0] = stats.poisson.sf(served[:, 0] - 1, batch / load)
    return _batch_wait_tail(stationary(steps), batch)
