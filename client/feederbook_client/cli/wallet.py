"""`feederbook wallet new`, `import` and `show`. None of them needs a market or a node."""

from itertools import chain, count
from pathlib import Path
from typing import Annotated

import typer

from feederbook_contracts import InputError
from feederbook_runtime.config import settings as configuration
from feederbook_runtime.keystore import Keystores, new_password, read_key
from feederbook_runtime.options import ConfigOption, JsonOption, PasswordFileOption, WalletOption
from feederbook_runtime.printing import print_json, print_line, print_table

_FIRST_NAME = "home"

Name = Annotated[str | None, typer.Argument(metavar="NAME", help="The wallet's name, as --wallet takes it.")]

app = typer.Typer(add_completion=False, no_args_is_help=True)


@app.command()
def new(
    name: Name = None,
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Make a wallet with a new key, encrypted with a password."""
    settings = _settings(config)
    keystores = Keystores(settings.folder)
    name = _one_name(name, wallet) or _free_name(keystores, settings)
    keystores.require_unused(name)
    keystores.create(name, new_password(password_file or settings.password_file, name))
    _print_made(keystores, name, "Made", config, as_json)


@app.command("import", context_settings={"allow_extra_args": True})
def import_wallet(
    context: typer.Context,
    name: Name = None,
    key_file: Annotated[
        Path | None,
        typer.Option(
            "--key-file",
            "--keystore",
            metavar="FILE",
            help="A file with the private key, or a JSON keystore. By default the key is asked for, hidden.",
        ),
    ] = None,
    old_password_file: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The keystore's password, if it is not the one in --password-file."
        ),
    ] = None,
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Make a wallet from a key that you have. The key is never an argument."""
    if context.args:  # The parser's own complaint would print them.
        raise InputError(
            "A key is never taken as an argument: other programs can read those. Give a file with "
            "--key-file, or only a name to be asked for the key. Clear a typed key from your history."
        )
    settings = _settings(config)
    keystores = Keystores(settings.folder)
    name = _one_name(name, wallet) or _free_name(keystores, settings)
    if key_file is None and ("/" in name or Path(name).is_file()):
        raise InputError("That is a file, not a name. Run: feederbook wallet import NAME --key-file FILE")
    keystores.require_unused(name)
    password_file = password_file or settings.password_file
    key = read_key(key_file, old_password_file or password_file)
    keystores.create(name, new_password(password_file, name), key)
    _print_made(keystores, name, "Imported", config, as_json)


@app.command()
def show(
    name: Name = None,
    everything: Annotated[bool, typer.Option("--all", help="List every wallet.")] = False,
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show a wallet's address and file, or list them all if none is chosen. Needs no password."""
    settings = _settings(config)
    keystores, name = Keystores(settings.folder), _one_name(name, wallet) or settings.default
    names = [name] if name and not everything else keystores.names()
    if not names:
        raise InputError(f"There is no wallet in {keystores.folder}. Run: feederbook wallet new")
    wallets = [_fields(keystores, each) for each in names]
    listing = everything or len(names) > 1
    if as_json:
        print_json({"wallets": wallets} if listing else wallets[0])
    elif listing:
        rows = [(each["wallet"], each["address"]) for each in wallets]
        print_table(["Wallet", "Address"], rows, f"Wallets in {keystores.folder}")
    else:
        for label, value in wallets[0].items():
            print_line(f"{label.capitalize():<9} {value}")


def _settings(config: Path | None) -> configuration.WalletSettings:
    """Before there is a market's file, wallets go where that file will look for them."""
    path = configuration.config_path(config)
    if path.exists() or not path.parent.is_dir():
        return configuration.load_config(path).wallets
    return configuration.WalletSettings.model_validate({}, context=path.absolute().parent)


def _free_name(keystores: Keystores, settings: configuration.WalletSettings) -> str:
    """The configured default, else `home`, else `home-2` and so on: the first that no wallet has."""
    names = chain([settings.default or _FIRST_NAME, _FIRST_NAME], (f"{_FIRST_NAME}-{n}" for n in count(2)))
    taken = set(keystores.names())
    return next(name for name in names if name not in taken)


def _one_name(name: str | None, wallet: str | None) -> str | None:
    if name and wallet and name != wallet:
        raise InputError("The wallet is named twice, in two ways. Give NAME or --wallet, not both.")
    return name or wallet


def _fields(keystores: Keystores, name: str) -> dict[str, str]:
    return {"wallet": name, "address": keystores.address(name), "keystore": str(keystores.path(name))}


def _print_made(keystores: Keystores, name: str, verb: str, config: Path | None, as_json: bool) -> None:
    if as_json:
        print_json(_fields(keystores, name))
        return
    print_line(f"{verb} wallet {name}, with the address {keystores.address(name)}")
    print_line(f"Back up {keystores.path(name)} and its password: without both, its money is lost.")
    if name in _role_wallets(config):
        print_line("It is a role's wallet, and needs no admission. Send it some of the chain's coin for gas.")
        return
    print_line("To trade, ask the market's operator to admit that address.")
    if (_settings(config).default or keystores.names()) not in (name, [name]):
        print_line(f"To use it in a command, add: --wallet {name}")


def _role_wallets(config: Path | None) -> set[str]:
    if not (path := configuration.config_path(config)).exists():
        return {
            configuration.OperatorSettings().wallet,
            configuration.MeterSettings().wallet,
            configuration.OracleSettings.model_fields["wallet"].default,
        }
    settings = configuration.load_config(path)
    return {settings.operator.wallet, settings.oracle.wallet, settings.meter.wallet}
