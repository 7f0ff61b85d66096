"""The sampling law that a user gives as `tilt`, checked."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from slaq.estimation.theory.poisson_tilts import Tilt, Tilts
from slaq.model.errors import ModelError
from slaq.model.fields import check_keys, show, within
from slaq.model.units import parse

GivenTilt: TypeAlias = float | Mapping[str, Mapping[str, float | str]]


def given_law(tilts: Tilts, given: GivenTilt) -> Tilt:
    system = tilts.system
    node, rates = system.node, system.rates.copy()
    if not isinstance(given, Mapping):
        theta = parse(given, "tilt", "frequency", zero=True)
        thetas = np.array([_size_tilt(tilts, i, theta) for i in range(len(rates))])
        # Siegmund's tilt of the random walk: sizes by theta, and gaps by minus theta.
        mix = rates * tilts.mgf(thetas)
        return Tilt(mix / mix.sum() * (rates.sum() + theta), thetas)
    thetas = np.zeros(len(rates))
    for name, law in given.items():
        i = node.index(name)
        with within(f"tilt of class {show(name)}"):
            if not isinstance(law, Mapping) or {"theta", "service_rate"} <= set(law):
                raise ModelError('give a dict with a "rate", and a "service_rate" or a "theta"')
            check_keys(law, ("rate", "theta", "service_rate"))
            rates[i] = parse(law.get("rate", rates[i]), "rate", "frequency")
            if "service_rate" in law:
                mean = node.speed / parse(law["service_rate"], "service_rate", "frequency")
                thetas[i] = tilts.theta_for(i, mean)
                if not math.isclose(tilts.mean_size(i, thetas[i]), mean, rel_tol=1e-3):
                    raise ModelError(
                        f"no tilt of its sizes gives service_rate = {show(law['service_rate'])}; "
                        "it must be at most the true rate, and not far below"
                    )
            else:
                theta = parse(law.get("theta", 0), "theta", "frequency", zero=True)
                thetas[i] = _size_tilt(tilts, i, theta)
    return Tilt(rates, thetas)


def _size_tilt(tilts: Tilts, index: int, theta: float) -> float:
    node = tilts.system.node
    if theta / node.speed > tilts.most[index] * (1 + 1e-9):
        raise ModelError(
            f"a tilt of {theta:g} is too strong for the sizes of class "
            f"{show(node.classes[index].name)}; keep it below {tilts.most[index] * node.speed:.4g}"
        )
    return theta / node.speed
