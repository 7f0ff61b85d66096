"""`tilted` on networks: its coverage and cost along lines, and its agreement with `naive`.

    python benchmarks/networks.py lines [--seeds 200] [--only TEXT]
    python benchmarks/networks.py agreement [--eps 1e-5] [--seconds 30] [--only TEXT]

Prints Markdown tables, and exits with 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import math
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from agreement import ALPHA, relative_error
from cost import seconds_per_packet
from scipy import stats

import slaq

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.lines import LINES, Line
from support.networks import DELAYS

LEAST_COVERAGE, MOST_PACKETS, RTOL = 0.92, 2e8, 0.02


def one_run(line: Line, eps: float, seed: int) -> tuple[float, ...]:
    start = time.process_time()
    options = {"rtol": RTOL, "rng": seed, "workers": 1, "max_time": 3600}
    result = slaq.quantile(line.network, "through", eps=eps, **options)
    return result.value, *result.ci, bool(result.warnings), time.process_time() - start


def lines(pool: ProcessPoolExecutor, options: argparse.Namespace) -> bool:
    print("| line | eps | coverage | bias, % | half-width | CPU s | mean packets | worst packets |")
    print("|---|---|---|---|---|---|---|---|")
    passed, seeds = True, range(options.first, options.first + options.seeds)
    for line in (item for item in LINES if options.only in str(item)):
        unit = min(seconds_per_packet(line.network, 500_000, seed) for seed in range(3))
        for eps in options.eps or (1e-5, 1e-9):
            runs = np.array(list(pool.map(partial(one_run, line, eps), seeds)))
            value, low, high, warned, seconds = runs.T
            truth = line.quantile(eps)
            coverage, errors = np.mean((low <= truth) & (truth <= high)), 100 * (value / truth - 1)
            meets = coverage >= LEAST_COVERAGE and seconds.mean() / unit <= MOST_PACKETS
            meets &= not warned.any()
            passed &= meets
            print(
                f"| {line} | {eps:.0e} | {coverage:.1%} | {errors.mean():+.3f} ± "
                f"{stats.sem(errors):.3f} | {np.median(high - low) / 2 / truth:.2%} "
                f"| {seconds.mean():.2f} | {seconds.mean() / unit:.1e} "
                f"| {seconds.max() / unit:.1e} |" + ("" if meets else " FAILS"),
                flush=True,
            )
    return passed


def comparison(eps: float, seconds: float, name: str) -> tuple[str, float]:
    """Compare independent runs of both methods at the delay that `tilted` puts at `eps`."""
    network, target = DELAYS[name]
    start = time.process_time()
    quantile = slaq.quantile(network, target, eps=eps, rng=1, workers=1)
    spent = time.process_time() - start
    tail = partial(slaq.tail, network, target, quantile.value, workers=1)
    tilted = tail(rtol=0.1, rng=2)
    naive = tail(method="naive", rtol=0.05, max_time=seconds, rng=3)
    error = math.hypot(relative_error(tilted), relative_error(naive))
    z = math.log(tilted.value / naive.value) / error if naive.value else math.nan
    row = (
        f"| {name} | {spent:.1f}{'' if quantile.converged else ' (not converged)'} "
        f"| {tilted.value:.2e} ± {relative_error(tilted):.0%} "
        f"| {naive.value:.2e} ± {relative_error(naive):.0%} | {z:+.2f} |"
    )
    return row, z


def agreement(pool: ProcessPoolExecutor, options: argparse.Namespace) -> bool:
    print("| network | CPU s of the quantile | `tilted` | `naive` | z |\n|---|---|---|---|---|")
    names, scores = [name for name in DELAYS if options.only in name], []
    for eps in options.eps or (1e-5,):
        for row, z in pool.map(partial(comparison, eps, options.seconds), names):
            print(row, flush=True)
            scores.append(z)
    print(f"\nz has mean {np.mean(scores):+.2f} and spread {np.std(scores, ddof=1):.2f}.")
    bounds = stats.norm.isf(ALPHA / 2 / len(scores)), stats.norm.isf(ALPHA / 2)
    return np.abs(scores).max() < bounds[0] and abs(sum(scores)) / len(scores) ** 0.5 < bounds[1]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["lines", "agreement"])
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--eps", type=float, nargs="+")
    parser.add_argument("--seconds", type=float, default=30, help="for each run of `naive`")
    parser.add_argument("--only", default="", help="a text that a case's name must hold")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    with ProcessPoolExecutor(options.jobs) as pool:
        study = lines if options.study == "lines" else agreement
        return 0 if study(pool, options) else 1


if __name__ == "__main__":
    raise SystemExit(main())
