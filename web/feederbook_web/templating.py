"""The templates and static files that the dashboard and the report share."""

from datetime import UTC, tzinfo
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from feederbook_formats.times.local_time import clock_text
from feederbook_runtime.arguments import format_time
from feederbook_runtime.printing import format_kwh, format_money, format_price
from feederbook_web.plots.figures import figure_of

STATIC = Path(__file__).with_name("static")
TEMPLATES = Path(__file__).with_name("templates")


def environment() -> Environment:
    """Everything is escaped, and a name that a template was not given is an error.

    The filters take whole units: `money` nano, `kwh` Wh, `price` micro, `time` and `clock` Unix seconds.
    """
    made = Environment(
        loader=FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    made.filters.update(
        money=format_money,
        kwh=format_kwh,
        price=format_price,
        time=_time,
        clock=_clock,
        thousands="{:,}".format,
        figure=figure_of,
    )
    made.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return made


def plotly_script() -> Path:
    """plotly.js, as the installed plotly package carries it."""
    return Path(str(files("plotly") / "package_data" / "plotly.min.js"))


def _time(time: int, zone: tzinfo = UTC) -> str:
    return format_time(time, zone)


def _clock(time: int, zone: tzinfo = UTC) -> str:
    return clock_text(time, zone)
