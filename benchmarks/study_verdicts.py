"""How the random study judges an estimate, and sums up its verdicts."""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

from study_case import Reference

import slaq

ROUNDING = 1e-5  # relative; a reference is trusted no further
FAR = 2  # margins
LEAST_HOLDING = 0.93


class Verdict(NamedTuple):
    number: int
    # right; wrong: converged, yet far off; open: unconverged; misleading: that, and far off;
    # failed: an exception
    outcome: str
    miss: float
    seconds: float
    labels: list[str]
    skipped: list[str]
    text: str

    def __str__(self) -> str:
        return (
            f"{self.number:3} {self.outcome:10} {self.seconds:5.2f} s  miss {self.miss:+6.2f}  "
            f"{self.text}  ({' '.join(self.labels)})"
        )


def miss(estimate: slaq.Estimate, reference: Reference) -> float:
    """Return the estimate less the reference, in margins; an interval holds up to 1.

    The margin joins, in quadrature, the sides of the two 95% intervals that face each other.
    """
    low, high = estimate.ci
    value = low if math.isnan(estimate.value) else min(max(estimate.value, low), high)
    if value == math.inf:  # then the run vouches for its lower limit at most
        value = max(2 * low, reference.value)
    if value > reference.value:
        sides = value - low, reference.high - reference.value
    else:
        sides = high - value, reference.value - reference.low
    return (value - reference.value) / (math.hypot(*sides) + ROUNDING * reference.value)


def outcome(estimate: slaq.Estimate, missed: float) -> str:
    is_near = abs(missed) <= FAR
    if estimate.converged:
        return "right" if is_near else "wrong"
    return "open" if is_near else "misleading"


def _holds(verdicts: list[Verdict]) -> list[bool]:
    """Return, for each converged result, whether its interval holds."""
    return [abs(item.miss) <= 1 for item in verdicts if item.outcome in ("right", "wrong")]


def passes(verdicts: list[Verdict]) -> bool:
    holds = _holds(verdicts)
    is_clean = all(item.outcome in ("right", "open") for item in verdicts)
    return is_clean and sum(holds) >= LEAST_HOLDING * len(holds)


def _row(name: str, verdicts: list[Verdict]) -> str:
    holds, counts = _holds(verdicts), Counter(item.outcome for item in verdicts)
    held = f"{sum(holds) / len(holds):.1%}" if holds else ""
    return (
        f"| {name} | {len(verdicts)} | {len(holds) / len(verdicts):.0%} | {held} "
        f"| {counts['wrong']} | {counts['misleading']} | {counts['failed']} "
        f"| {sum(item.seconds for item in verdicts) / len(verdicts):.2f} |"
    )


def summary(verdicts: list[Verdict]) -> str:
    """Return a Markdown table, in which a case counts under each of its labels."""
    labels = sorted({label for item in verdicts for label in item.labels}, key=str.lower)
    lines = [
        "| family | cases | converged | of those, hold | far off | misleading | failed | CPU s |",
        "|---|---|---|---|---|---|---|---|",
        *(
            _row(f"`{label}`", [item for item in verdicts if label in item.labels])
            for label in labels
        ),
        _row("**all**", verdicts),
        "",
    ]
    if skips := Counter(reason for item in verdicts for reason in item.skipped):
        reasons = ", ".join(f"{reason} ({count})" for reason, count in skips.most_common())
        lines.append(f"Draws skipped for want of a reference: {reasons}.")
    for name in ("wrong", "misleading", "failed"):
        if numbers := [str(item.number) for item in verdicts if item.outcome == name]:
            lines.append(f"{name.capitalize()}: {' '.join(numbers)}.")
    return "\n".join([*lines, "Passes." if passes(verdicts) else "FAILS."])
