"""Reading files."""

from slaq.io.scenario import load
from slaq.io.sizes import read_sizes
from slaq.io.trace import Trace
from slaq.io.trace_file import read_trace

__all__ = ["Trace", "load", "read_sizes", "read_trace"]
