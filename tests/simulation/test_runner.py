"""Seeds, workers, progress and Ctrl-C."""

import math
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import slaq
from support.ports import TWO, port

pytestmark = pytest.mark.filterwarnings("error")

RUNS = {
    "naive": (TWO, "low", 0.99, "naive"),
    "switching": (TWO, "high", 0.999, "switching"),
    "tilted": (TWO, "low", 0.999999, "tilted"),
    "general": (port([slaq.Periodic(period=3)]), "0", 0.9999, "tilted"),
    "warmed up": (port([0.4, 0.8], scheduler="drr"), "0", 0.5, "naive"),
}


def run(name, **keywords):
    model, target, p, method = RUNS[name]
    return slaq.quantile(model, target, p, method=method, **keywords)


@pytest.fixture(params=RUNS)
def name(request):
    if request.param == "general":
        request.getfixturevalue("short_runs")
    return request.param


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.mark.parametrize("stop", [{"rtol": 0.02}, {"cycles": 300}], ids=["rtol", "cycles"])
def test_same_bits_anywhere(name, stop, processes):
    first = run(name, rng=7, workers=1, **stop)
    with ThreadPoolExecutor(2) as threads:
        for where in ({"workers": 2}, {"workers": 3}, {"executor": threads}):
            assert run(name, rng=7, **where, **stop) == first
    assert run(name, rng=7, executor=processes, **stop) == first


@pytest.mark.parametrize(
    "rng",
    [
        None,
        0,
        np.random.SeedSequence(2**127 + 5),
        np.random.SeedSequence([1, 2]),
        np.random.SeedSequence(1).spawn(1)[0],
        np.random.default_rng(1),
    ],
)
def test_seed_repeats_a_run(rng):
    first = run("tilted", rtol=0.1, rng=rng)
    assert run("tilted", rtol=0.1, rng=first.seed) == first


def test_other_streams_give_other_runs():
    generator = np.random.default_rng(1)
    rngs = [None, None, 1, 2, generator, generator, *np.random.SeedSequence(1).spawn(2)]
    values = {slaq.mean(TWO, method="naive", cycles=100, rng=rng).value for rng in rngs}
    assert len(values) == len(rngs)


@pytest.mark.parametrize("workers", [1, 2])
def test_progress(name, workers):
    calls = []

    def note(fraction):
        calls.append((fraction, threading.get_ident()))

    run(name, rtol=0.05, rng=1, workers=workers, progress=note)
    fractions, threads = zip(*calls, strict=True)
    assert list(fractions) == sorted(fractions)
    assert 0 <= fractions[0] < fractions[-1] == 1
    assert set(threads) == {threading.get_ident()}


def test_without_workers_a_run_takes_the_cores_that_it_may_use(monkeypatch):
    monkeypatch.undo()  # what `one_core` did
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 2, 5}, raising=False)
    sizes = []

    def pool(workers, name):
        sizes.append(workers)
        return ThreadPoolExecutor(workers, name)

    monkeypatch.setattr("slaq.simulation.runner.ThreadPoolExecutor", pool)
    slaq.mean(TWO, method="naive", cycles=100_000, rng=1, max_time=math.inf)
    assert sizes == [3]


def test_an_error_in_progress_ends_the_run_and_its_threads():
    def fail(fraction):
        if fraction > 0:
            raise ZeroDivisionError

    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        slaq.mean(TWO, method="naive", cycles=10**6, workers=2, progress=fail)
    assert set(threading.enumerate()) <= before


ENDLESS = """
import math, signal, threading, time, slaq
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
port = slaq.Node([slaq.TrafficClass("a", arrivals=0.5, size=slaq.Exponential(mean=1))])
endless = dict(rtol=1e-9, max_time=math.inf)
slaq.quantile(port, "a", eps=1e-9, method="tilted", cycles=10)  # gets the imports done
slaq.simulate(port, 10)

def announce(start):
    while time.process_time() < start + 0.3:  # by work done, so that it is in the core by then
        time.sleep(0.01)
    print("ready", flush=True)

for call in (
    lambda: slaq.quantile(port, "a", eps=1e-9, method="tilted", workers=1, **endless),
    lambda: slaq.quantile(port, "a", eps=1e-9, method="tilted", workers=2, **endless),
    lambda: slaq.simulate(port, 10**15),
):
    try:
        threading.Thread(target=announce, args=[time.process_time()], daemon=True).start()
        call()
    except KeyboardInterrupt:
        print("interrupted", flush=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_ends_an_endless_run():
    command = [sys.executable, "-c", ENDLESS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        deadline = threading.Timer(120, child.kill)  # a child that hangs fails
        deadline.start()
        try:
            for case in ("one worker", "two workers", "simulate"):
                assert child.stdout.readline() == "ready\n", case
                child.send_signal(signal.SIGINT)
                assert child.stdout.readline() == "interrupted\n", case
            assert child.wait() == 0
        finally:
            deadline.cancel()
            child.kill()
