"""The public estimators. Each checks its question, and most hand it to `dispatch.answer`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack, overload

from slaq.estimation.arguments import (
    check_delays,
    check_eps,
    check_options,
    check_orders,
    is_several,
    metric_of,
)
from slaq.estimation.asking import ask
from slaq.estimation.curve import TailCurve, find_curve
from slaq.estimation.dispatch import answer, answer_transient
from slaq.estimation.estimate import Estimate
from slaq.estimation.losses import find_loss
from slaq.estimation.question import Keywords, Question
from slaq.estimation.switching.given import GivenTilt
from slaq.model.distributions import Array
from slaq.model.errors import ModelError
from slaq.model.floats import quiet
from slaq.model.network import Model
from slaq.model.node import Node
from slaq.simulation.arguments import check_model, check_node
from slaq.simulation.clock import time_limit
from slaq.simulation.system import System

DELAY_RTOL = 0.01
PROBABILITY_RTOL = 0.05  # 1% of a rare quantile is 10% to 20% of its probability
_TINY_P = 0.999  # an eps from which the p that was given was likelier meant as eps


@overload
def quantile(
    model: Model,
    target: str | None,
    p: float | str | None = None,
    *,
    eps: float | str | None = None,
    tilt: GivenTilt | None = None,
    **keywords: Unpack[Keywords],
) -> Estimate: ...
@overload
def quantile(
    model: Model,
    target: str | None,
    p: Sequence[float | str] | Array | None = None,
    *,
    eps: Sequence[float | str] | Array | None = None,
    tilt: GivenTilt | None = None,
    **keywords: Unpack[Keywords],
) -> tuple[Estimate, ...]: ...
@quiet
def quantile(
    model: Model,
    target: str | None,
    p: float | str | Sequence[float | str] | Array | None = None,
    *,
    eps: float | str | Sequence[float | str] | Array | None = None,
    tilt: GivenTilt | None = None,
    **keywords: Unpack[Keywords],
) -> Estimate | tuple[Estimate, ...]:
    """Return the delay that a class exceeds with probability ``eps = 1 - p``.

    Parameters
    ----------
    model : Node or Network
    target : str or None
        The name of a class. None is all traffic together, by ``exact`` or ``naive``.
    p, eps : float, str or a sequence of them
        Give one of them, as a fraction or a percentage such as ``"99.999%"``. A sequence gives a
        tuple of estimates, in its order, from one run.
    tilt : float or dict, optional
        For ``switching``, in place of cross-entropy: one tilt, or by class name a dict with the
        arrival ``"rate"`` and the ``"service_rate"`` or the tilt ``"theta"`` of its sizes.
    metric : {"sojourn", "wait"}, default "sojourn"
        The wait is the sojourn less the packet's own service time.
    method : {"auto", "exact", "tilted", "switching", "naive"}, default "auto"
        ``auto`` takes ``exact`` where its error bound meets `rtol`, ``naive`` where a short
        plain run shows that to be cheaper, and ``tilted`` elsewhere.
    rtol : float, default 0.01
        Run until the interval's half-width is at most `rtol` times the value.
    confidence : float, default 0.95
        The level of the interval.
    cycles : int, optional
        A fixed number of regenerative cycles or probes, in place of `rtol`. Tuning comes on top.
    max_time : float, default 60
        Seconds for the whole call, by any method, or ``math.inf``. Then it returns what it has, as
        not converged. ``exact``, and the work that prepares a run, get 0.3 s more.
    rng : None, int, sequence of int, SeedSequence or Generator
        A seed gives the same bits, unless `max_time` cuts the run short.
    workers : int, optional
        Threads; by default one for each core. A seed gives the same bits for any number.
    executor : concurrent.futures.Executor, optional
        Runs the work in place of threads, with the same bits.
    progress : callable, optional
        Gets the fraction done, in the calling thread.

    Returns
    -------
    Estimate or tuple of Estimate

    Raises
    ------
    ModelError
        For bad input; its subclass UnstableError if the class has no steady state.

    Examples
    --------
    >>> import slaq
    >>> data = slaq.TrafficClass("data", arrivals=0.5, size=slaq.Exponential(mean=1))
    >>> round(slaq.quantile(slaq.Node([data]), "data", eps=1e-9).value, 3)
    41.447
    """
    estimates = _estimate("quantile", model, target, check_eps(p, eps), keywords, tilt)
    if p is not None:
        estimates = tuple(map(_note_a_tiny_p, estimates))
    return estimates if is_several(p) or is_several(eps) else estimates[0]


@overload
def tail(  # type: ignore[overload-overlap]
    model: Model,
    target: str | None,
    delay: float | str,
    *,
    tilt: GivenTilt | None = None,
    **keywords: Unpack[Keywords],
) -> Estimate: ...
@overload
def tail(
    model: Model,
    target: str | None,
    delay: Sequence[float | str] | Array,
    *,
    tilt: GivenTilt | None = None,
    **keywords: Unpack[Keywords],
) -> tuple[Estimate, ...]: ...
@quiet
def tail(
    model: Model,
    target: str | None,
    delay: float | str | Sequence[float | str] | Array,
    *,
    tilt: GivenTilt | None = None,
    **keywords: Unpack[Keywords],
) -> Estimate | tuple[Estimate, ...]:
    """Return the probability that a class's delay exceeds `delay`.

    Parameters
    ----------
    model, target, tilt, **keywords
        As for `quantile`, but `rtol` is 0.05 by default.
    delay : float, str or a sequence of them
        Such as ``"50 us"``. A plain number is in seconds if the model has units.

    Examples
    --------
    >>> import slaq
    >>> data = slaq.TrafficClass("data", arrivals=0.5, size=slaq.Exponential(mean=1))
    >>> round(slaq.tail(slaq.Node([data]), "data", 2).value, 4)
    0.3679
    """
    delays = check_delays(check_model(model), delay)
    estimates = _estimate("tail", model, target, delays, keywords, tilt)
    return estimates if is_several(delay) else estimates[0]


@quiet
def mean(model: Model, target: str | None = None, **keywords: Unpack[Keywords]) -> Estimate:
    """Return a class's mean delay, or with ``target=None`` that of all traffic together.

    Parameters
    ----------
    model, target, **keywords
        As for `quantile`. A mean is no rare event, so every method but ``exact`` runs ``naive``.

    Examples
    --------
    >>> import slaq
    >>> data = slaq.TrafficClass("data", arrivals=0.5, size=slaq.Exponential(mean=1))
    >>> slaq.mean(slaq.Node([data]), metric="wait").value
    1.0
    """
    return _estimate("mean", model, target, (0.0,), keywords)[0]


@quiet
def loss(
    model: Model,
    target: str | None = None,
    *,
    deadline: float | str | None = None,
    **keywords: Unpack[Keywords],
) -> Estimate:
    """Return the fraction of a class's packets that are dropped; None is all traffic together.

    Parameters
    ----------
    model, target, **keywords
        As for `quantile`, but `rtol` is 0.05 by default.
    deadline : float or str, optional
        Also count the packets whose delay exceeds this: the probability of being late or lost.

    Examples
    --------
    >>> import slaq
    >>> data = slaq.TrafficClass("data", arrivals=0.5, size=slaq.Exponential(mean=1))
    >>> round(slaq.loss(slaq.Node([data], buffer=2), "data").value, 4)
    0.0667
    """
    model = check_model(model)
    if is_several(deadline):
        raise ModelError('deadline must be one delay, such as "100 us"')
    late = None if deadline is None else check_delays(model, deadline, "deadline")[0]
    index = None if target is None else model.index(target)
    options = check_options(keywords, PROBABILITY_RTOL)
    with time_limit(options.max_time):
        return find_loss(model, index, late, metric_of(keywords), options)


@overload
def transient(model: Node, target: str, n: int, **keywords: Unpack[Keywords]) -> Estimate: ...
@overload
def transient(
    model: Node, target: str, n: Sequence[int] | Array, **keywords: Unpack[Keywords]
) -> tuple[Estimate, ...]: ...
@quiet
def transient(
    model: Node, target: str, n: int | Sequence[int] | Array, **keywords: Unpack[Keywords]
) -> Estimate | tuple[Estimate, ...]:
    """Return the mean wait of a class's n-th packet, if it is delivered, from an empty start.

    Parameters
    ----------
    model, target, **keywords
        As for `quantile`, but `metric` is ``"wait"`` by default, and `cycles` counts independent
        runs. The model may be overloaded.
    n : int or sequence of int
        From 1, dropped packets included. A sequence gives a tuple of estimates, from the same runs.

    Examples
    --------
    >>> import slaq
    >>> data = slaq.TrafficClass("data", arrivals=1, size=slaq.Exponential(mean=1))
    >>> round(slaq.transient(slaq.Node([data]), "data", 2, rng=1).value, 1)
    0.5
    """
    node = check_node(model, "transient")
    metric = metric_of({"metric": "wait", **keywords})
    question = Question(
        "transient", System.offered(node), node.index(target), metric, check_orders(n)
    )
    estimates = answer_transient(question, check_options(keywords, DELAY_RTOL))
    return estimates if is_several(n) else estimates[0]


@quiet
def tail_curve(
    model: Model, target: str | None, *, eps: float = 1e-15, **keywords: Unpack[Keywords]
) -> TailCurve:
    """Return a class's whole tail curve with its band, from the body down to `eps`.

    Parameters
    ----------
    model, target, **keywords
        As for `quantile`. `rtol` applies to the delay at each decade of probability from 0.01.
    eps : float, default 1e-15
        The probability at which the curve ends.

    Examples
    --------
    >>> import slaq
    >>> data = slaq.TrafficClass("data", arrivals=0.5, size=slaq.Exponential(mean=1))
    >>> curve = slaq.tail_curve(slaq.Node([data]), "data", eps=1e-9)
    >>> round(float(curve.delay[-1]), 1)
    41.4
    """
    if is_several(eps):
        raise ModelError("eps must be one number, the depth of the curve, such as 1e-15")
    levels, options = check_eps(None, eps), check_options(keywords, DELAY_RTOL)
    with time_limit(options.max_time):
        question = ask("quantile", check_model(model), target, metric_of(keywords), levels)
        return find_curve(question, options)


def _note_a_tiny_p(estimate: Estimate) -> Estimate:
    if estimate.eps is None or estimate.eps < _TINY_P:
        return estimate
    hint = "so small a p asks for the very shortest delays; for the longest, give it as eps"
    return replace(estimate, warnings=(hint, *estimate.warnings))


def _estimate(
    statistic: str,
    model: Model,
    target: str | None,
    levels: tuple[float, ...],
    keywords: Keywords,
    tilt: GivenTilt | None = None,
) -> tuple[Estimate, ...]:
    options = check_options(keywords, PROBABILITY_RTOL if statistic == "tail" else DELAY_RTOL)
    with time_limit(options.max_time):
        question = ask(statistic, check_model(model), target, metric_of(keywords), levels)
        return answer(question, options, tilt).estimates
