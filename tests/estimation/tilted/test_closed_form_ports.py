"""Some of the closed forms of benchmarks/studies/test_closed_forms.py, to a wide interval."""

import pytest

from support.closed_form_ports import assert_sampled_right


@pytest.mark.parametrize("name", ["a shaper with overhead", "a policer"])
def test_sampling_finds_the_closed_form(name):
    assert_sampled_right(name, rtol=0.5)
