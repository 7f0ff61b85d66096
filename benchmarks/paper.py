"""`switching` against Table 2 of Guang et al., and `tilted` against it at equal CPU time.

    python benchmarks/paper.py [--seeds 100] [--deep-seeds 100]

The model is two-class.toml, and the published figures are those of Algorithm 1 in Tables 2 and 3
of arXiv 2207.03760. Prints Markdown tables, and exits with 1 if `switching` has more than twice
the published MSE on Table 2, or if `tilted` does not have a lower MSE in no more time.
"""

from __future__ import annotations

import argparse
import math
import os
import sys
import time
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from cases import example

import slaq

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
import paper_figures
from paper_figures import Rounds

MODEL = example("two-class")
MOST_RATIO = 2
TIME_SHARE = 0.8  # of `switching`'s time is the aim for `tilted`, since timings are noisy
CALIBRATION_SEEDS = range(100_000, 100_003)
TABLE_2 = [row for row in paper_figures.TABLE_2 if row.method == "Alg 1"]
TABLE_3 = [row for row in paper_figures.TABLE_3 if row.method == "Alg 1"]


class Summary(NamedTuple):
    runs: int
    mean: float
    mse: float
    mse_error: float  # its standard error
    coverage: float
    warned: int
    seconds: float

    @property
    def shown_mse(self) -> str:
        return f"{self.mse:.6f} ± {self.mse_error:.6f}"


def exact_quantile(row: Rounds) -> float:
    return slaq.quantile(MODEL, row.target, eps=row.eps, method="exact").value


def measure(row: Rounds, seeds: range, method: str, **goal: float) -> Summary:
    options = {"eps": row.eps, "method": method, "workers": 1, "max_time": 3600, **goal}
    exact, start = exact_quantile(row), time.process_time()
    results = [slaq.quantile(MODEL, row.target, rng=seed, **options) for seed in seeds]
    seconds = time.process_time() - start
    values = np.array([result.value for result in results])
    squares = (values - exact) ** 2
    return Summary(
        len(seeds),
        values.mean(),
        squares.mean(),
        squares.std(ddof=1) / math.sqrt(len(seeds)),
        np.mean([result.ci.low <= exact <= result.ci.high for result in results]),
        sum(bool(result.warnings) for result in results),
        seconds / len(seeds),
    )


def tilted_within(row: Rounds, seeds: range, seconds: float) -> tuple[float, Summary]:
    """Return an rtol at which `tilted` takes at most `seconds` a run, and its results there.

    The choice rests on times alone, never on errors.
    """

    def rescaled(rtol: float, summary: Summary) -> float:
        return rtol * math.sqrt(summary.seconds / (TIME_SHARE * seconds))

    rtol = 0.003
    for _ in range(2):
        rtol = rescaled(rtol, measure(row, CALIBRATION_SEEDS, "tilted", rtol=rtol))
    summary = measure(row, seeds, "tilted", rtol=rtol)
    if summary.seconds > seconds:
        rtol = rescaled(rtol, summary)
        summary = measure(row, seeds, "tilted", rtol=rtol)
    return rtol, summary


def against_paper(rows: list[Rounds], seeds: int, most_ratio: float) -> tuple[list[Summary], bool]:
    print(
        "| class | eps | cycles | exact | mean | paper | MSE | paper | MSE ratio "
        "| coverage | paper | warned |\n" + "|---" * 12 + "|"
    )
    summaries, passed = [], True
    for row in rows:
        ours = measure(row, range(seeds), "switching", cycles=row.cycles)
        meets = ours.mse <= most_ratio * row.mse
        print(
            f"| {row.target} | {row.eps:.0e} | {row.cycles:,} | {exact_quantile(row):.3f} "
            f"| {ours.mean:.3f} | {row.mean:.3f} | {ours.shown_mse} | {row.mse:.4f} "
            f"| {ours.mse / row.mse:.2f} | {ours.coverage:.0%} | {row.coverage:.0%} "
            f"| {ours.warned} |" + ("" if meets else " FAILS"),
            flush=True,
        )
        summaries.append(ours)
        passed &= meets
    return summaries, passed


def at_equal_time(rows: list[Rounds], rivals: list[Summary]) -> bool:
    print(
        "| class | eps | cycles | seeds | switching CPU s | tilted CPU s | rtol | switching MSE "
        "| tilted MSE | MSE ratio | tilted coverage | warned |\n" + "|---" * 12 + "|"
    )
    passed = True
    for row, rival in zip(rows, rivals, strict=True):
        rtol, tilted = tilted_within(row, range(rival.runs), rival.seconds)
        meets = tilted.seconds <= rival.seconds and tilted.mse < rival.mse
        print(
            f"| {row.target} | {row.eps:.0e} | {row.cycles:,} | {rival.runs} "
            f"| {rival.seconds:.3f} | {tilted.seconds:.3f} | {rtol:.4f} | {rival.shown_mse} "
            f"| {tilted.shown_mse} | {tilted.mse / rival.mse:.2f} | {tilted.coverage:.0%} "
            f"| {tilted.warned} |" + ("" if meets else " FAILS"),
            flush=True,
        )
        passed &= meets
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=100, help="for Table 2")
    parser.add_argument("--deep-seeds", type=int, default=100, help="for Table 3")
    options = parser.parse_args()
    if min(options.seeds, options.deep_seeds) < 2:
        parser.error("give at least 2 seeds")
    for method in ("switching", "tilted"):  # keeps imports out of the times
        slaq.quantile(MODEL, "high", eps=1e-3, method=method, rng=0, workers=1)

    print(f"## `switching` on Table 2, {options.seeds} seeds\n")
    shallow, matches = against_paper(TABLE_2, options.seeds, MOST_RATIO)
    print(f"\n## `switching` on Table 3, {options.deep_seeds} seeds\n")
    deep, _ = against_paper(TABLE_3, options.deep_seeds, math.inf)
    print("\n## `tilted` against `switching`, tuning included\n")
    wins = at_equal_time(TABLE_2 + TABLE_3, shallow + deep)
    return 0 if matches and wins else 1


if __name__ == "__main__":
    raise SystemExit(main())
