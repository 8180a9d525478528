"""A weak street on anvil, and pandapower's word on the power that really flows in it.

Members 0, 1 and 2 and the non-member nora share phase a at the end of a long line, which carries about 8 kW
of export before it passes 1.10 pu. Member 3 is a shop at the transformer. Slots are hours, so a kW is a kWh.
"""

import copy
from contextlib import contextmanager
from functools import cache

import httpx

from feederbook_contracts import Phase
from feederbook_contracts.chain import Connection, Parameters
from feederbook_oracle.service.server import listening
from feederbook_runtime.limits_source import verified_limits
from testkit.chains import START
from testkit.feeders import SOURCE, empty_net, pp, quietly
from testkit.oracle_world import World, catch_up, stage_on

PLACES = {0: (2, "a"), 1: (3, "a"), 2: (4, "a"), 3: (1, "b"), "nora": (5, "a")}
HOMES, SHOP = (0, 1, 2, "nora"), 3
DAY = 24
MIDNIGHT = START // 86_400 * DAY
"""The first slot of the day on whose morning the chain begins."""
NOON = MIDNIGHT + 12


@cache
def _net():
    net = empty_net()
    with quietly():
        pp.create_buses(net, 6, [11.0] + [0.4] * 5)
        pp.create_ext_grid(net, 0, vm_pu=1.05, **SOURCE)
        pp.create_transformer_from_parameters(
            net, 0, 1, sn_mva=0.16, vn_hv_kv=11, vn_lv_kv=0.4, vkr_percent=1.2, vk_percent=4, pfe_kw=0.3,
            i0_percent=0.25, shift_degree=30, vector_group="Dyn", vk0_percent=4, vkr0_percent=1.2,
            mag0_percent=100, mag0_rx=0, si0_hv_partial=0.9,
        )  # fmt: skip
        pp.create_lines_from_parameters(
            net, [1, 2, 3, 4], [2, 3, 4, 5], [0.5, 0.01, 0.01, 0.01], r_ohm_per_km=0.32, x_ohm_per_km=0.075,
            c_nf_per_km=0.0, max_i_ka=0.2, r0_ohm_per_km=1.28, x0_ohm_per_km=0.3, c0_nf_per_km=0.0,
        )  # fmt: skip
        for bus, phase in PLACES.values():
            pp.create_asymmetric_load(net, bus, **{f"p_{phase}_mw": 1e-3})
    return net


def stage_street(node, folder, slot_seconds=3600):
    with quietly():
        pp.to_json(_net(), source := str(folder / "street.json"))
    members = [Connection(bus, Phase(phase), 15_000) for bus, phase in list(PLACES.values())[:4]]
    return stage_on(
        node, source, connections=members, parameters=Parameters(slot_seconds=slot_seconds)
    ), source


def peak_pu(export_kw):
    """The highest voltage by pandapower, where each peer exports so much. A draw has power factor 0.95."""
    net = copy.deepcopy(_net())
    for row, (peer, (_, phase)) in enumerate(PLACES.items()):
        drawn_mw = -export_kw.get(peer, 0) / 1000
        net.asymmetric_load.loc[row, [f"p_{phase}_mw", f"q_{phase}_mvar"]] = (
            drawn_mw,
            0.3287 * max(drawn_mw, 0),
        )
    with quietly():
        pp.runpp_3ph(net, numba=False)
    return net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy().max()


class Street(World):
    def table(self, controlled=HOMES, sizes_kw=()):
        """Every home has an inverter of 5 kW, unless `sizes_kw` says otherwise."""
        sizes_kw = dict.fromkeys(HOMES, 5) | {SHOP: 0} | dict(sizes_kw)
        self.connections((peer, *at, sizes_kw[peer], peer in controlled) for peer, at in PLACES.items())

    def meter(self, slot, export_kw):
        """A peer that is not named draws 0.3 kW."""
        wh_per_kw = self.market.parameters.slot_seconds / 3.6
        self.log(slot, {peer: round(wh_per_kw * export_kw.get(peer, -0.3)) for peer in PLACES})

    def history(self, noon_kw, days=6, until=MIDNIGHT):
        """Readings for the days before `until`: these from 11:00 to 15:00, and small draws at other hours."""
        for slot in range(until - days * DAY, until):
            self.meter(slot, noon_kw if 11 <= slot % DAY < 15 else {})

    def started(self):
        catch_up(oracle := self.oracle())
        return oracle

    def trade(self, oracle, slot, seller, buyer, energy_wh, price_micro=100_000):
        """Clears an ask and a bid that are not firm, and returns the kW that was accepted."""
        self.stage.place(seller, slot, "sell", energy_wh, price_micro)
        self.stage.place(buyer, slot, "buy", energy_wh, price_micro)
        self.stage.close(slot)
        catch_up(oracle)
        cleared = self.market.slot(slot)
        assert cleared.state.has_result, oracle.monitor.report().problems
        return cleared.volume_wh * 3.6 / self.market.parameters.slot_seconds

    @contextmanager
    def served(self, oracle):
        with (
            listening(0, self.market, oracle.state, oracle.monitor, oracle.publisher) as url,
            httpx.Client(base_url=url, trust_env=False) as client,
        ):
            yield client

    def checked(self, content, peer):
        return verified_limits(
            content,
            oracle=self.stage.oracle.address,
            chain_id=self.node.chain_id,
            contract=self.market.address,
            peer=self.peer(peer),
            now=self.node.block().timestamp,
        )

    def statement(self, oracle, peer):
        return self.checked(oracle.publisher.answer(self.peer(peer)).body, peer)

    def limit_kw(self, oracle, peer, slot):
        return self.statement(oracle, peer).at(self.market.parameters.starts_at(slot)).export_w / 1000

    def obeying(self, oracle, slot, sun_kw, controlled=HOMES):
        """What flows if each controlled inverter exports all that its published limit allows."""
        return sun_kw | {peer: min(sun_kw[peer], self.limit_kw(oracle, peer, slot)) for peer in controlled}
