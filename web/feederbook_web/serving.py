"""Running the dashboard: its socket, its index and its web server."""

import errno
import socket
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import uvicorn
from starlette.types import ASGIApp

from feederbook_contracts import FeederbookError, InputError
from feederbook_formats.tables.header import quoted
from feederbook_formats.tariffs import Tariff
from feederbook_runtime.printing import print_warning
from feederbook_runtime.session import Session
from feederbook_web.app import create_app
from feederbook_web.guard import Guard, is_host_name, is_loopback
from feederbook_web.index.file import claimed_index
from feederbook_web.index.following import following
from feederbook_web.index.queries import Queries
from feederbook_web.limits import Limits
from feederbook_web.pages.feeder_map import Map

if TYPE_CHECKING:
    from feederbook_oracle.grid import Grid

_GRACE_SECONDS = 3
_PUBLIC = (
    "This dashboard is public, and the map would show what each household uses. "
    "The operator can see it on a dashboard of its own."
)
_NO_GRID = "This dashboard runs without the grid model, which the operator keeps. All else is here."


@contextmanager
def serving(
    session: Session,
    port: int = 0,
    host: str = "127.0.0.1",
    *,
    public: bool = False,
    host_names: Collection[str] = (),
    grid: "Grid | bool" = True,
    tariff: Tariff | None = None,
    index: Path | None = None,
    rebuild: bool = False,
) -> Iterator[str]:
    """Serves from threads of its own, and yields the URL. Port 0 takes any free one.

    `grid` says whether to load the configured grid, or is that grid, if the caller has it loaded.

    A `public` dashboard may listen beyond loopback and answer to `host_names`. It shows no feeder,
    readings or peers' names, which the chain and the public records do not hold.
    """
    if not public and (host_names or not is_loopback(host)):
        raise InputError(
            f"{'--allow-host' if host_names else f'Listening on {quoted(host)}'} opens the dashboard to "
            "other machines, and it has no login. If you mean that, add --public, which leaves out the "
            "feeder and the homes' names."
        )
    for name in host_names:
        if not is_host_name(name):
            raise InputError(f"--allow-host takes a bare name like market.example.org, not {quoted(name)}.")
    if public:
        session = Session(session.config.model_copy(update={"names": {}}), session.node)
    with (
        _listening(host, port) as listener,
        claimed_index(session.config, index) as path,
        following(session, path, tariff=tariff, rebuild=rebuild) as queries,
    ):
        app: ASGIApp
        loaded = _PUBLIC if public else _grid(session, grid) if grid else _NO_GRID
        if isinstance(loaded, str):
            app = create_app(queries, session.config.zone, loaded)
        else:
            app = _app_with_grid(session, queries, loaded)
        with _answering(Guard(app, public, host_names), listener):
            yield _url(listener)


def _grid(session: Session, grid: "Grid | bool") -> "Grid | str":
    """The grid, or why there is none. A household's market.toml may name a file that it lacks."""
    from feederbook_oracle.grid import load_grid

    settings = session.config.grid
    try:
        if isinstance(grid, bool):
            grid = load_grid(settings.source, typical_zero_sequence=settings.typical_zero_sequence)
    except FeederbookError as error:
        print_warning(f"The feeder is left out, as --no-grid would have it. {error}")
        return f"The grid model cannot be loaded. {error} All else is here."
    return grid


def _app_with_grid(session: Session, queries: Queries, grid: "Grid") -> ASGIApp:
    """It adds the map, and whatever this machine has of the operator's files."""
    from feederbook_web.feeder.routes import feeder_router
    from feederbook_web.operator_files import OperatorFiles

    files = OperatorFiles(session, grid)
    queries.outside_revision = files.revision
    feeder = Map(feeder_router(grid, queries, session.config.oracle.state_dir), grid.fingerprint)
    return create_app(queries, session.config.zone, feeder, Limits(queries, files))


def _listening(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        code = getattr(error, "errno", None)
        if code == errno.EADDRINUSE:
            raise InputError(
                f"Port {port} is in use, perhaps by another dashboard. Choose another with --port, "
                "or any free one with --port 0."
            ) from None
        if code == errno.EACCES:
            raise InputError(f"This user may not listen on port {port}. Give a --port above 1023.") from None
        raise InputError(
            f"The dashboard cannot listen on {quoted(host)}. Give --host an IP address of this machine."
        ) from None
    # Its connections inherit this. Without it, each answer on a kept connection waits some 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def _answering(app: ASGIApp, listener: socket.socket) -> Iterator[None]:
    settings = uvicorn.Config(
        app,
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    server = uvicorn.Server(settings)
    thread = threading.Thread(target=server.run, args=([listener],), name="dashboard", daemon=True)
    thread.start()
    try:
        while not server.started:
            if not thread.is_alive():
                raise FeederbookError("The dashboard's web server did not start. Reinstall Feederbook.")
            time.sleep(0.01)
        yield
    finally:
        server.should_exit = True
        thread.join()
