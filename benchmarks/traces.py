"""Time and memory of reading, replaying and fitting a trace, at two lengths in one run.

    python benchmarks/traces.py [PACKETS] [FORMAT ...]

It compares PACKETS (ten million by default) with a tenth as many, each in a process of its own,
and fails if either cost grows more than 1.5 times as fast as the trace. It needs Linux or macOS.
"""

import argparse
import json
import resource
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from slaq.fitting import fit
from slaq.io import read_trace

FORMATS = ("pcap", "pcapng", "csv")
STEP = 10
SLACK = 1.5
BATCH = 100_000


def write(path: Path, kind: str, packets: int) -> None:
    """Write Poisson IMIX traffic in two classes, with 16 B of each frame."""
    rng, now = np.random.default_rng(1), 0.0
    with path.open("wb") as file:
        if kind == "pcap":
            file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 16, 1))
        elif kind == "pcapng":
            file.write(struct.pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28))
            file.write(struct.pack("<IIHHII", 1, 20, 1, 0, 16, 20))
        else:
            file.write(b"time,size,dscp\n")
        for done in range(0, packets, BATCH):
            count = min(BATCH, packets - done)
            micros = now + rng.exponential(600, count).cumsum()
            now, ticks = micros[-1], micros.astype(np.int64)
            sizes = rng.choice([64, 594, 1518], count, p=np.array([7, 4, 1]) / 12)
            dscps = rng.choice([0, 46], count)
            if kind == "csv":
                rows = zip(ticks.tolist(), sizes.tolist(), dscps.tolist(), strict=True)
                file.write("".join(f"{t / 1e6:.6f},{s},{d}\n" for t, s, d in rows).encode())
                continue
            rest = [16, sizes, 0, 0, 0, 0x450008 | dscps << 26]
            if kind == "pcap":
                words = [*divmod(ticks, 10**6), *rest]
            else:
                words = [6, 48, 0, *divmod(ticks, 2**32), *rest, 48]
            file.write(np.column_stack(np.broadcast_arrays(*words)).astype("<u4").tobytes())


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def measure(path: str) -> None:
    """Print the CPU seconds and the peak memory up to the end of the read, and of the fit."""
    start = time.process_time()
    trace = read_trace(path)
    costs = [time.process_time() - start, peak_megabytes()]
    fit(trace, rate="10 Mbps", rng=1, workers=1)
    print(json.dumps([*costs, time.process_time() - start, peak_megabytes()]))


def main(packets: int, kinds: list[str]) -> int:
    print(f"{'':8}{'packets':>12}{'read s':>10}{'MB':>10}{'and fit s':>10}{'MB':>10}")
    worst = 0.0
    for kind in kinds:
        costs = []
        for count in (packets // STEP, packets):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "trace")
                write(path, kind, count)
                output = subprocess.check_output([sys.executable, __file__, "--measure", path])
            costs.append(np.array(json.loads(output)))
            print(f"{kind:8}{count:12,}" + "".join(f"{cost:10.2f}" for cost in costs[-1]))
        ratios = costs[1] / costs[0]
        print(f"{kind:8}{'ratio':>12}" + "".join(f"{ratio:10.1f}" for ratio in ratios), flush=True)
        worst = max(worst, ratios.max())
    return int(worst > STEP * SLACK)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2])
    else:
        parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
        parser.add_argument("packets", nargs="?", type=float, default=1e7)
        parser.add_argument("formats", nargs="*", default=FORMATS, help=", ".join(FORMATS))
        options = parser.parse_args()
        sys.exit(main(int(options.packets), options.formats))
