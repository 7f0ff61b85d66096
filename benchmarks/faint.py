"""`tilted` under a faint load, on random ports and networks, against `naive` at a light one.

    python benchmarks/faint.py [--models 60] [--load 1e-7]

As the load falls, a tail or a loss becomes proportional to load**k, where k is the least number of
other packets that can bring it about. `naive` gives k and the factor. Prints a Markdown table, and
exits with 1 if a converged result is off.
"""

from __future__ import annotations

import argparse
import math
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from agreement import relative_error

import slaq

LIGHT, STEP = 0.005, 4  # `naive` runs at this load, and at so many times that
SIZES = [
    0.3,
    1,
    4,
    slaq.Exponential(mean=1),
    slaq.Gamma(mean=2, shape=3),
    slaq.Discrete(values=[0.2, 3], weights=[4, 1]),
]


def model(seed: int, load: float) -> slaq.Node | slaq.Network:
    rng = np.random.default_rng(seed)
    names = list("abc"[: rng.integers(1, 4)])
    scheduler = str(rng.choice(["fifo", "priority", "preemptive", "drr", "wfq"]))
    settings = {"scheduler": scheduler, "quantum": 2 if scheduler == "drr" else None}
    settings["buffer"] = int(rng.integers(3)) if rng.random() < 0.35 else None
    if scheduler in ("fifo", "priority") and rng.random() < (0.3 if names[1:] else 0.8):
        settings["servers"] = 2
    classes = []
    for name in rng.permutation(["t", "x", "y"]).tolist():
        size = SIZES[rng.integers(len(SIZES))]
        first, last = (0, 2) if name == "t" else sorted(rng.integers(len(names), size=2))
        rate = load / 3 / getattr(size, "mean", size)
        route = {"route": names[first : last + 1]} if names[1:] else {}
        classes.append(slaq.TrafficClass(name, arrivals=rate, size=size, **route))
    if not names[1:]:
        return slaq.Node(classes, **settings)
    hops = [slaq.Hop(name, rate=rng.choice([1, 1, 2]), **settings) for name in names]
    return slaq.Network(hops, classes, redraw_sizes=bool(rng.random() < 0.3))


def comparison(load: float, seconds: float, seed: int) -> tuple[str, bool, float]:
    """Return a row, whether `tilted` converged, and by how many allowances it is off."""
    light, options = model(seed, LIGHT), {"rng": seed, "workers": 1, "rtol": 0.12}
    first = light.node("a") if isinstance(light, slaq.Network) else light
    is_loss = first.buffer is not None and first.buffer + first.servers <= 2
    delay = float(np.random.default_rng([seed, 1]).uniform(0.1, 3.5 / first.servers))
    if first.buffer is not None and not is_loss and not first.buffer:
        delay = 0.0
    ask = slaq.loss if is_loss else partial(slaq.tail, delay=delay, metric="wait")
    low, high = (
        ask(model(seed, x), "t", method="naive", max_time=seconds / 2, **options)
        for x in (LIGHT, LIGHT * STEP)
    )
    name = f"| {seed} | {'loss' if is_loss else 'wait'} |"
    slope = math.log(high.value / low.value, STEP) if low.value and high.value else math.nan
    if not abs(slope - np.round(slope)) < 0.2 or relative_error(low) > 0.15:
        return f"{name} | no reference | |", False, math.nan
    result = ask(model(seed, load), "t", method="tilted", max_time=seconds, **options)
    ratio = result.value / low.value * (LIGHT / load) ** round(slope)
    # The next power of the load is about as large as the slope's error shows.
    allowed = 3.5 * math.hypot(relative_error(low), 0.06) + abs(slope - round(slope)) / 2
    off = abs(math.log(ratio)) / allowed if ratio > 0 else math.inf
    state = "yes" if result.converged else "no"
    return f"{name} {round(slope)} | {ratio:.3g} | {state} |", result.converged, off


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", type=int, default=60)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--load", type=float, default=1e-7)
    parser.add_argument("--seconds", type=float, default=4, help="for each run of `tilted`")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    print("| seed | question | k | `tilted` / `naive`, scaled | converged |\n|---|---|---|---|---|")
    seeds, results = range(options.first, options.first + options.models), []
    with ProcessPoolExecutor(options.jobs) as pool:
        for row, converged, off in pool.map(
            partial(comparison, options.load, options.seconds), seeds
        ):
            print(row + " OFF" * (off > 1), flush=True)
            results += [(converged, off > 1)] * (not math.isnan(off))
    converged, off = np.transpose(results)
    print(
        f"\nOf {len(results)} with a reference, {converged.sum()} converged. Off are "
        f"{(converged & off).sum()} of those, and {(~converged & off).sum()} of the others."
    )
    return int((converged & off).any())


if __name__ == "__main__":
    raise SystemExit(main())
