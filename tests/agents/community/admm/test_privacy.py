import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, replace

import numpy as np
import pytest

from feederbook_agents.community.admm import Member, Offer, Signal, plan_admm
from feederbook_agents.community.admm.member import LocalMembers
from feederbook_agents.devices.home import Vehicle
from tests.agents.community.admm.streets import street
from tests.agents.community.admm.worker import answer, move_in, schedules


class Elsewhere:
    """Members in two other processes, reached by JSON text alone."""

    def __init__(self, pools, days):
        self.pools, self.wire = pools, []
        for future in [pool.submit(move_in, days[2 * at : 2 * at + 2]) for at, pool in enumerate(pools)]:
            future.result()

    def ask(self, signals):
        sent = [json.dumps(signal and asdict(signal)) for signal in signals]
        futures = [self.pools[at // 2].submit(answer, at % 2, text) for at, text in enumerate(sent)]
        received = [future.result() for future in futures]
        self.wire += zip(sent, received, strict=True)
        return [Offer(tuple(json.loads(text)["power_kw"])) for text in received]

    def schedules(self):
        return [each for pool in self.pools for each in pool.submit(schedules).result()]


def test_members_in_other_processes_send_only_the_power_at_their_connection():
    community, context = street(homes=4), multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context) as first, ProcessPoolExecutor(1, context) as second:
        members = Elsewhere([first, second], community.members)
        plan = plan_admm(community, tolerance=1e-3, host=lambda days: members)

    assert plan.net_import_kw == pytest.approx(plan_admm(community, tolerance=1e-3).net_import_kw)
    assert len(members.wire) == 4 * (plan.figures["iterations"] + 1)
    for sent, received in members.wire:
        assert sent == "null" or set(json.loads(sent)) == {"prices", "power_kw", "penalty", "firm"}
        assert {key: np.shape(value) for key, value in json.loads(received).items()} == {"power_kw": (12,)}
    last = [json.loads(received)["power_kw"] for _, received in members.wire[-4:]]
    assert last == plan.net_import_kw.tolist()


def test_homes_with_other_devices_and_the_same_connection_power_cannot_be_told_apart():
    community = street(homes=3)
    home = replace(community.members[2], curtailable=False)
    # Twice the load, a larger roof, and in place of the battery a parked car of another size.
    car = Vehicle(40, 5, 5, reserve_kwh=30, start_kwh=32)
    twin = replace(
        home, load_kw=2 * home.load_kw, pv_kw=home.pv_kw + home.load_kw, battery=None, vehicles=(car,)
    )

    def overheard(day):
        numbers = []

        class Tapped(LocalMembers):
            def ask(self, signals):
                offers = super().ask(signals)
                messages = [asdict(message) for message in (*signals, *offers) if message]
                numbers.extend(np.ravel(value) for message in messages for value in message.values())
                return offers

        plan_admm(replace(community, members=(*community.members[:2], day)), tolerance=1e-3, host=Tapped)
        return np.concatenate(numbers)

    assert overheard(twin) == pytest.approx(overheard(home), abs=1e-4)


def test_the_network_agent_reads_no_device():
    community = street(homes=3)
    blank = [
        replace(day, load_kw=np.zeros(12), pv_kw=np.zeros(12), battery=None, vehicles=())
        for day in community.members
    ]
    blind = replace(community, members=tuple(blank))
    plan = plan_admm(blind, tolerance=1e-3, host=lambda days: LocalMembers(community.members))
    assert plan.cost == plan_admm(community, tolerance=1e-3).cost


def test_a_member_answers_prices_as_worked_by_hand():
    day = replace(street(homes=3).members[1], load_kw=np.full(12, 1.0), pv_kw=np.full(12, 5.0))
    # It minimises price × P + 0.1 / 2 × (P + 1)², with P from -4 (all PV) to 1 (none).
    offer = Member(day).answer(Signal((0.1, 0.5, -0.1, -0.5) * 3, (-1.0,) * 12, 0.1))
    assert offer.power_kw == pytest.approx((-2, -4, 0, 1) * 3, abs=1e-4)
