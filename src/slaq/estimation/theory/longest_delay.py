"""A delay that no packet exceeds, where a buffer or periodic traffic makes that plain."""

from __future__ import annotations

from slaq.estimation.question import Question
from slaq.estimation.theory.periodic import longest_periodic_delay


def longest_delay(question: Question) -> float:
    """Return a delay that no packet of the target exceeds; infinite unless one is plain to see."""
    return min(longest_periodic_delay(question), _longest_in_buffer(question))
