"""Runs `oracle run` on anvil under seeded random faults. Exits 1 if anything is lost or memory grows.

From the checkout, after `npm ci`: python -m benchmarks.soak [--slots 200] [--seed 0]
The books and readings are synthetic. Some homes are controlled, so limits are planned throughout.
"""

import argparse
import hashlib
import json
import random
import re
import shutil
import statistics
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from feederbook_contracts import Side
from feederbook_contracts.chain import OrderRequest, SlotState, connect
from feederbook_formats.meter_log import MeterLog
from feederbook_formats.record import SlotRecord
from feederbook_runtime.limits_source import verified_limits
from testkit.chains import UNIT, anvil
from testkit.daemons import Daemon, fetch
from testkit.oracle_world import World, stage_on, until
from testkit.proxy import SEND, FaultyProxy

GRID = "ieee-european-lv"
PEERS = 55
CONTROLLED, INVERTER_KW = 6, 5
"""With no history every controlled home stands at its limit, so more of them would leave few trades."""
BATCH_SLOTS = 50
TRADES_PER_CHUNK = 24
FAULT_SHARE = 0.4
MAX_GROWTH = 0.03
PATIENCE_SECONDS = 300

PROCESS_FAULTS = ("kill", "kill", "delete_state", "second_daemon")
"""These come in the first slots, so that one process runs all the rest and its memory can be judged."""
FAULTS = ("down", "stall", "throttle", "swallow", "resend", "fee_spike", "reorg", "no_gas", "long_outage")


class Soak:
    """Each fault is a method that closes a slot and sees it through to its result or void."""

    def __init__(self, world, rng, stack):
        self.world, self.rng, self.stack = world, rng, stack
        self.stage, self.proxy, self.node = world.stage, world.proxy, world.node
        self.started, self.voided = [], []
        self.daemon = self.start(world.path)

    def start(self, config):
        daemon = Daemon(config, self.world.folder / f"log-{len(self.started)}", TRADES_PER_CHUNK)
        self.started.append(self.stack.enter_context(daemon))
        until(daemon.url, PATIENCE_SECONDS)
        return daemon

    def wait_for(self, condition):
        def met():
            assert self.daemon.process.is_alive(), self.daemon.log.read_text()[-2000:]
            return condition() or time.sleep(0.1)

        until(met, PATIENCE_SECONDS)

    def order(self, slots):
        for peer in self.stage.peers:
            requests = []
            for slot in slots:
                side = self.rng.choice(list(Side))
                price_micro = self.rng.randrange(50_000, 200_000) + 80_000 * (side is Side.BUY)
                firm = side is Side.BUY and self.rng.random() < 0.3
                requests.append(OrderRequest(slot, side, self.rng.randrange(50, 1200), price_micro, firm))
            peer.send(self.stage.calls.place(requests))

    def meter(self, slot):
        self.stage.travel(self.world.market.parameters.ends_at(slot))
        book = self.world.market.book(slot)
        if book.slot.state is SlotState.CLEARED:
            readings = {peer: wh + self.rng.randrange(-200, 50) for peer, wh in book.contracted_wh().items()}
            MeterLog(self.world.folder / "readings").add(slot, readings)
            self.stage.meter.send_all(self.stage.calls.submit_readings(book, readings))

    def memory_mb(self):
        metrics = fetch(self.daemon.url(), "/metrics")[1].decode()
        return float(re.search(r"^process_resident_memory_bytes (\S+)", metrics, re.M)[1]) / 1e6

    def none(self, slot):
        self.stage.close(slot)
        self.wait_for(lambda: self.world.state(slot).has_result)

    def for_a_while(self, fault, slot):
        setattr(self.proxy, fault, True)
        self.stage.close(slot)
        time.sleep(self.rng.uniform(0.2, 1.5))
        setattr(self.proxy, fault, False)
        self.none(slot)

    def down(self, slot):
        self.for_a_while("down", slot)

    def stall(self, slot):
        self.for_a_while("stall", slot)

    def throttle(self, slot):
        self.for_a_while("throttle", slot)

    def swallow(self, slot):
        self.proxy.swallow = 3
        self.none(slot)

    def resend(self, slot):
        self.proxy.resend = 3
        self.none(slot)

    def fee_spike(self, slot):
        def spike(method, _):
            if method == SEND:
                self.proxy.before = None
                self.node.request("anvil_setNextBlockBaseFeePerGas", hex(20 * 10**9))
                self.node.request("evm_mine")

        self.proxy.before = spike
        self.none(slot)

    def undisturbed(self, method, *params):
        """Keeps the daemon from making a block while anvil saves or rewinds its chain."""
        self.proxy.down = True
        time.sleep(0.5)
        answer = self.node.request(method, *params)
        self.proxy.down = False
        return answer

    def reorg(self, slot):
        """The result is dropped, and the book gains an order."""
        snapshot = self.undisturbed("evm_snapshot")
        self.none(slot)
        self.undisturbed("evm_revert", snapshot)
        self.stage.place(self.rng.randrange(PEERS), slot, "buy", 100, 300_000)
        self.none(slot)

    def no_gas(self, slot):
        self.node.request("anvil_setBalance", self.stage.oracle.address, "0x0")
        self.stage.close(slot)
        self.wait_for(lambda: b"gas money" in fetch(self.daemon.url(), "/healthz")[1])
        self.node.request("anvil_setBalance", self.stage.oracle.address, hex(10**22))
        self.none(slot)

    def long_outage(self, slot):
        self.proxy.down = True
        self.stage.travel(self.world.market.parameters.clear_deadline(slot))
        self.proxy.down = False
        self.wait_for(lambda: self.world.state(slot) is SlotState.VOIDED)
        self.voided.append(slot)

    def kill(self, slot):
        last = len(self.proxy.sent) + self.rng.randint(1, 2)
        self.proxy.after = lambda *_: len(self.proxy.sent) >= last and self.daemon.process.kill()
        self.stage.close(slot)
        until(
            lambda: not self.daemon.process.is_alive() or self.world.state(slot).has_result, PATIENCE_SECONDS
        )
        self.proxy.after = None
        self.daemon.kill()
        self.daemon = self.start(self.world.path)
        self.none(slot)

    def delete_state(self, slot):
        self.world.state_dir.rename(gone := self.world.folder / "gone")
        shutil.rmtree(gone)
        self.none(slot)

    def second_daemon(self, slot):
        config = self.world.folder / "second.toml"
        config.write_text(re.sub(r"(?m)^state_dir.*", 'state_dir = "second"', self.world.path.read_text()))
        with self.start(config):
            self.none(slot)

    def check_limits(self, slot):
        """Each controlled home's signed limit for this slot is the final one of its record."""
        url, market = self.daemon.url(), self.world.market
        record = SlotRecord.from_bytes(fetch(url, f"/v1/records/{slot.number}")[1])
        assert len(record.limits) == CONTROLLED
        expected = {"oracle": self.stage.oracle.address, "chain_id": self.node.chain_id, "now": slot.ends_at}
        for limit in record.limits:
            content = fetch(url, f"/v1/limits/{limit.peer}")[1]
            statement = verified_limits(content, contract=market.address, peer=limit.peer, **expected)
            # A slot that ended at midnight is yesterday's, and is not listed.
            if served := statement.at(slot.starts_at):
                assert (served.export_w, served.final) == (limit.final_w, True)
            else:
                assert slot.ends_at <= statement.slots[0].start

    def run(self, count):
        first = self.stage.next_slot()
        slots, faults, memory_mb = range(first, first + count), Counter(), []
        early = self.rng.sample(PROCESS_FAULTS, len(PROCESS_FAULTS))
        for index, slot in enumerate(slots):
            if index % BATCH_SLOTS == 0:
                self.order(slots[index : index + BATCH_SLOTS])
            fault = self.rng.choice(FAULTS) if self.rng.random() < FAULT_SHARE else "none"
            fault = early.pop() if early and index % 2 else fault
            faults[fault] += 1
            getattr(self, fault)(slot)
            if index >= 2:
                self.meter(slot - 2)
            memory_mb.append(self.memory_mb())
            print(f"{index + 1} of {count}: {fault}, {memory_mb[-1]:.1f} MB", file=sys.stderr)
        for slot in slots[-2:]:
            self.meter(slot)
        self.wait_for(lambda: not self.world.market.slots(unfinished=True))
        self.wait_for(lambda: fetch(self.daemon.url(), "/healthz")[0] == 200)

        assert self.world.check_ledger() == self.voided, "a slot voided that could have been cleared"
        cleared = [self.world.market.slot(slot) for slot in slots if slot not in self.voided]
        for slot in cleared:
            record = fetch(self.daemon.url(), f"/v1/records/{slot.number}")[1]
            assert hashlib.sha256(record).digest() == slot.inputs_hash, record[:200]
        self.check_limits(cleared[-1])
        quarter = count // 4
        early_mb, late_mb = map(statistics.median, (memory_mb[quarter : 2 * quarter], memory_mb[-quarter:]))
        return {
            "slots": count,
            "settled": len(cleared),
            "voided": len(self.voided),
            "trades": sum(slot.trade_count for slot in cleared),
            "faults": dict(sorted((faults - Counter(none=count)).items())),
            "memory_mb": {"second_quarter": round(early_mb, 1), "last_quarter": round(late_mb, 1)},
            "memory_is_flat": late_mb <= (1 + MAX_GROWTH) * early_mb,
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.slots < 32:
        parser.error("--slots must be at least 32")
    began = time.monotonic()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        url = stack.enter_context(anvil())
        proxy = stack.enter_context(FaultyProxy(url))
        proxy.log_limit = 10
        world = World(stage_on(connect(url), GRID, PEERS, deposit_nano=1000 * UNIT), proxy, folder, GRID)
        world.configure(chain__confirmations=1, oracle__poll_seconds=0.15, oracle__state_dir="oracle")
        places = (peer.connection for peer in world.market.peers()[:CONTROLLED])
        world.connections((peer, at.bus, at.phase, INVERTER_KW, "yes") for peer, at in enumerate(places))
        soak = Soak(world, random.Random(options.seed), stack)
        try:
            figures = soak.run(options.slots)
        except AssertionError:
            print(soak.daemon.log.read_text()[-4000:], file=sys.stderr)
            raise
    print(json.dumps(figures | {"seconds": round(time.monotonic() - began)}, indent=2))
    return 0 if figures["memory_is_flat"] else 1


if __name__ == "__main__":
    sys.exit(main())
