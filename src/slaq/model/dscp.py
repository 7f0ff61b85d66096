"""DiffServ code points and other marks, and the classes that they stand for."""

from __future__ import annotations

import re
from collections.abc import Collection

# A mark is a DSCP, or one of these plus a VLAN priority or an MPLS traffic class above 0.
FIRST_PRIORITY, FIRST_TRAFFIC_CLASS = 64, 72


def _levels(level: int) -> dict[str, tuple[int, ...]]:
    return {
        f"pcp-{level}": (FIRST_PRIORITY + level,),
        f"mpls-tc-{level}": (FIRST_TRAFFIC_CLASS + level,),
    }


# RFC 4594, figure 3, in its order. Any other code point gets the standard service. A priority
# stands beside the class selector of its number, so 1 is below 0, as in IEEE 802.1Q.
SERVICE_CLASSES = {
    **_levels(7),
    "network-control": (48,),
    **_levels(6),
    "telephony": (46,),
    "voice-admit": (44,),
    "signaling": (40,),
    **_levels(5),
    "multimedia-conferencing": (34, 36, 38),
    "real-time-interactive": (32,),
    **_levels(4),
    "multimedia-streaming": (26, 28, 30),
    "broadcast-video": (24,),
    **_levels(3),
    "low-latency-data": (18, 20, 22),
    "oam": (16,),
    **_levels(2),
    "high-throughput-data": (10, 12, 14),
    "standard": (0,),
    "low-priority-data": (8,),
    **_levels(1),
    "lower-effort": (1,),
}
LISTED = {point: name for name, points in SERVICE_CLASSES.items() for point in points}
LATER_RFCS = {44: "RFC 5865", 1: "RFC 8622"}  # The code points that RFC 4594 lacks.
# To a port that knows only that RFC, the packets of these classes are standard.
BEYOND_RFC_4594 = {LISTED[x] for x in LISTED if x in LATER_RFCS or x >= FIRST_PRIORITY}

# The short names, and the long ones that Wireshark prints.
_NAMES = {
    **{str(point): point for point in range(64)},
    **{f"0x{point:02x}": point for point in range(64)},
    **dict.fromkeys(("be", "df", "default"), 0),
    **dict.fromkeys(("ef", "efphb", "expeditedforwarding"), 46),
    **dict.fromkeys(("le", "lowereffort"), 1),
    "voiceadmit": 44,
    **{f"{stem}{n}": 8 * n for stem in ("cs", "classselector") for n in range(8)},
    **{
        f"{stem}{n}{drop}": 8 * n + 2 * drop
        for stem in ("af", "assuredforwarding")
        for n in (1, 2, 3, 4)
        for drop in (1, 2, 3)
    },
}


def taken_as_standard(known: Collection[str]) -> set[str]:
    """Return the classes whose packets count as standard at a port with the `known` classes."""
    return BEYOND_RFC_4594.difference(known) if "standard" in known else set()


def code_point(text: str) -> int | None:
    """Return the code point that ``"46"`` or ``"EF"`` spells, or None."""
    return _NAMES.get(re.sub(r"\s|(?<=[a-z])-|\.0+$", "", text.lower()))
