"""The solvers behind benchmarks/random_study.py, against closed forms and against each other."""

import math
from functools import partial

import numpy as np
import pytest
from scipy import stats

from reference import solvers
from reference.closed_forms import (
    gim1_sojourn,
    mm1k_sojourn_tail,
    mmck_loss,
    ndd1_wait_tail,
    on_off_laplace,
)
from reference.solvers import MarkovPort, on_off, poisson

close = partial(pytest.approx, rel=1e-7, abs=0)
COUNTS = np.arange(400)


@pytest.mark.parametrize("preemptive", [False, True])
def test_classes_of_one_size_lose_alike_in_a_shared_buffer(preemptive):
    sources = [poisson(0.3), poisson(0.4)]
    port = MarkovPort(sources, [0, 1], [1, 1], shared=24, servers=2, preemptive=preemptive)
    assert port.loss(0) == close(mmck_loss(0.7, 2, 24))
    assert port.loss(1) == close(mmck_loss(0.7, 2, 24))


def test_push_out_and_preemption_hide_the_low_class():
    sources, rules = [poisson(0.2), poisson(0.9)], {"preemptive": True, "push_out": True}
    port = MarkovPort(sources, [0, 1], [1, 1], shared=15, **rules)
    assert port.loss(0) == close(mmck_loss(0.2, 1, 15))
    assert 0.2 * port.loss(0) + 0.9 * port.loss(1) == close(1.1 * mmck_loss(1.1, 1, 15))
    assert port.tail(0, "sojourn")(30) == close(mm1k_sojourn_tail(0.2, 15, 30))


def test_mean_waits_under_priority_are_cobhams():
    port = MarkovPort([poisson(0.1), poisson(0.05)], [0, 1], [1, 2], own=[25, 20])
    residual, (points, weights) = 0.1 + 0.05 * 4, np.polynomial.laguerre.laggauss(40)
    for target, mean in enumerate([residual / 0.9, residual / 0.9 / 0.8]):
        tail = port.tail(target, "wait")
        found = sum(w * math.exp(x) * tail(x) for x, w in zip(points, weights, strict=True))
        assert found == close(mean, rel=1e-5)


def test_an_on_off_source_is_a_renewal_process():
    laplace, source = on_off_laplace(0.2, 0.6, 4), on_off(0.2, 0.6, 4)
    delay = gim1_sojourn(laplace, 1e-11)
    assert solvers.quantile(solvers.gim1_tail(laplace, "sojourn"), 1e-11) == close(delay)
    assert solvers.mmpp_tail([source], 0, "sojourn")(delay) == close(1e-11)
    wait = MarkovPort([source], [0], [1], shared=150).tail(0, "wait")(delay)
    assert wait == close(solvers.gim1_tail(laplace, "wait")(delay))


def test_many_on_off_sources_by_matrices_and_by_a_chain():
    sources = [on_off(0.02, 0.1, 3, copies=12), on_off(0.1, 0.3, 5)]
    chain = MarkovPort(sources, [0, 0], [1], shared=120).tail(1, "wait")
    assert solvers.mmpp_tail(sources, 1, "wait")(60) == close(chain(60))


def test_mg1k_with_exponential_sizes():
    counts = stats.nbinom.pmf(COUNTS, 1, 1 / 1.5)
    assert solvers.mg1k_loss(counts, 38) == close(mmck_loss(0.5, 1, 38))


def test_priority_loss():
    alike = solvers.mg1k_loss(stats.poisson.pmf(COUNTS, 0.4), 15)
    assert solvers.priority_loss([0.1, 0.3], [1, 1], 15) == close(alike)
    # With one place there is no choice of a packet, so the order is FIFO.
    counts = 0.9 * stats.poisson.pmf(COUNTS, 0.1) + 0.1 * stats.poisson.pmf(COUNTS, 10)
    assert solvers.priority_loss([0.09, 0.01], [1, 100], 1) == close(solvers.mg1k_loss(counts, 1))


def test_periodic_streams():
    assert solvers.periodic_tail([9, 10], [1, 1], 30)(10.5) == close(ndd1_wait_tail(20, 30, 10.5))
    # Beyond the longer packet, both others must have come within the last 0.5.
    assert solvers.periodic_tail([1, 1], [1, 7], 20)(7.5) == close((0.5 / 20) ** 2)


def test_a_jackson_line_of_equal_nodes_is_erlang():
    assert solvers.jackson_tail([0.5] * 3)(66) == close(stats.gamma.sf(33, 3))


def test_a_tandem_with_one_small_buffer_loses_as_that_node_does():
    assert solvers.tandem_loss(poisson(1), [4, 9], [15, 30]) == close(mmck_loss(0.25, 1, 15))
    last = solvers.tandem_loss(poisson(1), [9, 8], [30, 15], cross=1)
    assert last == close(mmck_loss(0.25, 1, 15))
