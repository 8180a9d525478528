"""A fresh chain with a market on it, and a funded wallet for each role and each home of the feeder."""

import time
from collections.abc import Mapping

from eth_account.signers.local import LocalAccount

from feederbook_contracts.chain import Connection, Market, Sender
from feederbook_contracts.units import NANO_PER_UNIT
from feederbook_deploy.embedded import CHAIN_ID, EmbeddedProvider
from feederbook_deploy.local_zone import local_zone
from feederbook_deploy.sandbox import folder, homes
from feederbook_formats.atomic import write_whole
from feederbook_formats.tables.writing import csv_text
from feederbook_oracle.grid import Grid
from feederbook_runtime.keystore import Keystores, read_password

GRID = "ieee-european-lv"
ROLES = ("operator", "oracle", "meter")
GAS_MONEY_WEI = 1000 * 10**18
DEPOSIT_NANO = 100 * NANO_PER_UNIT
SPARE_NANO = 1000 * NANO_PER_UNIT

# Far more than the feeder carries, so that it is the oracle that refuses a large trade.
_CAPACITY_W = 100_000
# Without it the limits would fill the network at noon, and a newcomer's first orders would be cut to nothing.
_AUCTION_ROOM_PU = 0.008
_CONNECTIONS = f"{folder.STATE}/connections.csv"
_RESERVE_NANO = 1000 * NANO_PER_UNIT
# Each block takes a second of the chain's time, so the set-up begins in the past.
_SETUP_SECONDS = 300


def homes_of(grid: Grid) -> dict[str, Connection]:
    return {
        f"home-{number}": Connection(
            grid.bus(load.bus), load.phase, _CAPACITY_W, 1000 * homes.firm_export_kw(number)
        )
        for number, load in enumerate(grid.loads, 1)
    }


def write_connections(place: folder.Folder, connections: Mapping[str, Connection]) -> None:
    """`connections` is by name, from home-1 on. Every home is controlled."""
    rows = (
        (name, each.bus, each.phase, homes.export_kw(number), "yes")
        for number, (name, each) in enumerate(connections.items(), 1)
    )
    table = csv_text(("peer", "bus", "phase", "export_kw", "controlled"), rows)
    write_whole(place.path / _CONNECTIONS, table.encode())


def open_wallets(place: folder.Folder, names: list[str]) -> dict[str, LocalAccount]:
    """Those of an earlier run are used again."""
    keystores = Keystores(place.path / folder.WALLETS)
    password, present = read_password(place.password_file, "the sandbox's wallets"), keystores.names()
    for name in names:
        if name not in present:
            keystores.create(name, password, quick=True)
    return {name: keystores.unlock(name, place.password_file) for name in names}


def new_chain(accounts: Mapping[str, LocalAccount]) -> EmbeddedProvider:
    gas_money_wei = {str(account.address): GAS_MONEY_WEI for account in accounts.values()}
    return EmbeddedProvider(int(time.time()) - _SETUP_SECONDS, gas_money_wei)


def settings(rpc_url: str, addresses: Mapping[str, str], slot_minutes: int) -> dict[str, object]:
    """What the sandbox's market.toml has other than the defaults."""
    return {
        "name": "Feederbook sandbox",
        "timezone": local_zone() or "UTC",
        "chain.rpc_url": rpc_url,
        "chain.chain_id": CHAIN_ID,
        "chain.confirmations": 0,
        "wallets.folder": folder.WALLETS,
        "wallets.default": "home-1",
        "wallets.password_file": folder.PASSWORD,
        "grid.source": GRID,
        # With no gate, the next slot closes within one slot's time and is delivered within two.
        "deployment.slot_minutes": slot_minutes,
        "deployment.gate_minutes": 0,
        "deployment.clear_minutes": slot_minutes,
        "limits.connections": _CONNECTIONS,
        "limits.auction_room_pu": _AUCTION_ROOM_PU,
        "oracle.port": 0,
        "oracle.poll_seconds": 1,
        "oracle.state_dir": f"{folder.STATE}/oracle",
        "oracle.readings_dir": f"{folder.STATE}/readings",
        **{f"names.{name}": address for name, address in addresses.items()},
    }


def admit_and_fund(market: Market, operator: Sender, connections: Mapping[str, Connection]) -> None:
    """`connections` is by address. Each gets a deposit, the operator an account, and all spare tokens."""
    token, calls = market.token, market.calls
    paid_in_nano = _RESERVE_NANO + DEPOSIT_NANO * len(connections)
    steps = [
        *(calls.admit(address, connection) for address, connection in connections.items()),
        *(calls.deposit(address, DEPOSIT_NANO) for address in connections),
        calls.fund(_RESERVE_NANO),
    ]
    operator.send_all(
        [
            token.mint(operator.address, paid_in_nano + SPARE_NANO),
            token.approve(market.address, paid_in_nano),
            *calls.packed(steps),
            *(token.mint(address, SPARE_NANO) for address in connections),
        ]
    )
