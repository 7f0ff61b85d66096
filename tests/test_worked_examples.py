"""Checks the tutorial's quick example; benchmarks/studies has the longer ones."""

import pytest

from support.scripts import script


def test_radios(limit_work):
    limit_work(1e6)
    verdicts = script("radios.py").main(workers=1)
    assert verdicts.verdict == "met"
    # A symbol's 48 packets, behind one full packet of backhaul.
    longest = (48 * (1170 + 20) + 1518 + 20) * 8 / 25e9
    assert verdicts.results[0].estimate.ci.high == pytest.approx(longest, rel=1e-3)
