"""Tunes a sampling law for the loss at each node of a route that matters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from slaq.estimation.question import Question
from slaq.estimation.theory.upper_bounds import losses_by_step
from slaq.estimation.tilted.law.topology import LEAST_LOSS
from slaq.estimation.tilted.tuning.loop import Tuned, refinements
from slaq.estimation.tilted.tuning.pilot import NEGLIGIBLE, PILOT_ROUGHNESS
from slaq.estimation.tilted.tuning.plan import Plan, make_plan
from slaq.simulation.runner import Runner

_AT_ONCE = 4  # nodes in tuning, which takes much memory
# After so many pilots, one with less than this effective size shows a law to be poor.
_TRIED, _POOR = 4, 15
_FAR_BELOW = 1e-3  # of a negligible loss; even a poor pilot is seldom too low by as much


class NodeLaws(NamedTuple):
    """The plan and the tuned law of each node that matters to a loss."""

    laws: list[tuple[Plan, Tuned]]
    is_whole: bool  # or else time ran out before some node's turn


@dataclass(eq=False)
class _Node:
    """A limited node of the route, while it is tuned."""

    step: int
    bound: float  # on its loss, proven
    least_loss: float = LEAST_LOSS  # below which a bound will do
    pilots: list[Tuned] = field(default_factory=list)  # without their samples
    law: tuple[Plan, Tuned] | None = None  # once it is tuned

    def tune(self, question: Question, runner: Runner) -> Iterator[_Node]:
        """Pause after each pilot. If the drops are hard to sample and of no account to the caller,
        start over and aim at a less full buffer, whose chance bounds theirs."""
        plan = make_plan(question, runner.options.rtol, self.step + 1, self.least_loss)
        negligible = runner.options.negligible
        for tuned in refinements(plan, runner):
            if len(tuned.trials) > len(self.pilots):
                self.pilots.append(tuned._replace(trials=[]))
                yield self
                if self.least_loss < negligible and _is_out_of_reach(tuned, negligible):
                    self.least_loss, self.pilots = negligible, []
                    yield from self.tune(question, runner)
                    return
        self.law = plan, tuned

    @property
    def loss(self) -> float:
        """As far as the last pilot has met any drops."""
        return sum(last.tail for last in self.pilots[-1:] if last.level == 1)

    def is_negligible(self, loss: float) -> bool:
        """Return whether it adds nothing to a loss, by its proven bound or by its pilots."""
        if self.bound < NEGLIGIBLE * loss:
            return True
        if not loss or len(self.pilots) < 2 or self.pilots[-1].is_window_too_short:
            return False
        # The chance of the fullest buffer that a pilot has reached is more than that of a drop.
        if max(pilot.tail for pilot in self.pilots[-2:]) < NEGLIGIBLE / PILOT_ROUGHNESS * loss:
            return True
        return self.pilots[-1].cut_off is not None and loss > PILOT_ROUGHNESS * self.least_loss


def _is_out_of_reach(tuned: Tuned, negligible: float) -> bool:
    size = tuned.efficiency * len(tuned.trials[-1].values)
    return len(tuned.trials) >= _TRIED and size < _POOR and tuned.tail < _FAR_BELOW * negligible


def tune_nodes(question: Question, runner: Runner) -> NodeLaws:
    """Run the pilots of every limited node, and leave out those that turn out not to matter.

    A few take turns, so that one which is far from full is soon seen to be so beside another.
    """
    bounds = losses_by_step(*question.subject) if question.route else [1.0]
    nodes = [_Node(step, bound) for step, bound in enumerate(bounds) if bound]
    waiting = [(node, node.tune(question, runner)) for node in nodes]
    while waiting:
        node, tuning = waiting.pop(0)
        is_too_late = runner.stop() and not node.pilots and node is not nodes[0]
        if not is_too_late and next(tuning, None) is not None:
            waiting.insert(_AT_ONCE - 1, (node, tuning))
        loss = sum(item.loss for item in nodes)
        nodes = [item for item in nodes if not item.is_negligible(loss)]
        waiting = [pair for pair in waiting if pair[0] in nodes]
    laws = [node.law for node in nodes if node.law]
    return NodeLaws(laws, len(laws) == len(nodes))
