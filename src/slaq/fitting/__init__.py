"""Models from measured traffic."""

from slaq.fitting.fitted import Fit, fit

__all__ = ["Fit", "fit"]
