"""Whether an estimator is right, or says that it is unsure, on models drawn at random.

    python benchmarks/random_study.py [PART ...] [--only 7 40-49 'drr.*push-out'] [--jobs 2]
    python benchmarks/random_study.py plain --show 7

`plain` holds it against plain simulation near 1e-4, and `exact` against exact answers between
1e-12 and 1e-8. `qos-plain` and `qos-exact` do the same with shapers, policers, RED, thresholds,
overhead, counts, batches and offsets. References are worked out once, and cached. In Python,
`case("plain", 7)` has the `model`, the `question` and the `reference`.

Prints a line for each case and a Markdown table for each part. `miss` is the error in 95% margins,
the reference's included: an interval holds up to 1, and is far off beyond 2. Exits with 1 if a
result is far off, a case raises an exception, or under 93% of a part's converged intervals hold.
"""

from __future__ import annotations

import argparse
import math
import os
import re
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from study_cache import COUNTS, FOLDER, case
from study_case import Case, Table, as_toml
from study_verdicts import Verdict, miss, outcome, passes, summary

RTOL = {"quantile": 0.02, "tail": 0.2, "loss": 0.2}
NUMBERS = re.compile(r"(\d+)(?:-(\d+))?")


def keywords(subject: Case, number: int, options: argparse.Namespace) -> Table:
    return {
        "method": options.method,
        "rtol": RTOL[subject.question.statistic],
        "max_time": options.seconds,
        "rng": 1000 * options.seed + number,
    }


def chosen(part: str, only: list[str]) -> list[int]:
    """Return the numbers that `only` names, or else all."""
    spans = [match for item in only if (match := NUMBERS.fullmatch(item))]
    named = {n for match in spans for n in range(int(match[1]), int(match[2] or match[1]) + 1)}
    return [number for number in range(COUNTS[part]) if number in named or not spans]


def run(part: str, options: argparse.Namespace, number: int) -> Verdict | None:
    """Judge a case, unless its labels rule it out."""
    patterns = [item for item in options.only if not NUMBERS.fullmatch(item)]
    labels, skipped, start = [], [], time.process_time()
    try:
        subject = case(part, number, options.cache)
        labels, skipped = subject.labels, subject.skipped
        if not all(re.search(pattern, " ".join(labels)) for pattern in patterns):
            return None
        reference = case(part, number, options.cache, options.longer).reference
        model, start = subject.model, time.process_time()
        estimate = subject.question.ask(model, **keywords(subject, number, options))
    except Exception as error:
        traceback.print_exc()
        seconds = time.process_time() - start
        return Verdict(number, "failed", math.nan, seconds, labels, skipped, repr(error))
    seconds, missed = time.process_time() - start, miss(estimate, reference)
    text = f"{interval(estimate.value, *estimate.ci)} against {interval(*reference[:3])}"
    return Verdict(number, outcome(estimate, missed), missed, seconds, labels, skipped, text)


def interval(value: float, low: float, high: float) -> str:
    return f"{value:.4g}" + ("" if low == high else f" [{low:.4g}, {high:.4g}]")


def study(part: str, options: argparse.Namespace) -> bool:
    print(f"\n## {part}: {options.method}, {options.seconds:g} s a question, seed {options.seed}\n")
    verdicts = []
    with ExitStack() as stack:
        each = map
        if options.jobs > 1:
            pool = ProcessPoolExecutor(options.jobs)
            stack.callback(pool.shutdown, cancel_futures=True)
            each = pool.map
        for verdict in each(partial(run, part, options), chosen(part, options.only)):
            if verdict is not None:
                print(verdict, flush=True)
                verdicts.append(verdict)
    print("\n" + summary(verdicts) if verdicts else "No case is chosen.", flush=True)
    return passes(verdicts)


def show(part: str, options: argparse.Namespace) -> None:
    """Print a scenario file, with the question in its comments."""
    subject = case(part, options.show, options.cache, options.longer)
    reference = subject.reference
    print(
        f"# {part} {options.show}: {' '.join(subject.labels)}\n"
        f"# {subject.question.call(**keywords(subject, options.show, options))}\n"
        f"# reference: {interval(*reference[:3])}, at a probability of {reference.probability:.3g}"
        f"\n\n{as_toml(subject.scenario)}"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("parts", nargs="*", help=f"of {', '.join(COUNTS)}; by default all")
    add("--only", nargs="+", default=[], help="numbers, ranges, and regexes that the labels match")
    add("--seconds", type=float, default=3, help="max_time for each question")
    add("--jobs", type=int, default=1, help="processes")
    add("--method", default="tilted", choices=["tilted", "auto", "naive"])
    add("--seed", type=int, default=0, help="of the estimator; the cases stay the same")
    add("--longer", type=int, default=6, help="times the run that chose a case, for its reference")
    add("--cache", type=Path, default=FOLDER)
    add("--show", type=int, metavar="N", help="print a case's scenario and question")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(COUNTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for pattern in options.only:
        try:
            re.compile(pattern)
        except re.error as error:
            parser.error(f"--only {pattern}: {error}")
    if options.show is not None:
        if len(options.parts) != 1:
            parser.error("--show needs one part")
        show(options.parts[0], options)
        return 0
    verdicts = [study(part, options) for part in options.parts or COUNTS]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    raise SystemExit(main())
