"""A sandbox at work: its chain and market, with the oracle and the clock each in a thread."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from web3.types import RPCEndpoint

from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import Book, Node, Sender, Slot
from feederbook_deploy.embedded import CHAIN_ID
from feederbook_deploy.launch import deploy_configured
from feederbook_deploy.sandbox import remote, setup
from feederbook_deploy.sandbox.clock import Clock
from feederbook_deploy.sandbox.folder import STATE, Folder
from feederbook_deploy.sandbox.meter import Meter, Readings
from feederbook_deploy.sandbox.remote import Advance, SlotOutcome
from feederbook_deploy.sandbox.server import refusal
from feederbook_formats.meter_log import MeterLog
from feederbook_formats.record import SlotRecord
from feederbook_oracle.grid import load_grid
from feederbook_oracle.service.daemon import Oracle, serve
from feederbook_runtime.config.settings import parse_config, read_config_text
from feederbook_runtime.config.writing import write_config
from feederbook_runtime.session import Session

_MIN_SECONDS_TO_TRY = 180

_log = logging.getLogger(__name__)


class _SharedOracle(Oracle):
    """The daemon, whose passes the clock may call for as well as its own loop."""

    def __init__(self, session: Session, meter_is_behind: Callable[[], bool]) -> None:
        super().__init__(session, session.sender(session.config.oracle.wallet))
        self._one_pass, self._meter_is_behind = threading.Lock(), meter_is_behind

    def step(self, stop: threading.Event | None = None) -> bool:
        with self._one_pass:
            # After a jump, limits that did not wait for the meter would rest on a stale history.
            return not self._meter_is_behind() and super().step(stop)

    def step_and_plan(self, stop: threading.Event) -> bool:
        """As `step`, but it goes on for as long as export limits are being planned."""
        while not (caught_up := self.step(stop)) and self.publisher.planner.job and not stop.is_set():
            self.pause(stop, self.config.oracle.poll_seconds)
        return caught_up

    def limits_w(self, start: int) -> dict[str, int]:
        """Each home's export limit in the slot that begins at that Unix time, by address."""
        with self._one_pass:
            return {peer: limit.export_w for peer, limit in self.feeder.limits_at(start).items()}


class Sandbox:
    """A running sandbox, as `run_sandbox` yields it.

    `node` and `market` reach its chain from this process, and `url` from others. `config` holds the settings
    in the market.toml at `config_path`. `dashboard_url` is None if it has no dashboard.
    """

    def __init__(self, place: Folder, url: str, slot_minutes: int, readings: Readings | None) -> None:
        self.url = url
        self.dashboard_url: str | None = None
        self.config_path = place.config
        self._stop = threading.Event()
        self._failure: str | None = None

        place.clear_journals(CHAIN_ID)
        self._grid = grid = load_grid(setup.GRID)
        homes = setup.homes_of(grid)
        self._accounts = setup.open_wallets(place, [*setup.ROLES, *homes])
        addresses = {name: str(self._accounts[name].address) for name in homes}
        self._chain = setup.new_chain(self._accounts)
        self.node = Node(self._chain, "the sandbox's chain")

        setup.write_connections(place, homes)
        write_config(place.draft, setup.settings(url, addresses, slot_minutes))
        launch = deploy_configured(place.draft, grid=grid, operator=self.sender("operator"))
        self.market = launch.market
        # Messages then name market.toml, and not the draft that is about to become it.
        self.config = parse_config(read_config_text(place.draft), place.config)
        connections = {addresses[name]: connection for name, connection in homes.items()}
        setup.admit_and_fund(self.market, self.sender("operator"), connections)
        self._start_the_clock()

        self._oracle = _SharedOracle(Session(self.config, self.node), lambda: meter.is_behind())
        meter: Meter = Meter(
            self.market,
            self.sender("meter"),
            MeterLog(self.config.oracle.readings_dir),
            list(addresses.values()),
            self.config.zone,
            self._oracle.limits_w,
            readings or Book.contracted_wh,
        )
        meter.read((), self.node.block().timestamp)
        self._clock = Clock(self.market, meter, self._chain.now, self._oracle.step_and_plan, self._stop)

    def sender(self, wallet: str) -> Sender:
        """A sender for the wallet of that name: a home such as "home-1", or a role such as "operator"."""
        return Sender(self.node, self._accounts[wallet], simulate=False)

    def advance(self, slots: int = 1) -> Advance:
        """Moves the clock on by that many slots, and returns once the oracle and the meter have caught up."""
        remote.require_slots(slots)
        changed = self._clock.advance(slots)
        now = self.node.block().timestamp
        return Advance(
            time=now,
            next_slot=self.market.parameters.open_slots(now).start,
            slot_seconds=self.market.parameters.slot_seconds,
            slots=tuple(map(self._outcome, changed)),
        )

    def fund(self, address: str) -> int:
        """Gives `address` gas money and the spare tokens that a home starts with. Returns those, in
        billionths.
        """
        with self._clock.steady:
            self.sender("operator").send(self.market.token.mint(address, setup.SPARE_NANO))
            self.node.request("anvil_setBalance", address, hex(setup.GAS_MONEY_WEI))
        return setup.SPARE_NANO

    def answer(self, method: str, params: list[Any]) -> Mapping[str, Any]:
        """Answers one JSON-RPC request, for the chain or the sandbox itself, with a `result` or an
        `error`.
        """
        own: dict[str, Callable[..., object]] = {
            remote.MARKET: lambda: self.market.address,
            remote.ADVANCE: lambda slots=1: self.advance(slots).model_dump(mode="json"),
            remote.FUND: self.fund,
        }
        if method in own:
            try:
                return {"result": own[method](*params)}
            except FeederbookError as error:
                return refusal(-32000, str(error))
        if method == "eth_sendRawTransaction":
            with self._clock.steady:
                return self._chain.make_request(RPCEndpoint(method), params)
        return self._chain.make_request(RPCEndpoint(method), params)

    @contextmanager
    def working(self) -> Iterator[None]:
        """Runs the oracle and the clock, each in a thread, until the block ends."""
        jobs = {"oracle": lambda: serve(self._oracle, self._stop), "clock": self._clock.run}
        threads = [threading.Thread(target=self._work, args=job, daemon=True) for job in jobs.items()]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._stop.set()
            for thread in threads:
                thread.join()
            self._clock.wait_until_still()

    @contextmanager
    def shown(self, port: int) -> Iterator[None]:
        """Serves the dashboard until the block ends: on that port if it is free, and else on another."""
        from feederbook_web.serving import serving

        session = Session(self.config, self.node)
        # With the oracle's records, so that the next start removes it too.
        index = self.config_path.parent / STATE / "dashboard.sqlite"
        with ExitStack() as stack:
            try:
                self.dashboard_url = stack.enter_context(serving(session, port, grid=self._grid, index=index))
            except InputError:
                self.dashboard_url = stack.enter_context(serving(session, 0, grid=self._grid, index=index))
                _log.warning("Port %d is taken or not allowed, so the dashboard has another.", port)
            yield

    def wait(self) -> None:
        """Blocks until interrupted. If the oracle or the clock fails first, that is raised."""
        self._stop.wait()
        if self._failure:
            raise FeederbookError(self._failure)

    def _work(self, name: str, job: Callable[[], object]) -> None:
        try:
            job()
        except Exception as error:
            cause = error if isinstance(error, FeederbookError) else repr(error)
            self._failure = f"The sandbox's {name} failed, so the sandbox has stopped: {cause}"
        finally:
            self._stop.set()

    def _start_the_clock(self) -> None:
        """Skips the last minutes of a slot, lest a newcomer's bid and ask fall in different ones."""
        self._chain.follow_wall_clock()
        times = self.market.parameters
        closing = times.closes_at(times.open_slots(self._chain.now()).start)
        self.node.request("evm_mine", closing if closing - self._chain.now() < _MIN_SECONDS_TO_TRY else None)

    def _outcome(self, slot: Slot) -> SlotOutcome:
        content = self._oracle.state.record_bytes(slot.number, slot.digest) if slot.state.has_result else None
        trades = SlotRecord.from_bytes(content).trades if content else ()
        return SlotOutcome(
            slot=slot.number,
            state=slot.state,
            trades=slot.trade_count,
            traded_wh=slot.volume_wh,
            cut_wh=sum(trade.matched_wh - trade.accepted_wh for trade in trades),
            cut_by=tuple(dict.fromkeys(trade.cut_by.limit for trade in trades if trade.cut_by)),
        )
