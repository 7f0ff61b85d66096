"""The ports on which the fast path is several times cheaper than the general sampler."""

from __future__ import annotations

from slaq.estimation.question import Question

# Its weights leave out what these schedulers never look at, and would be wrong under one that does.
_SCHEDULERS = ("fifo", "priority", "preemptive", "wfq", "drr")
_FEATURES = {"copies of a source"}  # Poisson copies are one Poisson process


def serves(question: Question) -> bool:
    """Return whether a question is about one server with Poisson arrivals and a load below 1.

    A loss must come from one limit. If that counts the packets of several queues, their sizes must
    be alike: otherwise the short ones fill it behind a long one, which no steady tilt makes.
    """
    system, node = question.system, question.system.node
    if question.route or node.servers > 1 or node.scheduler not in _SCHEDULERS:
        return False
    if not (_FEATURES.issuperset(node.features) and system.regenerates and system.stable.all()):
        return False
    if question.statistic != "loss" or node.buffer is None:
        return True
    if node.classes[question.target or 0].buffer is not None:
        return False
    is_mixed = len(set(system.queues)) > 1 and len({item.size for item in node.classes}) > 1
    return not (isinstance(node.buffer, int) and is_mixed)
