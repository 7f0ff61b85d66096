"""The names of units: which a key takes, and what to say of one that it does not."""

from __future__ import annotations

import re
from collections.abc import Collection
from fractions import Fraction
from typing import TypeAlias

from slaq.model.fields import hint

Unit: TypeAlias = tuple[str, Fraction]  # a dimension, and a size in its base units

SI = {"": 1, "k": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}
_BINARY = {"Ki": 2**10, "Mi": 2**20, "Gi": 2**30, "Ti": 2**40}
SECONDS = {
    "ps": Fraction(1, 10**12),
    "ns": Fraction(1, 10**9),
    "us": Fraction(1, 10**6),
    "ms": Fraction(1, 10**3),
    "s": Fraction(1),
}


def _unit_table() -> dict[str, Unit]:
    table: dict[str, Unit] = {"%": ("share", Fraction(1, 100))}

    def add(names: str, dimension: str, factor: Fraction | int, prefix: str = "") -> None:
        table.update({prefix + name: (dimension, Fraction(factor)) for name in names.split()})

    for name, seconds in {**SECONDS, "min": Fraction(60), "h": Fraction(3600)}.items():
        add(f"{name} {name}ec" if name in SECONDS else name, "time", seconds)
        add(f"/{name}", "frequency", 1 / seconds)
    for word, seconds in zip(("pico", "nano", "micro", "milli", ""), SECONDS.values(), strict=True):
        add("second seconds", "time", seconds, word)
    # "K" is 1000 before bits and packets, but before bytes many mean 1024 by it.
    for prefix, scale in {**SI, "K": 1000, **_BINARY}.items():
        add("bps bit/s bits/s b/s", "bitrate", scale, prefix)
        add("bit bits", "data", Fraction(scale, 8), prefix)
        if prefix != "K":
            add("B byte bytes", "data", scale, prefix)
            add("B/s byte/s bytes/s", "bitrate", 8 * scale, prefix)
        if prefix not in _BINARY:
            add("pps Hz", "frequency", scale, prefix)
    add("octet octets", "data", 1)
    add("packets/s", "frequency", 1)
    return table


UNITS = _unit_table()
# Letter case matters only to tell b from B, k from K before bytes, and mHz from MHz.
_ANY_CASE = {
    name.lower(): unit
    for name, unit in UNITS.items()
    if not re.fullmatch(r".{0,2}b(ps|/s|)|kbyte.*|MHz", name, re.IGNORECASE)
}
_PREFIXES = {prefix.lower(): prefix for prefix in (*SI, *_BINARY)}
_BITS_OR_BYTES = re.compile(r"([kmgt]i?|)(b)(ps|/s|)", re.IGNORECASE | re.ASCII)
_BYTES = re.compile(r"(k)(bytes?(?:/s)?)", re.IGNORECASE | re.ASCII)
_ETHERNET = re.compile(r"g(be|e|ige?)", re.IGNORECASE | re.ASCII)
_BITS = re.compile(r"([kmgtKMGT])(?:b|(?i:bits?))", re.ASCII)


def find_unit(name: str, dimensions: Collection[str]) -> Unit | None:
    """Return the one unit that a name can mean to a key that takes these dimensions."""
    if "bitrate" in dimensions:
        if _ETHERNET.fullmatch(name):
            return UNITS["Gbps"]
        if (match := _BITS.fullmatch(name)) and "data" not in dimensions:
            return UNITS[f"{_PREFIXES[match[1].lower()]}bps"]
        if _is_prefix(name) and set(dimensions) <= {"bitrate", "share"}:
            return UNITS[f"{_PREFIXES[name.lower()]}bps"]
    if (match := _BITS_OR_BYTES.fullmatch(name)) and match[2] == "b" and match[3]:
        return UNITS[f"{_PREFIXES[match[1].lower()]}bps"]
    if (match := _BYTES.fullmatch(name)) and match[1] == "k":
        return UNITS[name.lower()]
    return UNITS.get(name) or _ANY_CASE.get(name.lower())


def explain_unit(name: str, dimensions: Collection[str], wanted: str) -> str:
    """Say why `find_unit` found nothing. Only units of these dimensions are offered."""
    readings = _readings(name)
    if fitting := [text for unit, text in readings.items() if UNITS[unit][0] in dimensions]:
        cause = f", as {name!r} is only a prefix" if _is_prefix(name) else ""
        return f"is ambiguous{cause}; write {' or '.join(fitting)}"
    if _is_prefix(name) or name.lower() in ("u", "n"):
        return f"is ambiguous, as {name!r} is only a prefix; give {wanted}"
    if readings or _ETHERNET.fullmatch(name):
        return f"has the wrong kind of unit; give {wanted}"
    # A key for sizes takes a time only in some models.
    offered = set(dimensions) - {"time"} if "data" in dimensions else dimensions
    known = [unit for unit, (dimension, _) in UNITS.items() if dimension in offered]
    return f"has the unknown unit {name!r}; {hint(name, known, fallback=f'give {wanted}')}"


def _is_prefix(name: str) -> bool:
    return name in tuple("kmgtKMGT")


def _readings(name: str) -> dict[str, str]:
    """Return the units that an ambiguous name may stand for, each with words to offer it in."""
    if _is_prefix(name):
        prefix = _PREFIXES[name.lower()]
        kinds = {"B": "bytes", "bps": "bits a second", "pps": "packets a second"}
        return {prefix + unit: f"{prefix}{unit} for {kind}" for unit, kind in kinds.items()}
    rest = name[1:].lower() if _BYTES.fullmatch(name) else name[1:]
    if name.startswith("K") and f"Ki{rest}" in UNITS:
        return {f"k{rest}": f"k{rest} for 1000 bytes", f"Ki{rest}": f"Ki{rest} for 1024"}
    if match := _BITS_OR_BYTES.fullmatch(name):
        prefix, per = _PREFIXES[match[1].lower()], "/s" if match[3] else ""
        kinds = {f"{prefix}bit{per}": "bits", f"{prefix}B{per}": "bytes"}
        return {unit: f"{unit} for {kind}" for unit, kind in kinds.items()}
    return {}
