"""`inspect prices`: how a price file or a tariff was understood."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from feederbook_runtime.meter_options import PANEL, EncodingOption, TimezoneOption
from feederbook_runtime.options import JsonOption, date_order_option, stamped_option


def prices(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A price file, or a tariff in TOML.")],
    timezone: TimezoneOption = None,
    date_order: Annotated[Literal["dmy", "mdy"] | None, date_order_option(rich_help_panel=PANEL)] = None,
    unit: Annotated[
        str | None,
        typer.Option(
            "--unit",
            metavar="UNIT",
            help="The prices' unit: EUR/MWh, EUR/kWh or ct/kWh.",
            rich_help_panel=PANEL,
        ),
    ] = None,
    stamped: Annotated[Literal["start", "end"] | None, stamped_option(rich_help_panel=PANEL)] = None,
    column: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The column or area to read, of several.", rich_help_panel=PANEL),
    ] = None,
    encoding: EncodingOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show how a price file or a tariff is read."""
    from feederbook_contracts import InputError
    from feederbook_formats.prices.reading import prices_in
    from feederbook_formats.prices.series import PriceHints
    from feederbook_formats.tables.table import read_bytes
    from feederbook_formats.tariffs import is_tariff, tariff_in
    from feederbook_formats.times.timestamps import parse_zone
    from feederbook_runtime.printing import print_json
    from feederbook_studies.inspecting.prices import report

    zone = None if timezone is None else parse_zone(timezone)
    data = read_bytes(file)
    if is_tariff(data):
        if unit or column or date_order or stamped or encoding:
            raise InputError(f"{file.name} is a tariff. Put the settings of its price file in it, as keys.")
        tariff = tariff_in(file, data, zone)
        if as_json:
            print_json(report.tariff_document(tariff))
        else:
            report.print_tariff(file.name, tariff)
        return
    series = prices_in(file.name, data, PriceHints(zone, date_order, unit, stamped, column, encoding))
    if as_json:
        print_json(report.series_document(series))
    else:
        report.print_series(series)
