"""The `headroom` command."""

from pathlib import Path
from typing import Annotated

import typer

from feederbook_contracts import InputError, units
from feederbook_oracle.grid import Reading
from feederbook_oracle.market import Rules
from feederbook_oracle.market.headroom import Bound, Headroom, Room, headroom_alone, headroom_together
from feederbook_runtime import options as common_options
from feederbook_runtime.config.settings import config_path
from feederbook_runtime.printing import format_kwh, print_json, print_line, print_table, print_warning
from feederbook_studies import options
from feederbook_studies.clear.document import reading_fields
from feederbook_studies.headroom.case import Case, case_from_files

_BOUNDS = {Bound.CAPACITY: "its capacity", Bound.COLLAPSE: "voltage collapse", Bound.NONE: "nothing"}


@options.with_rules(without=("fee_rule", "line_price"))
def headroom(
    rules: Rules,
    grid: Annotated[str | None, options.GRID] = None,
    orders: Annotated[Path | None, options.ORDERS] = None,
    typical_zero_sequence: common_options.TypicalZeroSequenceOption = False,
    encoding: common_options.EncodingOption = None,
    config: common_options.ConfigOption = None,
    slot: Annotated[
        str | None, common_options.slot_option("Or now. Only on a live market. By default next.")
    ] = None,
    simultaneous: Annotated[
        bool, typer.Option("--simultaneous", help="Give fair shares that all can use at once.")
    ] = False,
    as_json: common_options.JsonOption = False,
) -> None:
    """Show how much more each connection may export or import in a slot, and what limits it.

    With --grid it works from files, on top of the clearing of --orders. Else it reads the operator's market.
    """
    if encoding and not orders:
        raise InputError("--encoding is for the file of --orders. Give that too, or leave it out.")
    case = _case(rules, grid, typical_zero_sequence, orders, encoding, config, slot)
    find = headroom_together if simultaneous else headroom_alone
    found = find(case.grid, case.base, case.rules, case.traded, case.capacity_kw)
    warnings = list(dict.fromkeys(case.warnings + found.warnings))
    for warning in warnings:
        print_warning(warning)
    if as_json:
        print_json(_document(case, found) | {"simultaneous": simultaneous, "warnings": warnings})
    else:
        _print(case, found, simultaneous)


def _case(
    rules: Rules,
    grid: str | None,
    typical: bool,
    orders: Path | None,
    encoding: str | None,
    config: Path | None,
    slot: str | None,
) -> Case:
    if grid is not None:
        if config or slot:
            raise InputError(
                "--grid works from files, and --config and --slot on a live market. Give one kind."
            )
        return case_from_files(grid, orders, rules, typical, encoding)
    if orders:
        raise InputError("--orders needs --grid. A live market's orders come from its chain.")
    if config is None and not config_path(None).exists():
        raise InputError("Name a grid with --grid, or the operator's market with --config.")
    if typical or rules != options.RULES:
        raise InputError(
            "A live market's rules and limits are those of its file. Leave out the flags that set them, "
            "or work from files with --grid."
        )
    # Work from files should not wait for web3 to import.
    from feederbook_studies.headroom.live import live_case

    return live_case(config, slot or "next")


def _traded_wh(case: Case) -> int:
    return sum(order.energy_wh for order in case.traded) // 2


def _document(case: Case, found: Headroom) -> dict[str, object]:
    return {
        "slot": case.slot,
        "slot_minutes": case.rules.slot_minutes,
        "robust": case.rules.robust,
        "traded_kwh": units.kwh(_traded_wh(case)),
        "connections": [
            {
                "bus": each.connection.bus,
                "phase": each.connection.phase,
                "peers": case.peers.get(each.connection, []),
                "export": _room_fields(each.to_export),
                "import": _room_fields(each.to_import),
            }
            for each in found.connections
        ],
    }


def _room_fields(room: Room) -> dict[str, object]:
    by = room.limited_by
    limit = {"limit": by.limit} | reading_fields(by) if isinstance(by, Reading) else {"limit": by}
    return {"power_kw": room.power_kw, "energy_kwh": units.kwh(room.energy_wh), "limited_by": limit}


def _print(case: Case, found: Headroom, simultaneous: bool) -> None:
    rows = []
    for each in found.connections:
        bus, phase = each.connection
        peers = [", ".join(case.peers.get(each.connection, []))] * bool(case.peers)
        rows.append([*peers, f"{bus} {phase}", "export", *_cells(each.to_export)])
        rows.append([*[""] * len(peers), "", "import", *_cells(each.to_import)])
    when = case.when or f"a {case.rules.slot_minutes:g}-minute slot"
    traded = f", on top of {format_kwh(_traded_wh(case))} kWh traded" if case.traded else ""
    headers = [*["Peer"] * bool(case.peers), "Bus", "Way", "kW", "kWh", "Limited by"]
    print_table(headers, rows, f"Headroom in {when}{traded}")
    print_line()
    if simultaneous:
        print_line("These shares hold together, whichever connections use theirs.")
    else:
        print_line("Each figure holds if no other connection adds anything. For shares, add --simultaneous.")


def _cells(room: Room) -> list[str]:
    by = room.limited_by
    limit = f"{by.quantity} at {by.place}" if isinstance(by, Reading) else _BOUNDS[by]
    # Down, never to nearest: the figure that is shown must fit.
    return [f"{round(room.power_kw * 100, 6) // 1 / 100:.2f}", format_kwh(room.energy_wh), limit]
