"""Four synthetic orders on the embedded chain, and what `decide` needs to clear them. A limit cuts them."""

from feederbook_contracts.chain import Caps, Connection, Prices
from feederbook_oracle.grid import Limits, Load
from feederbook_oracle.market import Rules
from testkit.chains import embedded_market
from testkit.feeders import random_feeder

GRID = random_feeder()
HOMES = [GRID.loads[index] for index in (0, 1, -2, -1)]
BASE = [Load(HOMES[0].bus, HOMES[0].phase, 1.234567)]
RULES = Rules(limits=Limits(v_max_pu=1.04))
SALT = bytes(range(32))


def open_book():
    stage = embedded_market(
        connections=[Connection(home.bus, home.phase, 40_000) for home in HOMES],
        grid_hash=bytes.fromhex(GRID.fingerprint),
        caps=Caps(fee_micro=1_000),
        prices=Prices(loss_micro=900_000),
    )
    slot = stage.next_slot()
    stage.place(0, slot, "buy", 3000, 250_000, firm=True)
    stage.place(1, slot, "buy", 4000, 240_000)
    stage.place(2, slot, "sell", 2000, 100_000)
    stage.place(3, slot, "sell", 5000, 110_000)
    return stage, slot
