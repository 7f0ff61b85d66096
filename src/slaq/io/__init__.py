"""Reading files."""

from slaq.io.scenario import load

__all__ = ["load"]
