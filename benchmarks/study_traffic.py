"""How often `tilted` covers the closed forms for copies and batches, over many seeds.

python benchmarks/study_traffic.py [SEEDS]
"""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from studies.test_traffic import CLOSED_FORMS, EPS

import slaq
from reference import solvers


def main(seeds):
    print(f"{'case':18} {'covered':>8} {'converged':>10} {'mean error':>11} {'CPU s':>6}")
    for name, (item, tail) in CLOSED_FORMS.items():
        port, truth, start = slaq.Node([item]), solvers.quantile(tail, EPS), time.process_time()
        runs = [slaq.quantile(port, "probe", eps=EPS, rng=seed, workers=1) for seed in range(seeds)]
        covered = sum(run.ci.low <= truth <= run.ci.high for run in runs)
        converged = sum(run.converged for run in runs)
        error = np.mean([run.value for run in runs]) / truth - 1
        each = (time.process_time() - start) / seeds
        print(f"{name:18} {covered:8} {converged:10} {error:11.3%} {each:6.2f}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
