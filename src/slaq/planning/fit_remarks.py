"""Warnings on a fitted class that is used where it does not hold."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from slaq.model.fields import show
from slaq.model.network import Model
from slaq.model.stability import cap
from slaq.model.units import dimension_of, format_quantity
from slaq.planning.changes import named_ports
from slaq.planning.wording import show_names, some

_NEAR = 0.03  # Of the fitted rate; the delays then move by about as much as a fit errs anyway.


def beyond_fit(models: Sequence[Model], vary: str) -> tuple[str, ...]:
    """Return the warnings on models that differ from the given one in the setting `vary`."""
    return (*other_rates(models), *_other_traffic(models[0], vary))


def other_rates(models: Sequence[Model]) -> Iterator[str]:
    """Yield a warning for the classes that meet other rates than their `fitted_rate`."""
    places: dict[tuple[str, float], dict[str, None]] = {}
    for model in models:
        for node, port in named_ports(model).items():
            if port.rate is None or dimension_of(port.rate) != "bitrate":
                continue
            rate = port.rate * min(cap(port, port.shaper), 1.0)
            place = _show(rate) + (f" (node {show(node)})" if node else "")
            for item in port.classes:
                if item.fitted_rate and abs(rate / item.fitted_rate - 1) > _NEAR:
                    places.setdefault((item.name, item.fitted_rate), {})[place] = None
    names: dict[tuple[float, tuple[str, ...]], list[str]] = {}
    for (name, fitted), rates in places.items():
        names.setdefault((fitted, tuple(rates)), []).append(name)
    for (fitted, others), group in names.items():
        yield (
            f"the model of {show_names(group)} holds only near its fitted_rate, {_show(fitted)}; "
            f"at {some(list(others), 4)} the delays may be far too low or too high, so fit the "
            f"trace again at {'each' if others[1:] else 'that'} rate"
        )


def _other_traffic(model: Model, vary: str) -> Iterator[str]:
    names = [item.name for item in model.classes if item.fitted_rate]
    if names and vary in ("count", "load", "traffic"):
        yield (
            f"the model of {show_names(names)} has a fitted_rate, and holds only with the traffic "
            "that it was fitted to; with other traffic the delays may be far too low, so fit a "
            "trace of that"
        )


def _show(rate: float) -> str:
    return format_quantity(rate, "bitrate", 4)
