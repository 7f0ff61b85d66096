"""Runs independent estimates side by side, so that they fill an executor that one would not."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, Executor, ThreadPoolExecutor, wait
from functools import partial
from typing import TypeAlias, TypeVar

Report: TypeAlias = Callable[[float], object]
_Result = TypeVar("_Result")

_LANES = 16


def lanes(executor: Executor | None) -> int:
    """Return how many estimates run at once. On threads, one keeps every core busy by itself."""
    return 1 if executor is None else _LANES


def abreast(
    jobs: Sequence[Callable[[Report], _Result]], executor: Executor | None, report: Report
) -> list[_Result]:
    """Call each job with a callback for its progress, and `report` the mean in this thread.

    The jobs only hand work to the `executor`, so they get threads of their own.
    """
    fractions, abandoned = [0.0] * len(jobs), threading.Event()

    def note(index: int, fraction: float) -> None:
        if abandoned.is_set():
            raise CancelledError
        fractions[index] = fraction
        if lanes(executor) == 1:
            report(sum(fractions) / len(jobs))

    def run(index: int) -> _Result:
        result = jobs[index](partial(note, index))
        note(index, 1.0)
        return result

    if lanes(executor) == 1:
        return [run(index) for index in range(len(jobs))]
    with ThreadPoolExecutor(_LANES, "slaq-lane") as pool:
        futures = [pool.submit(run, index) for index in range(len(jobs))]
        try:
            pending = set(futures)
            while pending:
                done, pending = wait(pending, 0.1, FIRST_EXCEPTION)
                for future in done:
                    future.result()
                report(sum(fractions) / len(jobs))
            return [future.result() for future in futures]
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)
