"""How fast slaq is, beside other simulators and beside itself. Run it alone on the machine.

    make bench
    python benchmarks/speed.py [PART ...]

Prints Markdown tables, and exits with 1 if a target is missed. Rivals take turns and each one's
best round counts, which keeps other load on the machine out of the ratios.
"""

from __future__ import annotations

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from cases import example

import slaq

ROUNDS, SEEDS = 5, range(7)
DEPTHS = (1e-3, 1e-5, 1e-7, 1e-9, 1e-12)
TWO_CLASS = example("two-class")


def timed(call: Callable[[], object], clock: Callable[[], float] = time.process_time):
    start = clock()
    result = call()
    return clock() - start, result


def table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    header = list(header)
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)


def verdict(what: str, value: float, least: float = 0, most: float = math.inf) -> bool:
    target = f"at least {least:g}" if least else f"at most {most:g}"
    passed = least <= value <= most
    print(f"\n{what}: {value:.3g} (target: {target}){'' if passed else ' FAILS'}", flush=True)
    return passed


def throughput() -> bool:
    """Plain packets per CPU second"""
    import peers

    runners = {
        ("two-class", "slaq"): (partial(peers.run_slaq, "two-class"), 10_000_000),
        ("two-class", "cimba, processes"): (peers.run_cimba_processes, 1_500_000),
        ("two-class", "cimba, callbacks"): (peers.run_cimba_callbacks, 3_000_000),
        ("two-class", "Ciw"): (peers.run_ciw, 15_000),
        ("two-class", "NumPy, Lindley (FIFO)"): (peers.run_lindley, 10_000_000),
    }
    for name in ("drr-three", "wfq-three"):
        runners[name, "slaq"] = partial(peers.run_slaq, name), 5_000_000
        runners[name, "ns.py"] = partial(peers.run_ns, name), 15_000
    speeds, means = dict.fromkeys(runners, 0.0), {}
    for run, _ in runners.values():
        run(1000)  # compiles cimba's models
    for _ in range(ROUNDS):
        for key, (run, packets) in runners.items():
            seconds, (done, means[key]) = timed(partial(run, packets))
            speeds[key] = max(speeds[key], done / seconds)
    ratios = {key: speeds[key[0], "slaq"] / speed for key, speed in speeds.items()}
    table(
        ["scenario", "simulator", "packets per CPU second", "slaq is faster by", "mean sojourn"],
        (
            [*key, f"{speeds[key]:,.0f}", f"{ratios[key]:.1f}", f"{means[key]:.3f}"]
            for key in speeds
        ),
    )
    # A peer's model would be wrong if it were far off; ns.py's schedulers differ from slaq's.
    worst = max(abs(mean / means[key[0], "slaq"] - 1) for key, mean in means.items())
    return all(
        [
            verdict("Largest relative difference in the mean", worst, most=0.2),
            verdict("Against cimba", ratios["two-class", "cimba, processes"], least=10),
            verdict("Against ns.py on DRR", ratios["drr-three", "ns.py"], least=200),
            verdict("Against ns.py on WFQ", ratios["wfq-three", "ns.py"], least=200),
        ]
    )


def quantile_cost(
    model: slaq.Node, target: str, seeds: range = SEEDS, **options
) -> tuple[float, bool]:
    """Return the median CPU time of a quantile to ±1%, and whether every run converged."""
    options = {"method": "tilted", "workers": 1, **options}
    runs = [timed(partial(slaq.quantile, model, target, rng=seed, **options)) for seed in seeds]
    return float(np.median([seconds for seconds, _ in runs])), all(x.converged for _, x in runs)


def shown(seconds: float, converged: bool = True) -> str:
    return f"{seconds:.2g}" + ("" if converged else " (not converged)")


def depth() -> bool:
    """CPU seconds to a quantile of two-class.toml, to ±1%"""
    rows, ratios = [], []
    for target in ("high", "low"):
        cost = partial(quantile_cost, TWO_CLASS, target)
        tilted = {eps: cost(eps=eps) for eps in DEPTHS}
        naive = {eps: cost(range(1), eps=eps, method="naive") for eps in DEPTHS[:2]}
        for eps in DEPTHS:
            switching = cost(range(3), eps=eps, method="switching", max_time=2)
            # Beyond, the evidence binds and not the width, so the time goes as 1 / eps.
            plain = f"{naive[1e-5][0] * 1e-5 / eps:.0e} (extrapolated)"
            cells = (
                shown(*tilted[eps]),
                shown(*switching),
                shown(*naive[eps]) if eps in naive else plain,
            )
            rows.append([target, f"{eps:.0e}", *cells])
        ratios.append(tilted[1e-12][0] / tilted[1e-5][0])
    table(["class", "eps", "`tilted`", "`switching`", "`naive`"], rows)
    return verdict("`tilted` at 1e-12 over 1e-5", max(ratios), most=2)


def threads() -> bool:
    """Seconds on the clock, for a quantile at 1e-9"""
    quantile = partial(slaq.quantile, eps=1e-9, method="tilted", rng=1)
    runs = {
        "two-class low, to ±0.025%": partial(quantile, TWO_CLASS, "low", rtol=2.5e-4),
        # Its tuning is many short rounds, with Python in between.
        "pq-drr video, to ±0.2%": partial(quantile, example("pq-drr"), "video", rtol=2e-3),
    }
    rows, ratios = [], []
    for name, run in runs.items():
        calls = [partial(run, workers=count) for count in (1, 2)]
        rounds = [[timed(call, time.monotonic)[0] for call in calls] for _ in range(3)]
        one, two = np.min(rounds, axis=0)
        rows.append([name, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"])
        ratios.append(one / two)
    table(["run", "one thread", "two threads", "ratio"], rows)
    return verdict("Two threads over one, where tuning is a small part", ratios[0], least=1.8)


def even_port(classes: int, load: float, scheduler: str) -> slaq.Node:
    size = slaq.Exponential(mean=1)
    own = [slaq.TrafficClass(str(i), arrivals=load / classes, size=size) for i in range(classes)]
    return slaq.Node(own, scheduler=scheduler)


def scaling() -> bool:
    """Equal classes: ns for a plain packet, and CPU seconds to the last one's 1e-9 quantile"""
    schedulers = ("priority", "drr", "wfq")

    def row(classes: int, load: float) -> list[str]:
        cells = [str(classes), str(load)]
        for port in (even_port(classes, load, name) for name in schedulers):
            plain = timed(partial(slaq.simulate, port, 1_000_000, rng=1))[0]
            rare = quantile_cost(port, str(classes - 1), range(1), eps=1e-9, max_time=10)
            cells += [f"{plain * 1e3:.0f}", shown(*rare)]
        return cells

    settings = [*((n, 0.6) for n in (2, 8, 64)), *((2, load) for load in (0.3, 0.9, 0.99))]
    header = [f"{name}: {unit}" for name in schedulers for unit in ("ns", "s")]
    table(["classes", "load", *header], (row(*setting) for setting in settings))
    return True


def fresh(code: str) -> float:
    """Return the number that a program prints in a new interpreter."""
    return float(subprocess.check_output([sys.executable, "-c", code]))


def memory() -> bool:
    """Peak memory in MB, for a run and for one ten times as long"""
    program = (
        "import slaq; from importlib.resources import files\n"
        "model = slaq.load(files('slaq') / 'scenarios' / '{}.toml')\n{}\n"
        # Not ru_maxrss, which a child inherits from its parent.
        "print(int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 1024)"
    )
    runs = {
        "`simulate`": ("pq-drr", "slaq.simulate(model, {} * 2_000_000, rng=1)"),
        "`tilted`": (
            "pq-drr",
            "slaq.quantile(model, 'video', eps=1e-9, cycles={} * 40_000, rng=1)",
        ),
        "`tilted`, network": (
            "backhaul",
            "slaq.quantile(model, 'video', eps=1e-5, cycles={} * 200, rng=1)",
        ),
    }
    peaks = {
        name: [fresh(program.format(scenario, call.format(n))) for n in (1, 10)]
        for name, (scenario, call) in runs.items()
    }
    table(
        ["run", "once", "ten times"], ([name, *(f"{x:.0f}" for x in peaks[name])] for name in peaks)
    )
    return verdict("The longer over the shorter", max(b / a for a, b in peaks.values()), most=1.1)


def imports() -> bool:
    """Milliseconds to import, in a new interpreter"""
    program = "import time; start = time.perf_counter(); {}; print(time.perf_counter() - start)"
    statements = ("import numpy", "import slaq", "from slaq import Node, quantile")
    with tempfile.TemporaryDirectory() as cache:  # compiled once, as an install does
        prelude = f"import sys; sys.pycache_prefix = {cache!r}; sys.dont_write_bytecode = False; "
        rounds = [
            [fresh(prelude + program.format(x)) for x in statements] for _ in range(2 * ROUNDS)
        ]
    times = np.min(rounds, axis=0)
    table([f"`{x}`" for x in statements], [[f"{x * 1e3:.0f}" for x in times]])
    return verdict("slaq over numpy", times[1] / times[0], most=2)


PARTS = {part.__name__: part for part in (throughput, depth, threads, scaling, memory, imports)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    names = parser.parse_args().parts or PARTS
    if unknown := set(names) - set(PARTS):
        parser.error(f"no part is named {', '.join(unknown)}")
    slaq.quantile(TWO_CLASS, "low", eps=1e-5, method="tilted")  # keeps imports out of the times
    verdicts = []
    for name in names:
        print(f"\n## {PARTS[name].__doc__}\n")
        verdicts.append(PARTS[name]())
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    raise SystemExit(main())
