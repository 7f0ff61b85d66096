"""What `tilted` costs, tuning included, in plainly simulated packets.

    python benchmarks/cost.py [--seeds 5] [--packets 5000000]

A cost is CPU time on one worker, over the time that `slaq.simulate` takes per packet on the same
model. Prints Markdown tables, and exits with 1 if any seed passes a limit or does not converge.
"""

from __future__ import annotations

import argparse
import os
import time
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from cases import example

import slaq


class Job(NamedTuple):
    scenario: str
    eps: float
    rtol: float
    limit: float  # packets
    in_all: bool  # whether the limit is on the sum over the classes, or on each


JOBS = [
    Job("switch-port", 1e-5, 0.002, 1.5e8, in_all=True),
    Job("drr-three", 1e-9, 0.01, 1.5e7, in_all=False),
    Job("wfq-three", 1e-9, 0.01, 1.5e7, in_all=False),
    Job("pq-drr", 1e-9, 0.01, 1.5e7, in_all=False),
]


def seconds_per_packet(model: slaq.Node, packets: int, seed: int) -> float:
    start = time.process_time()
    slaq.simulate(model, packets=packets, rng=seed)
    return (time.process_time() - start) / packets


def run(job: Job, model: slaq.Node, target: str, seed: int) -> tuple[float, bool]:
    """Return the CPU time of one estimate, and whether it converged."""
    options = {"method": "tilted", "rng": seed, "workers": 1, "max_time": 3600}
    start = time.process_time()
    result = slaq.quantile(model, target, eps=job.eps, rtol=job.rtol, **options)
    return time.process_time() - start, result.converged


def report(job: Job, seeds: int, packets: int) -> bool:
    model = example(job.scenario)
    names = [item.name for item in model.classes]
    units, runs = [], []
    for seed in range(seeds):  # taking turns exposes both timings to the same load on the machine
        units.append(seconds_per_packet(model, packets, seed))
        runs.append([run(job, model, name, seed) for name in names])
    unit = np.median(units)
    seconds, converged = np.array(runs).T
    limit = None if job.in_all else job.limit
    rows = [(name, seconds[i], converged[i], limit) for i, name in enumerate(names)]
    if job.in_all:
        rows.append(("all", seconds.sum(axis=0), converged.all(axis=0), job.limit))

    print(f"## {job.scenario} at {job.eps:.0e} to ±{job.rtol:.1%}, {seeds} seeds\n")
    print(f"`simulate` takes {unit * 1e9:.1f} ns a packet.\n")
    print("| class | mean CPU s | mean packets | worst packets | limit | unconverged |")
    print("|---|---|---|---|---|---|")
    passed = True
    for name, times, done, limit in rows:
        costs = times / unit
        meets = bool(done.all() and (limit is None or costs.max() <= limit))
        print(
            f"| {name} | {times.mean():.3f} | {costs.mean():.2e} | {costs.max():.2e} "
            f"| {'' if limit is None else f'{limit:.1e}'} | {seeds - np.count_nonzero(done)} |"
            + ("" if meets else " FAILS")
        )
        passed &= meets
    print(flush=True)
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--packets", type=int, default=5_000_000, help="to time `simulate` on")
    options = parser.parse_args()
    if min(options.seeds, options.packets) < 1:
        parser.error("--seeds and --packets must be positive")
    model = example("drr-three")  # keeps imports out of the times
    slaq.simulate(model, packets=1000, rng=0)
    slaq.quantile(model, "small", eps=1e-3, method="tilted", rng=0, workers=1)
    verdicts = [report(job, options.seeds, options.packets) for job in JOBS]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    raise SystemExit(main())
