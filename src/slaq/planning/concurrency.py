"""Runs independent estimates side by side, so that they fill an executor that one would not."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, Executor, ThreadPoolExecutor, wait
from functools import partial
from typing import TypeAlias, TypeVar

Report: TypeAlias = Callable[[float], object]
_Result = TypeVar("_Result")

# One estimate is a few short rounds of tasks, which cannot fill a cluster. Each of these takes a
# thread in the caller.
_MOST_CONCURRENT = 16
_POLL_SECONDS = 0.1  # between reports of progress, so that a progress bar keeps moving


def concurrent_runs(executor: Executor | None) -> int:
    """Return how many estimates run at once. On threads, one keeps every core busy by itself."""
    return 1 if executor is None else _MOST_CONCURRENT


def run_concurrently(
    jobs: Sequence[Callable[[Report], _Result]], executor: Executor | None, report: Report
) -> list[_Result]:
    """Call each job with a callback for its progress, and `report` the mean in this thread.

    The jobs only hand work to the `executor`, so they get threads of their own.
    """
    fractions, abandoned = [0.0] * len(jobs), threading.Event()

    def record(index: int, fraction: float) -> None:
        if abandoned.is_set():
            raise CancelledError
        fractions[index] = fraction
        if concurrent_runs(executor) == 1:
            report(sum(fractions) / len(jobs))

    def run(index: int) -> _Result:
        result = jobs[index](partial(record, index))
        record(index, 1.0)
        return result

    if concurrent_runs(executor) == 1:
        return [run(index) for index in range(len(jobs))]
    with ThreadPoolExecutor(_MOST_CONCURRENT, "slaq-estimate") as pool:
        futures = [pool.submit(run, index) for index in range(len(jobs))]
        try:
            pending = set(futures)
            while pending:
                done, pending = wait(pending, _POLL_SECONDS, FIRST_EXCEPTION)
                for future in done:
                    future.result()
                report(sum(fractions) / len(jobs))
            return [future.result() for future in futures]
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)
