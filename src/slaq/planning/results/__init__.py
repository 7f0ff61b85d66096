"""What `check`, `size` and `sweep` return."""

from slaq.planning.results.sizing import Sizing
from slaq.planning.results.sweep import Sweep
from slaq.planning.results.verdicts import MET, UNDECIDED, VIOLATED, Verdict, Verdicts

__all__ = ["MET", "UNDECIDED", "VIOLATED", "Sizing", "Sweep", "Verdict", "Verdicts"]
