"""Rare delay quantiles of switch ports, with confidence intervals that hold."""

from slaq.estimation.curve import TailCurve
from slaq.estimation.estimate import Estimate, Interval
from slaq.estimation.estimators import mean, quantile, tail, tail_curve
from slaq.estimation.plain import ClassSummary, Simulation, replay, simulate
from slaq.io import load
from slaq.model.arrivals import Poisson
from slaq.model.distributions import IMIX, Constant, Discrete, Exponential, Gamma, Hyperexponential
from slaq.model.errors import ModelError, UnstableError
from slaq.model.node import Node, TrafficClass
from slaq.model.sla import SLA

__version__ = "0.1.0"

__all__ = [
    "IMIX",
    "SLA",
    "ClassSummary",
    "Constant",
    "Discrete",
    "Estimate",
    "Exponential",
    "Gamma",
    "Hyperexponential",
    "Interval",
    "ModelError",
    "Node",
    "Poisson",
    "Simulation",
    "TailCurve",
    "TrafficClass",
    "UnstableError",
    "load",
    "mean",
    "quantile",
    "replay",
    "simulate",
    "tail",
    "tail_curve",
]
