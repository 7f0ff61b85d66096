"""What `size` costs beside one `run`, on a five-class PQ+DRR port with SLAs at 1e-7.

    python benchmarks/sizing.py [--seeds 1] [--binding voice bulk]

A run is a quantile for each class, with the default precision. Each class in turn gets the SLA that
binds. Prints a Markdown table, and exits with 1 if a sizing costs over 20 runs or falls short.
"""

from __future__ import annotations

import argparse
import math
import os
import sys
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import slaq
from slaq.cli.options import read_scenario
from slaq.planning.changes import changed

MOST_RUNS = 20
P = 0.9999999
TIGHT, LOOSE = 0.9, 1.15  # each limit over the present quantile
KEYWORDS = {"workers": 1, "max_time": math.inf}


def main() -> int:
    port = read_scenario("example:pq-drr")
    names = [item.name for item in port.classes]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--binding", nargs="+", choices=names, default=names)
    args = parser.parse_args()

    slaq.quantile(port, names[-1], 0.99, rtol=0.2, rng=0, **KEYWORDS)  # pays for the imports
    print("| tight SLA | seed | rate | binds | estimates | CPU s | run, CPU s | ratio |")
    print("|---|---|---|---|---|---|---|---|")
    misses = 0
    for seed in range(args.seeds):
        start = time.process_time()
        delays = [slaq.quantile(port, name, P, rng=seed, **KEYWORDS).value for name in names]
        run = time.process_time() - start
        for tight in args.binding:
            classes = [
                changed(item, sla={"delay": x * (TIGHT if item.name == tight else LOOSE), "p": P})
                for item, x in zip(port.classes, delays, strict=True)
            ]
            start = time.process_time()
            sizing = slaq.size(changed(port, classes=classes), rng=seed, **KEYWORDS)
            cost = time.process_time() - start
            misses += not sizing.converged or cost > MOST_RUNS * run
            print(
                f"| {tight} | {seed} | {sizing.rate} | {sizing.binding} | {sizing.runs} "
                f"| {cost:.1f} | {run:.1f} | {cost / run:.1f}"
                f"{'' if sizing.converged else ', not converged'} |",
                flush=True,
            )
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
