"""Whether slaq's shapers send each packet when ns-3's TbfQueueDisc does.

    python benchmarks/ns3_shaper.py

It needs a C++ compiler and ns-3 (on Debian, `apt install g++ libns3-dev`), and builds
ns3_shaper.cc in a temporary folder. Prints a Markdown table. Exits with 1 if a packet's fate
differs or its time does by over a nanosecond, and with 2 if ns-3 is missing.

ns-3 counts whole bytes and nanoseconds, so each trace has its arrivals at times when a whole
token is complete.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import slaq

PACKETS = 100_000
LIBRARIES = ["-lns3-traffic-control", "-lns3-network", "-lns3-core"]
LINK = "1e18 bps"  # ns-3's queue disc has no link behind it here, so ours must take no time
TOLERANCE = 1.0  # nanoseconds, the step of ns-3's clock


class Case(NamedTuple):
    name: str
    rate: int  # bits a second
    burst: int  # bytes
    limit: int | None  # packets
    times: np.ndarray  # nanoseconds
    sizes: np.ndarray


def cases() -> list[Case]:
    rng = np.random.default_rng(1)

    def drawn(name: str, rate: int, burst: int, limit: int | None, load: float, batch: int) -> Case:
        sizes = rng.choice([64, 594, 1518], PACKETS, p=[7 / 12, 4 / 12, 1 / 12])
        tokens = rng.geometric(load / batch / sizes.mean(), PACKETS // batch).cumsum()
        return Case(name, rate, burst, limit, tokens.repeat(batch) * (8 * 10**9 // rate), sizes)

    return [
        Case("Five of 1500 B at once", 8_000_000, 3000, None, np.zeros(5, int), np.full(5, 1500)),
        drawn("IMIX at a load of 0.8", 8_000_000, 3000, None, 0.8, 1),
        drawn("The same, with a bucket of one packet", 8_000_000, 1518, None, 0.8, 1),
        drawn("Batches of 50 at a load of 0.9", 50_000_000, 16_000, None, 0.9, 50),
        drawn("A load of 1.2, and room for 20", 200_000_000, 32_000, 20, 1.2, 1),
    ]


def build(folder: str) -> Path:
    program, source = Path(folder) / "ns3_shaper", Path(__file__).with_suffix(".cc")
    command = [os.environ.get("CXX", "c++"), "-std=c++17", source, "-o", program, *LIBRARIES]
    try:
        subprocess.run(command, check=True, capture_output=True, text=True)
    except (OSError, subprocess.CalledProcessError) as error:
        print(getattr(error, "stderr", error), file=sys.stderr)
        print(
            "Nothing was compared: this needs ns-3 and a C++ compiler. On Debian, run "
            "`apt install g++ libns3-dev`.",
            file=sys.stderr,
        )
        raise SystemExit(2) from None
    return program


def by_ns3(program: Path, case: Case) -> np.ndarray:
    trace = "".join(f"{time} {size}\n" for time, size in zip(case.times, case.sizes, strict=True))
    command = [program, *map(str, (case.rate, case.burst, case.limit or PACKETS))]
    output = subprocess.run(command, input=trace, check=True, capture_output=True, text=True)
    times = np.array(output.stdout.split(), float)
    return np.where(times < 0, np.nan, times)


def by_slaq(case: Case, place: str) -> np.ndarray:
    shaper = {"shaper": slaq.TokenBucket(rate=f"{case.rate} bps", burst=f"{case.burst} B")}
    node = slaq.Node(
        [slaq.TrafficClass("data", arrivals="1 pps", size="1500 B", buffer=case.limit)],
        rate=LINK,
        **(shaper if place == "port" else {"queues": {"data": shaper}}),
    )
    return 1e9 * slaq.replay(node, case.times / 1e9, case.sizes, ["data"] * len(case.sizes))


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        program = build(folder)
        expected = [(case, by_ns3(program, case)) for case in cases()]
    print("| trace | shaper of | packets | delayed | dropped | fates that differ | worst, ns |")
    print("|---|---|---|---|---|---|---|")
    passes = True
    for case, theirs in expected:
        for place in ("port", "queue"):
            ours = by_slaq(case, place)
            differing = (np.isnan(ours) != np.isnan(theirs)).sum()
            worst = np.nanmax(np.abs(ours - theirs))
            passes &= not differing and worst <= TOLERANCE
            print(
                f"| {case.name} | {place} | {len(ours):,} | {(theirs > case.times).sum():,} "
                f"| {np.isnan(theirs).sum():,} | {differing} | {worst:.2g} |"
            )
    return 0 if passes else 1


if __name__ == "__main__":
    raise SystemExit(main())
