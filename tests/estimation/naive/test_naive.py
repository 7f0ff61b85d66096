import pytest

import slaq
from reference.truth import TRUTH
from support.ports import SURE, TWO, assert_covers, example, port

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "row",
    [row for row in TRUTH if row.eps == 1e-3 and row.target in ("high", "low", "AF4", "BE")],
    ids=lambda row: row.target,
)
def test_truth(row):
    model = example(row.case)
    result = slaq.quantile(model, row.target, eps=row.eps, method="naive", rtol=0.04, **SURE)
    assert_covers(result, row.quantile)


@pytest.mark.parametrize("method", ["tilted", "switching"])
def test_a_mean_is_always_naive(method):
    assert slaq.mean(TWO, "low", method=method, cycles=1000, rng=1).method == "naive"


def test_no_convergence_before_rare_large_packets_are_met():
    model = port([0.3], [slaq.Discrete(values=[1, 1e4], weights=[1, 1e-7])])
    keywords = {"method": "naive", "cycles": 20_000, "rng": 1}
    result = slaq.mean(model, "0", **keywords)
    assert not result.converged and result.warnings
    assert slaq.mean(port([0.3], [1]), "0", **keywords).converged  # so they are the cause
