"""A quick form of benchmarks/intervals.py. An honest method passes each case 999 times in 1000."""

import math

import numpy as np
import pytest
from scipy import stats

import slaq
from support.ports import TWO, port

pytestmark = pytest.mark.filterwarnings("error")

SEEDS = 100


@pytest.mark.parametrize(
    ("estimator", "model", "target", "question", "method", "rtol"),
    [
        (slaq.quantile, TWO, "high", {"eps": 1e-9}, "tilted", 0.01),
        (slaq.tail, port([0.5], [1]), "0", {"delay": 12, "metric": "wait"}, "tilted", 0.1),
        (slaq.quantile, TWO, "low", {"p": 0.95}, "naive", 0.04),
        (slaq.mean, TWO, "low", {}, "naive", 0.02),
    ],
    ids=["tilted-high", "tilted-tail", "naive-quantile", "naive-mean"],
)
def test_coverage_and_bias(estimator, model, target, question, method, rtol):
    truth = estimator(model, target, method="exact", **question).value
    runs = [
        estimator(model, target, method=method, rtol=rtol, rng=seed, workers=1, **question)
        for seed in range(SEEDS)
    ]
    assert all(run.converged for run in runs)
    covered = sum(run.ci.low <= truth <= run.ci.high for run in runs)
    assert covered >= stats.binom.ppf(5e-4, SEEDS, 0.95)
    errors = np.array([run.value - truth for run in runs])
    spread = errors.std(ddof=1)
    assert abs(errors.mean()) <= stats.t.isf(2.5e-4, SEEDS - 1) * spread / math.sqrt(SEEDS)
    # Nor may coverage be bought with width.
    assert np.median([run.ci.high - run.ci.low for run in runs]) < 2 * 3.92 * spread
