"""The port's mechanisms near 1e-9: by sampling, and packet by packet on many random ports."""

import pytest

from support.closed_form_ports import KNOWN, assert_sampled_right
from support.random_ports import assert_replay_matches, random_mix


@pytest.mark.parametrize("name", KNOWN)
def test_sampling_finds_the_closed_form(name):
    assert_sampled_right(name, rtol=0.2)


@pytest.mark.parametrize("first", range(1000, 1400, 100))
def test_random_mixes_match_the_model(first):
    for seed in range(first, first + 100):
        assert_replay_matches(*random_mix(seed, 60))
