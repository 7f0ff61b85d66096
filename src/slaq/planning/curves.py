"""A class's quantiles and its tail curve from one run, so that a picture costs little."""

from __future__ import annotations

from collections.abc import Sequence

from slaq.estimation.api import DELAY_RTOL
from slaq.estimation.arguments import check_eps, check_options, metric_of
from slaq.estimation.asking import ask
from slaq.estimation.curve import TailCurve, find_quantiles_and_curve
from slaq.estimation.estimate import Estimate
from slaq.estimation.question import Keywords
from slaq.model.floats import quiet
from slaq.model.network import Model
from slaq.simulation.clock import time_limit


@quiet
def quantiles_and_curve(
    model: Model, target: str, eps: Sequence[float], keywords: Keywords
) -> tuple[tuple[Estimate, ...], TailCurve]:
    """Return quantiles as `slaq.quantile` does, and the tail down to the rarest of them."""
    levels, options = check_eps(None, eps), check_options(keywords, DELAY_RTOL)
    with time_limit(options.max_time):
        question = ask("quantile", model, target, metric_of(keywords), levels)
        return find_quantiles_and_curve(question, options)
