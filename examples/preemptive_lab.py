"""The study of Stefano Gioda, "Priority Queue Lab 11": mean delays under pre-emptive priority.

Two Poisson classes of equal rate share two servers and 1000 waiting places, and the high class
both interrupts and pushes out the low one. The plots need matplotlib, the `plot` extra.
"""

import argparse
import itertools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import slaq

SERVERS, PLACES = 2, 1000
RATES = (0.2, 0.4, 0.8, 1.4, 2.0, 2.4, 2.8)
SETTINGS = {"a": (1.0, 1.0), "b": (0.5, 1.5)}  # the mean service times of high and low
LAWS = {
    "deterministic": lambda mean: slaq.Constant(value=mean),
    "exponential": lambda mean: slaq.Exponential(mean=mean),
    # The paper's branches, which give a standard deviation of 10 times the mean.
    "hyperexponential": lambda mean: slaq.Hyperexponential(
        means=[mean * (1 - 1 / math.sqrt(2)), mean * (1 + 99 / math.sqrt(2))], weights=[0.99, 0.01]
    ),
}
COLOURS = {"high": "#0072b2", "low": "#d55e00", "aggregate": "#009e73"}


class Point(NamedTuple):
    law: str
    setting: str
    rate: float
    target: str
    delay: slaq.Estimate | None  # None if the class is starved
    exact: float | None

    @property
    def z(self):
        """The difference from the exact value, in standard errors."""
        low, high = self.delay.ci
        return (self.delay.value - self.exact) / ((high - low) / (2 * 1.96))


def model(law, setting, rate, names=("high", "low"), buffer=PLACES):
    means = dict(zip(("high", "low"), SETTINGS[setting], strict=True))
    classes = [
        slaq.TrafficClass(name, arrivals=rate, size=LAWS[law](means[name])) for name in names
    ]
    overflow = "drop" if buffer is None else "push-out"
    return slaq.Node(
        classes, servers=SERVERS, scheduler="preemptive", buffer=buffer, overflow=overflow
    )


def exact(law, setting, rate, target):
    """Return the exact mean delay, or None where slaq has no formula."""
    if law != "exponential":
        return None
    if target == "high":  # it never feels the low class
        return slaq.mean(model(law, setting, rate, names=["high"]), method="exact").value
    if setting == "a" and rate <= 0.8:  # the buffer is full for under 1e-90 of the time
        unlimited = model(law, setting, rate, buffer=None)
        return slaq.mean(unlimited, None if target == "aggregate" else target, method="exact").value
    return None


def measure(law, setting, rate, target, **options):
    name = None if target == "aggregate" else target
    try:
        delay = slaq.mean(model(law, setting, rate), name, method="naive", **options)
    except slaq.UnstableError as error:
        if "starved" not in str(error):
            raise
        delay = None
    return Point(law, setting, rate, target, delay, exact(law, setting, rate, target))


def cell(delay):
    if delay is None:
        return "starved"
    if math.isnan(delay.value):
        return "no estimate*"
    mark = "" if delay.converged else "*"
    return f"{delay.value:.4g} [{delay.ci.low:.4g}, {delay.ci.high:.4g}]{mark}"


def study(rates, seed, **options):
    """Return all points, and print each row of the table as soon as it is known."""
    streams, points = np.random.SeedSequence(seed), []
    layout = ("{:>4}" + "  {:<25}{:>8}" * len(COLOURS)).format
    for law, setting in itertools.product(LAWS, SETTINGS):
        print(f"\n{title(law, setting)}")
        print(layout("rate", *(word for target in COLOURS for word in (target, "warm-up"))))
        for rate in rates:
            cells = []
            for target, stream in zip(COLOURS, streams.spawn(len(COLOURS)), strict=True):
                point = measure(law, setting, rate, target, rng=stream, **options)
                cells += cell(point.delay), "" if point.delay is None else point.delay.warmup
                points.append(point)
            print(layout(rate, *cells), flush=True)
    print(
        "\nMean time in the system of delivered packets, with its 95% interval."
        "\n*: not converged; raise --max-time. The warm-up is in arrivals, and 0 if none is needed."
    )
    return points


def title(law, setting):
    return "{}, mean service {:g} (high) and {:g} (low)".format(law, *SETTINGS[setting])


def compare(points):
    print("\nExponential service against exact values; z is the difference in standard errors")
    layout = "{:<8}{:>5}  {:<10}{:<26}{:>7}{:>7}  {}".format
    print(layout("setting", "rate", "class", "simulated", "exact", "z", "").rstrip())
    for point in points:
        if point.exact is not None:
            cells = point.setting, point.rate, point.target, cell(point.delay), f"{point.exact:.4g}"
            score = f"{point.z:+.1f}" if math.isfinite(point.delay.ci.high) else ""
            print(layout(*cells, score, "DISAGREES" if abs(point.z) > 4 else "").rstrip())


def draw(axes, points):
    for target, colour in COLOURS.items():
        own = [point for point in points if point.target == target]
        values = [math.nan if point.delay is None else point.delay.value for point in own]
        axes.plot([point.rate for point in own], values, color=colour, linewidth=1)
        for point in own:
            if point.delay is None or math.isnan(point.delay.value):
                height, words = (0.95, "starved") if point.delay is None else (0.03, "no estimate")
                place = {"transform": axes.get_xaxis_transform(), "ha": "center"}
                axes.text(point.rate, height, words, color=colour, size=8, **place)
                continue
            face = colour if point.delay.converged else "white"
            axes.vlines(point.rate, *np.clip(point.delay.ci, 1e-9, 1e9), color=colour)
            axes.plot(point.rate, point.delay.value, "o", color=colour, mfc=face, markersize=5)
            if point.exact is not None:
                axes.plot(point.rate, point.exact, "kx", markersize=5, mew=0.8, zorder=3)


def plot(points):
    figure = Figure(figsize=(9.5, 9), layout="constrained")
    grid = figure.subplots(len(LAWS), len(SETTINGS), sharex=True, sharey=True)
    for axes, case in zip(grid.flat, itertools.product(LAWS, SETTINGS), strict=True):
        draw(axes, [point for point in points if (point.law, point.setting) == case])
        axes.set(yscale="log", ylim=(0.3, 1e4), xlim=(0, 3), xticks=RATES)
        axes.set(xlabel="arrival rate of each class", ylabel="mean delay")
        axes.set_title(title(*case), size=10)
        axes.grid(color="0.92")
        axes.label_outer()
    keys = [Line2D([], [], color=colour, marker="o", label=key) for key, colour in COLOURS.items()]
    keys += [
        Line2D([], [], color="0.3", linestyle="", label=label, **style)
        for label, style in {
            "not converged": {"marker": "o", "mfc": "white"},
            "95% interval": {"marker": "|", "markersize": 10},
            "exact": {"marker": "x"},
        }.items()
    ]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False)
    return figure


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two rates, 20,000 cycles a point")
    parser.add_argument("--output", type=Path, default="preemptive-lab.png", help="the picture")
    parser.add_argument("--rtol", type=float, default=0.05, help="the relative half-width")
    parser.add_argument("--max-time", type=float, default=2, help="seconds for each point")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, help="threads; by default one for each core")
    args = parser.parse_args(argv)
    if not args.output.parent.is_dir():
        parser.error(f"there is no directory {args.output.parent}")
    rates, goal = ((0.2, 0.8), {"cycles": 20_000}) if args.quick else (RATES, {"rtol": args.rtol})
    points = study(rates, args.seed, max_time=args.max_time, workers=args.workers, **goal)
    compare(points)
    plot(points).savefig(args.output, dpi=90)
    print(f"\nWrote {args.output}")
    return points


if __name__ == "__main__":
    main()
