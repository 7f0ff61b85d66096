"""From the marks in a file to the classes that the user wants."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slaq.io.records import Records
from slaq.model.dscp import BEYOND_RFC_4594, LATER_RFCS, LISTED, SERVICE_CLASSES, code_point
from slaq.model.errors import ModelError
from slaq.model.fields import hint, show
from slaq.model.settings import check_name

REST = "*"


def read_map(classes: object) -> dict[str, str]:
    """Check the user's choice of classes, and return it as a map."""
    if classes is None:
        return {}
    if isinstance(classes, str):
        return {REST: check_name(classes, "a class's name")}
    if not isinstance(classes, Mapping):
        raise ModelError(f'classes = {show(classes)} must be a name, or a map like {{46: "voice"}}')
    given: Mapping[Any, Any] = classes
    return {str(key): check_name(name, "a class's name") for key, name in given.items()}


def classify(records: Records, wanted: Mapping[str, str]) -> tuple[list[str], NDArray[np.uint8]]:
    """Return the names of the classes that have packets, and each packet's position in them."""
    present = np.flatnonzero(np.bincount(records.marks)).tolist()
    if records.labels is None:
        chosen = _by_dscp(present, wanted, records.warnings)
    else:
        chosen = _by_label(records.labels, wanted, records.warnings)
    names = list(dict.fromkeys(chosen.values()))
    codes = np.zeros(256, np.uint8)
    codes[list(chosen)] = [names.index(name) for name in chosen.values()]
    return names, codes[records.marks]


def _by_label(labels: list[str], wanted: Mapping[str, str], warnings: list[str]) -> dict[int, str]:
    warnings.extend(
        f"the map names {show(key)}, but no packet has that class; {hint(key, labels)}"
        for key in wanted
        if key != REST and key not in labels
    )
    return {mark: wanted.get(name, wanted.get(REST, name)) for mark, name in enumerate(labels)}


def _by_dscp(present: list[int], wanted: Mapping[str, str], warnings: list[str]) -> dict[int, str]:
    by_point: dict[int, str] = {}
    for key, name in wanted.items():
        if (point := code_point(key)) is not None:
            if by_point.setdefault(point, name) != name:
                raise ModelError(f"the map gives DSCP {point} two classes; keep one")
        elif key != REST and key not in SERVICE_CLASSES:
            advice = hint(key, SERVICE_CLASSES, "write it like 46, EF or telephony")
            raise ModelError(f"the map's key {show(key)} is no DSCP or service class; {advice}")
    service = {point: LISTED.get(point, "standard") for point in present}
    odd = [str(point) for point in present if point not in LISTED and point not in by_point]
    if odd and REST not in wanted:
        warnings.append(
            f"RFC 4594 has no class for DSCP {', '.join(odd)}, which is taken as 'standard'; "
            "map it if the port treats it otherwise"
        )
    chosen, order = {}, list(SERVICE_CLASSES)
    for point, name in sorted(service.items(), key=lambda item: order.index(item[1])):
        keys = (name, "standard", REST) if name in BEYOND_RFC_4594 else (name, REST)
        key = next((key for key in keys if key in wanted), "")
        chosen[point] = by_point.get(point) or wanted.get(key, name)
        if point in by_point or key in (name, REST):
            continue
        if key:
            warnings.append(f"{name!r} is mapped as 'standard' is; map it by name to keep it apart")
        elif point in LATER_RFCS:
            warnings.append(
                f"DSCP {point} is {name!r}, after {LATER_RFCS[point]}; "
                "map it to 'standard' if the port does not know it"
            )
    return chosen
