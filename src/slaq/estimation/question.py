"""A user's question and options."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias, TypedDict

import numpy as np

from slaq.estimation.description import System
from slaq.model.node import Node

if TYPE_CHECKING:
    from slaq.estimation.network.route import Route

Seed: TypeAlias = "int | np.random.SeedSequence | np.random.Generator | None"

LEAST_EPS = 1e-30


@dataclass(frozen=True)
class Question:
    """A statistic of one class's delay; `levels` holds each eps, or each delay of a tail.

    On a network it has a `route`, and `system` and `target` are those of its busiest node.
    """

    statistic: str
    system: System
    target: int | None
    metric: str
    levels: tuple[float, ...]
    whole: bool = False  # whether the tail is wanted below the quantiles too
    route: Route | None = None
    vetted: bool = True  # or else time ran out before it was known to have an answer
    limit: str | None = None  # "shared" or "own", if only the drops at that limit count

    @classmethod
    def of_loss(
        cls, system: System, limit: str | None = None, route: Route | None = None
    ) -> Question:
        """Ask for a loss, which is the tail of how full an arrival finds a buffer."""
        return cls("loss", system, system.target, "fill", (1.0,), route=route, limit=limit)

    @property
    def offset(self) -> float:
        """What the links add to every delay."""
        return 0.0 if self.route is None or self.statistic == "loss" else self.route.offset


def limits_on(node: Node, index: int) -> list[str]:
    """Return the limits at which a class can be dropped."""
    limits = {"shared": node.buffer, "own": node.classes[index].buffer}
    return [name for name, limit in limits.items() if limit is not None]


class Keywords(TypedDict, total=False):
    """The keywords that all estimators share; `slaq.quantile` describes them."""

    metric: str
    method: str
    rtol: float | None
    confidence: float
    cycles: int | None
    max_time: float | str
    rng: Seed
    workers: int | None
    executor: Executor | None
    progress: Callable[[float], object] | None


@dataclass(frozen=True)
class Options:
    """How long to run, and where."""

    method: str
    rtol: float
    confidence: float
    cycles: int | None
    max_time: float
    seed: int
    workers: int
    executor: Executor | None
    progress: Callable[[float], object] | None
    negligible: float = 0.0  # a probability that is shown to be below this needs no precision
