"""A report as one page, with its styles, scripts and data inside it."""

import re
from importlib import metadata
from pathlib import Path

from markupsafe import Markup

from feederbook_web.report.content import Report, Table
from feederbook_web.templating import STATIC, environment, plotly_script

_MAX_COLUMNS, _MAX_TEXT = 5, 40
_NUMBER = re.compile(r"[-+−]?\d[\d,.–]*( ?[^\s\d]{1,4})?|[-–]?")
_ENDS_AN_ELEMENT = re.compile(r"<(?=/script|/style|!--)", re.IGNORECASE)


def page_of(report: Report, generator: str) -> str:
    """`generator` goes into the page's head, where a later run can tell a report from another file."""
    styles, scripts = [STATIC / "style.css", STATIC / "report.css"], []
    if any(each.plots for each in report.sections):
        scripts += [plotly_script(), STATIC / "plots.js"]
    if any(each.feeder for each in report.sections):
        styles.append(STATIC / "feeder.css")
        scripts.append(STATIC / "feeder.js")
    template = environment().get_template("report.html")
    return template.render(
        report=report,
        generator=generator,
        release=metadata.version("feederbook"),
        styles=map(_inline, styles),
        scripts=map(_inline, scripts),
        numeric_columns=_numeric_columns,
        on_a_phone=_on_a_phone,
    )


def _inline(path: Path) -> Markup:
    return Markup(_ENDS_AN_ELEMENT.sub(r"\\x3C", path.read_text(encoding="utf-8")))


def _on_a_phone(table: Table) -> str:
    """Many columns scroll sideways, rows of long text become a list, and any other table fits."""
    if len(table.headers) > _MAX_COLUMNS:
        return "wide"
    longest = max(sum(len(str(cell)) for cell in row) for row in table.rows)
    return "stacked" if longest > (_MAX_TEXT if len(table.headers) > 3 else 3 * _MAX_TEXT) else "plain"


def _numeric_columns(table: Table) -> list[bool]:
    columns = [[str(row[at]) for row in table.rows] for at in range(len(table.headers))]
    return [any(cells) and all(map(_NUMBER.fullmatch, cells)) for cells in columns]
