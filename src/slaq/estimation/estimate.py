"""What an estimator returns."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from slaq.model.units import format_time
from slaq.notebook import html_table
from slaq.text import finite


class Interval(NamedTuple):
    """A confidence interval, or the error bound of an exact result.

    Attributes
    ----------
    low, high : float
    """

    low: float
    high: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimate:
    """An answer, its interval, and what it takes to repeat and judge the run.

    With ``converged=True`` and no warning, the interval holds at the stated level.

    Attributes
    ----------
    value : float
        A delay (in seconds, if the model has units) or a probability. It may be infinite or NaN
        if the run saw too little.
    ci : Interval
        ``low`` and ``high``. With too little evidence ``high`` is infinite, 1 or a proven bound.
    method : str
        The method that gave the answer; never ``"auto"``.
    converged : bool
        Whether the run met its goal, with enough evidence to trust the interval.
    warnings : tuple of str
        What is in doubt, and what to do about it.
    statistic, target, metric, eps, delay, n, confidence
        The question. ``eps`` belongs to a quantile, ``delay`` to a tail or to the deadline of a
        loss, and ``n`` to a transient.
    unit : str or None
        ``"s"`` if delays are in seconds; None for a model without units.
    seed : int or None
        Pass it as ``rng`` to repeat the run. None for an exact result.
    cycles, packets : int
        The regenerative cycles or probes behind the estimate, and all packets simulated, tuning
        included.
    warmup : int
        The arrivals left out at the start of each section, if the system never starts afresh.
        Then `cycles` counts batches of that many arrivals. It is 0 for probes.
    effective_sample_size : float or None
        How many equally weighted cycles or probes would carry as much evidence.
    tilt : dict or None
        The sampling law of a weighted run, or a mixture's commonest part: by class, its arrival
        ``rate`` and size tilt ``theta``. On a network, that of the slowest node.
    loss_causes : dict or None
        Of a loss above 0, the share of each cause that has one: ``"policer"``, ``"red"``,
        ``"threshold"``, ``"class_buffer"``, ``"queue_buffer"``, ``"shared_buffer"``, and with a
        deadline ``"late"``. The shares have no intervals, and a small one is rough.
    hop_shares : dict or None
        On a network, by node of the route: its mean share of the delay, its link included, among
        the packets beyond the quantile or the tail's delay. For a mean, its share of that; for a
        loss, of the drops.
    queueing_shares : dict or None
        The same for a delay less the links' fixed delays: where the packets queue and are sent.
    """

    value: float
    ci: Interval
    method: str
    converged: bool
    warnings: tuple[str, ...] = ()
    statistic: str
    target: str | None
    metric: str | None
    eps: float | None = None
    delay: float | None = None
    n: int | None = None
    confidence: float
    unit: str | None = None
    seed: int | None = None
    cycles: int = 0
    packets: int = 0
    warmup: int = 0
    effective_sample_size: float | None = None
    tilt: dict[str, dict[str, float]] | None = field(default=None, hash=False)
    hop_shares: dict[str, float] | None = field(default=None, hash=False)
    queueing_shares: dict[str, float] | None = field(default=None, hash=False)
    loss_causes: dict[str, float] | None = field(default=None, hash=False)

    @property
    def p(self) -> float | None:
        """The level of a quantile, ``1 - eps``."""
        return None if self.eps is None else 1.0 - self.eps

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that is strict JSON: what is unbounded or unknown becomes None."""
        data = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: _plain(value) for name, value in {**data, "p": self.p}.items()}

    def __repr__(self) -> str:
        question, value, level, interval = self._describe()
        state = "" if self.converged else ", NOT CONVERGED"
        notes = "".join(f"\n  {name}: {text}" for name, text in self._show_shares().items())
        notes += "".join(f"\n  warning: {warning}" for warning in self.warnings)
        return f"<Estimate {question}: {value}, {level} {interval}, {self.method}{state}{notes}>"

    def _repr_html_(self) -> str:
        question, value, level, interval = self._describe()
        method = self.method + ("" if self.converged else ", NOT CONVERGED")
        cells = {"question": question, "value": value, level: interval, "method": method}
        cells |= self._show_shares()
        if self.seed is not None:
            cells |= {"packets": f"{self.packets:,}", "seed": str(self.seed)}
        if self.warnings:
            cells["warnings"] = "\n".join(self.warnings)
        return html_table(cells, [cells.values()])

    def _describe(self) -> tuple[str, str, str, str]:
        """Return the question, the value, the kind of interval and the interval."""
        who = "all traffic" if self.target is None else repr(self.target)
        show = self._show_delay
        if self.statistic == "quantile":
            question = f"{self.metric} of {who} at eps={self.eps:.6g}"
        elif self.statistic == "mean":
            question = f"mean {self.metric} of {who}"
        elif self.statistic == "transient":
            question = f"mean {self.metric} of packet {self.n} of {who}"
        else:
            show = "{:.5g}".format
            question = f"loss of {who}"
            if self.delay is not None:
                lost = "lost, or " if self.statistic == "loss" else ""
                question = f"P({lost}{self.metric} of {who} > {self._show_delay(self.delay)})"
        level = "within" if self.method == "exact" else f"{100 * self.confidence:g}% CI"
        return question, show(self.value), level, f"[{show(self.ci.low)}, {show(self.ci.high)}]"

    def _show_shares(self) -> dict[str, str]:
        whole, queueing = (
            ", ".join(f"{name!r} {part:.0%}" for name, part in (shares or {}).items())
            for shares in (self.hop_shares, self.queueing_shares)
        )
        texts = {"hops": whole, "without the links": queueing * (queueing != whole)}
        if len(causes := self.loss_causes or {}) > 1:
            texts["causes"] = ", ".join(f"{name} {part:.0%}" for name, part in causes.items())
        return {name: text for name, text in texts.items() if text}

    def _show_delay(self, delay: float) -> str:
        return format_time(delay) if self.unit else f"{delay:.5g}"


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return finite(value)
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value
