"""Rare delay quantiles of switch ports and paths, with confidence intervals that hold."""

from slaq.estimation.curve import TailCurve
from slaq.estimation.estimate import Estimate, Interval
from slaq.estimation.estimators import loss, mean, quantile, tail, tail_curve, transient
from slaq.estimation.plain import ClassSummary, Simulation, replay, simulate
from slaq.fitting import Fit, fit
from slaq.io import Trace, load, read_sizes, read_trace
from slaq.model.arrivals import MMPP, OnOff, Periodic, Poisson, Renewal
from slaq.model.distributions import IMIX, Constant, Discrete, Exponential, Gamma, Hyperexponential
from slaq.model.errors import ModelError, UnstableError
from slaq.model.network import Hop, Network
from slaq.model.node import Node
from slaq.model.quantile_laws import Lognormal, Pareto, Uniform, Weibull
from slaq.model.sla import SLA
from slaq.model.traffic import TrafficClass
from slaq.planning.checking import check
from slaq.planning.results import Sizing, Sweep, Verdict, Verdicts
from slaq.planning.sizing import size
from slaq.planning.sweeping import sweep

__version__ = "0.1.0"

__all__ = [
    "IMIX",
    "MMPP",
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
    "Renewal",
    "Simulation",
    "Sizing",
    "Sweep",
    "TailCurve",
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
