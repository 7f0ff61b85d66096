"""Intervals from given sums."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from slaq.estimation.statistics.intervals import CAUTIOUS, PROBES, STUDENT, Band, Reading
from slaq.estimation.statistics.stopping import _is_too_coarse
from slaq.simulation.sums import ARRIVALS, COUNTS, CYCLES, OFFERED, Sums
from slaq.simulation.system import TallySpec

pytestmark = pytest.mark.filterwarnings("error")


def band_of(weights, is_skewed):
    """The band of a loss, from the weights of the probes that were dropped, by section."""
    grid = TallySpec(0, "fill", False, np.ones(1), np.ones(1))
    rows = np.zeros((len(weights), COUNTS + 5))
    rows[:, [ARRIVALS, OFFERED, CYCLES]] = weights.shape[1]
    evidence = weights.sum(axis=1), (weights**2).sum(axis=1), weights.max(axis=1)
    rows[:, COUNTS : COUNTS + 3], rows[:, -1] = np.transpose(evidence), evidence[0]
    return Band(Sums(grid, rows), rows[:, OFFERED], 0.95, rule=PROBES if is_skewed else STUDENT)


def test_sections_that_happen_to_agree_do_not_narrow_an_interval_of_probes():
    weights = np.zeros((32, 1000))
    weights[:, :5] = 1e-6
    reading = band_of(weights, is_skewed=True).at(1.0)
    exact = stats.binomtest(160, 32_000).proportion_ci()
    assert reading.low == pytest.approx(1e-6 * exact.low, rel=0.02)
    assert reading.high > 1e-6 * exact.high


def test_an_interval_of_probes_allows_for_heavy_weights_that_were_not_met():
    rng, shape = np.random.default_rng(1), 1.6  # the weights have no variance
    truth, held = 1e-9 * shape / (shape - 1), {False: 0, True: 0}
    for _ in range(1000):
        weights = 1e-9 * (1 + rng.pareto(shape, (32, 12)))
        for is_skewed in held:
            reading = band_of(weights, is_skewed).at(1.0)
            held[is_skewed] += reading.low <= truth <= reading.high
    assert held[False] < 900 and held[True] > 930


def test_a_cautious_interval_is_wider_only_above():
    band = band_of(1e-9 * np.random.default_rng(1).exponential(size=(32, 4)), is_skewed=True)
    usual, cautious = band.at(1.0), replace(band, rule=CAUTIOUS).at(1.0)
    assert cautious.low == usual.low and cautious.high > 1.05 * usual.high


def test_a_quantile_in_a_wide_bin_gets_finer_ones_before_it_has_an_upper_bound():
    reading = Reading(7.7, 7.3, math.inf, effective_size=100, resolution=0.6)
    assert _is_too_coarse(reading, 0.01)
    assert not _is_too_coarse(reading._replace(resolution=0.01), 0.01)
    assert not _is_too_coarse(reading._replace(effective_size=2), 0.01)
