"""A run's finding in words: what the market does to the bills, to the sun, and to the network."""

from collections.abc import Sequence

import pandas as pd

from feederbook_formats.printing import format_money
from feederbook_studies.simulation.run_outcome import Simulation
from feederbook_studies.simulation.schemes import Scheme

_WORST = (
    ("over_voltage", "v_max_pu", "max", "up to {:.4f} pu"),
    ("under_voltage", "v_min_pu", "min", "down to {:.4f} pu"),
    ("over_unbalance", "unbalance_percent", "max", "{:.2f}% unbalance"),
    ("overloaded", "loading_percent", "max", "{:.1f}% loading"),
)


def headline_of(simulation: Simulation) -> str:
    return " ".join(finding_of(simulation))


def ranked_schemes(simulation: Simulation) -> list[Scheme]:
    """The first market that checks the network is set against the first scheme with no market."""
    lead, *others = sorted(simulation.about.schemes, key=lambda each: (not each.checked, not each.trades))
    return [lead, *sorted(others, key=lambda each: each.trades)]


def finding_of(simulation: Simulation) -> tuple[str, str]:
    """The headline's first sentence, and the rest."""
    lead, *rivals = ranked_schemes(simulation)
    money = _compared(simulation, lead, rivals[0]) if rivals else _alone(simulation, lead)
    return money, f"{_trade(simulation, lead)} {_network(simulation, [lead, *rivals])}".lstrip()


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def _alone(simulation: Simulation, scheme: Scheme) -> str:
    own, currency = _rows(simulation, scheme), simulation.about.currency
    bills = f"{_span([format_money(each) for each in sorted(own['bills_nano'])])} {currency}".strip()
    return f"Under {scheme.title}, the homes' bills come to {bills}, and {_kwh(own)} of PV is curtailed."


def _compared(simulation: Simulation, lead: Scheme, rival: Scheme) -> str:
    own, other = _rows(simulation, lead), _rows(simulation, rival)
    saved = sorted((other["bills_nano"] - own["bills_nano"]).tolist())
    if all(format_money(each) == format_money(0) for each in saved):
        bills = "leaves the homes' bills as they are"
    else:
        verb, amounts = "changes", [-each for each in reversed(saved)]
        if saved[0] >= 0 or saved[-1] <= 0:
            verb, amounts = "lowers" if saved[0] >= 0 else "raises", sorted(map(abs, saved))
        amount = f"{_span([format_money(each) for each in amounts])} {simulation.about.currency}".strip()
        bills = f"{verb} the homes' bills by {amount}"
    days = sorted(each.days for each in simulation.about.variants)
    period = counted(days[0], "day") if days[0] == days[-1] else f"{days[0]} to {days[-1]} days"
    sentence = f"Against {rival.title}, {lead.title} {bills} over {period}"
    if own["curtailed_kwh"].any() or other["curtailed_kwh"].any():
        instead = _kwh(other) if other["curtailed_kwh"].any() else "none"
        sentence += f", and curtails {_kwh(own)} of PV in place of {instead}"
    return f"{sentence}."


def _trade(simulation: Simulation, scheme: Scheme) -> str:
    """Bills can fall with no trade at all, as when a cap is lifted, and that is not the market's doing."""
    if not scheme.trades:
        return ""
    own = _rows(simulation, scheme)
    return f" Neighbours trade {_kwh(own, 'traded_kwh') if own['traded_kwh'].any() else 'nothing'}."


def _network(simulation: Simulation, schemes: Sequence[Scheme]) -> str:
    """Schemes that fare alike share a clause."""
    alike: dict[str, list[str]] = {}
    for scheme in schemes:
        alike.setdefault(_broken(simulation, scheme), []).append(scheme.title)
    kept = alike.pop("", [])
    if not alike:
        return f"The network's limits hold in every slot{' under every scheme' * (len(schemes) > 1)}."
    broken = "; ".join(f"under {_listed(titles)} {where}" for where, titles in alike.items())
    if kept:
        return f"The network's limits hold under {_listed(kept)}. They are broken {broken}."
    return f"The network's limits are broken {broken}."


def _broken(simulation: Simulation, scheme: Scheme) -> str:
    """Where the limits are broken, or nothing. A count alone would make a graze look like a flood."""
    variants, slots = simulation.about.variants, simulation.slots[simulation.slots["scheme"] == scheme.title]
    broken = slots[slots["violated"]]
    if broken.empty:
        return ""
    where = broken["variant"].unique()
    place = f"{len(broken)} of {counted(len(slots), 'slot')}"
    if len(variants) > 1:
        place = f"{len(where)} of {len(variants)} variants, first at {variants[where[0]].title}"
    worst = [
        words.format(broken[column].agg(extreme))
        for flag, column, extreme, words in _WORST
        if broken[flag].any()
    ]
    return f"in {place} ({', '.join(worst)})"


def _rows(simulation: Simulation, scheme: Scheme) -> pd.DataFrame:
    return simulation.summary[simulation.summary["scheme"] == scheme.title].set_index("variant")


def _kwh(rows: pd.DataFrame, column: str = "curtailed_kwh") -> str:
    return f"{_span([f'{each:.1f}' for each in sorted(rows[column])])} kWh"


def _span(rising: Sequence[str]) -> str:
    return rising[0] if rising[0] == rising[-1] else f"{rising[0]} to {rising[-1]}"


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
