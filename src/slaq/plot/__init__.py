"""Pictures of results. They need matplotlib, which the ``plot`` extra installs.

Each function draws on the Axes that it is given, or on a new one that pyplot knows nothing of, and
returns it. Data stay in base units, such as seconds; only the ticks' labels are scaled.
"""

from slaq.plot.curves import tail_curve, tails
from slaq.plot.sweeps import sweep

__all__ = ["sweep", "tail_curve", "tails"]
