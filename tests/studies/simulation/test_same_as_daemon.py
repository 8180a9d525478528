"""The simulator against the daemon on anvil, given the same readings and orders."""

from collections import defaultdict
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from feederbook_contracts.chain import Connection, Parameters, connect
from feederbook_oracle.grid.pandapower.quiet import quietly
from feederbook_studies.simulation.results.totals import run_world
from feederbook_studies.simulation.venue.off_chain import OffChain
from testkit import oracle_world
from testkit.chains import anvil
from testkit.feeders import pp, random_feeder_net
from testkit.proxy import FaultyProxy
from tests.studies.simulation.test_day import V_MAX, world_of
from tests.studies.simulation.test_live_method import PAST_DAYS, homes_on

SLOT_SECONDS = 3 * 3600
FIRST = (date(2027, 1, 16) - date(2025, 6, 21)).days
"""The day after the test chain's clock starts, as `homes_on` counts days."""


def varied(day):
    """Each day has its own sun and loads, so that it matters which days a decision has seen."""
    rng = np.random.default_rng(day)
    homes = homes_on(day, sun=rng.uniform(0.8, 1))
    lived = [replace(x.day, load_kw=(x.day.load_kw * rng.uniform(0.6, 1.1)).round(2)) for x in homes]
    return [replace(each, day=own) for each, own in zip(homes, lived, strict=True)]


@pytest.mark.slow
def test_the_daemon_gives_the_limits_and_trades_of_a_simulated_day(tmp_path, monkeypatch):
    """The daemon trades the first day and the third, which rests on the first's readings and fills."""
    with quietly():
        pp.to_json(random_feeder_net(), source := str(tmp_path / "grid.json"))
    past = [varied(FIRST + day) for day in range(-PAST_DAYS, 0)]
    world = world_of([varied(FIRST + day) for day in range(3)], V_MAX, loss_micro=100_000, past=past)
    world = replace(world, grid=oracle_world.load_grid(source))
    books, place = defaultdict(list), OffChain.place

    def place_and_note(venue, orders):
        for slot, order in orders:
            books[slot].append(order)
        place(venue, orders)

    monkeypatch.setattr(OffChain, "place", place_and_note)
    simulated = run_world(world, ["block"])
    homes, first_slot = world.days[0], world.days[0][0].day.horizon.start // SLOT_SECONDS
    names = [each.day.name for each in homes]
    before = run_world(replace(world, days=past), ["no-market"]).homes
    before["day"] -= PAST_DAYS

    with anvil() as url, FaultyProxy(url) as proxy:
        # A firm ask needs firm export, so each home is granted its whole inverter.
        places = [Connection(x.day.bus, x.day.phase, 40_000, 1000 * x.solar_kw) for x in homes]
        terms = {"parameters": Parameters(SLOT_SECONDS), "caps": world.caps, "prices": world.prices}
        stage = oracle_world.stage_on(connect(url), source, connections=places, **terms)
        live = oracle_world.World(stage, proxy, tmp_path, source)
        live.configure(grid__v_max_pu=V_MAX)
        live.connections(
            [(at, x.day.bus, x.day.phase, x.solar_kw, x.solar_kw > 0) for at, x in enumerate(homes)]
        )
        name_of = {live.peer(at): name for at, name in enumerate(names)}

        def give_readings(rows):
            for (day, step), own in rows.groupby(["day", "step"]):
                live.log(first_slot + 8 * int(day) + int(step), dict(enumerate((-own.import_wh).tolist())))

        def trade(day):
            for step, slot in enumerate(range(first_slot + 8 * day, first_slot + 8 * day + 8)):
                peers, now = {}, f"day == {day} and step == {step}"
                for x in books[slot]:
                    order = slot, x.side, x.energy_wh, x.price_micro
                    peers[stage.place(names.index(x.peer), *order, firm=x.firm)] = x.peer
                if peers:
                    stage.close(slot)
                    oracle_world.catch_up(oracle)
                    posted = live.market.trades(live.market.slot(slot))
                    expected = simulated.trades.query(f"{now} and accepted_wh > 0")
                    assert sorted(
                        (peers[x.buy], peers[x.sell], x.accepted_wh, x.price_micro) for x in posted
                    ) == sorted(
                        expected[["buyer", "seller", "accepted_wh", "price_micro"]].itertuples(False, None)
                    )
                limits = oracle.feeder.limits_at(slot * SLOT_SECONDS)
                assert {name_of[peer]: (x.planned_w, x.export_w) for peer, x in limits.items()} == {
                    x.home: (round(1000 * x.planned_limit_kw), round(1000 * x.limit_kw))
                    for x in simulated.homes.query(now).dropna().itertuples()
                }

        give_readings(before.query("day < -1"))
        stage.travel(first_slot * SLOT_SECONDS)
        oracle_world.catch_up(oracle := live.oracle(trades_per_chunk=100))
        trade(0)
        # The third day is planned as soon as the second begins.
        give_readings(before.query("day == -1"))
        give_readings(simulated.homes.query("day == 0"))
        stage.travel((first_slot + 8) * SLOT_SECONDS)
        oracle_world.catch_up(oracle)
        trade(2)

    third = simulated.homes.query("day == 2")
    assert third.cut_wh.any()
    assert (third.limit_kw > third.planned_limit_kw).any()
