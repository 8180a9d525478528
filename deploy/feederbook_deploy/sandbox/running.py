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
    """A sandbox that is ready, with its market.toml in `folder`. Port 0 takes any free one.

    It has a dashboard only if it is given a port for one.
    """
    with claimed(folder) as place, RpcServer(port) as server:
        place.clear()
        # Only now: these take seconds, which neither a refusal nor a stale market.toml should outlast.
        from feederbook_deploy.sandbox.live import Sandbox

        sandbox = Sandbox(place, server.url, slot_minutes, readings)
        server.start(sandbox.answer)
        shown = nullcontext() if dashboard_port is None else sandbox.shown(dashboard_port)
        with sandbox.working(), shown:
            place.publish(server.url, sandbox.market.address)
            yield sandbox
