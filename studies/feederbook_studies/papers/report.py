"""A study as a report."""

from feederbook_studies.papers.study import KeyFinding, Options, Study, findings_table
from feederbook_studies.reports.explanations import PER_UNIT
from feederbook_web.report.content import Report, Section, Stat, Table

_SHORT = "It is the shortened run, whose figures may differ from the full run's."
_UNLESS_REAL = {
    "dc-clearing": (
        "Load and PV are the paper's profiles.",
        "Bids and asks are fixed, as the case sets them.",
    ),
    "block-auction": ("The feeder and its loads are a synthetic test case.", ""),
    "admm-community": ("Load and PV are the paper's profiles.", "Prices are synthetic."),
    "continuous-auction": ("The homes are synthetic.", "Prices are a synthetic tariff."),
    "grid-impact": ("The homes are synthetic.", "Prices are synthetic."),
}
"""Where each study's homes and prices come from, if no file gives them."""


def report_of(name: str, options: Options, found: Study, *, seeded: bool) -> Report:
    (headers, rows, _), marks = findings_table(found)
    homes, prices = _UNLESS_REAL[name]
    if options.homes:
        homes = f"Load and PV come from the profiles in {options.homes.resolve().name}."
    if options.prices:
        prices = f"Prices come from {options.prices.name}."
    headline, stop, rest = found.headline.partition(". ")
    return Report(
        subject=found.title,
        headline=headline + stop.strip(),
        lead=rest,
        stats=_stats(found),
        caveats=[
            " ".join(
                filter(None, ["This is a published study, run again.", homes, prices, _SHORT * options.short])
            )
        ],
        sections=[
            Section("The results", plots=found.plots),
            Section(
                "The paper's figures beside ours",
                tables=[Table(headers, rows)],
                notes=[f"{mark} {note}".strip() for note, mark in marks.items()],
            ),
        ],
        method=[
            f"This is Feederbook's study {name}{f', with seed {options.seed}' * seeded}. "
            "“Paper” is what the paper reports, and “Ours” what this run gave.",
            f"{homes} {prices}".strip(),
            "Where the paper does not publish its data or its feeder, ours stand in. "
            "The numbered notes say where that makes a difference.",
            PER_UNIT,
        ],
    )


def _stats(found: Study) -> list[Stat]:
    return [
        Stat(
            each.what,
            f"findings.{at}.ours",
            each.ours,
            each.ours,
            note=f"The paper: {each.paper}" * (each.paper not in ("", "–")),
        )
        for at, each in enumerate(found.findings)
        if isinstance(each, KeyFinding)
    ]
