"""The rare-event tables of two papers, with slaq's values beside the published and the exact ones.

Tables 1, 2, 3, 5 and 6 are those of Guang et al. (arXiv 2207.03760). Tables yang4 and yang5 are
Tables 4 and 5 of Boyu Yang, "Quantile Estimation for Queueing Systems, Stage II" (2022).
"""

import argparse
import itertools
import math
import time
from importlib.resources import files
from typing import NamedTuple

import numpy as np
import paper_figures as paper

import slaq

TWO_CLASS = slaq.load(files("slaq") / "scenarios" / "two-class.toml")
PORT = slaq.load(files("slaq") / "scenarios" / "switch-port.toml")
QUICK_SHARE = 10  # a quick run divides cycle counts by this

LEGEND = """\
Brackets hold 95% intervals. x: the interval misses the exact value. *: slaq reports no convergence.
!: slaq warns that here, under priority, the intervals of `switching` hold too seldom."""


class Settings(NamedTuple):
    quick: bool
    rounds: int
    fraction: float
    workers: int | None
    stream: np.random.SeedSequence

    def cycles(self, published):
        return round(published / QUICK_SHARE if self.quick else published)

    def options(self):
        """Return the keywords of an independent run that no clock cuts short."""
        return {"rng": self.stream.spawn(1)[0], "workers": self.workers, "max_time": math.inf}


def node(rates, scheduler):
    traffic = [
        slaq.TrafficClass(name, arrivals=rate, size=slaq.Exponential(mean=1 / service))
        for name, (rate, service) in rates.items()
    ]
    return slaq.Node(traffic, scheduler=scheduler)


def cell(result, exact=None, scale=1.0, digits=3):
    """Format an estimate, or a value with the ends of its interval, with the marks of LEGEND."""
    mark = ""
    if isinstance(result, slaq.Estimate):
        mark = "*" if not result.converged else "!" if result.warnings else ""
        result = result.value, *result.ci
    if exact is not None and not result[1] <= exact <= result[2]:
        mark += "x"
    value, low, high = (f"{number * scale:.{digits}f}" for number in result)
    return f"{value} [{low}, {high}]{mark:2}"


def show(title, header, lines, notes):
    table = [header, *([str(item) for item in line] for line in lines)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    print(f"{title}\n")
    for line in table:
        print("  ".join(map(str.rjust, line, widths)).rstrip())
    print("", *notes, "", sep="\n", flush=True)


class Count(NamedTuple):
    name: str
    ours: tuple[float, float, float]
    paper: float | None
    exact: float | None


def replayed_cycles(model, cycles, rng):
    """Return each packet's class, sojourn and cycle, in order of service, for so many cycles."""
    rates, services = np.array(list(paper.TABLE_1_RATES.values())).T
    # A cycle has 1 / (1 - load) packets on average; the margin is many standard deviations.
    count = round((1.1 * cycles + 1000) / (1 - sum(model.loads)))
    times = rng.exponential(1 / rates.sum(), count).cumsum()
    kinds = rng.choice(len(rates), count, p=rates / rates.sum())
    names = np.array(list(paper.TABLE_1_RATES))[kinds]
    departures = slaq.replay(model, times, rng.exponential(1 / services[kinds]), names)
    finds_empty = times[1:] > np.maximum.accumulate(departures)[:-1]
    cycle = np.append(0, finds_empty.cumsum())
    served = np.argsort(departures)
    served = served[cycle[served] < cycles]
    return names[served], (departures - times)[served], cycle[served]


def sampled_cycles(model, law, cycles, rng, length=600):
    """Return, by cycle under a sampling law, whether it has a late high packet, and whether the
    first follows a high one and a low one. Such a law overloads the link, so each cycle gets a
    trace of its own, whose `length` almost surely holds that packet or the cycle's end."""
    rates, services = np.array([law[name] for name in paper.TABLE_1_RATES]).T
    kinds = rng.choice(len(rates), (cycles, length), p=rates / rates.sum())
    sizes = rng.exponential(1 / services[kinds])
    gaps = rng.exponential(1 / rates.sum(), kinds.shape)
    gaps[1:, 0] = sizes[:-1].sum(axis=1) + 1
    times, names = gaps.cumsum(), np.array(list(paper.TABLE_1_RATES))[kinds.ravel()]
    departures = slaq.replay(model, times, sizes.ravel(), names).reshape(kinds.shape)
    times = times.reshape(kinds.shape)
    emptied = times[:, 1:] > np.maximum.accumulate(departures, axis=1)[:, :-1]
    within = np.pad(emptied.cumsum(axis=1), ((0, 0), (1, 0))) == 0
    late = within & (kinds == 0) & (departures - times > paper.TABLE_1_DELAY)
    order = np.argsort(departures, axis=1)
    late, kinds = (np.take_along_axis(rows, order, axis=1) for rows in (late, kinds))
    first = late.argmax(axis=1)
    before = np.where(first > 0, kinds[np.arange(cycles), first - 1], -1)
    return late.any(axis=1), before == 0, before == 1


def sampled_rows(model, settings):
    """Table 1's rows under sampling laws, which the paper does not print."""
    learnt = slaq.tail(
        model, "high", paper.TABLE_1_DELAY, method="switching", cycles=1000, **settings.options()
    ).tilt
    rates, load, cycles = paper.TABLE_1_RATES, sum(model.loads), settings.cycles(5000)
    laws = {
        # The tilt for a long queue of both classes; it gives three of Table 2's four LDP rates.
        "LDP": {name: (rate / load, mu * load) for name, (rate, mu) in rates.items()},
        "CE": {name: (x["rate"], rates[name][1] - x["theta"]) for name, x in learnt.items()},
    }
    for method, law in laws.items():
        rng = np.random.default_rng(settings.stream.spawn(1)[0])
        late, high, low = sampled_cycles(model, law, cycles, rng)
        count, *after = paper.TABLE_1[method]
        total = ratio(1.0 * late, np.full(cycles, 1 / paper.TABLE_1_CYCLES))
        yield Count(f"{method}: cycles with a late packet", total, count, None)
        for name, follows, share in zip(("high", "low"), (high, low), after, strict=True):
            yield Count(
                f"  its first follows a {name} one", ratio(follows, 1.0 * late), share, None
            )


def ratio(above, below):
    """Return the ratio of two sums over independent cycles, and its 95% interval."""
    value = above.sum() / below.sum()
    margin = 1.96 * math.sqrt(((above - value * below) ** 2).sum()) / below.sum()
    return value, value - margin, value + margin


def blockers(settings):
    """Table 1: which class is served just before a late high packet."""
    model, delay = node(paper.TABLE_1_RATES, "priority"), paper.TABLE_1_DELAY
    cycles = settings.cycles(paper.TABLE_1_CYCLES)
    names, sojourn, cycle = replayed_cycles(model, cycles, np.random.default_rng(settings.stream))
    late = np.flatnonzero((names == "high") & (sojourn > delay))
    first = late[np.unique(cycle[late], return_index=True)[1]]

    def by_cycle(packets):
        return np.bincount(cycle[packets], minlength=cycles)

    def total(packets):
        return ratio(by_cycle(packets), np.full(cycles, 1 / paper.TABLE_1_CYCLES))

    def after(name, packets):
        follows = (names[packets - 1] == name) & (cycle[packets - 1] == cycle[packets])
        return ratio(by_cycle(packets[follows]), by_cycle(packets))

    (high, fast), (low, slow) = paper.TABLE_1_RATES.values()
    tail = slaq.tail(model, "high", delay, method="exact").value
    high_packets = paper.TABLE_1_CYCLES * high / (high + low) / (1 - sum(model.loads))
    # A packet follows a low one if it finds that in service and no high one waiting. Its sojourn
    # is then the sum of two exponential times.
    finds_low = low / (slow + high)
    two_services = (fast * math.exp(-slow * delay) - slow * math.exp(-fast * delay)) / (fast - slow)
    effective, after_high, after_low = paper.TABLE_1["Naive"]
    rows = [
        Count("cycles with a late packet", total(first), effective, None),
        Count("  its first follows a high one", after("high", first), after_high, None),
        Count("  its first follows a low one", after("low", first), after_low, None),
        Count("late packets", total(late), None, high_packets * tail),
        Count("  one follows a low one", after("low", late), None, finds_low * two_services / tail),
        *sampled_rows(model, settings),
    ]

    lines = []
    for row in rows:
        digits = 3 if row.ours[0] <= 1 else 0
        known = ("-" if value is None else f"{value:.{digits}f}" for value in row[2:])
        lines.append([f"{row.name:31}", cell(row.ours, row.exact, digits=digits), *known])
    notes = [
        f"Counts are per {paper.TABLE_1_CYCLES:,} cycles, through slaq.replay.",
        "The first three are the paper's Naive row; only the next two have exact values.",
        "The paper does not give its sampling laws for this model, so those rows need not match.",
        "Here LDP divides the arrival rates by the load, and multiplies the service rates by it.",
        "CE is the law that `switching` learns.",
    ]
    title = f"Guang et al., Table 1: high packets with a sojourn above {delay}"
    show(title, ["", "slaq", "paper", "exact"], lines, notes)
    return rows


class Repeats(NamedTuple):
    setting: paper.Rounds
    method: str
    ours: list[slaq.Estimate]
    exact: float


def methods(row):
    """Return the ways in which slaq runs a row of Table 2 or 3, by name."""

    def fixed(law):
        tilt = {name: {"rate": rate, "service_rate": mu} for name, (rate, mu) in law.items()}
        return {"method": "switching", "tilt": tilt}

    if row.method == "Naive":
        return {"Naive": {"method": "naive"}}
    if row.method == "LDP":
        return {"LDP": fixed(paper.LDP_LAW)}
    printed = {"Alg 1, fixed": fixed(paper.ALG_1_LAWS[row.target])} if row in paper.TABLE_2 else {}
    return {**printed, "Alg 1": {"method": "switching"}, "tilted": {"method": "tilted"}}


def two_classes(settings, number, published):
    """Tables 2 and 3: the mean, mean squared error and coverage of repeated estimates."""
    rows, lines = [], []
    if settings.quick and number == 2:  # it has rows with a tenth of the cycles already
        published = [row for row in published if row.cycles == published[0].cycles]
    for row in published:
        cycles = row.cycles if number == 2 else settings.cycles(row.cycles)
        question = {"eps": row.eps, "cycles": cycles}
        exact = slaq.quantile(TWO_CLASS, row.target, eps=row.eps, method="exact").value
        for name, how in methods(row).items():
            ours = [
                slaq.quantile(TWO_CLASS, row.target, **question, **how, **settings.options())
                for _ in range(settings.rounds)
            ]
            rows.append(Repeats(row, name, ours, exact))
            values = np.array([result.value for result in ours])
            held = sum(result.ci.low <= exact <= result.ci.high for result in ours)
            theirs = f"{row.mean:.3f}", f"{row.mse:.4f}", f"{row.coverage:.0%}"
            mean, mse, coverage = "---" if name == "tilted" else theirs
            lines.append(
                [
                    *(row.target, f"{row.eps:.0e}", f"{cycles:,}", name),
                    *(f"{exact:.3f}", f"{paper.QUANTILES[row.target][row.eps]:.3f}"),
                    *(f"{values.mean():.3f}", mean, f"{np.mean((values - exact) ** 2):.5f}", mse),
                    *(f"{held}/{len(ours)}", coverage, sum(bool(r.warnings) for r in ours)),
                ]
            )
    header = ["class", "eps", "cycles", "method", "exact", "paper", "mean", "paper"]
    header += ["MSE", "paper", "held", "paper", "warned"]
    notes = [
        f"Rounds: {settings.rounds}, to the paper's 100; few give only a rough MSE.",
        "held: intervals with the exact value inside, unbounded ones included.",
        "LDP: `switching` with the LDP rates of Table 2. Alg 1: `switching` with cross-entropy.",
    ]
    if number == 2:
        notes.append("Alg 1, fixed: `switching` with the rates that the paper's search found.")
    elif settings.quick:
        notes.append(f"The paper's figures are from {QUICK_SHARE} times as many cycles.")
    show(f"Guang et al., Table {number}: sojourn quantiles of two classes", header, lines, notes)
    return rows


class Class(NamedTuple):
    setting: paper.Queue
    switching: slaq.Estimate
    tilted: slaq.Estimate
    exact: float
    tail: slaq.Estimate  # beyond the paper's quantile
    exact_tail: float


def eight_classes(settings, number, published, eps):
    """Tables 5 and 6: each class's quantile, and the tail beyond the published one."""
    rows, quantiles, tails = [], [], []
    for row in (published[0], published[-1]) if settings.quick else published:
        ask, delay = (PORT, row.target), row.quantile[0] / 1e6
        cycles = settings.cycles(row.cycles * settings.fraction)
        start = time.process_time()
        ours = slaq.quantile(*ask, eps=eps, method="switching", cycles=cycles, **settings.options())
        seconds = time.process_time() - start
        # The paper's intervals are about 0.2% either way.
        rtol = 0.01 if settings.quick else 0.002
        tilted = slaq.quantile(*ask, eps=eps, method="tilted", rtol=rtol, **settings.options())
        exact = slaq.quantile(*ask, eps=eps, method="exact").value
        options = {"cycles": settings.cycles(paper.TAIL_CYCLES), **settings.options()}
        tail = slaq.tail(*ask, delay, method="switching", **options)
        exact_tail = slaq.tail(*ask, delay, method="exact").value
        rows.append(Class(row, ours, tilted, exact, tail, exact_tail))
        rounded = round(exact * 1e6, 3)  # as the paper's intervals are
        quantiles.append(
            [
                *(row.target, f"{rounded:.3f}", cell(row.quantile, rounded)),
                *(cell(result, exact, 1e6) for result in (ours, tilted)),
            ]
        )
        tails.append(
            [
                *(row.target, f"{exact_tail / eps:.3f}"),
                *(cell(result, exact_tail, 1 / eps) for result in (row.tail, tail)),
                *(f"{cycles:,}", f"{row.cycles:,}", f"{seconds:.1f}", row.seconds),
            ]
        )
    name = f"Guang et al., Table {number}"
    show(
        f"{name}: sojourn quantiles of eight classes at {eps:.0e}, in microseconds",
        ["class", "exact", "paper", "switching", "tilted"],
        quantiles,
        ["CS7 is the paper's queue 7, and BE its queue 0. It gives no link rate; 3 Gbps fits."],
    )
    show(
        f"{name}, continued: the tail beyond the paper's quantile, in units of {eps:.0e}",
        ["class", "exact", "paper", "switching", "cycles", "paper", "CPU s", "paper"],
        tails,
        [
            f"A tail has {options['cycles']:,} cycles. The last four columns are the cost of the "
            "quantile above;\nthe paper's is its running time in Python, on a 16-core server."
        ],
    )
    return rows


class Tail(NamedTuple):
    setting: paper.Wait | None  # None for `tilted`
    ours: slaq.Estimate
    exact: float


def mm1_waits(settings, number, published, rates):
    """Yang's Tables 4 and 5: the tail of the M/M/1 wait under three fixed tilts."""
    model, (rate, service) = node({"all": rates}, "fifo"), rates
    cycles = settings.cycles(paper.YANG_CYCLES)
    rows, lines = [], []
    for delay, group in itertools.groupby(published, lambda row: row.delay):
        exact = rate / service * math.exp(-(service - rate) * delay)
        for row in [*group, None]:
            how = {"method": "switching", "tilt": row.theta} if row else {"method": "tilted"}
            options = {"metric": "wait", "cycles": cycles, **how, **settings.options()}
            ours = slaq.tail(model, "all", delay, **options)
            rows.append(Tail(row, ours, exact))
            error = (ours.ci.high - ours.ci.low) / (2 * 1.96 * ours.value)
            lines.append(
                [
                    *(delay, f"{exact:.4e}", row.theta if row else "tilted"),
                    *(
                        cell(ours, exact, 1 / exact),
                        cell(row.tail, exact, 1 / exact) if row else "-",
                    ),
                    *(f"{error:#.3g}", f"{row.relative_error:#.3g}" if row else "-"),
                ]
            )
    show(
        f"Yang, Table {number}: the M/M/1 wait's tail, at arrival rate {rate} and service rate "
        f"{service}",
        ["delay", "exact", "theta", "slaq / exact", "paper / exact", "RE", "paper"],
        lines,
        [
            f"`switching` with tilt=theta, and `tilted`, each from {cycles:,} cycles.",
            "RE: the relative standard error; slaq's is its relative half-width over 1.96.",
            "Not reproduced: the numerator columns, as slaq returns only the ratio, and the times.",
        ],
    )
    return rows


TABLES = {
    "1": (blockers,),
    "2": (two_classes, 2, paper.TABLE_2),
    "3": (two_classes, 3, paper.TABLE_3),
    "5": (eight_classes, 5, paper.TABLE_5, 1e-3),
    "6": (eight_classes, 6, paper.TABLE_6, 1e-5),
    "yang4": (mm1_waits, 4, paper.YANG_4, paper.YANG_4_RATES),
    "yang5": (mm1_waits, 5, paper.YANG_5, paper.YANG_5_RATES),
}


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--tables", nargs="+", choices=TABLES, default=TABLES, help="by default all")
    add("--quick", action="store_true", help="a tenth of the cycles, and two classes of the eight")
    add("--rounds", type=int, help="for Tables 2 and 3; by default 5, or 1 if quick")
    add("--fraction", type=float, default=0.1, help="of the cycles of Tables 5 and 6; default 0.1")
    add("--seed", type=int, default=1)
    add("--workers", type=int, help="threads; by default one for each core")
    given = parser.parse_args(argv)
    if given.rounds is None:
        given.rounds = 1 if given.quick else 5
    if given.rounds < 1 or (given.workers is not None and given.workers < 1):
        parser.error("--rounds and --workers must be at least 1")
    if not 0.01 <= given.fraction <= 1:
        parser.error("--fraction must be from 0.01 to 1")
    if given.seed < 0:
        parser.error("--seed must not be negative")

    print(LEGEND, end="\n\n")
    # A table has its own stream, so its numbers do not depend on which others run.
    streams = np.random.SeedSequence(given.seed).spawn(len(TABLES))
    results = {}
    for (name, (run, *arguments)), stream in zip(TABLES.items(), streams, strict=True):
        if name in given.tables:
            settings = Settings(given.quick, given.rounds, given.fraction, given.workers, stream)
            results[name] = run(settings, *arguments)
    return results


if __name__ == "__main__":
    main()
