"""A home's plan, for people and for programs."""

from itertools import groupby

from feederbook_agents.devices.home import Floats
from feederbook_agents.devices.schedule import Schedule
from feederbook_formats.times.local_time import clock_text
from feederbook_runtime.arguments import iso_time
from feederbook_runtime.printing import print_line, print_table

_HALF_A_CENT = 0.005


def print_plan(plan: Schedule, unplanned: Schedule, currency: str | None) -> None:
    """Slots in which every power and price is the same share a row."""
    day, horizon = plan.day, plan.day.horizon
    columns = {"Retail": _texts(day.retail, 3), "Feed-in": _texts(day.feed_in, 3)}
    columns["Load kW"] = _texts(day.load_kw)
    for header, kw in (("PV kW", plan.pv_kw), ("Curtailed kW", plan.curtailed_kw)):
        if kw.round(2).any():
            columns[header] = _texts(kw)
    levels = set()
    for store in plan.stores:
        name = store.name[:1].upper() + store.name[1:]
        header = f"{name} in kW" if f"{name} kW" in (*columns, "Grid kW") else f"{name} kW"
        columns[header] = _texts(store.power_kw, sign="+")
        columns[f"{name} kWh"] = [f"{kwh:z.1f}" for kwh in store.stored_kwh]
        levels.add(f"{name} kWh")
    columns["Grid kW"] = _texts(plan.net_import_kw, sign="+")

    steady = [texts for header, texts in columns.items() if header not in levels]
    rows = []
    for _, run in groupby(range(horizon.count), lambda step: [texts[step] for texts in steady]):
        steps = list(run)
        first, last = (horizon.starts[step] for step in (steps[0], steps[-1]))
        span = (clock_text(time, horizon.zone) for time in (first, last + horizon.step_seconds))
        rows.append([*span, *(texts[steps[-1]] for texts in columns.values())])
    hours = horizon.count * horizon.step_hours
    title = f"{day.name}, {horizon.label(0)[:10]} ({hours:g} hours, {horizon.zone})"
    print_table(["From", "To", *columns], rows, title)
    print_line()
    if len(rows) < horizon.count:
        minutes = horizon.step_seconds // 60
        print_line(f"Slots of {minutes} minutes with the same prices and powers share a row.")
    print_line("+ is charging or import." + " kWh is the charge at the end of the row." * bool(levels))
    print_line()
    print_table(
        ["", "Import kWh", "Export kWh", f"Bill {currency or ''}".strip()],
        [
            (label, *(f"{value:z.2f}" for value in _totals(schedule).values()))
            for label, schedule in (("This plan", plan), ("No planning", unplanned))
        ],
    )
    print_line()
    saving = round(unplanned.bill, 2) - round(plan.bill, 2)
    if saving >= _HALF_A_CENT:
        print_line(f"Planning saves {saving:.2f} {currency or ''}".strip() + ".")
    elif unplanned.net_import_kw.max() > day.import_limit_kw + 1e-6 or (
        -unplanned.net_import_kw.min() > day.export_limit_kw + 1e-6
    ):
        print_line("With no planning, the home would break its connection's limit.")
    else:
        print_line("Planning saves nothing on this day.")


def plan_document(plan: Schedule, unplanned: Schedule, currency: str | None) -> dict[str, object]:
    day = plan.day
    columns = {
        "retail": day.retail,
        "feed_in": day.feed_in,
        "load_kw": day.load_kw,
        "pv_kw": plan.pv_kw,
        "curtailed_kw": plan.curtailed_kw,
        "net_import_kw": plan.net_import_kw,
    }
    slots = [
        {
            "start": iso_time(start, day.horizon.zone),
            **{key: _number(values[step]) for key, values in columns.items()},
            "stores": {
                store.name: {
                    "power_kw": _number(store.power_kw[step]),
                    "stored_kwh": _number(store.stored_kwh[step]),
                }
                for store in plan.stores
            },
        }
        for step, start in enumerate(day.horizon.starts)
    ]
    return {
        "name": day.name,
        "currency": currency,
        **_totals(plan),
        "gap": _number(plan.gap),
        "unplanned": _totals(unplanned),
        "slots": slots,
    }


def _totals(schedule: Schedule) -> dict[str, float]:
    energy_kwh = schedule.net_import_kw * schedule.day.horizon.step_hours
    return {
        "import_kwh": _number(energy_kwh.clip(0).sum()),
        "export_kwh": _number((-energy_kwh).clip(0).sum()),
        "bill": _number(schedule.bill),
    }


def _texts(values: Floats, places: int = 2, sign: str = "") -> list[str]:
    return [f"{value:{sign}.{places}f}" if round(value, places) else "-" for value in values]


def _number(value: float) -> float:
    """Without the solver's noise, and never minus zero."""
    return round(float(value), 6) + 0.0
