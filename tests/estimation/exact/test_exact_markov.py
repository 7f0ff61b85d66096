"""Exact results for several servers and finite buffers, against chains solved directly."""

import math
from collections.abc import Sequence
from typing import Any

import mpmath as mp
import numpy as np
import pytest
from scipy.linalg import expm

from slaq.estimation import exact
from slaq.model.arrivals import Periodic
from slaq.model.distributions import Constant, Distribution, Exponential, Gamma
from slaq.model.node import Node, TrafficClass

UNIT = Exponential(mean=1)
STATISTICS = ("mean", "tail", "quantile", "loss")


def port(*rates: float, last: dict[str, Any] | None = None, **options: Any) -> Node:
    """Classes of unit exponential sizes; `last` overrides the settings of the last one."""
    settings: list[dict[str, Any]] = [{"arrivals": rate, "size": UNIT} for rate in rates]
    settings[-1].update(last or {})
    return Node([TrafficClass(f"c{i}", **own) for i, own in enumerate(settings)], **options)


def check(result: exact.Bounded, truth: Any, width: float = 1e-7) -> None:
    assert result.low <= truth <= result.high
    assert result.low <= result.value <= result.high
    assert result.high - result.low <= 2 * width * truth


def close(result: exact.Bounded, truth: Any) -> None:
    """For references that are themselves rounded."""
    assert result.value == pytest.approx(truth, rel=1e-7, abs=0)


def birth_death(rate: float, servers: int, top: int) -> list[Any]:
    weights = [mp.mpf(1)]
    for n in range(1, top + 1):
        weights.append(weights[-1] * rate / min(n, servers))
    total = mp.fsum(weights)
    return [weight / total for weight in weights]


def erlang_c(rate: float, servers: int) -> Any:
    blocked = birth_death(rate, servers, servers)[-1]
    return blocked / (1 - mp.mpf(rate) / servers * (1 - blocked))


def preemptive_chain(
    rates: Sequence[float], servers: int, top: int, push: bool
) -> tuple[list[float], list[float]]:
    """Each of two classes' loss and mean number present."""
    states = [(high, low) for high in range(top + 1) for low in range(top + 1 - high)]
    index = {state: i for i, state in enumerate(states)}
    moves, lost = np.zeros((len(states), len(states))), np.zeros((len(states), 2))
    for (high, low), i in index.items():
        steps: list[tuple[int, int, float]] = [(high - 1, low, min(high, servers))]
        steps.append((high, low - 1, min(low, max(servers - high, 0))))
        if high + low < top:
            steps += [(high + 1, low, rates[0]), (high, low + 1, rates[1])]
        elif push and low:
            moves[i, index[high + 1, low - 1]] += rates[0]
            lost[i] = 0, sum(rates)
        else:
            lost[i] = rates
        for a, b, rate in steps:
            if rate:
                moves[i, index[a, b]] += rate
    balance = (moves - np.diag(moves.sum(axis=1))).T
    balance[0] = 1
    chances = np.linalg.solve(balance, np.eye(len(states))[0])
    return list(chances @ lost / rates), list(chances @ np.array(states))


@pytest.mark.parametrize(("servers", "rate"), [(2, 1e-3), (3, 2.5), (1024, 700), (1024, 1022.5)])
def test_mmc(servers: int, rate: float) -> None:
    node = port(rate / 2, rate / 2, servers=servers)
    with mp.workdps(40):
        waits, decay = erlang_c(rate, servers), servers - mp.mpf(rate)
        check(exact.mean(node, 1, "wait"), waits / decay, 1e-10)
        check(exact.mean(node, None, "sojourn"), waits / decay + 1, 1e-10)
        check(exact.quantile(node, 0, "wait", float(waits) * 1e-9), mp.log(1e9) / decay)
        for x in (0.01, 1, 40):
            both = (decay * mp.exp(-x) - mp.exp(-decay * x)) / (decay - 1)
            check(exact.tail(node, 0, "sojourn", x), (1 - waits) * mp.exp(-x) + waits * both)


@pytest.mark.parametrize("lowest", [0.5, 9])
def test_mmc_priority_against_a_first_passage(lowest: float) -> None:
    # A packet of the middle class waits for all that it finds ahead, and for later high packets.
    high, middle, servers, top = 0.6, 0.9, 3, 90
    node = port(high, middle, lowest, servers=servers, scheduler="priority")
    waits = float(erlang_c(high + middle + lowest, servers)) if lowest < 1 else 1
    found = waits * 0.5 ** np.arange(1, top + 1)
    moves = np.diag([high] * (top - 1), 1) + np.diag([float(servers)] * (top - 1), -1)
    moves -= (high + servers) * np.eye(top)
    close(exact.mean(node, 1, "wait"), found @ np.linalg.solve(-moves, np.ones(top)))
    close(exact.tail(node, 1, "wait", 8), (found @ expm(8 * moves)).sum())
    moves = np.pad(moves, (1, 0))
    moves[0, 0], moves[1, 0] = -1, servers
    close(exact.tail(node, 1, "sojourn", 8), (np.append(1 - waits, found) @ expm(8 * moves)).sum())


def test_mmc_preemptive() -> None:
    node = port(0.5, 0.4, servers=3, scheduler="preemptive")
    _, counts = preemptive_chain((0.5, 0.4), 3, 22, push=False)
    close(exact.mean(node, 0, "sojourn"), counts[0] / 0.5)
    close(exact.mean(node, 1, "wait"), counts[1] / 0.4 - 1)
    close(exact.tail(node, 0, "wait", 5), float(erlang_c(0.5, 3)) * math.exp(-2.5 * 5))
    # A vanishing class under M/M/2 at load r sees the slope of the mean number, 2r / (1 - r²).
    faint = port(1, 1e-20, servers=2, scheduler="preemptive")
    check(exact.mean(faint, 1, "sojourn"), 1.25 / 0.75**2, 1e-12)


@pytest.mark.parametrize("overflow", ["drop", "push-out"])
@pytest.mark.parametrize(("servers", "places"), [(1, 0), (1, 4), (3, 0), (3, 5)])
def test_preemptive_loss(overflow: str, servers: int, places: int) -> None:
    rates = 0.8, 2.5
    node = port(*rates, servers=servers, buffer=places, overflow=overflow, scheduler="preemptive")
    losses, counts = preemptive_chain(rates, servers, servers + places, overflow == "push-out")
    for target, truth in ((0, losses[0]), (1, losses[1]), (None, np.average(losses, None, rates))):
        assert exact.refusal(node, target, "loss") is None
        close(exact.loss(node, target), truth)
    if overflow == "push-out":
        assert exact.refusal(node, 0, "mean") is None
        close(exact.mean(node, 0, "sojourn"), counts[0] / rates[0] / (1 - losses[0]))


@pytest.mark.parametrize("rate", [0.5, 0.99966, 1.0, 1 + 1e-12, 1e6])
def test_largest_buffer(rate: float) -> None:
    places = 2_000_000
    node = port(rate, buffer=places)
    with mp.workdps(60):
        r = mp.mpf(rate)
        truth = (
            (1 - r) * r ** (places + 1) / (1 - r ** (places + 2)) if rate != 1 else 1 / 2_000_002
        )
        result = exact.loss(node, 0)
        assert result.low <= truth <= result.high
        assert result.high - result.low <= 1e-7 * truth + 1e-307
    result = exact.quantile(node, 0, "sojourn", 1e-9)
    assert result.high - result.low < 1e-7 * result.value
    if rate < 1:
        check(result, math.log(1e9) / (1 - rate))
    elif rate > 2:  # all but always the last place, and so nearly normal
        assert result.value == pytest.approx(places + 5.9978 * places**0.5, abs=20)


@pytest.mark.parametrize("rate", [1e-3, 1.0, 2.0, 3.0, 50.0])
@pytest.mark.parametrize(("servers", "places"), [(1, 0), (1, 6), (3, 0), (3, 1), (3, 12)])
def test_delay_in_a_finite_fifo_queue(rate: float, servers: int, places: int) -> None:
    node = port(rate, servers=servers, last={"buffer": places})
    *chances, lost = birth_death(rate, servers, servers + places)
    close(exact.loss(node, 0), float(lost))
    found = np.array([mp.fsum(chances[:servers]), *chances[servers:]], dtype=float)
    found /= found.sum()
    # State 0 is service, and state j is j departures from it.
    moves = servers * (np.eye(places + 1, k=-1) - np.eye(places + 1))
    moves[0, 0] = -1
    wait = found @ np.arange(places + 1) / servers
    close(exact.mean(node, 0, "wait"), wait)
    close(exact.mean(node, 0, "sojourn"), wait + 1)
    for x in (0, 0.3, 6):
        left = found @ expm(x * moves)
        close(exact.tail(node, 0, "sojourn", x), left.sum())
        close(exact.tail(node, 0, "wait", x), left[1:].sum())
    x = exact.quantile(node, 0, "sojourn", 1e-6).value
    assert (found @ expm(x * moves)).sum() == pytest.approx(1e-6, rel=1e-7, abs=0)
    if not places:
        assert exact.quantile(node, 0, "wait", 1e-6) == (0, 0, 0)


def test_deep_tail_in_a_finite_queue() -> None:
    node = port(1.5, servers=2, buffer=40)
    with mp.workdps(40):
        chances = birth_death(1.5, 2, 42)
        tails = (mp.gammainc(j + 1, 600, regularized=True) for j in range(40))
        check(exact.tail(node, 0, "wait", 300), mp.fdot(chances[2:-1], tails) / (1 - chances[-1]))
    assert exact.tail(node, 0, "sojourn", 1e308).high < 1e-300


class Opaque(Distribution):
    """A law with no transform and no second moment."""

    mean = 1.0
    second_moment = math.inf
    survival = mgf_minus_one = mgf_slope = sampler = None  # type: ignore[assignment]


ODD: list[dict[str, Any]] = [
    {"size": Exponential(mean=2)},
    {"size": Constant(value=1)},
    {"size": Gamma(mean=1, shape=2)},
    {"size": Opaque()},
    {"arrivals": Periodic(rate=0.1)},
    {"buffer": 3},
]


@pytest.mark.parametrize("last", ODD)
def test_one_odd_class_spoils_a_chain_unless_it_is_preempted(last: dict[str, Any]) -> None:
    for options in ({"servers": 2}, {"buffer": 5}, {"buffer": 5, "overflow": "push-out"}):
        for scheduler in ("fifo", "priority", "preemptive"):
            node = port(0.2, 0.1, last=last, scheduler=scheduler, **options)
            for statistic in STATISTICS:
                immune = "servers" in options and (scheduler == "preemptive" or statistic == "loss")
                assert (exact.refusal(node, 0, statistic) is None) == immune
                assert statistic == "loss" or exact.refusal(node, None, statistic)
    node = port(0.2, 7, last=last, scheduler="preemptive")
    check(exact.tail(node, 0, "sojourn", 10), math.exp(-8))
    check(exact.mean(node, 0, "sojourn"), 1.25)
    assert exact.loss(node, 0) == (0, 0, 0)


def test_own_buffer_of_a_class_that_preempts_the_rest() -> None:
    def node(places: int, scheduler: str) -> Node:
        top = {"buffer": places, "priority": 1}
        return port(5, 0.5, last=top, scheduler=scheduler)

    assert exact.refusal(node(2, "preemptive"), 1, "loss") is None
    check(exact.loss(node(2, "preemptive"), 1), 1 / 15)
    assert exact.refusal(node(2, "preemptive"), 0, "mean")
    assert exact.refusal(node(2, "preemptive"), None, "loss")
    assert exact.refusal(node(0, "preemptive"), 1, "loss")
    assert exact.refusal(node(2, "priority"), 1, "loss")


def test_refusals() -> None:
    for scheduler in ("wfq", "drr"):
        assert "by their sizes" in str(
            exact.refusal(port(1, 1, scheduler=scheduler, buffer=5), None, "loss")
        )
        strict = port(0.1, 0.1, 0.1, last={"priority": 1}, scheduler=scheduler, servers=2)
        assert "by their sizes" in str(exact.refusal(strict, 2, "mean"))
    pushing = port(1, 1, scheduler="priority", buffer=5, overflow="push-out")
    assert exact.refusal(pushing, None, "loss") is None
    assert "all traffic together" in str(exact.refusal(pushing, 0, "loss"))
    assert "only under fifo" in str(exact.refusal(pushing, 0, "mean"))
    assert exact.refusal(port(1, 1, scheduler="preemptive", buffer=5), 0, "tail")
    assert "top tier" in str(
        exact.refusal(port(0.1, 0.1, scheduler="preemptive", servers=2), 1, "tail")
    )
    data = TrafficClass("data", arrivals="1 Mbps", size=Exponential(mean="1 kB"))
    assert "by size" in str(exact.refusal(Node([data], rate="1 Gbps", buffer="9 kB"), 0, "loss"))
    heavy = port(0.1, 0.1, last={"size": Opaque()}, scheduler="priority")
    assert "no transform" in str(exact.refusal(heavy, 0, "tail"))
    assert exact.mean(heavy, 0, "wait").value == math.inf
