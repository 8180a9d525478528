"""What commands print: results on stdout, and progress, warnings and errors on stderr.

No text that passes through here is read as markup, and control characters are shown as escapes,
because names come from other people's files.
"""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import TextIO

from feederbook_contracts import units

__all__ = [
    "format_kwh",
    "format_money",
    "format_price",
    "print_error",
    "print_heading",
    "print_json",
    "print_line",
    "print_note",
    "print_table",
    "print_warning",
    "progress",
]

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_NUMBER = re.compile(r"[-+−]?\d[\d,.]*( ?\S{1,4})?")
_BLANKS = {"", "-", "–"}
_GAP = 2
_LOG_LINES = 10


def format_kwh(energy_wh: float) -> str:
    """Energy in kWh, to the Wh: 1500 is "1.500"."""
    return f"{units.kwh(round(energy_wh)):z.3f}"


def format_price(price_micro: int) -> str:
    """A price per kWh, exactly, with at least four decimals: 120000 is "0.1200"."""
    text = f"{units.price(price_micro):.6f}"
    return text[:-2] + text[-2:].rstrip("0")


def format_money(amount_nano: int, places: int = 2) -> str:
    """An amount rounded for reading. Nine places show it exactly."""
    return f"{units.money(amount_nano):z.{places}f}"


def counted(count: int, noun: str) -> str:
    """Such as "1 slot" or "3 slots"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def print_line(text: str = "") -> None:
    """A line of the result. It is never broken, so a command in it can be copied."""
    _write(sys.stdout, text)


def print_heading(text: str) -> None:
    """A heading in the result."""
    _write(sys.stdout, text, "bold")


def print_note(text: str) -> None:
    """A word on how the work is going."""
    _write(sys.stderr, text)


def print_warning(text: str) -> None:
    """Something that the user should know, though the work goes on."""
    _write(sys.stderr, f"Warning: {text}", "yellow")


def print_error(text: str) -> None:
    """Why the work stopped."""
    _write(sys.stderr, text, "red")


def print_json(document: object) -> None:
    """The result of `--json`. Decimals become numbers; NaN is refused, as JSON has none."""
    print(json.dumps(document, indent=2, allow_nan=False, default=_json_number))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    """A table, with columns of numbers set to the right. Empty headers give a list of facts.

    Headers and text wrap between words to fit the terminal, or 80 columns in a pipe. A word or
    number is never cut: a table that cannot fit runs over instead.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[_printable("" if cell is None else str(cell), sys.stdout) for cell in row] for row in rows]
    columns = [[row[index] for row in cells] for index in range(len(headers))]
    headers = [_printable(header, sys.stdout) for header in headers]
    gaps = _GAP * (len(headers) - 1)
    widths = _fit(headers, columns, Console().width - gaps)

    table = Table(
        box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False, show_header=any(headers)
    )
    for header, column, width in zip(headers, columns, widths, strict=True):
        numeric = _is_numeric(column)
        table.add_column(Text(header), justify="right" if numeric else "left", width=width, overflow="fold")
    for row in cells:
        table.add_row(*map(Text, row))

    if title:
        print_heading(title)
    console = Console(width=sum(widths) + gaps + _GAP)
    with console.capture() as capture:
        console.print(table)
    for line in capture.get().splitlines():
        print(line.rstrip())


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Show work in progress, and yield a function to call after each of `total` steps.

    A terminal gets a bar that clears itself. A log gets at most eleven lines.
    """
    if not sys.stderr.isatty():
        print_note(description)
        done = 0

        def log_step() -> None:
            nonlocal done
            done += 1
            if total and done * _LOG_LINES // total > (done - 1) * _LOG_LINES // total:
                print_note(f"  {done} of {total}")

        yield log_step
        return

    from rich import progress as bars
    from rich.console import Console

    columns: list[bars.ProgressColumn] = [
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
    ]
    if total:
        columns.append(bars.MofNCompleteColumn())
    columns.append(bars.TimeElapsedColumn())
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(_printable(description, sys.stderr), total=total)
        yield lambda: bar.advance(task)


def _fit(headers: Sequence[str], columns: Sequence[Sequence[str]], room: int) -> list[int]:
    """Column widths: narrow the headers first, then the text, and never a word or a number."""
    from rich.cells import cell_len

    def widest(texts: Iterable[str]) -> int:
        return max([1, *map(cell_len, texts)])

    widths, unbroken, least = [], [], []
    for header, column in zip(headers, columns, strict=True):
        words = column if _is_numeric(column) else " ".join(column).split()
        widths.append(widest([header, *column]))
        unbroken.append(widest([*header.split(), *column]))
        least.append(widest([*header.split(), *words]))
    for floors in (unbroken, least):
        while sum(widths) > room:
            slack, index = max((width - floors[index], index) for index, width in enumerate(widths))
            if slack <= 0:
                break
            widths[index] -= min(max(slack // 4, 1), sum(widths) - room)
    return widths


def _is_numeric(column: Sequence[str]) -> bool:
    filled = [cell for cell in column if cell not in _BLANKS]
    return bool(filled) and all(_NUMBER.fullmatch(cell) for cell in filled)


def _printable(text: str, stream: TextIO) -> str:
    text = _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)
    encoding = stream.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _write(stream: TextIO, text: str, style: str | None = None) -> None:
    text = _printable(text, stream)
    if style and stream.isatty():
        from rich.console import Console

        # Captured, because a console of its own would write across a running progress bar.
        console = Console(file=stream)
        with console.capture() as capture:
            console.out(text, style=style, highlight=False, end="")
        text = capture.get()
    print(text, file=stream)


def _json_number(value: object) -> float:
    if isinstance(value, Decimal):
        return float(value)
    raise TypeError(f"{type(value).__name__} has no JSON form")
