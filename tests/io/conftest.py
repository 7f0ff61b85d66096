import pytest

from slaq.io import read_trace


@pytest.fixture
def read(tmp_path):
    """Save bytes or text, and read them as a trace."""

    def read(data, **keywords):
        (tmp_path / "trace").write_bytes(data.encode() if isinstance(data, str) else data)
        return read_trace(tmp_path / "trace", **keywords)

    return read
