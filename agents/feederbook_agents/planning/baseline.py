"""What a home's devices do with no plan: the baseline against which a plan's saving is measured."""

import numpy as np

from feederbook_agents.devices.home import Floats, HomeDay, Vehicle
from feederbook_agents.devices.schedule import Schedule, StoreSchedule
from feederbook_agents.devices.storage import StoreLimits


def unplanned(day: HomeDay) -> Schedule:
    """Return the schedule that simple device rules give, whatever the prices.

    Cars charge once plugged in, and the battery stores spare PV and covers the load. Each store keeps the
    same limits and final charge as in a plan. Charging waits for room under the import limit for as long as
    it can, and then goes ahead.
    """
    net_kw = day.load_kw - day.pv_kw
    stores = []
    # The battery comes last, since it also covers the cars.
    for store in sorted(day.stores, key=lambda store: store is day.battery):
        stores.append(_follow(day, StoreLimits.of(day, store), net_kw))
        net_kw = net_kw + stores[-1].power_kw
    spilled_kw = (-net_kw - day.export_limit_kw).clip(0, day.pv_kw) * day.curtailable
    return Schedule(day, day.pv_kw - spilled_kw, (stores[-1], *stores[:-1]) if day.battery else tuple(stores))


def _follow(day: HomeDay, limits: StoreLimits, net_kw: Floats) -> StoreSchedule:
    store, hours = limits.store, day.horizon.step_hours
    kwh_per_kw_in, kwh_per_kw_out = hours * store.charge_efficiency, hours / store.discharge_efficiency
    must_kwh = _needed_kwh(limits, limits.charge_kw * kwh_per_kw_in)
    enough_kwh = _needed_kwh(limits, np.zeros(len(net_kw)))
    power_kw, stored_kwh = np.zeros((2, len(net_kw)))
    level = limits.start_kwh
    for step, others_kw in enumerate(net_kw):
        level -= limits.driven_kwh[step]
        if isinstance(store, Vehicle):
            wish_kw = max(min((enough_kwh[step] - level) / kwh_per_kw_in, day.import_limit_kw - others_kw), 0)
        else:
            wish_kw = -others_kw
        wish_kw = min(max(wish_kw, -limits.discharge_kw[step]), limits.charge_kw[step])
        gain = wish_kw * (kwh_per_kw_in if wish_kw > 0 else kwh_per_kw_out)
        gain = min(max(gain, must_kwh[step] - level), store.capacity_kwh - level)
        power_kw[step] = gain / (kwh_per_kw_in if gain > 0 else kwh_per_kw_out)
        stored_kwh[step] = level = level + gain
    return StoreSchedule(store.name, power_kw.clip(0), (-power_kw).clip(0), stored_kwh)


def _needed_kwh(limits: StoreLimits, gain_kwh: Floats) -> Floats:
    """The least charge after each step, if each later step can add its `gain_kwh`."""
    needed = limits.least_kwh.copy()
    for step in range(len(needed) - 1, 0, -1):
        needed[step - 1] = max(needed[step - 1], needed[step] + limits.driven_kwh[step] - gain_kwh[step])
    return needed
