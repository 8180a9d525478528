"""Keeping an index current, in the background."""

import logging
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from feederbook_contracts import FeederbookError, InputError
from feederbook_formats.tariffs import Tariff
from feederbook_runtime.session import Session
from feederbook_web.index.chain import ChainFollower
from feederbook_web.index.database import Database
from feederbook_web.index.queries import Queries
from feederbook_web.index.records import RecordFollower
from feederbook_web.index.store import Store

_log = logging.getLogger(__name__)
_STOP_SECONDS = 5


class Index:
    """An index, with what keeps it current and what reads it. Opening it makes no request to the node.

    Its file is `dashboard/ADDRESS.sqlite` beside the market's configuration, unless `path` names another.
    """

    def __init__(
        self,
        session: Session,
        path: Path | None = None,
        *,
        tariff: Tariff | None = None,
        rebuild: bool = False,
    ) -> None:
        config = session.config
        if (address := config.market.address) is None:
            raise InputError(
                f"{config.path} has no market.address. Ask the operator for it, or if that is you, "
                "run: feederbook deploy"
            )
        path = path or config.path.parent / "dashboard" / f"{address}.sqlite"
        self.database = Database(path, address, config.chain.chain_id, rebuild=rebuild)
        self.queries = Queries(self.database, config, has_tariff=tariff is not None)
        self.records = RecordFollower(session, self.database, tariff)
        self._chain = ChainFollower(session, self.database, tariff)
        try:
            with self.database.writing() as (db, sync):
                Store(db, sync, tariff).resume()
        except sqlite3.Error as error:
            self.close()
            raise InputError(f"The index {path} is damaged ({error}). Add --rebuild.") from None

    def follow_chain(self) -> bool:
        """Take one step along the chain, and return True if there is no more to do for now.

        A failure also returns True, and marks the index as stale.
        """
        try:
            return self._chain.step()
        except FeederbookError as error:
            self._mark_stale(str(error))
        except sqlite3.Error as error:
            self._mark_stale(f"The index cannot be written ({error}). Check the disk, or rebuild it.")
        except (LookupError, TypeError, ValueError) as error:
            self._mark_stale(f"The node's answer cannot be read ({type(error).__name__}). Check its URL.")
        return True

    def follow_records(self) -> bool:
        """Fetch some records, and return True if none is left. Only `follow_chain` reports failures."""
        with suppress(FeederbookError, sqlite3.Error):
            return self.records.step()
        return True

    def sync(self) -> None:
        """Catches up, in this thread."""
        for step in (self.follow_chain, self.follow_records):
            while not step():
                pass

    def close(self) -> None:
        self.database.close()

    def _mark_stale(self, problem: str) -> None:
        # If even this cannot be written, the data's age marks it.
        with suppress(sqlite3.Error), self.database.writing() as (_, sync):
            sync.revision += sync.problem != problem
            sync.problem = problem


@contextmanager
def following(
    session: Session,
    path: Path | None = None,
    *,
    tariff: Tariff | None = None,
    rebuild: bool = False,
    poll_seconds: float = 1,
) -> Iterator[Queries]:
    """Keep an index current in background threads, and yield its queries without waiting for it.

    Records have their own thread, so that a slow record server never delays the chain.
    """
    stop = threading.Event()

    def repeat(step: Callable[[], bool], pause_seconds: float) -> None:
        while not stop.is_set():
            try:
                idle = step()
            except Exception:
                idle = True
                if not stop.is_set():
                    _log.exception("The index failed to follow the market, and tries again.")
                    stop.wait(30)
            stop.wait(pause_seconds * idle)

    with closing(Index(session, path, tariff=tariff, rebuild=rebuild)) as index:
        # An idle step of the records asks nobody.
        jobs = (index.follow_chain, poll_seconds), (index.follow_records, poll_seconds / 4)
        threads = [threading.Thread(target=repeat, args=job, name="index", daemon=True) for job in jobs]
        for thread in threads:
            thread.start()
        try:
            yield index.queries
        finally:
            stop.set()
            for thread in threads:
                thread.join(_STOP_SECONDS)
