"""A trace of packets through a node: `replay`."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from slaq import _core
from slaq.model.distributions import Array
from slaq.model.dscp import taken_as_standard
from slaq.model.errors import ModelError
from slaq.model.fields import show
from slaq.model.floats import quiet
from slaq.model.node import Node
from slaq.simulation.arguments import check_node, seed_of
from slaq.simulation.options import Seed
from slaq.simulation.system import System

_MOST_TRACE = 1 << 30


def replay(
    node: Node, times: ArrayLike, sizes: ArrayLike, classes: Iterable[str], *, rng: Seed = None
) -> Array:
    """Run a trace through a node, and return each packet's departure time, or NaN if dropped.

    Parameters
    ----------
    node : Node
        Gives the port; its arrival processes and size laws are not used.
    times : array_like
        Arrival times that never go backward; seconds, if the node has units. Ties keep their order.
    sizes : array_like
        Bytes if the node's rate has a unit. Without a rate, service times.
    classes : sequence of str
        Each packet's class. Where the node lacks one that `read_trace` names beyond RFC 4594, such
        as ``"voice-admit"``, its class ``"standard"`` takes the packets.
    rng : None, int, sequence of int, SeedSequence or Generator
        For the draws of RED; nothing else is random.

    Examples
    --------
    >>> import slaq
    >>> port = slaq.Node([slaq.TrafficClass("data", arrivals=0.5, size=1)])
    >>> slaq.replay(port, [0, 1], [3, 1], ["data", "data"])
    array([3., 4.])
    """
    return replay_with_causes(node, times, sizes, classes, rng)[0]


@quiet
def replay_with_causes(
    node: Node, times: ArrayLike, sizes: ArrayLike, classes: Iterable[str], rng: Seed
) -> tuple[Array, NDArray[np.int32]]:
    """Return the departure times, and each packet's index in `CAUSES`, or -1 if it is sent."""
    node = check_node(node, "replay")
    times, sizes, indexes = (
        _column(times, "times"),
        _column(sizes, "sizes"),
        _indexes(node, classes),
    )
    if not len(times) == len(sizes) == len(indexes):
        raise ModelError(
            f"times, sizes and classes have {len(times)}, {len(sizes)} and {len(indexes)} "
            "entries; give one of each for every packet"
        )
    _refuse(sizes < 0, sizes, "sizes", "is negative")
    _refuse(np.append(False, np.diff(times) < 0), times, "times", "goes backward; sort the trace")
    _refuse_beyond_bursts(node, sizes, indexes)
    seed = np.random.SeedSequence(seed_of(rng)).generate_state(3, np.uint64)
    spec = System.offered(node).spec._replace(most_waiting=_MOST_TRACE)
    return _core.Simulator(spec, lambda: False).replay(times, sizes, indexes, seed)


def _refuse_beyond_bursts(node: Node, sizes: Array, indexes: Array) -> None:
    """Such a packet would wait for ever."""
    shapers = [(node.shaper, queue.settings.shaper) for queue in node.placed]
    bursts = np.array([min((x.burst for x in pair if x), default=np.inf) for pair in shapers])
    if np.isfinite(bursts).any():
        is_beyond = sizes + node.overhead > bursts[indexes] * (1 + 1e-12)
        _refuse(is_beyond, sizes, "sizes", "does not fit its shaper's burst; raise the burst")


def _column(values: ArrayLike, name: str) -> Array:
    try:
        column = np.asarray(values)
        if column.dtype.kind not in "iufO":
            raise TypeError
        column = column.astype(float, order="C", copy=True)  # another thread may change theirs
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{name} = {show(values)} must be a list of plain numbers") from None
    if column.ndim != 1 or len(column) > _MOST_TRACE:
        raise ModelError(f"{name} must be a flat list of at most {_MOST_TRACE:,} numbers")
    _refuse(~(np.abs(column) <= 1e30), column, name, "must be a finite number within 1e30")
    return column


def _refuse(wrong: Array, column: Array, name: str, why: str) -> None:
    if wrong.any():
        index = int(wrong.argmax())
        raise ModelError(f"{name}[{index}] = {float(column[index])!r} {why}")


def _indexes(node: Node, classes: Iterable[str]) -> Array:
    if isinstance(classes, str) or not hasattr(classes, "__len__"):
        raise ModelError(f"classes = {show(classes)} must be a list with a name for each packet")
    known = {item.name: index for index, item in enumerate(node.classes)}
    if taken := taken_as_standard(known):
        known |= dict.fromkeys(taken, known["standard"])
    if type(classes) is np.ndarray and classes.ndim == 1 and classes.dtype.kind == "U":
        # Searching is several times faster than making a Python string of each entry.
        names = np.array(sorted(known))
        places = np.searchsorted(names, classes).clip(max=len(names) - 1)
        if names.tolist() == sorted(known) and (names[places] == classes).all():
            return np.take(np.array([known[name] for name in names], np.int32), places)
    try:
        return np.fromiter(map(known.__getitem__, classes), np.int32)
    except KeyError as error:
        name = error.args[0]
        node.index(name.item() if isinstance(name, np.generic) else name)  # raises, with a hint
        raise
    except TypeError:
        raise ModelError(f"classes = {show(classes)} must be a flat list of names") from None
