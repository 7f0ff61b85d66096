"""DiffServ code points, and the classes that they stand for."""

from __future__ import annotations

import re

# RFC 4594, figure 3, in its order. Any other code point gets the standard service.
SERVICE_CLASSES = {
    "network-control": (48,),
    "telephony": (46,),
    "signaling": (40,),
    "multimedia-conferencing": (34, 36, 38),
    "real-time-interactive": (32,),
    "multimedia-streaming": (26, 28, 30),
    "broadcast-video": (24,),
    "low-latency-data": (18, 20, 22),
    "oam": (16,),
    "high-throughput-data": (10, 12, 14),
    "standard": (0,),
    "low-priority-data": (8,),
}
LISTED = {point: name for name, points in SERVICE_CLASSES.items() for point in points}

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


def code_point(text: str) -> int | None:
    """Return the code point that ``"46"`` or ``"EF"`` spells, or None."""
    return _NAMES.get(re.sub(r"\s|(?<=[a-z])-|\.0+$", "", text.lower()))
