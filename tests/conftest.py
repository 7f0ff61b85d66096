import math

import pytest

from slaq.estimation import runner


@pytest.fixture
def limit_work(monkeypatch):
    """`limit_work(packets)` ends each later run after about so many packets, as if its time were
    up. It returns the keywords that take the clock out of a call."""

    def limit(packets):
        monkeypatch.setattr(runner, "MOST_PACKETS", packets)
        return {"max_time": math.inf}

    return limit


@pytest.fixture(scope="session")
def cluster():
    """A client of two Dask workers, each a process, on loopback. A nanny replaces one that dies."""
    from distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client
