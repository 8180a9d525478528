"""Writing market.toml. Settings are given by their dotted names, as in {"chain.rpc_url": "..."}."""

import re
import stat
from collections.abc import Mapping
from decimal import Decimal
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import tomlkit

from feederbook_contracts import InputError
from feederbook_contracts.chain import Market
from feederbook_formats.atomic import PRIVATE, write_whole
from feederbook_runtime.config.settings import VERSION, Config, parse_config, read_config_text

Settings = Mapping[str, object]


def write_config(path: Path, overrides: Settings | None = None, *, replace: bool = False) -> Config:
    """Writes the commented file. It is private, because a node's URL may hold an API key."""
    template = (files(__package__) / "market.template.toml").read_text("utf-8")
    text = edited(template, overrides or {})
    config = parse_config(text, path)
    try:
        write_whole(path, text.encode(), PRIVATE, replace=replace)
    except FileExistsError:
        raise InputError(f"{path} is there already. Edit it, or name a new file with --config.") from None
    return config


def update_config(path: Path, changes: Settings) -> Config:
    """Changes these settings and keeps everything else, comments too. None removes a setting."""
    before = read_config_text(path)
    after = edited(before.replace("\r\n", "\n"), changes)
    if "\r\n" in before:
        after = after.replace("\n", "\r\n")
    config = parse_config(after, path)
    if after != before:
        write_whole(path, after.encode(), stat.S_IMODE(path.stat().st_mode))
    return config


def household_text(
    config: Config,
    market: Market,
    rpc_url: str | None,
    records_url: str | None,
    *,
    limits_url: str | None = None,
    with_names: bool = False,
) -> str:
    """The file that a household needs: public facts only, each named here."""
    own = urlsplit(config.chain.rpc_url)
    if not rpc_url and ("@" in own.netloc or own.path.strip("/") or own.query or own.fragment):
        raise InputError(
            f"chain.rpc_url in {config.path} may hold an API key or a password, so it is not passed on. "
            "Give the URL that households should use with --rpc-url."
        )
    settings = {
        "name": config.name,
        "currency": config.currency,
        "timezone": config.timezone,
        "records_url": records_url or config.records_url,
        "limits_url": limits_url or config.limits_url,
        "chain.rpc_url": rpc_url or config.chain.rpc_url,
        "chain.chain_id": market.node.chain_id,
        "chain.max_fee_gwei": config.chain.max_fee_gwei,
        "market.address": market.address,
        "market.token": market.deployment.token,
    }
    names = {f"names.{name}": address for name, address in config.names.items() if with_names}
    text = edited(
        f"# Save this as market.toml, in the folder that you trade from.\nversion = {VERSION}\n",
        settings | names,
    )
    parse_config(text, Path("The households' file"))
    return text


def edited(text: str, changes: Settings) -> str:
    document = tomlkit.parse(text)
    for name, value in changes.items():
        section, key = name.split(".", 1) if "." in name else ("", name)
        if value is None:
            _table(document, section).pop(key, None)
            continue
        if key not in _table(document, section):
            document = tomlkit.parse(_uncommented(tomlkit.dumps(document), section, key))
        if section and section not in document:
            document[section] = tomlkit.table()
        _table(document, section)[key] = _item(value)
    return tomlkit.dumps(document)


def _table(document: tomlkit.TOMLDocument, section: str) -> Any:
    return document.get(section, {}) if section else document


def _uncommented(text: str, section: str, key: str) -> str:
    """A setting takes the line of its example, under the comment that explains it."""
    start = rf"^\[{re.escape(section)}\].*\n" if section else r"\A"
    example = rf"({start}(?:(?!\s*\[).*\n)*?)# {re.escape(key)} = .*"
    return re.sub(
        example, lambda found: f"{found[1]}{tomlkit.key(key).as_string()} = 0", text, count=1, flags=re.M
    )


def _item(value: object) -> object:
    if isinstance(value, Decimal):
        return tomlkit.value(f"{value:f}")
    return value if isinstance(value, int | float) else str(value)
