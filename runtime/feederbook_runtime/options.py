"""The flags that many commands share. Importing them does not import web3.

A flag has one metavar and one first sentence everywhere. What is particular to a command follows it.
"""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

_Command = Callable[..., None]


def _shared(flag: str, metavar: str, text: str) -> Callable[..., Any]:
    def option(more: str = "", **settings: Any) -> Any:
        return typer.Option(flag, metavar=metavar, help=f"{text} {more}".strip(), **settings)

    return option


date_order_option = _shared("--date-order", "<dmy|mdy>", "Whether 03/04/2027 has the day or the month first.")
encoding_option = _shared("--encoding", "NAME", "The file's code page, such as cp1250.")
grid_option = _shared("--grid", "FILE", "A pandapower or OpenDSS file, or a name such as ieee-european-lv.")
seed_option = _shared("--seed", "N", "Seeds all that is drawn at random.")
slot_minutes_option = _shared("--slot-minutes", "N", "The length of a slot.")
slot_option = _shared("--slot", "WHEN", 'A slot in local time, such as next, 14:30 or "tomorrow 10:00".')
stamped_option = _shared("--stamped", "<start|end>", "Which end of its interval a row's time marks.")
timezone_option = _shared("--timezone", "ZONE", "A time zone, such as Europe/Brussels, UTC or +01:00.")

ConfigOption = Annotated[
    Path | None,
    typer.Option(
        "--config", metavar="FILE", help="The market's file. By default FEEDERBOOK_CONFIG, else market.toml."
    ),
]
WalletOption = Annotated[
    str | None,
    typer.Option(
        "--wallet", metavar="NAME", help="The wallet to use. By default the market's file names it."
    ),
]
PasswordFileOption = Annotated[
    Path | None, typer.Option("--password-file", metavar="FILE", help="Read the password from this file.")
]
TypicalZeroSequenceOption = Annotated[
    bool,
    typer.Option(
        "--typical-zero-sequence", help="Assume typical zero-sequence data where the grid has none."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
DryRunOption = Annotated[bool, typer.Option("--dry-run", help="Check and report, but change nothing.")]
OnceOption = Annotated[bool, typer.Option("--once", help="Do what is due, then exit: 0 if all is well.")]
EncodingOption = Annotated[str | None, encoding_option()]
SlotsOption = Annotated[str, slot_option('Or a period, such as "tomorrow 10:00-14:00".')]


def with_flags(
    name: str, combine: Callable[..., object], without: tuple[str, ...] = ()
) -> Callable[[_Command], _Command]:
    """Give a command the flags of `combine`, less those named, and hand it their outcome as `name`."""
    flags = {key: each for key, each in inspect.signature(combine).parameters.items() if key not in without}

    def decorate(command: _Command) -> _Command:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            outcome = combine(**{key: given.pop(key) for key in flags})
            command(**given, **{name: outcome})

        own = [each for key, each in inspect.signature(command).parameters.items() if key != name]
        parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *flags.values())]
        run.__dict__["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate
