import gc
import importlib
import math
import os
import pkgutil
import time

import pytest

# Before NumPy loads. BLAS's idle threads spin, and glibc would hand each pilot's large arrays back
# to the system, which clears them anew. The latter takes effect in the processes that we start.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**30))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**30))

import slaq
from slaq.estimation import arguments
from slaq.model import floats
from slaq.simulation import runner

pytest.register_assert_rewrite("support")

# Users get no warning from NumPy, but the tests look for the places that did not expect one.
floats.HANDLING.update(over="warn", divide="warn", invalid="warn")

MOST_PACKETS = 1e9  # in one run, so that a run that never converges fails and does not hang
MOST_WORK = 300  # CPU seconds in one test, likewise: a count cannot end a round that has begun

TIMED = [
    module
    for item in pkgutil.walk_packages(slaq.__path__, "slaq.")
    if item.name.startswith(("slaq.estimation.", "slaq.planning.", "slaq.simulation."))
    and getattr(module := importlib.import_module(item.name), "time", None) is time
]


def pytest_collection_finish():
    """Keep the garbage collector from walking all the modules and tests time and again."""
    gc.freeze()


class Clock:
    """Stands in for the module `time`, and moves on by `step` seconds at each look."""

    def __init__(self):
        self.now = self.step = 0.0
        self.started = time.process_time()

    def monotonic(self):
        if time.process_time() > self.started + MOST_WORK:
            pytest.fail("this run does not end")
        self.now += self.step
        return self.now


@pytest.fixture(autouse=True)
def stopped_clock(monkeypatch):
    """Keep every `max_time`, the defaults too, from running out on a slow machine."""
    clock = Clock()
    for module in TIMED:
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(runner, "MOST_PACKETS", MOST_PACKETS)
    return clock


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    """The tests run side by side, so a call that gives no `workers` takes one thread."""
    monkeypatch.setattr(arguments, "_cores", lambda: 1)


@pytest.fixture
def short_runs(monkeypatch):
    """Scale the general sampler down, for a test of its plumbing and not of its precision.

    The second pilot still draws from a fitted law, and a round still makes as many tasks.
    """
    monkeypatch.setattr("slaq.estimation.tilted.tuning.loop._MOST_PILOTS", 2)
    monkeypatch.setattr("slaq.estimation.tilted.tuning.loop._FIRST_COST", 3e5)
    monkeypatch.setattr("slaq.estimation.tilted.method.FEWEST_PACKETS", 5e5)
    monkeypatch.setattr(runner, "_TASK_PACKETS", 4000)


@pytest.fixture
def ticking(stopped_clock):
    """Let each look at the clock take 10 ms, whatever the machine's speed."""
    stopped_clock.step = 0.01


@pytest.fixture
def real_clock(stopped_clock):
    """For a `max_time` that runs out on any machine."""
    stopped_clock.monotonic = time.monotonic


@pytest.fixture
def limit_work(monkeypatch):
    """`limit_work(packets)` ends each later run after about so many packets, as if its time were
    up. It returns the keywords that take the clock out of a call."""

    def limit(packets):
        monkeypatch.setattr(runner, "MOST_PACKETS", packets)
        return {"max_time": math.inf}

    return limit


@pytest.fixture(scope="module")  # an idle cluster takes a good part of a core
def cluster():
    """A client of two Dask workers, each a process, on loopback. A nanny replaces one that dies."""
    import dask
    from distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    unwatched = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "1s",
        "distributed.admin.system-monitor.interval": "10s",
    }
    with (
        dask.config.set(unwatched),
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client
