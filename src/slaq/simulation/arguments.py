"""Checks of the arguments that every kind of run takes."""

from __future__ import annotations

import numbers
import secrets

import numpy as np

from slaq.model.errors import ModelError
from slaq.model.fields import show
from slaq.model.network import Model, Network
from slaq.model.node import Node
from slaq.simulation.options import Seed

SEED_BITS = 256  # at most; the parts of one call keep their streams apart by the bits above
MOST_COUNT = 10**15  # packets or cycles, which a double still counts exactly


def check_model(model: object) -> Model:
    if not isinstance(model, Node | Network):
        mend = "; read a scenario file with slaq.load" if isinstance(model, str) else ""
        raise ModelError(f"model = {show(model)} must be a slaq.Node or a slaq.Network{mend}")
    return model


def check_node(model: object, job: str) -> Node:
    checked = check_model(model)
    if isinstance(checked, Network):
        raise ModelError(f"{job} takes one node, not a network; network.node(name) gives one")
    return checked


def whole(value: object, field: str, most: int) -> int:
    """Return a count from 1 to `most`; a float such as 1e6 will do."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ModelError(f"{field} = {show(value)} must be a whole number")
    if not 1 <= int(value) <= most:
        raise ModelError(f"{field} = {show(value)} must be from 1 to {most:,}")
    return int(value)


def seed_of(rng: Seed) -> int:
    """Return one integer that stands for `rng`, and repeats the run if passed in its place."""
    bits = 53  # survives a trip through JSON
    if rng is None:
        return secrets.randbits(bits)
    if (
        isinstance(rng, np.random.SeedSequence)
        and isinstance(rng.entropy, int)
        and not rng.spawn_key
    ):
        return rng.entropy
    if isinstance(rng, np.random.SeedSequence | np.random.BitGenerator | np.random.Generator):
        return int(np.random.default_rng(rng).integers(1 << bits))
    if (
        isinstance(rng, bool)
        or not isinstance(rng, numbers.Integral)
        or not 0 <= rng < 1 << SEED_BITS
    ):
        raise ModelError(
            f"rng = {show(rng)} must be None, a whole number from 0, a SeedSequence or a Generator"
        )
    return int(rng)
