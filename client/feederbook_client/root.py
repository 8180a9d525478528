"""The `feederbook` command: it lists every package's commands and imports only the one called."""

import logging
import os
import pkgutil
import sys
from collections.abc import Iterable, Sequence
from importlib import metadata
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from feederbook_contracts import FeederbookError, InputError
from feederbook_runtime.catalogue import ENTRY_POINT_GROUP, PANELS, Command
from feederbook_runtime.printing import print_error, print_warning

__all__ = ["main"]

_FAILED = 1
_BAD_INPUT = 2
_INTERRUPTED = 130
# Each with the number of words that it takes up.
_SHARED_OPTIONS = {"--config": 2, "--wallet": 2, "--password-file": 2, "--json": 1}


class _WarningPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print_warning(record.getMessage())


def main() -> None:
    """Run the command line and exit with its status."""
    logging.getLogger("feederbook_formats").addHandler(_WarningPrinter(logging.WARNING))
    sys.exit(run(sys.argv[1:]))


def run(args: Sequence[str], catalogue: Iterable[Command] | None = None) -> int:
    """Run one command line and return its exit status."""
    try:
        try:
            root = _root(_installed_commands() if catalogue is None else catalogue)
            # Not `Typer.__call__`, whose exception hook can print local variables, and so keys.
            root.main(_shared_options_last(args) or ["--help"], prog_name="feederbook")
        finally:
            sys.stdout.flush()
    except SystemExit as stop:
        if not isinstance(stop.code, int | None):
            raise
        return stop.code or 0
    except FeederbookError as error:
        print_error(str(error))
        return _BAD_INPUT if isinstance(error, InputError) else _FAILED
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes stdout once more as it exits, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    return 0


def _shared_options_last(args: Sequence[str]) -> list[str]:
    """`--wallet home-1 balance` as `balance --wallet home-1`, and likewise within a group of commands."""
    words: list[str] = []
    shared: list[str] = []
    rest = list(args)
    # A command's name has two words at most, and ends before its first option of its own.
    while rest and len(words) < 2:
        name, equals, _ = rest[0].partition("=")
        if name in _SHARED_OPTIONS and len(rest) >= (count := 1 if equals else _SHARED_OPTIONS[name]):
            shared, rest = shared + rest[:count], rest[count:]
        elif rest[0].startswith("-"):
            break
        else:
            words.append(rest.pop(0))
    return [*words, *shared, *rest] if words else rest


def _installed_commands() -> list[Command]:
    commands: list[Command] = []
    for entry_point in metadata.entry_points(group=ENTRY_POINT_GROUP):
        try:
            commands += entry_point.load()
        except (ImportError, AttributeError) as error:
            # One broken package must not stand between a household and its money.
            print_warning(
                f"The commands in {entry_point.value} are left out: {error}. Reinstall the package."
            )
    return commands


def _root(catalogue: Iterable[Command]) -> TyperGroup:
    commands = {command.name: command for command in catalogue}

    class LazyGroup(TyperGroup):
        # `Any`, because typer keeps its context and command types private.
        def resolve_command(self, ctx: Any, args: list[str]) -> Any:
            name, _, rest = super().resolve_command(ctx, args)
            return name, _with_plain_flags(_load(commands[name]), ctx) if name else None, rest

        def format_help(self, ctx: Any, formatter: Any) -> None:
            _with_plain_flags(self, ctx)
            super().format_help(ctx, formatter)

    app = typer.Typer(cls=LazyGroup, context_settings={"help_option_names": ["--help", "-h"]})
    app.callback()(_feederbook)
    root = typer.main.get_group(app)
    places = {panel: place for place, panel in enumerate(PANELS)}
    for command in sorted(commands.values(), key=lambda each: places.get(each.panel, len(places))):
        root.add_command(TyperCommand(command.name, help=command.summary, rich_help_panel=command.panel))
    return root


def _load(command: Command) -> Any:
    target = pkgutil.resolve_name(command.target)
    if isinstance(target, typer.Typer):
        group = typer.main.get_group(target)
        group.help = group.help or command.summary
        return group
    app = typer.Typer(add_completion=False)
    app.command(command.name, help=None if target.__doc__ else command.summary)(target)
    return typer.main.get_command(app)


def _with_plain_flags(command: Any, ctx: Any) -> Any:
    """A flag takes no value, yet typer's help would put `<bool>` beside it."""
    for parameter in command.get_params(ctx):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for each in getattr(command, "commands", {}).values():
        _with_plain_flags(each, ctx)
    return command


def _print_version(asked: bool) -> None:
    if asked:
        print(f"feederbook {metadata.version('feederbook')}")
        raise typer.Exit


def _feederbook(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A peer-to-peer electricity market for one feeder.

    --config, --wallet, --password-file and --json may stand before a command or after it.
    """
