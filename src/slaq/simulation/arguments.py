"""Checks of the arguments that every kind of run takes."""

from __future__ import annotations

import numbers
import secrets
from collections.abc import Sequence
from itertools import islice
from typing import cast

import numpy as np

from slaq.model.errors import ModelError
from slaq.model.fields import is_list, show
from slaq.model.network import Model, Network
from slaq.model.node import Node
from slaq.simulation.options import Seed

SEED_BITS = 256  # at most; the parts of one call keep their streams apart by the bits above
_MOST_WORDS = 10_000  # in a seed that is a list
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
    if _is_seed(rng):
        return int(cast(int, rng))
    if isinstance(rng, Sequence | np.ndarray) and is_list(rng):
        words = list(islice(rng, _MOST_WORDS + 1))
        if 0 < len(words) <= _MOST_WORDS and all(map(_is_seed, words)):
            rng = np.random.SeedSequence(list(map(int, words)))
    if (
        isinstance(rng, np.random.SeedSequence)
        and isinstance(rng.entropy, int)
        and not rng.spawn_key
    ):
        return rng.entropy
    if isinstance(rng, np.random.SeedSequence | np.random.BitGenerator | np.random.Generator):
        return int(np.random.default_rng(rng).integers(1 << bits))
    raise ModelError(
        f"rng = {show(rng)} must be None, a whole number from 0, a list of 1 to {_MOST_WORDS:,} of "
        "them, a SeedSequence or a Generator"
    )


def _is_seed(value: object) -> bool:
    return (
        isinstance(value, numbers.Integral)
        and not isinstance(value, bool)
        and 0 <= int(value) < 1 << SEED_BITS
    )
