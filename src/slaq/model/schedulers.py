"""The schedulers that a node can have, and what the rest of slaq needs to know of each.

To add one, see "Adding a scheduler" in CONTRIBUTING.md.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple


class Scheduler(NamedTuple):
    """Tiers are served in strict priority, and the queues of a tier by a discipline."""

    has_tiers: bool = True  # or else it ignores priorities
    preemptive: bool = False  # only without a discipline
    # A file in `_kernel/port/disciplines`. Without one, a tier is a single FIFO queue.
    discipline: str | None = None
    overdraw_discipline: str | None = None  # takes its place if the node has `overdraw`
    uses_quantum: bool = False  # whether the discipline gets each weight times the node's quantum
    # Backlogged queues share a tier's bits in proportion to this, of a weight and a mean size.
    share: Callable[[float, float], float] = lambda weight, size: weight


SCHEDULERS = {
    "fifo": Scheduler(has_tiers=False),
    "priority": Scheduler(),
    "preemptive": Scheduler(preemptive=True),
    "wfq": Scheduler(discipline="wfq"),
    "drr": Scheduler(discipline="drr", overdraw_discipline="overdraw", uses_quantum=True),
}

# These give each class a queue, and heed its weight.
WEIGHTED = tuple(name for name, item in SCHEDULERS.items() if item.discipline)


def either(names: Iterable[str]) -> str:
    """Return several names as 'a, b or c'."""
    *most, last = names
    return f"{', '.join(most)} or {last}"
