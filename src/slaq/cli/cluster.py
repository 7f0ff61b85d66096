"""The connection to a Dask cluster."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

import slaq
from slaq.model.errors import ModelError
from slaq.model.fields import show

_CONNECT_SECONDS = 5  # so that a mistyped address fails soon


@contextmanager
def connect(address: str | None) -> Iterator[Executor | None]:
    """Yield the executor of the Dask scheduler at an address; without one, None."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ModelError('--cluster needs Dask; install slaq with its extra, ".[dask]"') from None
    if not address.strip():  # Dask would start a cluster of its own
        raise ModelError("--cluster needs a scheduler's address, such as tcp://10.0.0.1:8786")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, RuntimeError) as error:
        raise ModelError(f"no Dask scheduler answers at {show(address)}: {error}") from None
    with client:
        # Another version may draw other numbers, or read the description otherwise.
        versions = client.run(lambda: __import__("slaq").__version__, on_error="return")
        for worker, version in versions.items():
            if version != slaq.__version__:
                raise ModelError(
                    f"worker {worker} lacks slaq {slaq.__version__} ({show(version)}); "
                    "install the same version on every worker"
                )
        yield client.get_executor(pure=False)  # type: ignore[no-untyped-call]
