"""Starting a sandbox's parts in this process, and stopping them."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from feederbook_deploy.sandbox.folder import claimed
from feederbook_deploy.sandbox.server import RpcServer

if TYPE_CHECKING:
    from feederbook_deploy.sandbox.live import Sandbox
    from feederbook_deploy.sandbox.meter import Readings


@contextmanager
def run_sandbox(
    folder: Path,
    port: int = 0,
    *,
    dashboard_port: int | None = None,
    slot_minutes: int = 15,
    readings: "Readings | None" = None,
) -> Iterator["Sandbox"]:
    """Runs a whole market in this process for the length of a `with` block, and yields it once it is
    ready.

    - `folder` gets its market.toml, wallets and records. An earlier sandbox's market there is replaced.
    - `port` is the node's, on loopback. 0 takes any free one.
    - `dashboard_port` is the dashboard's. With None there is no dashboard.
    - `slot_minutes` is the length of a slot.
    - `readings` is given each delivered slot's book, and returns each peer's net export in Wh, by address.
      With None, every home that traded delivers exactly what it contracted. The other homes' readings are
      synthetic.
    """
    with claimed(folder) as place, RpcServer(port) as server:
        place.clear()
        # This import takes seconds, so any refusal, and the removal of a stale market.toml, come first.
        from feederbook_deploy.sandbox.live import Sandbox

        sandbox = Sandbox(place, server.url, slot_minutes, readings)
        server.start(sandbox.answer)
        shown = nullcontext() if dashboard_port is None else sandbox.shown(dashboard_port)
        with sandbox.working(), shown:
            place.publish(server.url, sandbox.market.address)
            yield sandbox
