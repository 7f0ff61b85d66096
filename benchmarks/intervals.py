"""How often the default 95% interval holds the truth, and whether the estimates are biased.

    python benchmarks/intervals.py reference priority [--seeds 400] [--only TEXT] [--log FILE]

Prints a Markdown table for each family, and exits with 1 if a case is below 92% or biased, or a
family is outside 94% to 97%. A case that fails is run once more on 2000 fresh seeds, and that
result stands. `--log` keeps every run, so that an interrupted study goes on where it stopped.
"""

from __future__ import annotations

import argparse
import json
import math
import os
import time
import zlib
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from cases import FAMILIES, Case

LEAST, POOLED, RERUN = 0.92, (0.94, 0.97), 2000
MOST_Z = 3.3  # standard errors; one honest case in a thousand passes it


class Summary(NamedTuple):
    runs: int
    coverage: float
    bias: float
    error: float  # the standard error of the bias
    half_width: float
    warned: int
    seconds: float

    def passes(self, case: Case) -> bool:
        allowed = MOST_Z * self.error + case.truth_error
        return self.coverage >= LEAST and abs(self.bias) <= allowed


def run(case: Case, seed: int) -> list[float]:
    start = time.process_time()
    # Each case has its own streams, so that the cases are independent of each other.
    result = case.estimate(zlib.crc32(case.key.encode()) << 20 | seed)
    return [result.value, *result.ci, bool(result.warnings), time.process_time() - start]


def summarise(case: Case, runs: list[list[float]]) -> Summary:
    value, low, high, warned, seconds = np.array(runs).T
    errors = value / case.truth - 1
    return Summary(
        len(runs),
        float(np.mean((low <= case.truth) & (case.truth <= high))),
        errors.mean(),
        errors.std(ddof=1) / math.sqrt(len(runs)),
        np.median(high - low) / 2 / case.truth,
        int(warned.sum()),
        seconds.mean(),
    )


class Study:
    def __init__(self, pool, log: Path | None) -> None:
        self.pool, self.log, self.done = pool, log, {}
        if log and log.exists():
            for key, seed, row in map(json.loads, log.read_text().splitlines()):
                self.done[key, seed] = row

    def measure(self, case: Case, seeds: range) -> Summary:
        missing = [seed for seed in seeds if (case.key, seed) not in self.done]
        for seed, row in zip(missing, self.pool.imap(partial(run, case), missing), strict=True):
            self.done[case.key, seed] = row
            if self.log:
                with self.log.open("a") as file:
                    print(json.dumps([case.key, seed, row]), file=file)
        return summarise(case, [self.done[case.key, seed] for seed in seeds])

    def family(self, name: str, cases: list[Case], seeds: int, rerun: bool) -> bool:
        print("\n| case | eps | coverage | bias, % | half-width | warned | CPU s |")
        print("|---|---|---|---|---|---|---|")
        firsts, passed = [], True
        for case in cases:
            summary = first = self.measure(case, range(seeds // 8 if case.costly else seeds))
            note = f" ({first.runs} seeds)" if case.costly else ""
            if rerun and not first.passes(case):
                summary = self.measure(case, range(100_000, 100_000 + RERUN))
                note = f" (rerun; first {first.coverage:.1%}, bias {100 * first.bias:+.3f}%)"
            firsts.append(first)
            passed &= summary.passes(case)
            print(
                f"| {case.name} | {case.eps:.0e} | {summary.coverage:.1%}{note} "
                f"| {100 * summary.bias:+.3f} ± {100 * summary.error:.3f} "
                f"| {summary.half_width:.2%} | {summary.warned} | {summary.seconds:.2f} |"
                + ("" if summary.passes(case) else " FAILS"),
                flush=True,
            )
        pooled = np.average([first.coverage for first in firsts], weights=[f.runs for f in firsts])
        print(f"\n{name}: {len(cases)} cases, pooled coverage {pooled:.2%}")
        return passed and POOLED[0] <= pooled <= POOLED[1]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("families", nargs="+", choices=FAMILIES)
    parser.add_argument("--seeds", type=int, default=400)
    parser.add_argument("--only", nargs="*", default=[""], help="parts of the cases' names")
    parser.add_argument("--no-rerun", action="store_true")
    parser.add_argument("--log", type=Path)
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    verdicts = []
    with Pool(options.processes) as pool:
        study = Study(pool, options.log)
        for name in options.families:
            cases = [c for c in FAMILIES[name]() if any(text in c.key for text in options.only)]
            verdicts.append(study.family(name, cases, options.seeds, not options.no_rerun))
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    raise SystemExit(main())
