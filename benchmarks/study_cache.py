"""The cases of the random study by number. Each is worked out once, and then read from disk.

A file holds the whole case, so a change of slaq alters neither its model nor its reference.
"""

from __future__ import annotations

import json
import os
from functools import partial
from pathlib import Path

import study_exact
import study_plain
import study_qos_exact
from study_case import Case, Question, Reference

RECIPE = 1  # raise it with any change to how cases are drawn or solved
FOLDER = Path(__file__).parents[1] / "build" / "random_study"
COUNTS = {"plain": 320, "exact": 168, "qos-plain": 165, "qos-exact": 170}
MAKERS = {
    "plain": study_plain.make,
    "exact": partial(study_exact.make, study_exact.FAMILIES),
    "qos-plain": partial(study_plain.make, has_qos=True),
    "qos-exact": partial(study_exact.make, study_qos_exact.FAMILIES),
}


def case(part: str, number: int, cache: Path | str = FOLDER, longer: int = 1) -> Case:
    """Return a case, with its `model`, `question` and `reference`.

    `longer` replaces a simulated reference by an independent one that is so many times as long.
    """
    suffix = f"-x{longer}" if part.endswith("plain") and longer > 1 else ""
    path = Path(cache) / f"v{RECIPE}-{part}-{number:03}{suffix}.json"
    if not path.exists():
        if suffix:
            made = study_plain.longer(case(part, number, cache), longer)
        else:
            made = MAKERS[part](number)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")  # an interrupted run leaves no half of a case
        draft.write_text(json.dumps(made))
        draft.replace(path)
    scenario, question, reference, labels, skipped = json.loads(path.read_text())
    return Case(scenario, Question(*question), Reference(*reference), labels, skipped)
