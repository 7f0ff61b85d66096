"""What `size` returns, and its table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from slaq.model.fields import show
from slaq.model.network import Model, Network
from slaq.planning.display import Table, as_given, show_owner, show_setting
from slaq.planning.results.verdicts import Verdicts, verdicts_rows, verdicts_table


@dataclass(frozen=True, kw_only=True, repr=False)
class Sizing:
    """The least or the greatest value of a setting at which every SLA is met.

    Attributes
    ----------
    value : float or None
        A value that is shown to meet every SLA; None if there is none to give.
    unit : str or None
        Of `value`: ``"bps"``, ``"packets"``, ``"B"`` or ``"s"``. None for a factor, a count, or
        an amount without units.
    rate : float or None
        `value`, if the rate was varied. Otherwise the rate that the model was given. For all the
        nodes of a network it is a factor, and `rates` has each node's.
    vary, node, target, queue
        The question.
    sought : {"least", "greatest"}
        Which end of the values that meet the SLAs `value` is.
    status : {"found", "impossible", "unbounded", "undecided"}
        Without a value: no value meets the SLAs, none is too far, or the runs could not tell.
    binding : str or None
        The class whose SLA sets the value, or rules every value out.
    converged : bool
        Whether there is a value, and one 1% beyond it is estimated to violate an SLA, or
        overloads a node of a network.
    warnings : tuple of str
    model : Node, Network or None
        The model at `value`.
    verdicts : Verdicts or None
        The fresh runs that show `model` to meet its SLAs.
    confidence, seed
        As in `Estimate`.
    runs, packets : int
        All estimates made, and all packets simulated, to find and check the value.
    setup : tuple of str
        The model that was given, as in `Verdicts`.
    bracket : tuple of (float or None)
        The least and the greatest that the answer can be, as far as the runs established; None for
        an end that they did not. An end other than `value` has had no fresh check.
    """

    value: float | None
    unit: str | None
    rate: float | None
    vary: str
    node: str | None = None
    target: str | None
    queue: str | None = None
    sought: str = "least"
    status: str
    binding: str | None
    converged: bool
    warnings: tuple[str, ...]
    model: Model | None
    verdicts: Verdicts | None
    confidence: float
    seed: int
    runs: int
    packets: int
    setup: tuple[str, ...] = ()
    bracket: tuple[float | None, float | None] = (None, None)
    _factor: str = ""  # words to follow an end of the bracket, if that is a factor

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.1 did not store what was sought.
        vars(self).update({"sought": "greatest" if state["vary"] == "traffic" else "least"} | state)

    @property
    def rates(self) -> dict[str, float] | None:
        """By name, the rate of each node of `model`, if that is a network."""
        if not isinstance(self.model, Network):
            return None
        return {hop.name: float(hop.rate or 1) for hop in self.model.nodes}

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that is strict JSON, in base units, without the model."""
        names = ("rate", "value", "unit", "vary", "target", "status", "binding", "converged")
        return {
            **{name: getattr(self, name) for name in names},
            "warnings": list(self.warnings),
            **{name: getattr(self, name) for name in ("confidence", "seed", "runs", "packets")},
            "node": self.node,
            "queue": self.queue,
            "sought": self.sought,
            "rates": self.rates,
            "verdicts": self.verdicts and self.verdicts.to_dict(),
            "setup": list(self.setup),
            "bracket": list(self.bracket),
        }

    def __repr__(self) -> str:
        return sizing_table(self).as_repr("Sizing, ")

    def _repr_html_(self) -> str:
        return sizing_table(self).as_html()


def sizing_table(result: Sizing) -> Table:
    rows, warnings = [], result.warnings
    if verdicts := result.verdicts:
        rows = verdicts_rows(verdicts)
        own = (text for text in warnings if text not in verdicts.warnings)
        warnings = (*own, *verdicts_table(verdicts).warnings)
    return Table(_sizing_title(result), rows, warnings, as_given(result.setup))


def _sizing_title(result: Sizing) -> str:
    name = result.vary.replace("-", " ")
    if name == "buffer" and not (result.target or result.queue):
        name = "shared buffer"
    what = f"{result.sought} {name}"
    if name == "traffic":
        what = "most growth" if result.target else "most growth of all traffic"
    what += show_owner(result.target, result.queue, result.node)
    if result.value is None:
        return f"{what}: none ({result.status}){_show_bracket(result)}"
    amount = show_setting(result.value, result.unit)
    if result.vary == "traffic":
        amount += " times the present traffic"
    elif result.vary == "rate" and isinstance(result.model, Network) and result.node is None:
        unit = "bps" if result.model.has_units else None
        rates = (f"{show(x.name)} {show_setting(x.rate or 1, unit)}" for x in result.model.nodes)
        amount += f" times the present rates ({', '.join(rates)})"
    bound = f", bound by {show(result.binding)}" if result.binding else ""
    doubt = "" if result.converged else f", NOT CONVERGED{_show_bracket(result)}"
    return f"{what}: {amount}{bound}{doubt}"


def _show_bracket(result: Sizing) -> str:
    low, high = (x if x is None else show_setting(x, result.unit) for x in result.bracket)
    factor = result._factor if result.value is None else ""
    if low and high:
        return f"; the runs place it between {low} and {high}{factor}"
    if low or high:
        return f"; the runs place it at {low or high}{factor} or {'more' if low else 'less'}"
    return ""
