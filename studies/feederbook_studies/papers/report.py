"""A study as a report."""

from feederbook_studies.papers.study import Options, Study, findings_table
from feederbook_studies.report_words import PER_UNIT
from feederbook_web.report.content import Report, Section, Stat, Table

_UNLESS_REAL = {
    "dc-clearing": (
        "Load and PV are the paper's profiles.",
        "Bids and asks are fixed, as the case sets them.",
    ),
    "block-auction": ("The loads are those of a test feeder, and not measured.", ""),
    "admm-community": ("Load and PV are the paper's profiles.", "Prices are synthetic."),
    "continuous-auction": ("The homes are synthetic.", "Prices are synthetic."),
    "grid-impact": ("The homes are synthetic.", "Prices are synthetic."),
}
"""Where each study's homes and prices come from, if no file gives them."""
_KEY_FIGURES = 4
_SHORT_FIGURE = 14


def report_of(name: str, options: Options, found: Study, *, seeded: bool) -> Report:
    (headers, rows, _), marks = findings_table(found)
    homes, prices = _UNLESS_REAL[name]
    if options.homes:
        homes = f"Load and PV come from the profiles in {options.homes.resolve().name}."
    if options.prices:
        prices = f"Prices come from {options.prices.name}."
    return Report(
        subject=found.title,
        headline=found.headline,
        lead=f"A published study, run again with Feederbook. {homes} {prices}".strip(),
        stats=_stats(found),
        caveats=["This is the shortened run, a small part of the study. Its figures are not the full run's."]
        * options.short,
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
    """The first findings that are one short figure each."""
    return [
        Stat(each.what, f"findings.{at}.ours", each.ours, each.ours, note=f"The paper: {each.paper}")
        for at, each in enumerate(found.findings)
        if len(each.ours) <= _SHORT_FIGURE and any(map(str.isdigit, each.ours)) and each.paper.strip("–- ")
    ][:_KEY_FIGURES]
