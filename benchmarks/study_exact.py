"""The cases of the random study that have exact answers, between 1e-12 and 1e-8.

A delay or a buffer is fitted to a level drawn in that band. A draw is skipped, and another made in
the same family, only if no buffer puts its loss in the band with a chain small enough to solve.
"""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import stats
from study_case import Case, Question, Reference, Skip, Table, between, build, pick, short

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from reference import solvers

BAND = (1e-12, 1e-8)
METRICS = ("wait", "sojourn")

Tail = Callable[[float], float]


def make(families: dict[str, Callable[[Generator], Case]], number: int) -> Case:
    name, family = list(families.items())[number % len(families)]
    skipped: list[str] = []
    for attempt in itertools.count():
        try:
            case = family(np.random.default_rng([number, attempt, 3]))
        except solvers.TooLarge:
            skipped.append("chain too large")
        except Skip as reason:
            skipped.append(str(reason))
        else:
            return case._replace(
                labels=[name, case.question.statistic, *case.labels], skipped=skipped
            )
    raise AssertionError


def _level(rng: Generator) -> float:
    return short(between(rng, 2 * BAND[0], BAND[1] / 2), 2)


def by_delay(
    rng: Generator, scenario: Table, target: int, metric: str, tail: Tail, labels: list[str]
) -> Case:
    eps = _level(rng)
    if tail(0) <= eps:
        raise Skip("probability out of the band")
    value = solvers.quantile(tail, eps)
    question = Question("quantile", f"c{target}", {"eps": eps, "metric": metric})
    if rng.random() < 0.5:
        delay = short(value, 7)
        question = Question("tail", f"c{target}", {"delay": delay, "metric": metric})
        value = eps = tail(delay)
    return Case(scenario, question, Reference(value, value, value, eps), [metric, *labels], [])


def by_loss(
    rng: Generator,
    solve: Callable[[int], tuple[Table, float]],
    target: int,
    labels: list[str],
    most: int,
) -> Case:
    """Fit a buffer by the secant rule, since the logarithm of a loss is about linear in it."""
    level, before, room = _level(rng), 3, 6
    earlier = solve(before)[1]
    for _ in range(8):
        scenario, loss = solve(room)
        if BAND[0] <= loss <= BAND[1]:
            question = Question("loss", f"c{target}", {})
            return Case(scenario, question, Reference(loss, loss, loss, loss), labels, [])
        slope = math.log(earlier / loss) / (room - before) if earlier and loss else 0
        if slope <= 0:
            break
        before, earlier = room, loss
        room = min(max(round(room + math.log(loss / level) / slope), 1), 3 * room, most)
        if room == before:
            break
    raise Skip("probability out of the band")


def flow(index: int, arrivals: object, size: object, **settings: object) -> Table:
    return {"name": f"c{index}", "arrivals": arrivals, "size": size, **settings}


def exponential(mean: float) -> Table:
    return {"dist": "exponential", "mean": mean}


def _source(rng: Generator, rate: float, modulated: bool) -> tuple[object, solvers.Source]:
    """Return the same arrivals for slaq and for a solver."""
    rate = short(rate)
    if not modulated:
        return rate, solvers.poisson(rate)
    if rng.random() < 0.6:
        shape = {"rate": rate, "peak": short(rate * between(rng, 1.5, 8))}
        shape["burst"] = between(rng, 2, 12)
        return {"process": "on-off", **shape}, solvers.on_off(**shape)
    up, down = (short(rate / between(rng, 2, 30)) for _ in range(2))
    ratio = between(rng, 2, 10)
    calm = rate * (up + down) / (down + ratio * up)
    source = solvers.Source([short(calm), short(ratio * calm)], [[-up, up], [down, -down]])
    return {"process": "mmpp", **source._asdict()}, source


def markov(rng: Generator, is_lossy: bool, limits: str, modulated: bool = False) -> Case:
    """Two classes of exponential sizes. `limits` is "own", "shared", "both", "push-out" or any."""
    limits = limits or pick(rng, "own", "shared", "both", "push-out")
    scheduler = pick(rng, "priority", "priority", "preemptive", *["fifo"] * (limits == "shared"))
    servers, is_fifo = pick(rng, 1, 1, 1, 2, 3), scheduler == "fifo"
    ratio = 1.0 if is_fifo else pick(rng, 1.0, 3.0, 10.0, 30.0, 100.0)
    means = pick(rng, [1.0, ratio], [1.0, ratio], [ratio, 1.0])
    loads = rng.uniform(0.15, 0.75) * rng.dirichlet([2, 2])
    if rng.random() < 0.25:
        loads[rng.integers(2)] = between(rng, 1e-4, 1e-2)
    may_be_low = is_lossy or is_fifo or (limits == "own" and scheduler == "priority")
    target = int(rng.integers(2)) if may_be_low else 0
    is_overloaded = target == 0 and limits in ("own", "push-out") and rng.random() < 0.25
    if is_overloaded:
        loads[1] = rng.uniform(1, 1.4)
    bursty = rng.integers(2) if modulated else None
    arrivals, sources = zip(
        *(_source(rng, loads[i] * servers / means[i], i == bursty) for i in range(2)), strict=True
    )
    other = int(rng.integers(2, 16))

    def port(room: int) -> tuple[Table, solvers.MarkovPort]:
        own = [math.inf, math.inf]
        if limits in ("own", "both"):
            own[target], own[1 - target] = room, other
        shared = {"own": math.inf, "both": room + other // 2}.get(limits, room)
        node: Table = {"scheduler": scheduler, "servers": servers}
        classes = [flow(i, arrivals[i], exponential(means[i])) for i in range(2)]
        for table, limit in zip([node, *classes], [shared, *own], strict=True):
            if limit < math.inf:
                table["buffer"] = limit
        if limits == "push-out":
            node["overflow"] = "push-out"
        tiers = ([0, 0], means[:1]) if is_fifo else ([0, 1], means)
        rules = {"preemptive": scheduler == "preemptive", "push_out": limits == "push-out"}
        chain = solvers.MarkovPort(sources, *tiers, own, shared, servers, **rules)
        return {"node": node, "class": classes}, chain

    def solve(room: int) -> tuple[Table, float]:
        scenario, chain = port(room)
        return scenario, chain.loss(target)

    features = {"servers": servers > 1, "100-fold": ratio == 100, "overloaded": is_overloaded}
    kinds = {"both": ["own-limit", "shared-limit"], "push-out": ["shared-limit", "push-out"]}
    labels = [scheduler, *kinds.get(limits, [f"{limits}-limit"])]
    labels += [name for name, is_there in features.items() if is_there]
    if is_lossy:
        return by_loss(rng, solve, target, labels, most=300)
    (scenario, chain), metric = port(int(rng.integers(8, 40))), pick(rng, *METRICS)
    return by_delay(rng, scenario, target, metric, chain.tail(target, metric), labels)


def mg1k(rng: Generator) -> Case:
    load, n = rng.uniform(0.15, 0.9), np.arange(6000)
    dist = pick(rng, "constant", "gamma", "discrete", "discrete")
    if dist == "gamma":
        shape = between(rng, 0.2, 8)
        rate, size = short(load), {"dist": dist, "mean": 1, "shape": shape}
        counts = stats.nbinom.pmf(n, shape, shape / (shape + rate))
    else:
        values, weights = [1], [1.0]
        if dist == "discrete":
            values, weights = [1, pick(rng, 10, 24, 100)], [1.0, between(rng, 1e-4, 0.5)]
        rate = short(load / np.average(values, weights=weights))
        size = {"dist": "discrete", "values": values, "weights": weights}
        counts = np.average([stats.poisson.pmf(n, rate * x) for x in values], 0, weights)

    def solve(room: int) -> tuple[Table, float]:
        scenario = {"node": {"buffer": room}, "class": [flow(0, rate, size)]}
        return scenario, solvers.mg1k_loss(counts, room)

    return by_loss(rng, solve, 0, ["fifo"], most=600)


def constant_priority(rng: Generator) -> Case:
    ratio = pick(rng, 24, 100, 100, 140)
    # The short packets that come during a long one must fit a chain that can be solved.
    sizes, rates = [1, ratio], [between(rng, 2, 20) / ratio, between(rng, 0.005, 0.3) / ratio]
    order = pick(rng, 1, 1, 1, -1)
    sizes, rates = sizes[::order], [short(rate) for rate in rates[::order]]
    classes = [flow(i, rates[i], sizes[i]) for i in range(2)]

    def solve(room: int) -> tuple[Table, float]:
        scenario = {"node": {"scheduler": "priority", "buffer": room}, "class": classes}
        return scenario, solvers.priority_loss(rates, sizes, room)

    labels = ["priority", "shared-limit", *["100-fold"] * (ratio >= 100)]
    return by_loss(rng, solve, int(rng.integers(2)), labels, most=64)


def many_on_off(rng: Generator) -> Case:
    groups = pick(rng, [int(rng.integers(8, 41))], rng.integers(1, 13, 2), rng.integers(1, 4, 3))
    loads = rng.uniform(0.2, 0.8) * rng.dirichlet(np.full(len(groups), 3))
    classes: list[Table] = []
    sources = []
    for copies, load in zip(map(int, groups), loads, strict=True):
        rate = short(load / copies)
        shape = {"rate": rate, "peak": short(rate * between(rng, 2, 20))}
        shape["burst"] = between(rng, 3, 100)
        sources.append(solvers.on_off(**shape, copies=copies))
        for _ in range(copies):
            classes.append(flow(len(classes), {"process": "on-off", **shape}, exponential(1)))
    metric = pick(rng, *METRICS)
    tail, labels = (
        solvers.mmpp_tail(sources, 0, metric),
        ["fifo", *["dozens"] * (len(classes) > 11)],
    )
    return by_delay(rng, {"node": {}, "class": classes}, 0, metric, tail, labels)


def gim1(rng: Generator) -> Case:
    gap, shape = short(1 / rng.uniform(0.15, 0.9)), between(rng, 0.2, 10)
    ratio, weights = between(rng, 3, 100), [1.0, between(rng, 0.02, 1)]
    values = [short(gap * x / np.average([1, ratio], weights=weights)) for x in (1, ratio)]
    mix, points = partial(np.average, weights=weights), np.array(values)
    law, laplace = pick(
        rng,
        (None, lambda s: math.exp(-s * gap)),
        ({"dist": "gamma", "mean": gap, "shape": shape}, lambda s: (1 + s * gap / shape) ** -shape),
        (
            {"dist": "hyperexponential", "means": values, "weights": weights},
            lambda s: mix(1 / (1 + s * points)),
        ),
        (
            {"dist": "discrete", "values": values, "weights": weights},
            lambda s: mix(np.exp(-s * points)),
        ),
    )
    arrivals = {"process": "renewal", "gap": law} if law else {"process": "periodic", "period": gap}
    scenario = {"node": {}, "class": [flow(0, arrivals, exponential(1))]}
    metric = pick(rng, *METRICS)
    return by_delay(rng, scenario, 0, metric, solvers.gim1_tail(laplace, metric), ["fifo"])


def periodic(rng: Generator) -> Case:
    sizes = [1.0, *(between(rng, 1.5, 100) for _ in range(rng.integers(3)))]
    counts = [int(rng.integers(3, 1 + 48 // len(sizes))) for _ in sizes]
    period = short(np.dot(counts, sizes) / rng.uniform(0.3, 0.9))
    streams = [size for size, count in zip(sizes, counts, strict=True) for _ in range(count)]
    arrivals = {"process": "periodic", "period": period}
    scenario = {"node": {}, "class": [flow(i, arrivals, x) for i, x in enumerate(streams)]}
    target, metric = int(rng.integers(len(streams))), pick(rng, *METRICS)
    counts[sizes.index(streams[target])] -= 1
    wait = solvers.periodic_tail(counts, sizes, period)
    tail = wait if metric == "wait" else shifted(wait, streams[target])
    labels = ["fifo", *["dozens"] * (len(streams) > 11)]
    return by_delay(rng, scenario, target, metric, tail, labels)


def shifted(tail: Tail, offset: float) -> Tail:
    return lambda delay: tail(delay - offset) if delay >= offset else 1.0


def jackson(rng: Generator) -> Case:
    """Lines with cross traffic, and trees: no packet can overtake another."""
    layout = pick(rng, "line", "tree")
    routes = [*pick(rng, ["ac", "bc"], ["ace", "bce", "de"], ["abd", "cd", "bd"])]
    if layout == "line":
        line = "abcde"[: rng.integers(2, 6)]
        starts = rng.integers(len(line), size=rng.integers(4))
        routes = [line, *(line[start : start + rng.integers(1, 3)] for start in starts)]
    rates = [between(rng, 0.1, 1) for _ in routes]
    common = pick(rng, None, rng.uniform(0.2, 1))  # equally slow nodes share a delay in many ways
    nodes, spare = [], {}
    for name in sorted({name for route in routes for name in route}):
        through = sum(rate for rate, route in zip(rates, routes, strict=True) if name in route)
        speed = short(through + common if common else through / rng.uniform(0.2, 0.85))
        nodes.append({"name": name, "rate": speed, "delay": pick(rng, 0, 0, 5)})
        spare[name] = speed - through
    classes = [flow(i, rates[i], exponential(1), route=[*x]) for i, x in enumerate(routes)]
    scenario = {"network": {"redraw_sizes": True}, "node": nodes, "class": classes}
    links = sum(node["delay"] for node in nodes if node["name"] in routes[0])
    tail = shifted(solvers.jackson_tail([spare[name] for name in routes[0]]), links)
    return by_delay(rng, scenario, 0, "sojourn", tail, ["network", layout])


def tandem(rng: Generator) -> Case:
    names = pick(rng, "ab", "ab", "abc")
    is_long = len(names) > 2
    arrivals, source = _source(rng, 1, not is_long and rng.random() < 0.5)
    cross = pick(rng, 0.0, between(rng, 0.2, 3))
    through = [1.0] * (len(names) - 1) + [1 + cross]
    speeds = [short(rate / rng.uniform(0.1, 0.3 if is_long else 0.65)) for rate in through]
    factors = [between(rng, 0.7, 1.4) for _ in names]
    classes = [flow(0, arrivals, exponential(1), route=[*names])]
    if cross:
        classes.append(flow(1, cross, exponential(1), route=[names[-1]]))

    def solve(room: int) -> tuple[Table, float]:
        buffers = [round(room * factor) for factor in factors]
        nodes = [{"name": x, "rate": speeds[i], "buffer": buffers[i]} for i, x in enumerate(names)]
        scenario = {"network": {"redraw_sizes": True}, "node": nodes, "class": classes}
        return scenario, solvers.tandem_loss(source, speeds, buffers, cross)

    return by_loss(rng, solve, 0, ["network", "line"], most=100)


def mg1_priority(rng: Generator) -> Case:
    """Against slaq's `exact`, which shares no sampler with the other methods."""
    count, spread = int(rng.integers(2, 5)), pick(rng, 1, 5, 25, 100)
    loads = rng.uniform(0.15, 0.85) * rng.dirichlet(np.full(count, 1.5))
    means = [short(spread**rank) for rank in rng.permutation([0, 1, *rng.random(count - 2)])]
    classes = []
    for i, mean in enumerate(means):
        size = pick(
            rng,
            mean,
            exponential(mean),
            {"dist": "gamma", "mean": mean, "shape": between(rng, 0.5, 8)},
            {"dist": "hyperexponential", "mean": mean, "std": short(mean * rng.uniform(1.2, 3))},
            {"dist": "discrete", "values": [mean / 4, 2.5 * mean], "weights": [2, 1]},
        )
        classes.append(flow(i, short(loads[i] / mean), size))
    scheduler, metric, eps = pick(rng, "priority", "preemptive"), pick(rng, *METRICS), _level(rng)
    scenario = {"node": {"scheduler": scheduler}, "class": classes}
    options = {"method": "exact", "rtol": 1e-3, "max_time": math.inf}
    question = Question("quantile", f"c{rng.integers(count)}", {"eps": eps, "metric": metric})
    truth = question.ask(build(scenario), **options)
    if rng.random() < 0.5:
        keywords = {"delay": short(truth.value, 7), "metric": metric}
        question = Question("tail", question.target, keywords)
        truth = question.ask(build(scenario), **options)
        eps = truth.value
    if not BAND[0] <= eps <= BAND[1]:
        raise Skip("probability out of the band")
    labels = [metric, scheduler, *["100-fold"] * (spread == 100)]
    return Case(scenario, question, Reference(truth.value, *truth.ci, eps), labels, [])


FAMILIES: dict[str, Callable[[Generator], Case]] = {
    "chain-own": partial(markov, is_lossy=True, limits="own"),
    "chain-shared": partial(markov, is_lossy=True, limits="shared"),
    "chain-both": partial(markov, is_lossy=True, limits="both"),
    "chain-push-out": partial(markov, is_lossy=True, limits="push-out"),
    "chain-modulated": partial(markov, is_lossy=True, limits="", modulated=True),
    "chain-delay": lambda rng: markov(rng, False, "", modulated=rng.random() < 0.4),
    "M/G/1/K": mg1k,
    "constant-priority": constant_priority,
    "MMPP/M/1": many_on_off,
    "GI/M/1": gim1,
    "N*D/D/1": periodic,
    "jackson": jackson,
    "tandem": tandem,
    "M/G/1-priority": mg1_priority,
}
