"""Whether the general sampler warns when a kind of component that a model needs is taken away.

    python benchmarks/missing_components.py [--seeds 10] [--seconds 3]

Prints a Markdown table. A result is far off if the truth is outside its interval made twice as
wide. Exits with 1 if a converged one is.
"""

from __future__ import annotations

import argparse
import os
from collections import Counter
from collections.abc import Callable
from functools import partial
from unittest.mock import patch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from cases import Case, many, real
from study_case import Reference
from study_verdicts import miss, outcome

from slaq.estimation.tilted.law.components import AHEAD, Components, is_active
from slaq.estimation.tilted.tuning import mixing, refitting

Kind = Callable[[Components], np.ndarray]  # by component, whether it is of the kind


def tilts_of(field: str, components: Components) -> np.ndarray:
    return np.asarray(components.tilts[field].any(axis=(1, 2)))


KINDS: dict[str, Kind] = {
    "jumps": lambda x: x.jumps["source"] >= 0,
    "tilts ahead": lambda x: is_active(x.tilts[:, :, AHEAD]).any(axis=1),
    "tilted sizes": partial(tilts_of, "size"),
    "tilted arrivals": partial(tilts_of, "rate"),
}
TRIALS = [
    ("loss behind one long packet", "jumps"),
    ("M/M/3 priority, class 2", "tilts ahead"),
    ("M/M/2 wait", "tilted sizes"),
    ("24 periodic streams", "tilted arrivals"),
]


def outcomes(case: Case, kind: Kind, seeds: int, seconds: float) -> Counter[str]:
    within, counts = mixing.within, Counter[str]()

    def without(*arguments: object) -> Components:
        components = within(*arguments)
        return components[~kind(components)]

    truth = Reference(case.truth, case.truth, case.truth, case.eps)
    with patch.object(mixing, "within", without), patch.object(refitting, "within", without):
        for seed in range(seeds):
            estimate = case.estimate(seed, max_time=seconds)
            counts[outcome(estimate, miss(estimate, truth))] += 1
    return counts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--seconds", type=float, default=3, help="max_time for each run")
    options, cases, far_off = parser.parse_args(), [*many(), *real()], 0
    print("| model | without | right | warned | far off, with no warning |\n|---|---|---|---|---|")
    for name, kind in TRIALS:
        case = next(item for item in cases if item.name.startswith(name))
        counts = outcomes(case, KINDS[kind], options.seeds, options.seconds)
        warned = counts["open"] + counts["misleading"]
        print(f"| {name} | {kind} | {counts['right']} | {warned} | {counts['wrong']} |", flush=True)
        far_off += counts["wrong"]
    return 1 if far_off else 0


if __name__ == "__main__":
    raise SystemExit(main())
