"""Delimited text, in the encodings and dialects that spreadsheets save."""

import codecs
import csv
import io
import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from feederbook_contracts import InputError
from feederbook_formats.tables.sheet import Rows, Sheet

_log = logging.getLogger(__name__)

MAX_LINES = 20_000_000
MAX_LINE_BYTES = 2**22

_DELIMITERS = ",;\t|"
# UTF-32 comes first, because its mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CHARACTER_SETS = (
    *("utf-8", "utf-16", "utf-32", "ascii", "cp", "iso8859", "mac-", "koi8", "tis"),
    *("shift_jis", "euc_", "gb", "big5"),
)
_BINARY = re.compile(r"[\x00-\x08\x0e-\x1f]")
_LINE_END = re.compile(r"\r\n?|\n")
_SEP_LINE = re.compile(r'"?sep=([^\r\n"])"?[,; \t]*(?=[\r\n]|$)', re.IGNORECASE)
_DOS_END_OF_FILE = "\x1a"
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"


def csv_sheets(name: str, data: bytes, encoding: str | None = None) -> list[Sheet]:
    """The file split at each delimiter that it may use; its header will show which is right."""
    _check_lines(name, data)
    text = decode_text(name, data, encoding)
    declared = _SEP_LINE.match(text)
    if declared:
        text = text[declared.end() :]
    for character in _INVISIBLE:
        text = text.replace(character, "")
    # Bytes, because a StringIO takes four times the memory.
    utf8 = text.encode()
    return [
        Sheet(name, partial(_rows, name, utf8, delimiter), delimiter)
        for delimiter in (declared[1] if declared else _DELIMITERS)
    ]


def _check_lines(name: str, data: bytes) -> None:
    if max(data.count(b"\n"), data.count(b"\r")) > MAX_LINES:
        raise InputError(f"{name}: the file has more than {MAX_LINES:,} lines. Split it.")
    start = 0
    while (end := start + MAX_LINE_BYTES + 1) <= len(data):
        start = max(data.rfind(b"\n", start, end), data.rfind(b"\r", start, end)) + 1
        if not start:
            raise InputError(
                f"{name}: a line is longer than {MAX_LINE_BYTES // 2**20} MiB, so this is not a table. "
                "Save it as CSV or xlsx."
            )


def decode_text(name: str, data: bytes, stated: str | None = None) -> str:
    """A byte-order mark outranks the `stated` encoding. With neither, UTF-8 is tried, then Windows-1252."""
    stated = _codec(stated) if stated else None
    marked = _marked_encoding(data)
    encoding = marked or stated
    guessed = False
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or _is_mostly_utf8(data):
            row = _row_at(data[: error.start].decode(encoding or "utf-8", "replace"))
            if stated and not marked:
                raise InputError(f"{name}, row {row}: this is not {stated} text. Check --encoding.") from None
            raise InputError(
                f"{name}, row {row}: the text is damaged, or the file is binary. Save it again as CSV UTF-8."
            ) from None
        text, guessed = _decode_windows(data), True
    text = text.rstrip(_DOS_END_OF_FILE)
    if binary := _BINARY.search(text):
        raise InputError(
            f"{name}, row {_row_at(text[: binary.start()])}: this is binary data or a control character. "
            "Save the table as CSV or xlsx."
        )
    if guessed:
        _log.warning(
            "%s is not UTF-8 and was read as Windows-1252. If names look wrong, save it as CSV UTF-8.", name
        )
    return text


def _codec(name: str) -> str:
    """Python's name for a character set. Its other codecs, such as unicode_escape, are not for files."""
    with suppress(LookupError, ValueError):
        codec = codecs.lookup(re.sub(r"(?i)^(?:windows|win|cp)[-_ ]?(?=[0-9])", "cp", name.strip())).name
        if codec.startswith(_CHARACTER_SETS):
            return codec
    raise InputError(f"{name!r} is not an encoding. Give one such as utf-8, utf-16, cp1250 or cp1251.")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every other byte of digits and delimiters is zero.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_mostly_utf8(data: bytes) -> bool:
    """Whether the bad bytes are strays, for which a code page would garble all the good text."""
    text = data.decode("utf-8", "replace")
    bad = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - bad >= bad


def _decode_windows(data: bytes) -> str:
    """Code pages agree on digits and delimiters, and either reading keeps different names apart."""
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _row_at(text_before: str) -> int:
    return len(_LINE_END.findall(text_before)) + 1


def _rows(name: str, utf8: bytes, delimiter: str) -> Rows:
    ran_out = False

    def lines() -> Iterator[str]:
        nonlocal ran_out
        yield from io.TextIOWrapper(io.BytesIO(utf8), "utf-8", newline="")
        ran_out = True

    # Not `strict`, which also refuses the padding after a closing quote.
    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if ran_out or (reader.line_num > number and _swallowed_a_row(cells, delimiter)):
                raise InputError(f'{name}, row {number}: a quote (") is not closed. Close it or remove it.')
            yield number, [cell.strip() for cell in cells]
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, row {number}: a cell is longer than {csv.field_size_limit():,} characters. "
            'Look for a quote (") that is not closed.'
        ) from None


def _swallowed_a_row(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds whole rows, as it does between two stray quotes."""
    later_lines = (line for cell in cells for line in _LINE_END.split(cell)[1:])
    return any(line.count(delimiter) >= max(len(cells) - 1, 2) for line in later_lines)
