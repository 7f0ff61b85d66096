"""Runs rounds of sections on threads or an executor, within a time limit.

Each section has its own stream and its own row of sums, and rounds are sized by counts and never
by the clock. So a seed gives the same bits however the sections are shared out.
"""

from __future__ import annotations

import math
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from time import time as time_of_day
from types import TracebackType
from typing import Any, TypeAlias, TypeVar

import numpy as np

from slaq import _core
from slaq.model.distributions import Array
from slaq.model.errors import ModelError
from slaq.model.floats import quiet
from slaq.simulation.options import Options
from slaq.simulation.route import NetworkSpec
from slaq.simulation.sums import FINISHED, PACKETS, Sums
from slaq.simulation.system import BUDGET, MOST_WAITING, ModelSpec, TallySpec

_TASK_PACKETS = 40_000  # less work than this does not repay a hand-over
_FOR_EXECUTOR = 8  # times `_TASK_PACKETS` for an executor, whose workers may be on other machines
_GRACE = 0.5  # seconds for tasks to notice that time is up

MOST_PACKETS = 1e15  # in one run. Tests lower it, to end a run without a look at the clock

# A method of the core's simulators by name, or a function that brings its own description:
# work(stop, seeds, budgets, *arguments). It must be at the top of a module, so that it pickles.
Work: TypeAlias = str | Callable[..., Array]
_Function = TypeVar("_Function", bound=Callable[..., Array])

_TASKS_EACH = 4  # for a worker, so that none keeps the others waiting for long at the end
_LONG_ROUND = 1e7  # packets, from which each section is a task, for finer progress
_POLL = 0.1  # seconds; on Windows a longer wait would hold up Ctrl-C


def slow_to_start(work: _Function) -> _Function:
    """Mark a function whose description takes so long to read that it should get few tasks."""
    vars(work)["is_slow_to_start"] = True
    return work


class Stop:
    """Says when to give up.

    Monotonic clocks do not compare between machines, so a copy goes by the time of day. It never
    has more than was left when it was made, and has just that if the clocks are known to differ.
    """

    def __init__(self, seconds: float, until: float = math.inf) -> None:
        seconds = min(seconds, until - time_of_day())
        self._deadline = time.monotonic() + seconds
        self.requested = threading.Event()
        self.clocks_agree = True

    @property
    def left(self) -> float:
        return self._deadline - time.monotonic()

    def __call__(self) -> bool:
        return self.left <= 0 or self.requested.is_set()

    def __reduce__(self) -> tuple[type[Stop], tuple[float, float]]:
        left = 0.0 if self.requested.is_set() else self.left
        return Stop, (left, time_of_day() + left if self.clocks_agree else math.inf)


def simulator(
    model: ModelSpec | NetworkSpec, stop: Callable[[], bool]
) -> _core.Simulator | _core.NetworkSimulator:
    if isinstance(model, ModelSpec):
        return _core.Simulator(model, stop)
    return _core.NetworkSimulator(model, stop)


@quiet
def run_task(work: Work, model: ModelSpec | NetworkSpec, stop: Stop, *arguments: Any) -> Array:
    """The one unit of work: a description, seeds and budgets in, and rows of sums out."""
    if callable(work):
        return work(stop, *arguments)
    return np.asarray(getattr(simulator(model, stop), work)(*arguments))


def run_in_time(work: Work, model: Any, stop: Stop, *arguments: Any) -> Array | None:
    """Run a task, unless time was up before its turn came."""
    return None if stop() else run_task(work, model, stop, *arguments)


def run_parcel(stop: Stop, parcel: bytes) -> Array | None:
    """Run a task that came pickled. Dask would leave its arrays at odd places in a message."""
    work, model, *arguments = pickle.loads(parcel)
    return run_in_time(work, model, stop, *arguments)


class Runner:
    """The streams, workers, clock and progress of one call."""

    def __init__(self, options: Options, model: ModelSpec | NetworkSpec) -> None:
        self.options = options
        self.model = model
        self.stop = Stop(options.max_time)
        self.packets = 0
        self.most_packets = MOST_PACKETS
        self._started = time.monotonic()
        self._rounds = 0
        self._pool: ThreadPoolExecutor | None = None
        self._reported = 0.0

    def __enter__(self) -> Runner:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.stop.requested.set()
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        if isinstance(error, MemoryError):
            raise ModelError(
                f"a sample path needed more than {MOST_WAITING:,} packets waiting at once, or "
                "more memory than there is; lower the load or the largest sizes, or ask about a "
                "less extreme case"
            ) from None

    @contextmanager
    def limited(self, packets: float) -> Iterator[None]:
        """Stop the work in the block after about so many more packets."""
        most = self.most_packets
        self.most_packets = min(most, self.packets + packets)
        yield
        self.most_packets = most
        if self.packets < most:
            self.stop.requested.clear()

    def seeds(self, count: int) -> Array:
        """Return fresh seeds, three words for each section."""
        self._rounds += 1
        sequence = np.random.SeedSequence(self.options.seed, spawn_key=(self._rounds,))
        return sequence.generate_state(3 * count, np.uint64).reshape(count, 3)

    def budgets(
        self,
        sections: int,
        *,
        packets: float = 0,
        cycles: int = 0,
        warmup: int = 0,
        restarts: bool = False,
    ) -> Array:
        """Share a round's arrivals, or its exact number of cycles, among sections.

        Each leaves out the first `warmup` arrivals: once, or if it `restarts`, in every batch.
        """
        sections = min(sections, cycles or sections)
        budgets = np.zeros(sections, BUDGET)
        budgets["cycles"] = (cycles + np.arange(sections)[::-1]) // sections
        # A section of a path that never regenerates must repay its warm-up.
        budgets["packets"] = 0 if cycles else max(np.ceil(packets / sections), warmup)
        budgets["warmup"], budgets["restarts"] = warmup, restarts
        return budgets

    def run(
        self,
        work: Work,
        budgets: Array,
        grid: TallySpec,
        *law: object,
        cost: float,
        progress: tuple[float, float] = (0, 0),
    ) -> Sums:
        """Run a round on a grid; see `rows`."""
        return Sums(grid, self.rows(work, budgets, grid, *law, cost=cost, progress=progress))

    def rows(
        self,
        work: Work,
        budgets: Array,
        *arguments: object,
        cost: float,
        progress: tuple[float, float],
    ) -> Array:
        """Run a round of about `cost` packets. Sections that time cut short come back empty."""
        cost = max(cost, 2 * budgets["warmup"].sum())
        seeds = self.seeds(len(budgets))
        workers, executor = self.options.workers, self.options.executor
        few = max(_TASKS_EACH * workers, cost / _TASK_PACKETS / _TASKS_EACH) if workers > 1 else 1
        most = len(budgets) if executor or cost > _LONG_ROUND else few
        if getattr(work, "is_slow_to_start", False) and executor is None:
            most = min(most, _TASKS_EACH * workers)
        least = _TASK_PACKETS * (1 if executor is None else _FOR_EXECUTOR)
        count = int(max(1, min(cost // least, most, len(budgets))))
        tasks: list[Any] = [
            (work, self.model, self.stop, seeds[part], budgets[part], *arguments)
            for part in np.array_split(np.arange(len(budgets)), count)
        ]

        def report(done: int) -> None:
            self.report(progress[0] + (progress[1] - progress[0]) * done / count)

        if executor is None and min(workers, count) > 1:
            executor = self._pool = self._pool or ThreadPoolExecutor(workers, "slaq")
        if executor is None:
            parts: list[Array | None] = []
            for task in tasks:
                parts.append(run_in_time(*task))
                report(len(parts))
        else:
            parts = self._gather(executor, tasks, report)
        rows = _with_empty_rows(tasks, parts)
        self.packets += int(rows[:, PACKETS].sum())
        if self.packets >= self.most_packets:
            self.stop.requested.set()
        # Keep none after the first that was cut short: the quick ones are no fair sample.
        rows[np.cumprod(rows[:, FINISHED]) == 0] = 0
        return rows

    def report(self, fraction: float) -> None:
        """Tell the caller how far the work is, by its goal or by the clock; never backward."""
        if self.options.progress is not None:
            by_clock = (time.monotonic() - self._started) / self.options.max_time
            self._reported = min(max(self._reported, fraction, by_clock), 1.0)
            self.options.progress(self._reported)

    def reach(self) -> float:
        """Return about how many more packets there is time for."""
        pace = self.packets / max(time.monotonic() - self._started, 1e-6)
        return min(pace * self.stop.left if pace else 0.0, self.most_packets - self.packets)

    def _gather(
        self, executor: Executor, tasks: list[Any], report: Callable[[int], None]
    ) -> list[Array | None]:
        """Return each task's rows, or None if it has none by the end of the grace.

        Nothing is cancelled before then. Dask would cancel a running task too, and lose the
        sections that it has finished; and a task that starts late returns at once.
        """
        parts: list[Array | None] = [None] * len(tasks)
        pending: dict[Future[Array | None], int] = {}
        repeated: set[int] = set()
        try:
            for index, task in enumerate(tasks):
                if not self.stop():
                    pending[self._submit(executor, *task)] = index
            while pending and self.stop.left > -_GRACE:
                for future in wait(pending, _POLL, FIRST_COMPLETED).done:
                    index = pending.pop(future)
                    part = parts[index] = future.result()
                    is_cut = part is None or not part[:, FINISHED].all()
                    if is_cut and not self.stop() and index not in repeated:
                        # It gave up early, so its machine's clock is ahead of ours.
                        self.stop.clocks_agree = False
                        repeated.add(index)
                        pending[self._submit(executor, *tasks[index])] = index
                report(len(tasks) - len(pending))
            for future, index in pending.items():
                if future.done():
                    parts[index] = future.result()
            return parts
        finally:
            for future in reversed(pending):  # or each would make way for the next to start
                future.cancel()

    def _submit(
        self, executor: Executor, work: Work, model: Any, stop: Stop, *arguments: Any
    ) -> Future[Array | None]:
        if executor is self._pool:
            return executor.submit(run_in_time, work, model, stop, *arguments)
        return executor.submit(run_parcel, stop, pickle.dumps((work, model, *arguments), 4))


def _with_empty_rows(tasks: list[Any], parts: list[Array | None]) -> Array:
    """Join the tasks' rows, with empty ones for those that there was no time for."""
    work, model, stop, seeds, budgets, *rest = tasks[0]
    some = next((part for part in parts if part is not None), None)
    if some is None:
        some = run_task(work, model, stop, seeds[:0], budgets[:0], *rest)
    pairs = zip(tasks, parts, strict=True)
    filled = [np.zeros((len(task[3]), some.shape[1])) if x is None else x for task, x in pairs]
    return filled[0] if len(filled) == 1 else np.concatenate(filled)
