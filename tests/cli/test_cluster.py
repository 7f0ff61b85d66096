"""Runs on a Dask cluster that the tests start and stop."""

import json
import math
import os
import pickle
import signal
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import slaq
from slaq.cli import main
from slaq.io.examples import example_text
from slaq.io.scenario import parse_scenario
from slaq.simulation import runner
from support.lines import Line

PORT = parse_scenario(example_text("pq-drr"))
PATIENT = {"rng": 1, "max_time": math.inf}  # the workers' clocks are real


@pytest.mark.parametrize(
    ("model", "target", "method"),
    [
        (PORT, "video", "tilted"),
        (PORT, "video", "naive"),
        (Line(2, True, True).network, "through", "tilted"),
    ],
)
def test_the_bits_are_those_from_threads(cluster, model, target, method, request):
    if model is not PORT:
        request.getfixturevalue("short_runs")
    options = {"eps": 1e-3, "method": method, "rtol": 0.03, **PATIENT}
    there = slaq.quantile(model, target, executor=cluster.get_executor(), **options)
    assert there.converged and there == slaq.quantile(model, target, workers=2, **options)


def test_a_worker_that_is_killed_in_mid_run_changes_no_bit(cluster):
    cluster.wait_for_workers(2)
    pids, killed = cluster.run(os.getpid), []

    def kill_a_busy_worker(fraction):
        busy = [worker for worker, tasks in cluster.processing().items() if len(tasks) > 1]
        if busy and not killed:
            os.kill(pids[busy[0]], getattr(signal, "SIGKILL", signal.SIGTERM))
            killed.append(pids[busy[0]])

    options = {"eps": 1e-4, "method": "naive", "cycles": 3_000_000, **PATIENT}
    executor = cluster.get_executor()
    there = slaq.quantile(PORT, "video", executor=executor, progress=kill_a_busy_worker, **options)
    assert killed and there == slaq.quantile(PORT, "video", **options)
    cluster.wait_for_workers(2)
    assert killed[0] not in cluster.run(os.getpid).values()


def test_a_task_that_is_unpickled_after_its_deadline_does_not_start(cluster, real_clock):
    parcel = pickle.dumps(runner.Stop(0.05))
    time.sleep(0.1)
    assert cluster.submit(lambda: pickle.loads(parcel)()).result()


def test_workers_are_free_again_after_time_has_run_out(cluster, real_clock):
    endless = {"method": "naive", "cycles": 10**14, "rng": 1, "max_time": 0.5}
    result = slaq.mean(PORT, "video", executor=cluster.get_executor(), **endless)
    assert not result.converged and "time ran out" in result.warnings[-1]
    for worker in cluster.nthreads():  # each has one thread
        assert cluster.submit(abs, -1, workers=[worker], pure=False).result(60) == 1


def test_a_sweep_gives_the_same_records(cluster):
    options = {"classes": ["voice", "video"], "p": 0.999, "rtol": 0.05, **PATIENT}
    there = slaq.sweep(PORT, "load", [0.4, 0.6, 4], executor=cluster.get_executor(), **options)
    assert there.records == slaq.sweep(PORT, "load", [0.4, 0.6, 4], **options).records


def test_sweep_points_run_side_by_side():
    """No task may start until three runs have each handed one in."""
    together, callers, threads = threading.Barrier(3, timeout=60), set(), set()

    class Meeting(ThreadPoolExecutor):
        def submit(self, *arguments):
            if threading.get_ident() not in callers:
                callers.add(threading.get_ident())
                together.wait()
            return super().submit(*arguments)

    options = {"classes": "voice", "method": "tilted", **PATIENT}
    with Meeting(2) as executor:
        table = slaq.sweep(
            PORT,
            "load",
            [0.3, 0.5, 0.7],
            executor=executor,
            progress=lambda _: threads.add(threading.get_ident()),
            **options,
        )
    assert all(record["converged"] for record in table.records)
    assert threads == {threading.get_ident()}


def test_an_error_in_the_callback_ends_every_lane(limit_work):
    def fail(fraction):
        raise KeyboardInterrupt

    endless = {"rtol": 1e-9, **limit_work(math.inf)}  # so that nothing else can end a lane
    with ThreadPoolExecutor(1) as executor, pytest.raises(KeyboardInterrupt):
        slaq.sweep(PORT, "load", [0.5, 0.7], executor=executor, progress=fail, **endless)
    assert not [item for item in threading.enumerate() if item.name.startswith("slaq")]


@pytest.mark.parametrize("command", [["run", "--class", "video", "--rtol", "0.05"], ["check"]])
def test_commands_take_a_schedulers_address(cluster, capsys, command):
    arguments = [command[0], "example:enterprise", *command[1:], "--seed", "1", "--json"]
    cluster.get_task_stream()  # starts the record
    began = time.time()
    assert main([*arguments, "--cluster", cluster.scheduler.address]) == 0
    there = json.loads(capsys.readouterr().out)
    assert any("run_parcel" in str(task["key"]) for task in cluster.get_task_stream(start=began))
    assert main(arguments) == 0
    assert there == json.loads(capsys.readouterr().out)


def test_a_cluster_that_is_not_there_is_bad_input(capsys, monkeypatch):
    monkeypatch.setattr("slaq.cli.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:  # bound, so that nothing else can be listening there
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert main(["run", "example:two-class", "--cluster", address]) == 2
        assert "no Dask scheduler answers" in capsys.readouterr().err
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert main(["run", "example:two-class", "--cluster", address]) == 2
        assert "needs Dask" in capsys.readouterr().err


def test_workers_with_another_version_are_refused(cluster, capsys, monkeypatch):
    monkeypatch.setattr(slaq, "__version__", "99")
    assert main(["run", "example:two-class", "--cluster", cluster.scheduler.address]) == 2
    assert "lacks slaq 99" in capsys.readouterr().err
