"""Checks and wording shared by everything that reads a user's keys and values."""

from __future__ import annotations

import difflib
import inspect
import reprlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from slaq.model.errors import ModelError

_Built = TypeVar("_Built")

_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 70
_BRIEF.maxlevel = 2
# What switches' manuals call some of the choices. WRR is not among them: it counts packets.
_SYNONYMS = {
    "fifo": ("fcfs",),
    "priority": ("sp", "pq", "strict", "strict-priority"),
    "drr": ("dwrr", "wdrr"),
    "drop": ("tail-drop", "drop-tail"),
}


def show(value: object) -> str:
    """Return a repr that is short enough for a message, whatever the value."""
    try:
        return _BRIEF.repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return "<a huge number>"


def hint(word: object, known: Iterable[str], fallback: str | None = None) -> str:
    """Return "did you mean 'x'?" for the nearest known word, or else "choose from ..."."""
    choices = list(known)
    if isinstance(word, str):
        folded = {choice.casefold(): choice for choice in reversed(choices)}
        for match in difflib.get_close_matches(word[:100].casefold(), folded, n=1):
            return f"did you mean {show(folded[match])}?"
    listed = ", ".join(map(show, choices[:12])) + (", ..." if len(choices) > 12 else "")
    return fallback or f"choose from {listed}"


def choose(value: object, field: str, known: Collection[str]) -> str:
    """Return the known word that `value` spells or is a synonym of, in any letter case.

    A hyphen may be left out, or written as an underscore or a space.
    """
    if isinstance(value, str):
        spelt = value.strip().lower()
        for word in known:
            names = (word, *_SYNONYMS.get(word, ()))
            if any(spelt == name.replace("-", x) for name in names for x in ("-", "", "_", " ")):
                return word
    raise ModelError(f"{field} = {show(value)} is not available; {hint(value, known)}")


def check_keys(
    table: Mapping[str, Any], known: Collection[str], required: Iterable[str] = ()
) -> None:
    """Refuse unknown keys first, since a misspelt key also looks like a missing one."""
    for key in table:
        if key not in known:
            raise ModelError(f"unknown key {show(key)}; {hint(key, known)}")
    for key in required:
        if key not in table:
            raise ModelError(f"the key {key!r} is missing; add it")


def from_table(kind: Callable[..., _Built], table: Mapping[str, Any], selector: str) -> _Built:
    """Call `kind` with the keys of a table, but for the `selector` that named it."""
    known = inspect.signature(kind).parameters
    required = [key for key, item in known.items() if item.default is item.empty]
    check_keys(table, [selector, *known], required)
    return kind(**{key: item for key, item in table.items() if key != selector})


def is_list(value: object, *, sets: bool = False) -> bool:
    """Return whether a value has items. A set counts only if asked, as its order is arbitrary."""
    return (
        isinstance(value, Iterable)
        and not isinstance(value, str | bytes | Mapping)
        and (sets or not isinstance(value, set | frozenset))
        and getattr(value, "ndim", 1) != 0
    )


def listed(value: Any, field: str, most: int, *, sets: bool = False, each: str = "") -> list[Any]:
    """Return the 1 to `most` items of a list. `each` names what an item stands for."""
    if isinstance(value, set | frozenset) and not sets:
        raise ModelError(f"{field} = {show(value)} must be a list, since a set has no order")
    if not is_list(value, sets=sets):
        note = f", with an entry for each {each}" if each else ""
        raise ModelError(f"{field} = {show(value)} must be a list{note}")
    items = list(islice(value, most + 1))  # An iterator may never end.
    if not 0 < len(items) <= most:
        note = f", one for each {each}" if each else ""
        raise ModelError(f"{field} must have from 1 to {most:,} entries{note}")
    return items


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put `place` in front of the message of a ModelError raised in the block."""
    try:
        yield
    except ModelError as error:
        raise type(error)(f"{place}: {error}") from None
