"""Bounds on the moment generating functions of a packet's value and of a source's arrivals."""

from __future__ import annotations

import math

import numpy as np

from slaq.estimation.theory.renewal import steepest_tilt
from slaq.model.arrivals import Arrivals, Modulated, Periodic, Renewing
from slaq.model.distributions import Array, Distribution
from slaq.model.markov import stationary

EXTRA = 0.005  # of a value, spent on counting the target's packets and a renewal's overshoot
_MOST_ZETA = 30  # for a modulated source, beyond which eigenvectors are lost to rounding


def log_value(law: Distribution, theta: Array, mu: Array) -> Array:
    """Return ln E exp(max(theta X, mu)), from above."""
    if law.largest > law.cut or law.largest == law.tail_rate == math.inf:
        return np.full(theta.shape, np.inf)  # it has no transform, or none that is known
    grown = np.where(theta < law.tail_rate, law.mgf_minus_one(theta), np.inf)
    if mu.any():
        steps = np.linspace(0, 1, 65)
        below = 1 - law.survival(np.multiply.outer(mu[:, 0] / theta[:, 0], steps[1:] * (1 - 1e-9)))
        rises = np.diff(np.expm1(np.multiply.outer(mu, steps * (1 - 1e-9))))
        grown = grown + np.einsum("ijk,ik->ij", rises, below) - np.exp(mu) * np.expm1(-1e-9 * mu)
    return np.asarray(np.log1p(grown))


def envelope(arrivals: Arrivals, mean_size: float, batch: int, zeta: Array) -> tuple[Array, Array]:
    """Return a and b such that E exp(zeta N) <= exp(a + b t) for the batches of any time t."""
    rate = arrivals.packet_rate(mean_size, batch) / batch
    if isinstance(arrivals, Renewing):
        gaps = arrivals.gaps(mean_size, batch)
        if gaps.is_discrete and len(gaps.atoms) == 1:
            # With an offset this holds at every phase, and so needs no independence. At a random
            # phase, whether there is one more obeys Hoeffding's lemma.
            is_clocked = isinstance(arrivals, Periodic) and arrivals.offset is not None
            return zeta if is_clocked else np.minimum(zeta, zeta**2 / 8), zeta * rate
        # The rate is convex in zeta, so its chords lie above it.
        table = np.append(0, rate * np.geomspace(1e-8, 1e4, 200))
        zetas = -gaps.log_mgf(-table)
        known = zetas < steepest_tilt(gaps)
        slope = np.interp(zeta * (1 + EXTRA), zetas[known], table[known], right=np.inf)
        return zeta - np.log(-np.expm1(-EXTRA * zeta)), slope
    if not isinstance(arrivals, Modulated):
        return 0 * zeta, rate * np.expm1(zeta)
    phase_rates, generator = arrivals.modulation(mean_size, batch)
    usable = zeta < _MOST_ZETA
    growth = np.expm1(np.where(usable, zeta, 0))
    matrices = generator + np.multiply.outer(growth, np.diag(phase_rates))
    values, vectors = np.linalg.eig(matrices)
    top = values.real.argmax(axis=-1)[..., None, None]
    # Any positive vector gives a bound (Collatz and Wielandt), so its errors do no harm.
    vector = np.abs(np.take_along_axis(vectors, top, axis=-1)) + 1e-100
    slope = (matrices @ vector / vector).max(axis=(-1, -2))
    burst = np.log(vector[..., 0] @ stationary(generator) / vector.min(axis=(-1, -2)))
    return burst, np.where(usable, slope, np.inf)
