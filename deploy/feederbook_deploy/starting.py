"""`feederbook init` and `feederbook deploy`."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from feederbook_contracts import InputError
from feederbook_runtime import options
from feederbook_runtime.printing import print_json, print_line, print_table, print_warning

_ROLES = ("operator", "oracle", "meter")


def init(
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="What households see the market called.")
    ] = None,
    rpc_url: Annotated[
        str | None, typer.Option(metavar="URL", help="The node. By default http://127.0.0.1:8545.")
    ] = None,
    chain_id: Annotated[
        int | None, typer.Option(metavar="N", help="The chain's id. By default the node's, when you deploy.")
    ] = None,
    grid: Annotated[str | None, options.grid_option("By default that one.")] = None,
    typical_zero_sequence: options.TypicalZeroSequenceOption = False,
    timezone: Annotated[str | None, options.timezone_option("By default this machine's.")] = None,
    currency: Annotated[
        str | None, typer.Option(metavar="NAME", help="What amounts are called, such as EURe.")
    ] = None,
    token: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="An ERC-20. By default a new test token.")
    ] = None,
    slot_minutes: Annotated[
        int | None, options.slot_minutes_option("Make it what the meters read. By default 15.")
    ] = None,
    confirmations: Annotated[
        int | None, typer.Option(metavar="N", help="Blocks to wait before clearing.")
    ] = None,
    password_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Read the password from this file. Later commands will."),
    ] = None,
    config: options.ConfigOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Write a commented market.toml whose defaults work. An existing file is never overwritten."""
    from feederbook_runtime.config.settings import config_path
    from feederbook_runtime.config.writing import write_config

    path = config_path(config)
    settings = {
        "name": name,
        "currency": currency,
        "timezone": timezone or _named_local_zone(),
        "chain.rpc_url": rpc_url,
        "chain.chain_id": chain_id,
        "chain.confirmations": confirmations,
        "market.token": token,
        "wallets.password_file": password_file and _seen_from(path, password_file),
        "grid.source": grid and _grid_source(path, grid),
        "grid.typical_zero_sequence": typical_zero_sequence or None,
        "deployment.slot_minutes": slot_minutes,
    }
    written = write_config(path, {key: value for key, value in settings.items() if value is not None})
    if token and not currency:
        print_warning(f"Amounts will be called {written.currency}. Set currency in {path} to the token's.")
    if as_json:
        print_json({"config": str(path), "timezone": written.timezone, "grid": written.grid.source})
        return
    print_line(
        f"Wrote {path}. Read it through: its grid, token and timetable are fixed once you deploy. Next:"
    )
    for role in _ROLES:
        print_line(f"  feederbook wallet new {role}{_flag(config)}")
    print_line("  (send each of the three some of the chain's own coin, for gas)")
    print_line(f"  feederbook deploy{_flag(config)}")


def deploy(
    token: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="An ERC-20. By default the file's, else a test token."),
    ] = None,
    config: options.ConfigOption = None,
    wallet: options.WalletOption = None,
    password_file: options.PasswordFileOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Deploy the market that market.toml describes, and write its address there. Safe to run again."""
    from feederbook_deploy.launch import deploy_configured, is_test_token

    launch = deploy_configured(config, wallet=wallet, password_file=password_file, token=token)
    market, roles = launch.market, launch.market.roles()
    play_money = is_test_token(market.node, market.token.address)
    facts = {"address": market.address, "chain_id": market.node.chain_id, "token": market.token.address}
    facts |= {role: getattr(roles, role) for role in _ROLES}
    for role in _ROLES[1:]:
        if not market.node.gas_money_wei(getattr(roles, role)):
            print_warning(f"The {role} has no gas money. Send {facts[role]} some of the chain's own coin.")
    if as_json:
        print_json(facts | {"test_token": play_money, "new": launch.new})
        return
    path = launch.config.path
    print_line(
        f"Deployed, and noted in {path}." if launch.new else f"The market of {path} is deployed already."
    )
    print_table(("", ""), [(key.replace("_", " "), value) for key, value in facts.items()])
    if play_money:
        print_line("The token is play money: anyone can mint it.")
    if launch.new:
        print_line(f"Next: feederbook operator admit peers.csv{_flag(config)}")


def _flag(config: Path | None) -> str:
    return f" --config {shlex.quote(str(config))}" if config else ""


def _named_local_zone() -> str:
    from feederbook_deploy.local_zone import local_zone

    if zone := local_zone():
        return zone
    raise InputError("This machine's time zone has no name. Give one: --timezone Europe/Berlin")


def _seen_from(config: Path, file: Path) -> str:
    """A flag's path starts from the working folder, and a setting's from the file."""
    return str(file) if file.is_absolute() else os.path.relpath(file, config.parent.resolve())


def _grid_source(config: Path, grid: str) -> str:
    from feederbook_runtime.config.settings import names_a_built_in

    if Path(grid).exists():
        return _seen_from(config, Path(grid))
    if not names_a_built_in(grid):
        raise InputError(f"{grid}: there is no such file. Give a grid's file, or a built-in's name.")
    return grid
