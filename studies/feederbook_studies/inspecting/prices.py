"""`inspect prices`: how a price file or a tariff was understood."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from feederbook_formats.options import JsonOption


def prices(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A price file, or a tariff in TOML.")],
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="Of times that state none: Europe/Madrid, or +01:00."),
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option("--unit", metavar="UNIT", help="Of prices that state none: EUR/MWh, EUR/kWh, ct/kWh."),
    ] = None,
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column or area to read, where there are several.")
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy"] | None, typer.Option(help="Whether 03/04/2027 has its day or its month first.")
    ] = None,
    stamped: Annotated[
        Literal["start", "end"] | None, typer.Option(help="Which edge of its interval a time is.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The code page of a file that is not Unicode.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show how a price file or a tariff was understood."""
    from feederbook_contracts import InputError
    from feederbook_formats.prices.reading import prices_in
    from feederbook_formats.prices.series import PriceHints
    from feederbook_formats.printing import print_json
    from feederbook_formats.table import read_bytes
    from feederbook_formats.tariffs import is_tariff, tariff_in
    from feederbook_formats.timestamps import parse_zone
    from feederbook_studies.inspecting import price_report

    zone = None if timezone is None else parse_zone(timezone)
    data = read_bytes(file)
    if is_tariff(data):
        if unit or column or date_order or stamped or encoding:
            raise InputError(f"{file.name} is a tariff. Put the settings of its price file in it, as keys.")
        tariff = tariff_in(file, data, zone)
        if as_json:
            print_json(price_report.tariff_document(tariff))
        else:
            price_report.print_tariff(file.name, tariff)
        return
    series = prices_in(file.name, data, PriceHints(zone, date_order, unit, stamped, column, encoding))
    if as_json:
        print_json(price_report.series_document(series))
    else:
        price_report.print_series(series)
