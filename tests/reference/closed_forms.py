"""Textbook results for one class, worked out without slaq's own `exact`."""

import math

import numpy as np
from scipy import fft, optimize, special


def erlang_c_wait(rate, servers, eps):
    """The wait that M/M/c with unit service exceeds with probability eps."""
    blocked = 1.0
    for n in range(1, servers + 1):
        blocked = rate * blocked / (n + rate * blocked)
    waiting = blocked / (1 - rate / servers * (1 - blocked))
    return math.log(waiting / eps) / (servers - rate)


def mmck_loss(rate, servers, buffer):
    """The loss of M/M/c with unit service and so many waiting places."""
    weights = np.cumprod([1.0] + [rate / min(n, servers) for n in range(1, servers + buffer + 1)])
    return weights[-1] / weights.sum()


def gim1_sojourn(laplace, eps):
    """The sojourn that GI/M/1 with unit service exceeds with probability eps."""
    root = optimize.brentq(lambda z: laplace(1 - z) - z, 1e-12, 1 - 1e-6, xtol=1e-14)
    return -math.log(eps) / (1 - root)


def on_off_laplace(rate, peak, burst):
    """The transform of an on-off source's gaps, which are independent."""
    stop = peak / burst
    start = stop * rate / (peak - rate)
    return lambda s: peak / (peak + s + stop - stop * start / (start + s))


def pareto_wait_tail(load, shape, delay):
    """P(wait > delay) for M/Pareto/1 with unit mean service."""
    scale = (shape - 1) / shape
    return mg1_wait_tail(
        load, lambda x: np.where(x < scale, 1 - x, (scale / x) ** (shape - 1) / shape), delay
    )


def weibull_wait_tail(load, delay):
    """P(wait > delay) for M/Weibull/1 with shape 1/2 and unit mean service."""
    return mg1_wait_tail(load, lambda x: (1 + np.sqrt(2 * x)) * np.exp(-np.sqrt(2 * x)), delay)


def mg1_wait_tail(load, residual_tail, delay, cells=1 << 17):
    """P(wait > delay) for M/G/1, as a geometric sum of residual sizes."""
    tail = residual_tail((np.arange(cells) + 0.5) * delay / (cells - 0.5))
    mass = -np.diff(tail, prepend=1)
    # The renewal equation T = load * (tail + mass * T), by iteration.
    wait, spectrum = load * tail, fft.rfft(mass, 2 * cells)
    for _ in range(math.ceil(-25 / math.log(load))):
        wait = load * (tail + fft.irfft(spectrum * fft.rfft(wait, 2 * cells))[:cells])
    return float(wait[-1])


def mm1k_sojourn_tail(rate, buffer, delay):
    """P(sojourn > delay) of the packets that M/M/1 with so many waiting places delivers."""
    found = np.arange(buffer + 1)
    return float(np.average(special.gammaincc(found + 1, delay), weights=float(rate) ** found))


def ndd1_wait_tail(streams, period, delay):
    """P(wait > delay) for periodic streams of unit packets: the work that the others leave."""
    others = streams - 1
    return sum(
        math.comb(others, n)
        * ((n - delay) / period) ** n
        * (1 - (n - delay) / period) ** (others - n)
        * (period - others + delay)
        / (period - n + delay)
        for n in range(math.floor(delay) + 1, others + 1)
    )
