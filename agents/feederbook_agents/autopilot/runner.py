"""Runs the autopilot's rounds: reads the home's files, locks the wallet, and prints what was ordered."""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from feederbook_agents.autopilot.pilot import Pilot
from feederbook_agents.autopilot.report import print_round, round_fields
from feederbook_agents.autopilot.state import state_path
from feederbook_agents.bidding import strategy_named
from feederbook_agents.devices.files import HomesFile, read_homes
from feederbook_agents.devices.home import HomeDay
from feederbook_agents.devices.horizon import Horizon
from feederbook_client.cli.wallet_session import WalletSession
from feederbook_contracts import InputError
from feederbook_formats.meters import MeterHints, MeterSeries, read_meter
from feederbook_runtime.printing import print_json, print_note, print_warning


@dataclass(frozen=True, slots=True)
class Settings:
    home: Path
    history: Path
    hints: MeterHints
    strategy: str
    budget_nano: int
    ahead_slots: int
    dry_run: bool
    as_json: bool


class Runner:
    """Connects a `Pilot`, which decides the orders, to the command line's files and wallet."""

    def __init__(self, session: WalletSession, settings: Settings) -> None:
        self._session, self._settings = session, settings
        self._done: range | None = None
        # Bad input is told at once, even while the node is down.
        strategy_named(settings.strategy)
        for assumption in (*self._home_file().notes, *self._history().assumptions):
            print_note(assumption)

    @property
    def under_way(self) -> bool:
        """Whether a round has been completed."""
        return self._done is not None

    def due(self) -> bool:
        """Whether the slots to bid for have changed since the last round."""
        return self._pilot.next_slots(self._session.runtime.now()) != self._done

    def round(self) -> None:
        session, pilot, dry_run = self._session, self._pilot, self._settings.dry_run
        # The wallet's commands take this lock too, so none orders between our reading and our sending.
        with nullcontext() if dry_run else session.locked():
            signer = None if dry_run else session.caught_up_sender()
            done = pilot.run_round(session.runtime.now(), signer)
        self._done = pilot.next_slots(done.time)
        for note in done.notes:
            print_warning(note)
        if self._settings.as_json:
            print_json(round_fields(pilot.wallet, done, dry_run=dry_run))
        else:
            print_round(pilot.wallet, done, dry_run=dry_run)

    @cached_property
    def _pilot(self) -> Pilot:
        wallet, settings = self._session.home, self._settings
        return Pilot(
            wallet,
            self._describe,
            self._history,
            strategy_named(settings.strategy, seed=int(wallet.address[-8:], 16)),
            state_path(self._session.runtime.keystores.folder, wallet),
            settings.budget_nano,
            settings.ahead_slots,
        )

    def _history(self) -> MeterSeries:
        return read_meter(self._settings.history, self._settings.hints)

    def _describe(self, horizon: Horizon) -> HomeDay:
        # The forecast takes the place of the file's profiles, so they need not cover these days.
        return self._home_file().home().day(horizon, np.zeros(horizon.count), np.zeros(horizon.count))

    def _home_file(self) -> HomesFile:
        file = read_homes(self._settings.home)
        if len(file.homes) != 1:
            raise InputError(
                f"{file.name} has {len(file.homes)} homes, and an autopilot runs one. "
                "Give each a file and a wallet of its own."
            )
        return file
