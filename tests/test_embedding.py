"""Calls from several threads at once, after a fork, and under a caller's NumPy settings."""

import ast
import importlib
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import slaq
from slaq.io.examples import example_text
from slaq.io.scenario import parse_scenario
from support.lines import Line


def calls():
    """Fresh models, so that the threads also race to fill their caches."""
    port, priority = (parse_scenario(example_text(name)) for name in ("wfq-three", "two-class"))
    path = Line(2, equal=True, cross=False, load=0.2).network
    return [
        lambda: slaq.quantile(port, "small", eps=1e-9, rng=1),
        lambda: slaq.quantile(priority, "low", eps=1e-9),
        lambda: slaq.tail(priority, "low", 9, method="switching", cycles=5000, rng=2),
        lambda: slaq.mean(port, rtol=0.05, rng=3),
        lambda: slaq.tail(path, "through", 6, method="tilted", cycles=200, rng=4),
        lambda: slaq.simulate(path, 20_000, rng=5)["through"].mean_sojourn,
    ]


@pytest.mark.usefixtures("short_runs")
def test_threads_that_share_models_get_what_one_thread_gets():
    with ThreadPoolExecutor(12) as pool:
        results = list(pool.map(lambda call: call(), [call for call in calls() for _ in range(2)]))
    assert results == [result for call in calls() for result in [call()] * 2]


@pytest.mark.filterwarnings("error")
@pytest.mark.usefixtures("short_runs")
def test_the_callers_numpy_settings_change_nothing_and_are_not_changed():
    def extremes():
        laws = slaq.Weibull(mean=1, shape=0.1, cap=1e4), slaq.Pareto(mean=1, shape=1000)
        phases = slaq.MMPP(rates=[1e-3, 0.1], generator=[[-1e-30, 1e-30], [1e30, -1e30]])
        classes = [slaq.TrafficClass(str(i), arrivals=0.1, size=x) for i, x in enumerate(laws)]
        port = slaq.Node([*classes, slaq.TrafficClass("2", arrivals=phases, size=1)], buffer=3)
        light = slaq.Node([slaq.TrafficClass("a", arrivals=1e-9, size=1)], buffer=100)
        return [slaq.loss(light, rng=1), slaq.simulate(port, 100, rng=1)["0"].arrivals]

    expected = [call() for call in (*calls(), extremes)]
    with np.errstate(all="raise"):
        settings, seen = np.geterr(), []
        assert [call() for call in (*calls(), extremes)] == expected
        port = parse_scenario(example_text("two-class"))
        slaq.mean(port, method="naive", cycles=100, progress=lambda _: seen.append(np.geterr()))
        assert seen and all(item == settings for item in seen) and np.geterr() == settings


def test_time_that_runs_out_while_a_policer_on_a_route_is_measured_raises_nothing(monkeypatch):
    monkeypatch.setattr("slaq.simulation.clock._GRACE", -1e9)  # overdue from the start
    policer = slaq.TokenBucket(rate=1.2, burst=3)
    data = slaq.TrafficClass("a", arrivals=1.5, size=1, policer=policer, route=["x", "y"])
    result = slaq.quantile(
        slaq.Network([slaq.Hop(name, buffer=5) for name in "xy"], [data]), "a", 0.99
    )
    assert not result.converged and "time ran out" in result.warnings[0]


FORKS = """
import math, os, signal, threading, slaq
from slaq.io.examples import example_text
from slaq.io.scenario import parse_scenario

def ask():
    port = parse_scenario(example_text("drr-three"))
    return slaq.quantile(port, "small", eps=1e-6, rng=1, workers=2, max_time=math.inf)

def keep_asking():
    while not done.is_set():
        ask()

expected, done = ask(), threading.Event()
threads = [threading.Thread(target=keep_asking) for _ in range(2)]
for thread in threads:
    thread.start()
statuses = []
for _ in range(4):
    ask()
    if (child := os.fork()) == 0:
        signal.alarm(60)  # a child that hangs fails
        os._exit(ask() != expected)
    statuses.append(os.waitpid(child, 0)[1])
    if any(statuses):
        break
done.set()
print(*statuses)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork on this platform")
def test_a_child_that_was_forked_in_mid_call_can_call():
    result = subprocess.run([sys.executable, "-c", FORKS], capture_output=True, text=True)
    assert result.stdout.split() == ["0"] * 4, result.stderr


def test_import_loads_no_heavy_module():
    heavy = "scipy", "matplotlib", "distributed"
    code = f"import sys; from slaq import *; print([x for x in {heavy} if x in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_names_load_on_first_use_from_where_type_checkers_look():
    source = ast.parse(Path(slaq.__file__).read_text("utf-8"))
    imports = [node for node in ast.walk(source) if isinstance(node, ast.ImportFrom)]
    homes = {item.name: node.module for node in imports[1:] for item in node.names}
    assert sorted(homes) == sorted(slaq.__all__) and set(homes) <= set(dir(slaq))
    for name, module in homes.items():
        assert getattr(slaq, name) is getattr(importlib.import_module(module), name)
    assert callable(slaq.plot.tails) and not hasattr(slaq, "quantil")


def test_threads_may_make_the_first_use_together():
    code = (
        "import slaq; from concurrent.futures import ThreadPoolExecutor\n"
        "print(len(list(ThreadPoolExecutor(16).map(slaq.__getattr__, slaq.__all__[::-1]))))"
    )
    assert int(subprocess.check_output([sys.executable, "-c", code])) == len(slaq.__all__)
