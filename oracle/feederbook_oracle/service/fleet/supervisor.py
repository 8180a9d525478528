"""Many markets in one process. Each has a thread of its own, so that none waits for another's faults."""

import os
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import NodeError
from feederbook_oracle.service.daemon import Oracle
from feederbook_oracle.service.fleet.grid_cache import GridCache
from feederbook_oracle.service.fleet.member import Member
from feederbook_oracle.service.fleet.server import Servers, fleet_health
from feederbook_oracle.service.fleet.threads import ThreadWorkers, safe_for_threads
from feederbook_oracle.service.fleet.wallets import Wallets
from feederbook_oracle.service.publisher import Publisher
from feederbook_oracle.workers import Workers
from feederbook_runtime.session import Session

_POLL_SECONDS = 0.2


class Fleet:
    """Runs each market's oracle in a thread. The markets share the workers, grids, wallets and ports.

    Making one reads each file and unlocks each wallet. A market that fails there is reported as a problem
    until the process is restarted, and the others run without it.
    """

    def __init__(
        self,
        files: Sequence[Path],
        workers: Workers,
        wallet: str | None = None,
        password_file: Path | None = None,
        *,
        retries: int = 0,
    ) -> None:
        self.members: list[Member] = []
        self._workers = ThreadWorkers() if workers.in_process else workers
        self._wallets, self._grids = Wallets(wallet, password_file), GridCache(self._workers)
        self._stack = ExitStack()
        self._servers = Servers(self.members, self._stack)
        self._state_dirs: dict[str, Member] = {}
        self._admitted: list[tuple[Member, Session, str]] = []
        for file in files:
            self._admit(file, retries)

    def _admit(self, file: Path, retries: int) -> None:
        try:
            session = Session.open(file, retries=retries)
        except FeederbookError as error:
            self.members.append(member := Member(file, None))
            member.refuse(error)
            return
        self.members.append(member := Member(file, session))
        settings = session.config.oracle
        try:
            other = self._state_dirs.setdefault(os.path.realpath(settings.state_dir), member)
            if other is not member:
                raise InputError(
                    f"{other.file} has the same oracle.state_dir. Give each market its own, and its own "
                    "oracle.readings_dir."
                )
            self._servers.place(member, settings.port)
            self._admitted.append((member, session, self._wallets.unlock(session)))
        except FeederbookError as error:
            member.refuse(error)

    def run(self, stop: threading.Event, *, once: bool = False) -> bool:
        """Serves until `stop` is set. With `once` it does what is due, and returns whether all is well.

        Raises if no market at all can start.
        """
        threads = []
        for member, session, address in self._admitted:
            work = partial(member.work, partial(self._start, member, session, address, once), stop, once=once)
            threads.append(threading.Thread(target=work, name=str(member.file), daemon=True))
        with safe_for_threads(), self._stack:
            for thread in threads:
                thread.start()
            try:
                for thread in threads:
                    while thread.is_alive():
                        thread.join(_POLL_SECONDS)
                        self._require_a_market()
                self._require_a_market()
            except FeederbookError:
                stop.set()
                for thread in threads:
                    thread.join()
                raise
        return not once or all(member.healthy for member in self.members)

    def health(self) -> dict[str, object]:
        return fleet_health(self.members)

    def _start(self, member: Member, session: Session, address: str, once: bool) -> Oracle:
        if not once:
            member.monitor.url = self._servers.url(member, session.config.oracle.port)
        try:
            _ = session.market
            return Oracle(
                session,
                self._wallets.sender(session, address),
                member.tuning,
                workers=self._workers,
                grid=self._grids.load(session.config.grid),
                state=member.state,
                monitor=member.monitor,
            )
        except NodeError:
            if not once and member.publisher is None and session.config.limits.connections:
                sign, grid = self._wallets.signer(address), self._grids.load(session.config.grid)
                member.publisher = Publisher.from_copy(session, sign, member.monitor, self._workers, grid)
            raise

    def _require_a_market(self) -> None:
        if all(member.refusal and not member.publisher for member in self.members):
            bad_input = all(isinstance(member.refusal, InputError) for member in self.members)
            kind = InputError if bad_input else FeederbookError
            raise kind("No market can start. The problems logged before this line say why.")
