"""The network's limits and a home's export limit, in plain words and as JSON."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Self

from feederbook_formats.record import RecordedLimit, RecordedReading, RecordedRules, SlotRecord


@dataclass(frozen=True, slots=True)
class _Wording:
    danger: str
    figure: str
    rule: str | None = None
    """The setting that it allows, unless the base case is past that already."""


_WORDINGS = {
    "v_max": _Wording("raised the voltage at {} above", "{:.4f} pu", "v_max_pu"),
    "v_min": _Wording("pulled the voltage at {} below", "{:.4f} pu", "v_min_pu"),
    "max_unbalance": _Wording("unbalanced the phases at {} beyond", "{:.2f}%", "max_unbalance_percent"),
    "max_loading": _Wording("loaded {} beyond", "{:.1f}% of its rating", "max_loading_percent"),
    "max_current_rise": _Wording("raised the current in {} by more than", "{:.1f}%"),
    "max_angle": _Wording("widened the angle across {} beyond", "{:.2f} degrees", "max_angle_degrees"),
    "max_slack": _Wording("driven the power through the source at {} beyond", "{:.1f} kW", "max_slack_kw"),
}
_OTHER_WORDING = _Wording("taken {} past", "{:g}")
_WORST_SCENARIO = "in the worst of the scenarios made from recent days' readings"


def cut_sentences(reading: RecordedReading, rules: RecordedRules, *, in_scenarios: bool) -> str:
    """What more trade would have done."""
    wording = _WORDINGS.get(reading.limit, _OTHER_WORDING)
    text = f"More would have {_danger(reading)}"
    if in_scenarios:
        text += f", {_WORST_SCENARIO}"
    if rules.robust:
        text += ", if only some of the accepted orders delivered"
    stated = getattr(rules, wording.rule) if wording.rule else None
    if stated is None:
        return f"{text}."
    limit = wording.figure.format(stated)
    beyond = stated - reading.allowed if reading.limit == "v_min" else reading.allowed - stated
    if beyond > 1e-9:
        text += f". It was past the limit of {limit} before any trade, and trades may not make that worse"
    elif beyond < -1e-9:
        text += f". That keeps a safety margin inside the limit of {limit}"
    return f"{text}."


@dataclass(frozen=True, slots=True)
class ExplainedLimit:
    """A home's export limit in one slot. Until it is `final`, an accepted ask may raise it."""

    limit: RecordedLimit
    final: bool = True

    @classmethod
    def in_record(cls, record: SlotRecord, peer: str) -> Self | None:
        """None if the home at that address had no limit."""
        return next((cls(each) for each in record.limits if each.peer == peer), None)

    def sentences(self) -> list[str]:
        limit = self.limit
        planned, raised_w = _kw_text(limit.planned_w), limit.final_w - limit.planned_w
        lines = [f"The home may export up to {_kw_text(limit.final_w)} in this slot, at its meter."]
        if raised_w > 0:
            lines.append(
                f"Its limit was {planned} before the auction, and what it sold raised that by "
                f"{_kw_text(raised_w)}."
            )
        if limit.limited_by:
            lines += [
                f"The network set the {planned}: more would have {_danger(limit.limited_by)}, "
                f"{_WORST_SCENARIO}.",
                "Homes that press on that same network limit get equal export limits, unless one was "
                "promised more as firm export.",
            ]
        else:
            lines.append(f"The network did not hold it back: {planned} is all that it is listed to export.")
        if not self.final:
            lines.append("An ask that is not firm raises the limit by as much as the auction accepts.")
        lines.append(f"A device that hears no limit must keep to the default of {_kw_text(limit.default_w)}.")
        return lines

    def fields(self) -> dict[str, object]:
        """As the `export_limit` of `why --json`."""
        limit = self.limit
        return {
            "export_kw": _kw(limit.final_w),
            "planned_kw": _kw(limit.planned_w),
            "default_kw": _kw(limit.default_w),
            "final": self.final,
            "limited_by": limit.limited_by and limit.limited_by.model_dump(),
            "sentences": self.sentences(),
        }


def _danger(reading: RecordedReading) -> str:
    wording = _WORDINGS.get(reading.limit, _OTHER_WORDING)
    place = reading.branch or f"bus {reading.bus}"
    place += f", phase {reading.phase}," if reading.phase else ""
    return f"{wording.danger.format(place)} {wording.figure.format(reading.allowed)}"


def _kw(power_w: int) -> Decimal:
    return Decimal(power_w).scaleb(-3)


def _kw_text(power_w: int) -> str:
    return f"{_kw(power_w):,} kW"
