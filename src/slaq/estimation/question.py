"""A user's question, and the keywords that come with it."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TypedDict

from slaq.model.network import Model
from slaq.simulation.options import Seed
from slaq.simulation.route import Route
from slaq.simulation.system import System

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
    is_known_stable: bool = True  # or else time ran out before it was known to have an answer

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
