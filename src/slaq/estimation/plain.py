"""Where the pickles of release 0.1 look for the results of `simulate`."""

from slaq.simulation.simulate import ClassSummary, Simulation

__all__ = ["ClassSummary", "Simulation"]
