"""A user's question and options."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias, TypedDict

import numpy as np

from slaq.estimation.description import System
from slaq.model.network import Model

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

    @classmethod
    def of_loss(cls, system: System, route: Route | None = None) -> Question:
        """Ask for a loss, which is the tail of how full an arrival finds a buffer."""
        return cls("loss", system, system.target, "fill", (1.0,), route=route)

    @property
    def subject(self) -> tuple[Model, int]:
        """The user's model, and the target's number there."""
        route = self.route
        model, target = (route.network, route.target) if route else (self.system.node, self.target)
        assert target is not None
        return model, target

    @property
    def offset(self) -> float:
        """What the links add to every delay."""
        return 0.0 if self.route is None or self.statistic == "loss" else self.route.offset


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
