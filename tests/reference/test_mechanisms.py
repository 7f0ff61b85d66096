"""The exact answers for the port's mechanisms, against others that are reached in another way."""

import math
from functools import partial

import pytest

from reference import mechanisms, solvers
from reference.closed_forms import mm1k_sojourn_tail, mmck_loss

close = partial(pytest.approx, rel=1e-6, abs=0)


def test_md1_has_its_known_asymptote():
    decay = 1.2564312086261697  # 0.5 * (exp(decay) - 1) = decay
    expected = 0.5 / (0.5 * math.exp(decay) - 1) * math.exp(-decay * 16.5)
    assert mechanisms.md1_wait_tail(0.5, 16.5) == close(expected)


def test_a_bucket_of_one_packet_has_erlangs_loss():
    assert mechanisms.policer_loss(0.3, 0.5, 1) == close(0.6 / 1.6)


def test_a_step_of_red_is_a_buffer():
    port = mechanisms.BirthDeath([1.2], [(30, 30, 0.5)], servers=2)
    assert port.losses(0) == (close(mmck_loss(1.2, 2, 30)), 0)
    port = mechanisms.BirthDeath([0.5], [None], room=30)
    assert port.losses(0) == (0, close(mmck_loss(0.5, 1, 30)))
    assert port.wait_tail(0)(40) == close(0.5 * mm1k_sojourn_tail(0.5, 29, 40))


def test_thresholds_beside_an_empty_queue_and_without_effect():
    assert mechanisms.threshold_room(2, 30) == 20
    lone = mechanisms.two_thresholds_loss([0.5, 0], [2, 1], 30)[0]
    assert lone == close(mmck_loss(0.5, 1, 20))
    both = mechanisms.two_thresholds_loss([0.2, 0.3], [99, 99], 20)
    assert both == close([mmck_loss(0.5, 1, 20)] * 2)


def test_batches_of_one_and_the_first_packet_of_a_batch():
    assert mechanisms.batch_loss(0.5, 1, 30) == close(mmck_loss(0.5, 1, 30))
    assert mechanisms.batch_wait_tail(0.5, 1)(40) == close(0.5 * math.exp(-20))
    assert mechanisms.batch_wait_tail(0.5, 4)(0) == close(1 - 0.5 / 4)
    expected = solvers.gim1_tail(lambda s: math.exp(-2 * s), "wait")(25)
    assert mechanisms.periodic_batch_wait_tail(0.5, 1)(25) == close(expected)
