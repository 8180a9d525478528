"""One clean table, saved again in each of the ways that spreadsheets and exports do."""

import csv
import io
import re
from datetime import datetime, timedelta

import openpyxl

_DECIMAL = re.compile(r"-?[0-9]+\.[0-9]+")
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,9})(?:\.[0-9]+)?")
_STAMP = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[ T][0-9]{2}:[0-9]{2}(?::[0-9]{2})?)?")
_GERMAN = ["Jan", "Feb", "Mär", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov", "Dez"]


def resavings(rows, *, reorder=True):
    """(file name, bytes) for each way. `rows` are lists of text, the header first.

    Write numbers with a decimal point, and stamps like 2027-01-15 14:30; those with an offset stay as
    they are. Pass `reorder=False` where the order of the columns means something.
    """
    rows = [[str(cell) for cell in row] for row in rows]
    header, *body = rows
    commas = [header, *_each(body, _DECIMAL, lambda cell: cell.replace(".", ","))]
    titled = [["Export für Müller"], ["Made by", "a program"], [], *rows]

    yield "clean.csv", _csv(rows)
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"):
        yield f"{encoding}.csv", _csv(titled if encoding == "cp1252" else rows, encoding=encoding)
    yield "crlf.csv", _csv(rows, lineterminator="\r\n")
    yield "cr.csv", _csv(rows, lineterminator="\r")
    yield "quoted.csv", _csv(rows, quoting=csv.QUOTE_ALL)
    yield "semicolons.csv", _csv(rows, delimiter=";")
    yield "tabs.txt", _csv(rows, delimiter="\t", encoding="utf-16")
    yield "decimal-commas.csv", _csv(commas, delimiter=";")
    yield "quoted-decimal-commas.csv", _csv(commas)
    yield "sep-line.csv", b"sep=;\n" + _csv(commas, delimiter=";")
    yield "upper-case.csv", _csv([[name.upper() for name in header], *body])
    yield "lower-case.csv", _csv([[name.lower() for name in header], *body])
    yield "padded.csv", _csv([[f"  {cell} " for cell in row] for row in rows])
    yield "trailing-delimiter.csv", _csv([[*row, ""] for row in rows], delimiter=";")
    yield "empty-rows.csv", _csv([[], header, [""] * len(header), *body[:1], [], *body[1:], [], []])
    yield "titles.csv", _csv(titled)
    if reorder:
        yield "reversed-columns.csv", _csv([row[::-1] for row in rows])
    yield "text-cells.xlsx", _xlsx(rows)
    native = _each(_each(body, _STAMP, datetime.fromisoformat), _NUMBER, float)
    yield "native-cells.xlsx", _xlsx([header, *native])
    yield "titles.xlsx", _xlsx([["Export"], [], ["", *header], *(["", *row] for row in native)])

    days = [datetime.fromisoformat(cell).day for row in body for cell in row if _STAMP.fullmatch(cell)]
    for name, (day, clock) in _spellings(days).items():

        def respell(cell, day=day, clock=clock):
            moment = datetime.fromisoformat(cell)
            text = f"{moment:{day}{clock if len(cell) > 10 else ''}}"
            return text.replace("MONAT", _GERMAN[moment.month - 1])

        yield f"{name}.csv", _csv([header, *_each(body, _STAMP, respell)])
    if days:
        yield "serial-numbers.csv", _csv([header, *_each(body, _STAMP, _serial)])


def _spellings(days):
    spellings = {
        "dotted-dates": ("%d.%m.%Y", " %H:%M"),
        "short-years": ("%d.%m.%y", " %H:%M:%S"),
        "english-months": ("%d-%b-%y", " %H:%M"),
        "german-months": ("%d. MONAT %Y", ", %H:%M"),
        "slashed-dates": ("%Y/%m/%d", " %H:%M:%S"),
    }
    if any(day > 12 for day in days):  # Otherwise these are ambiguous, and rightly refused.
        spellings |= {"day-first": ("%d/%m/%Y", " %H:%M"), "month-first": ("%m/%d/%Y", " %I:%M %p")}
    return spellings if days else {}


def _serial(cell):
    days = (datetime.fromisoformat(cell) - datetime.fromisoformat("1899-12-30")) / timedelta(days=1)
    return f"{days:.6f}".rstrip("0").rstrip(".")


def _each(rows, pattern, change):
    return [[change(c) if isinstance(c, str) and pattern.fullmatch(c) else c for c in row] for row in rows]


def _csv(rows, encoding="utf-8", lineterminator="\n", **dialect):
    text = io.StringIO()
    csv.writer(text, lineterminator=lineterminator, **dialect).writerows(rows)
    return text.getvalue().encode(encoding)


def _xlsx(rows):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    book.save(saved)
    return saved.getvalue()
