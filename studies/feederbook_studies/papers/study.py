"""What every study takes and gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from feederbook_formats.plots import Plot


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
class Study:
    """`headline` is the main finding in a sentence, and `fields` are the study's own in `--json`."""

    title: str
    findings: Sequence[Finding]
    plots: Sequence[Plot]
    fields: Mapping[str, object]
    headline: str = ""
