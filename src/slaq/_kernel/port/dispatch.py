"""Writes `slaq_disciplines.pxd`, which hands each event of a tier to that tier's discipline.

setup.py runs this file. Branches, unlike a table of pointers, let the compiler inline a discipline.
"""

from __future__ import annotations

import re
from pathlib import Path

# Each function of `disciplines/__init__.py`, with its parameters after the port and the tier.
HOOKS = {
    "choose": ["double now"],
    "start": ["double now"],
    "join": ["int index", "Packet* packet"],
    "withdraw": ["int index"],
    "advance": ["double now"],
    "bypass": ["int index", "Packet* packet", "double now"],
    "depart": ["double now"],
    "clear": [],
    "set_back": ["double shift"],
}
STATES = ("QueueState", "TierState")


def dispatch_source(folder: Path) -> str:
    """Return the Cython source for the disciplines in a folder."""
    files = {path.stem: _defined_in(path) for path in sorted(folder.glob("*.pxd"))}
    number = {name: i for i, name in enumerate(files, 1)}  # FIFO is 0
    lines = [
        "# Written by _kernel/port/dispatch.py.",
        "from slaq._kernel.port.queues cimport Packet, Port, State, Tier",
    ]
    for name, defined in files.items():
        aliases = ", ".join(f"{item} as {name}_{item}" for item in defined)
        lines.append(f"from slaq._kernel.port.disciplines.{name} cimport {aliases}")

    for hook, parameters in HOOKS.items():
        declared = ", ".join(["Port* port", "Tier* tier", *parameters])
        passed = ", ".join(["port", "tier", *(item.split()[-1] for item in parameters)])
        kind, verb = ("int", "return ") if hook == "choose" else ("void", "")
        lines.append(f"cdef inline {kind} on_{hook}({declared}) noexcept nogil:")
        branch = "if"
        for name in (name for name in files if hook in files[name]):
            lines.append(f"    {branch} tier.discipline == {number[name]}:")
            lines.append(f"        {verb}{name}_{hook}({passed})")
            branch = "elif"
        lines.append("    return tier.first" if verb else "    return")

    following = [number[name] for name in files if {"bypass", "depart"} & set(files[name])]
    lines += [
        "cdef inline bint follows_service(const Tier* tier) noexcept nogil:",
        f"    return tier.discipline in {following}",
        "cdef inline int discipline_named(name) except -2:",
    ]
    for name, defined in files.items():
        for state in (state for state in STATES if state in defined):
            lines.append(f"    if sizeof({name}_{state}) > sizeof(State):")
            lines.append(f"        raise TypeError('{name}.{state} does not fit in queues.State')")
    lines.append(f"    return {dict(fifo=0, **number)}.get(name, -1)")
    return "\n".join(lines) + "\n"


def _defined_in(path: Path) -> list[str]:
    found = re.findall(r"(?m)^cdef (?:inline \w+|struct) (\w+)[(:]", path.read_text("utf-8"))
    if "choose" not in found:
        raise SyntaxError(f"{path} must define `cdef inline int choose`")
    return [name for name in found if name in HOOKS or name in STATES]
