"""Rare delay quantiles of switch ports and paths, with confidence intervals that hold."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from slaq.estimation.api import loss, mean, quantile, tail, tail_curve, transient
    from slaq.estimation.curve import TailCurve
    from slaq.estimation.estimate import Estimate, Interval
    from slaq.fitting import Fit, fit
    from slaq.io import Trace, load, read_sizes, read_trace
    from slaq.io.scenario import load_trace_options
    from slaq.model.arrivals import MMPP, OnOff, Periodic, Poisson, Renewal
    from slaq.model.distributions import (
        IMIX,
        Constant,
        Discrete,
        Exponential,
        Gamma,
        Hyperexponential,
    )
    from slaq.model.errors import ModelError, UnstableError
    from slaq.model.network import Hop, Network
    from slaq.model.node import Node
    from slaq.model.quantile_laws import Lognormal, Pareto, Uniform, Weibull
    from slaq.model.queues import Queue
    from slaq.model.red import RED
    from slaq.model.sla import SLA
    from slaq.model.token_bucket import TokenBucket
    from slaq.model.traffic import TrafficClass
    from slaq.planning.checking import check
    from slaq.planning.results import Sizing, Sweep, Verdict, Verdicts
    from slaq.planning.sizing import size
    from slaq.planning.sweeping import sweep
    from slaq.simulation.replay import replay
    from slaq.simulation.simulate import ClassSummary, Simulation, simulate

__version__ = "0.1.0"

__all__ = [
    "IMIX",
    "MMPP",
    "RED",
    "SLA",
    "ClassSummary",
    "Constant",
    "Discrete",
    "Estimate",
    "Exponential",
    "Fit",
    "Gamma",
    "Hop",
    "Hyperexponential",
    "Interval",
    "Lognormal",
    "ModelError",
    "Network",
    "Node",
    "OnOff",
    "Pareto",
    "Periodic",
    "Poisson",
    "Queue",
    "Renewal",
    "Simulation",
    "Sizing",
    "Sweep",
    "TailCurve",
    "TokenBucket",
    "Trace",
    "TrafficClass",
    "Uniform",
    "UnstableError",
    "Verdict",
    "Verdicts",
    "Weibull",
    "check",
    "fit",
    "load",
    "load_trace_options",
    "loss",
    "mean",
    "quantile",
    "read_sizes",
    "read_trace",
    "replay",
    "simulate",
    "size",
    "sweep",
    "tail",
    "tail_curve",
    "transient",
]

# A name's module is loaded when it is first used, so that a program pays only for what it calls.
_HOMES = {
    "estimation.curve": "TailCurve",
    "estimation.estimate": "Estimate Interval",
    "estimation.api": "loss mean quantile tail tail_curve transient",
    "fitting": "Fit fit",
    "io": "Trace load read_sizes read_trace",
    "io.scenario": "load_trace_options",
    "model.arrivals": "MMPP OnOff Periodic Poisson Renewal",
    "model.distributions": "IMIX Constant Discrete Exponential Gamma Hyperexponential",
    "model.errors": "ModelError UnstableError",
    "model.network": "Hop Network",
    "model.node": "Node",
    "model.quantile_laws": "Lognormal Pareto Uniform Weibull",
    "model.queues": "Queue",
    "model.red": "RED",
    "model.sla": "SLA",
    "model.token_bucket": "TokenBucket",
    "model.traffic": "TrafficClass",
    "planning.checking": "check",
    "planning.results": "Sizing Sweep Verdict Verdicts",
    "planning.sizing": "size",
    "planning.sweeping": "sweep",
    "simulation.replay": "replay",
    "simulation.simulate": "ClassSummary Simulation simulate",
}
_PACKAGES = ("estimation", "fitting", "io", "model", "notebook", "planning", "plot", "simulation")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # or a checker would pass any misspelt name

    def __getattr__(name: str) -> object:
        if name in _PACKAGES:
            return importlib.import_module(f"slaq.{name}")
        for home, names in _HOMES.items():
            if name in names.split():
                value = globals()[name] = getattr(importlib.import_module(f"slaq.{home}"), name)
                return value
        raise AttributeError(f"module 'slaq' has no attribute {name!r}")
