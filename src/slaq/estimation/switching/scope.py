"""The ports that Algorithm 1 covers."""

from __future__ import annotations

import math

from slaq.model.arrivals import Poisson
from slaq.simulation.system import System

_FEATURES = {"copies of a source"}  # Poisson copies are one Poisson process


def refusal(system: System) -> str | None:
    """Return why Algorithm 1 does not apply, if so."""
    node = system.node
    if node.scheduler not in ("fifo", "priority"):
        return f"it covers fifo and priority, not {node.scheduler}"
    for feature in node.features:
        if feature not in _FEATURES:
            return f"it does not cover {feature}"
    if node.servers > 1 or system.port.limits is not None:
        return "it covers one server with no buffer limit"
    if not all(isinstance(item.arrivals, Poisson) for item in node.classes):
        return "it covers Poisson arrivals"
    if any(law.cut < math.inf for law in system.sizes):
        return "it covers sizes with a transform in closed form"
    if not system.regenerates:
        return "it needs a link that empties, and this one is overloaded"
    return None
