"""What every study takes and gives."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Self

from feederbook_runtime.plots import Plot
from feederbook_studies.reports.writing import Tabled


@dataclass(frozen=True, slots=True)
class Options:
    """`homes` and `prices` are real data in place of synthetic. `short` runs a small part, in seconds."""

    seed: int = 0
    short: bool = False
    homes: Path | None = None
    prices: Path | None = None


@dataclass(frozen=True, slots=True)
class Finding:
    what: str
    paper: str
    ours: str
    note: str = ""


@dataclass(frozen=True, slots=True)
class KeyFinding(Finding):
    """A finding that a report also shows at its top."""

    @classmethod
    def of(cls, found: Finding) -> Self:
        return cls(*astuple(found))


@dataclass(frozen=True, slots=True)
class Study:
    """`headline` is the main finding in a sentence, and `fields` are the study's own in `--json`."""

    title: str
    findings: Sequence[Finding]
    plots: Sequence[Plot]
    fields: Mapping[str, object]
    headline: str = ""


def findings_table(found: Study) -> tuple[Tabled, dict[str, str]]:
    """The table, and each note's mark in it. As a fourth column, notes would squeeze the figures."""
    notes = dict.fromkeys(each.note for each in found.findings if each.note)
    marks = {note: f" [{number}]" for number, note in enumerate(notes, 1)}
    rows = [(each.what + marks.get(each.note, ""), each.paper, each.ours) for each in found.findings]
    return (("Finding", "Paper", "Ours"), rows, ""), marks
