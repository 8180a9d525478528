"""The `limits` command."""

import time
from datetime import UTC
from pathlib import Path
from typing import Annotated

import typer

from feederbook_agents.options import DayOption
from feederbook_contracts import InputError
from feederbook_formats.times.zones import parse_zone
from feederbook_oracle.decision.setup import FeederSetup
from feederbook_oracle.grid import load_grid
from feederbook_oracle.market import Rules
from feederbook_runtime import options as common_options
from feederbook_runtime.config.settings import config_path
from feederbook_runtime.printing import print_json, print_warning
from feederbook_studies import options
from feederbook_studies.limits.day import parse_day, plan_from_files
from feederbook_studies.limits.document import limits_document
from feederbook_studies.limits.summary import print_limits
from feederbook_studies.reports.writing import ReportOption, check_report, save_report

_CONNECTIONS = "A table of peer, bus, phase, export_kw and controlled, and optionally storage_kw."
_HISTORY = "Earlier meter readings. Give any meter file, or a folder. Without it, every limit errs low."
_POWER_FACTOR = f"The power factor of every draw. By default {FeederSetup.power_factor}."


@options.with_rules(without=("mechanism", "loss_price", "fee_rule", "line_price", "solver", "robust"))
def limits(
    rules: Rules,
    grid: Annotated[str | None, options.GRID] = None,
    connections: Annotated[Path | None, typer.Option(metavar="FILE", help=_CONNECTIONS)] = None,
    history: Annotated[Path | None, typer.Option(metavar="FILE", help=_HISTORY)] = None,
    day: DayOption = "tomorrow",
    timezone: Annotated[
        str | None, common_options.timezone_option("It is the day's, and the history's. By default UTC.")
    ] = None,
    power_factor: Annotated[float | None, typer.Option(metavar="N", help=_POWER_FACTOR)] = None,
    typical_zero_sequence: common_options.TypicalZeroSequenceOption = False,
    encoding: Annotated[str | None, common_options.encoding_option("It is for --connections.")] = None,
    config: common_options.ConfigOption = None,
    report: ReportOption = None,
    as_json: common_options.JsonOption = False,
) -> None:
    """Work out how much each controlled connection may export in each slot of a day, and what limits it.

    With --grid it works from files. Else it reads the operator's market.
    """
    check_report(report)
    if grid is not None:
        if config:
            raise InputError("--grid works from files, and --config on a live market. Give one of them.")
        if connections is None:
            raise InputError(f"--grid needs --connections. {_CONNECTIONS}")
        zone = UTC if timezone is None else parse_zone(timezone)
        times = parse_day(day, int(time.time()), zone)
        feeder = load_grid(grid, typical_zero_sequence=typical_zero_sequence)
        factor = FeederSetup.power_factor if power_factor is None else power_factor
        planned = plan_from_files(feeder, rules, factor, connections, history, times, zone, encoding)
    elif connections or history:
        raise InputError("--connections and --history need --grid. A live market's file names its own.")
    elif config is None and not config_path(None).exists():
        raise InputError("Give --grid and --connections, or name the operator's market with --config.")
    elif typical_zero_sequence or encoding or timezone or power_factor is not None or rules != options.RULES:
        raise InputError(
            "A live market's limits, slots, time zone and power factor are those of its file. Leave out the "
            "flags that set them, or work from files with --grid."
        )
    else:
        # Work from files should not wait for web3 to import.
        from feederbook_studies.limits.live import live_day

        planned = live_day(config, day)

    for warning in planned.warnings:
        print_warning(warning)
    if as_json:
        print_json(limits_document(planned))
    else:
        print_limits(planned)
    if report:
        from feederbook_studies.limits.report import report_of

        save_report(report, report_of(planned), as_json)
