"""Seeds, workers, progress and Ctrl-C."""

import math
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import slaq
from slaq.simulation import runner
from slaq.simulation.arguments import seed_of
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
        [1, 2],
        np.random.SeedSequence(2**127 + 5),
        np.random.SeedSequence([1, 2]),
        np.random.SeedSequence(1).spawn(1)[0],
        np.random.default_rng(1),
    ],
)
def test_seed_repeats_a_run(rng):
    first = run("tilted", rtol=0.1, rng=rng)
    assert run("tilted", rtol=0.1, rng=first.seed) == first


def test_a_list_seeds_as_it_does_in_numpy():
    for words in [1, 2], (1, 2), np.array([1, 2], np.uint32), range(1, 3):
        assert seed_of(words) == seed_of(np.random.default_rng([1, 2])) != seed_of([2, 1])
    for words in [], [1, -2], [1.5], [True], ["1"], {1, 2}, "12", range(10**12), np.ones((2, 2)):
        with pytest.raises(slaq.ModelError, match="rng = "):
            seed_of(words)


@pytest.mark.parametrize(("later", "left"), [(0, 10), (4, 6), (11, -1), (-3600, 10)])
def test_a_deadline_does_not_restart_when_it_is_unpickled(monkeypatch, later, left):
    monkeypatch.setattr(runner, "time_of_day", lambda: 1e9)
    parcel = pickle.dumps(runner.Stop(10))
    monkeypatch.setattr(runner, "time_of_day", lambda: 1e9 + later)
    assert pickle.loads(parcel).left == left
    assert pickle.loads(pickle.dumps(pickle.loads(parcel))).left == left


def test_a_worker_whose_clock_is_ahead_changes_no_bit(monkeypatch):
    class Ahead(Executor):
        def submit(self, *task):
            parcel, future = pickle.dumps(task), Future()
            with monkeypatch.context() as there:
                there.setattr(runner, "time_of_day", lambda: 1e12)
                function, *arguments = pickle.loads(parcel)
            future.set_result(function(*arguments))
            return future

    assert run("naive", rng=1, rtol=0.05, executor=Ahead()) == run("naive", rng=1, rtol=0.05)


def test_work_that_is_done_counts_though_its_future_never_said_that_it_ran(
    monkeypatch, stopped_clock
):
    """As with Dask, whose futures can be cancelled until their results are back."""
    results = []

    class Silent(Executor):
        def submit(self, function, *arguments):
            results.append((Future(), function(*arguments)))
            return results[-1][0]

    def wait(futures, *arguments):
        if len(results) > 1 and stopped_clock.now < 60:
            stopped_clock.now = 60.1  # time is up, with the results on their way
        else:
            for future, rows in results:
                if not future.done():
                    future.set_result(rows)
            results.clear()
        return real_wait(futures, 0)

    real_wait = runner.wait
    monkeypatch.setattr(runner, "wait", wait)
    options = {"method": "naive", "cycles": 500_000, "rng": 1}
    there = slaq.mean(TWO, executor=Silent(), **options)
    assert stopped_clock.now > 60 and there == slaq.mean(TWO, **options)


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
