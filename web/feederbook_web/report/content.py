"""What a report says, as data. All of its text is plain, and is escaped when the page is made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

from feederbook_runtime.plots import Plot


@dataclass(frozen=True, slots=True)
class Stat:
    """A key figure. `field` and `value` are as the command's JSON has them, and `text` is for reading."""

    label: str
    field: str
    value: float | Decimal | str
    text: str
    unit: str = ""
    note: str = ""


@dataclass(frozen=True, slots=True)
class Table:
    """As `print_table` takes it."""

    headers: Sequence[str]
    rows: Sequence[Sequence[object]]
    title: str = ""


@dataclass(frozen=True, slots=True)
class Section:
    """`feeder` is the map's inline data: of clearings, or if `occurred`, of what really flowed."""

    title: str
    paragraphs: Sequence[str] = ()
    plots: Sequence[Plot] = ()
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    feeder: Mapping[str, object] | None = None
    occurred: bool = False


@dataclass(frozen=True, slots=True)
class Report:
    """`subject` says what was run, and `headline` what was found. `caveats` stand right under that."""

    subject: str
    headline: str
    lead: str
    stats: Sequence[Stat]
    sections: Sequence[Section]
    method: Sequence[str]
    caveats: Sequence[str] = ()
