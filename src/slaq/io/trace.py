"""Measured packets."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from slaq.io.records import LARGEST_NUMBER, UNCLASSIFIED
from slaq.model.distributions import Array
from slaq.model.errors import ModelError
from slaq.model.fields import show
from slaq.model.settings import check_name
from slaq.model.traffic import MAX_CLASSES

_EXACT_SPAN = 2.0**23  # Seconds; beyond it, floats are more than a nanosecond apart.
_TIES_ONE_IN = 10  # A few packets share a timestamp by chance; more suggest a coarse clock.


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Trace:
    """Packets in order of arrival. `read_trace` makes one from a file.

    Parameters
    ----------
    times : array_like
        Seconds. They are sorted, with ties kept in order, and counted from the first packet.
    sizes : array_like
        Bytes on the wire.
    classes : sequence of str, optional
        Each packet's class; by default ``"all"``.

    Attributes
    ----------
    times, sizes, classes : ndarray
        As `slaq.replay` takes them.
    names : tuple of str
        The classes that have packets.
    codes : ndarray
        Each packet's class, as a position in `names`.
    warnings : tuple of str
        What was odd about the packets or their file.

    Examples
    --------
    >>> Trace([10.0, 10.5, 12.0], [64, 1500, 64], ["voice", "data", "voice"])
    <Trace of 3 packets in 2 s: 'voice', 'data'>
    """

    times: Array
    sizes: Array
    names: tuple[str, ...]
    codes: NDArray[np.uint8]
    warnings: tuple[str, ...]

    def __init__(
        self, times: ArrayLike, sizes: ArrayLike, classes: Iterable[str] | None = None
    ) -> None:
        times, sizes = _column(times, "times"), _column(sizes, "sizes")
        names, codes = _encode([UNCLASSIFIED] * len(times) if classes is None else classes)
        if not 0 < len(times) == len(sizes) == len(codes):
            raise ModelError(
                f"times, sizes and classes have {len(times)}, {len(sizes)} and {len(codes)} "
                "entries; give one of each for every packet, and at least one packet"
            )
        if sizes.min() <= 0:
            raise ModelError(f"sizes[{sizes.argmin()}] = {sizes.min():g} must be greater than 0")
        _fill(self, times, sizes, names, codes, [])

    @property
    def classes(self) -> NDArray[np.object_]:
        return np.array(self.names, dtype=object)[self.codes]

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        names = ", ".join(map(show, self.names))
        return f"<Trace of {len(self):,} packets in {self.times[-1]:.6g} s: {names}>"


def assemble(
    times: Array, sizes: Array, names: Sequence[str], codes: NDArray[np.uint8], warnings: list[str]
) -> Trace:
    """Make a trace that takes over a reader's arrays, which are valid already."""
    trace = object.__new__(Trace)
    _fill(trace, times, sizes, names, codes, warnings)
    return trace


def _fill(
    trace: Trace,
    times: Array,
    sizes: Array,
    names: Sequence[str],
    codes: NDArray[np.uint8],
    warnings: list[str],
) -> None:
    if (backward := times[1:] < times[:-1]).any():
        most = (np.maximum.accumulate(times) - times).max()
        warnings.append(
            f"{backward.sum():,} timestamps go backward, by up to {most:.3g} s, first at packet "
            f"{backward.argmax() + 2:,}; the packets are sorted by time"
        )
        order = np.argsort(times, kind="stable")
        times, sizes, codes = times[order], sizes[order], codes[order]
    times -= times[0]
    if (ties := int((times[1:] == times[:-1]).sum())) > len(times) / _TIES_ONE_IN:
        warnings.append(
            f"{ties:,} of {len(times):,} packets have the timestamp of the one before; "
            "if the clock is coarse, the traffic looks burstier than it was"
        )
    if times[-1] > _EXACT_SPAN:
        warnings.append(
            f"the trace spans {times[-1] / 86400:,.0f} days, too long to keep nanoseconds; "
            "check the unit of its times, and look for a stray timestamp"
        )
    for column in (times, sizes, codes):
        column.flags.writeable = False
    vars(trace).update(
        times=times, sizes=sizes, names=tuple(names), codes=codes, warnings=tuple(warnings)
    )


def _column(values: ArrayLike, name: str) -> Array:
    try:
        column = np.asarray(values)
        if column.dtype.kind in "iuf" and column.ndim == 1:
            column = column.astype(float)
            if (np.abs(column) <= LARGEST_NUMBER).all():
                return column
    except (TypeError, ValueError):
        pass
    raise ModelError(f"{name} = {show(values)} must be a flat list of finite numbers")


def _encode(classes: Iterable[str]) -> tuple[list[str], NDArray[np.uint8]]:
    try:
        if isinstance(classes, str):
            raise TypeError
        listed = list(classes)
        known = {
            check_name(name, "a class's name"): code
            for code, name in enumerate(dict.fromkeys(listed))
        }
    except TypeError:
        raise ModelError(f"classes = {show(classes)} must list a name for each packet") from None
    if len(known) > MAX_CLASSES:
        raise ModelError(f"there are more than {MAX_CLASSES} classes; merge some")
    return list(known), np.fromiter(map(known.__getitem__, listed), np.uint8)
