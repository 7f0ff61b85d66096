"""Every law by its name in a scenario file."""

from __future__ import annotations

from collections.abc import Mapping

from slaq.model.distributions import (
    IMIX,
    Constant,
    Discrete,
    Distribution,
    Exponential,
    Gamma,
    Hyperexponential,
)
from slaq.model.errors import ModelError
from slaq.model.fields import choose, from_table, within
from slaq.model.quantile_laws import Lognormal, Pareto, Uniform, Weibull
from slaq.model.units import parse

DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "constant": Constant,
    "exponential": Exponential,
    "gamma": Gamma,
    "hyperexponential": Hyperexponential,
    "discrete": Discrete,
    "uniform": Uniform,
    "lognormal": Lognormal,
    "weibull": Weibull,
    "pareto": Pareto,
}


def as_distribution(
    value: object, field: str, dimensions: tuple[str, ...] = ("data", "time")
) -> Distribution:
    """Return the law that a number, ``"100 B"``, ``"imix"`` or a ``{dist = ...}`` table means."""
    if isinstance(value, Distribution):
        return value
    if isinstance(value, str) and value.strip().lower() == "imix":
        return IMIX
    if not isinstance(value, Mapping):
        return Constant(value=parse(value, field, *dimensions))
    with within(field):
        if "dist" not in value:
            raise ModelError(f"the key 'dist' is missing; choose from {', '.join(DISTRIBUTIONS)}")
        law = DISTRIBUTIONS[choose(value["dist"], "dist", DISTRIBUTIONS)]
        return from_table(law, value, "dist")
