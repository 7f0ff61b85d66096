"""What ``slaq run`` finds for each class."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from slaq.cli.levels import Level
from slaq.estimation.curve import TailCurve
from slaq.estimation.estimate import Estimate
from slaq.model.errors import UnstableError

Answer: TypeAlias = Estimate | UnstableError


class Finding(NamedTuple):
    """One statistic of a class, or the reason why it has none."""

    statistic: str  # as in a `Goal`
    level: Level | None
    answer: Answer
    is_listed: bool = True  # or else it is only for the picture

    @property
    def eps(self) -> float | None:
        return self.level.eps if self.level else None

    @property
    def label(self) -> str:
        """The level, a statistic other than the quantile, or both."""
        level = self.level.label if self.level else ""
        return level if self.statistic == "quantile" else f"{level} {self.statistic}".lstrip()


class ClassResult(NamedTuple):
    """One class's answers."""

    name: str
    load: float
    delays: Sequence[Finding]  # The quantiles first.
    loss: Answer | None  # None for a class that cannot lose packets.
    curve: TailCurve | None  # For a picture.

    @property
    def listed(self) -> list[Finding]:
        """The delays that the table has."""
        return [item for item in self.delays if item.is_listed]

    @property
    def findings(self) -> list[Finding]:
        """All of them, the loss last."""
        return [*self.delays, *([Finding("loss", None, self.loss)] if self.loss else [])]

    @property
    def estimates(self) -> list[Estimate]:
        return [item.answer for item in self.findings if isinstance(item.answer, Estimate)]

    @property
    def causes(self) -> dict[str, float] | None:
        """The share of each cause of the loss."""
        return self.loss.loss_causes if isinstance(self.loss, Estimate) else None
