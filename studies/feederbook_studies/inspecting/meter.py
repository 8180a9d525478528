"""`feederbook inspect meter`: how a meter file was understood."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer

from feederbook_formats.meters import MeterHints, MeterSeries, read_meter
from feederbook_formats.meters.series import MWS_PER_KWH
from feederbook_runtime.meter_options import with_meter_hints
from feederbook_runtime.options import JsonOption
from feederbook_runtime.printing import print_heading, print_json, print_line, print_table

_SHOWN = 10


@with_meter_hints
def meter(
    hints: MeterHints,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="NEM12, Green Button, or a CSV or xlsx table.")
    ],
    as_json: JsonOption = False,
) -> None:
    """Show how a meter file is read: its energy, its gaps, and all that was assumed."""
    series = read_meter(file, hints)
    if as_json:
        print_json(_document(series))
    else:
        _print_summary(series)


def _document(series: MeterSeries) -> dict[str, object]:
    return {
        "version": 1,
        "format": series.shape,
        "meter": series.meter,
        "intervals": len(series),
        "interval_minutes": _usual_minutes(series),
        "import_kwh": series.import_kwh,
        "export_kwh": series.export_kwh,
        **_span(series.start, series.end),
        "channels": [{"name": name, "direction": direction} for name, direction in series.channels],
        "gaps": [{**_span(gap.start, gap.end), "cause": gap.cause} for gap in series.gaps],
        "duplicates": [
            {**_span(each.start, each.end), "channel": each.channel, "conflicting": each.conflicting}
            for each in series.duplicates
        ],
        "resets": [
            {
                **_span(reset.start, reset.end),
                "channel": reset.channel,
                "before_kwh": _kwh(reset.before_mws),
                "after_kwh": _kwh(reset.after_mws),
            }
            for reset in series.resets
        ],
        "notes": series.notes,
        "assumptions": series.assumptions,
    }


def _print_summary(series: MeterSeries) -> None:
    def flow(direction: str, energy_kwh: Decimal) -> str:
        names = [name for name, each in series.channels if each == direction]
        return f"{energy_kwh:,.3f} kWh, from {' + '.join(names)}" if names else "none in the file"

    is_even = len({end - start for start, end in zip(series.starts, series.ends, strict=True)}) == 1
    facts = [
        ("Format", series.shape),
        *([("Meter", series.meter)] if series.meter else []),
        ("Period", _period(series.start, series.end)),
        (
            "Intervals",
            f"{len(series):,}, {'each' if is_even else 'most'} of {_usual_minutes(series):g} minutes",
        ),
        ("Import", flow("import", series.import_kwh)),
        ("Export", flow("export", series.export_kwh)),
    ]
    findings = {
        "Gaps": [f"{_period(gap.start, gap.end)}: {gap.cause}" for gap in series.gaps],
        "Duplicates": [
            f"{_period(each.start, each.end)}: {each.channel}, "
            + ("conflicting and left out" if each.conflicting else "equal and counted once")
            for each in series.duplicates
        ],
        "Register resets": [
            f"{_period(reset.start, reset.end)}: {reset.channel} fell "
            f"from {_kwh(reset.before_mws):,.3f} to {_kwh(reset.after_mws):,.3f} kWh"
            for reset in series.resets
        ],
    }
    facts += [(name, f"{len(lines):,}" if lines else "none") for name, lines in findings.items()]
    print_table(("", ""), facts, title=series.name)
    for name, lines in findings.items():
        more = [f"and {len(lines) - _SHOWN:,} more, which --json lists"] * (len(lines) > _SHOWN)
        _print_list(name, lines[:_SHOWN] + more)
    _print_list("Notes", series.notes)
    _print_list("Assumed", series.assumptions)


def _print_list(heading: str, lines: Sequence[str]) -> None:
    if lines:
        print_line()
        print_heading(heading)
        for line in lines:
            print_line(f"  {line}")


def _usual_minutes(series: MeterSeries) -> float:
    lengths = Counter(end - start for start, end in zip(series.starts, series.ends, strict=True))
    return lengths.most_common(1)[0][0] / 60


def _kwh(energy_mws: int) -> Decimal:
    return Decimal(energy_mws) / MWS_PER_KWH


def _span(start: int, end: int) -> dict[str, str]:
    return {
        "start": datetime.fromtimestamp(start, UTC).isoformat(),
        "end": datetime.fromtimestamp(end, UTC).isoformat(),
    }


def _period(start: int, end: int) -> str:
    edges = dict.fromkeys(f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M}" for time in (start, end))
    return f"{' to '.join(edges)} UTC"
