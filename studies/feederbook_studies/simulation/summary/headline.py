"""A run's finding in words: what the market does to the bills, to curtailment, and to the network."""

from collections.abc import Sequence
from itertools import pairwise

import pandas as pd

from feederbook_contracts.chain import Parameters
from feederbook_runtime.printing import counted, format_money
from feederbook_studies.simulation.run.finished import Simulation
from feederbook_studies.simulation.schemes import Scheme

_PLAIN = {
    "unchecked": "a market that ignores the network",
    "limits": "export limits alone",
    "no-market": "no market",
    "export-cap": "a {cap:g} kW cap on each home's export",
    "tripping": "inverters that shut down at high voltage",
    "droop": "inverters that turn down at high voltage",
}
_REAL = "In the flow that really came"
_SLOT = ["variant", "day", "step"]
# Less than this may be too small to order, or pass within the clearing's tolerance.
_NOTICED_WH = 2 * Parameters().min_order_wh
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
    """The headline's first sentence, for one who knows no scheme by name, and the rest."""
    lead, *rivals = ranked_schemes(simulation)
    money = _compared(simulation, lead, rivals[0]) if rivals else _alone(simulation, lead)
    energy = _energy(simulation, lead, rivals[0] if rivals else None)
    network = _network(simulation, [lead, *rivals])
    rest = energy, network, _shares(simulation, lead, rivals), _cause(simulation), _not_live(simulation)
    return money, " ".join(filter(None, rest))


def _shares(simulation: Simulation, lead: Scheme, rivals: Sequence[Scheme]) -> str:
    """The limits' part is the step from today's practice to `limits`, and the auction's is the rest."""
    if not (lead.checked and lead.limited):
        return ""
    alone = next((each for each in rivals if each.name == "limits"), None)
    before = next((each for each in rivals if not each.trades and not each.limited), None)
    if not alone or not before:
        missing = _listed(["limits"] * (not alone) + ["no-market"] * (not before))
        return f"To tell the export limits' part in this from the auction's, add {missing} to the schemes."
    steps = [_rows(simulation, each) for each in (before, alone, lead)]
    by_limits, by_auction = ((old["bills_nano"] - new["bills_nano"]).tolist() for old, new in pairwise(steps))
    first, second, third = (int(each["violated_slots"].sum()) for each in steps)
    lost_alone, lost = [_kwh(each) or "nothing" for each in steps[1:]]
    return (
        f"Against {before.title}, export limits alone {_changed('slots past a limit', first, second)}, "
        f"curtail {lost_alone}, and {_saved(simulation, by_limits, 'save', 'cost')}. On top of them, the "
        f"auction {_changed('those slots', second, third, 's')}, "
        f"{_changed('curtailment', lost_alone, lost, 's')}, and "
        f"{_saved(simulation, by_auction, 'saves', 'costs')}."
    )


def _changed(what: str, old: object, new: object, ending: str = "") -> str:
    return f"leave{ending} {what} at {old}" if old == new else f"take{ending} {what} from {old} to {new}"


def _saved(simulation: Simulation, saved_nano: Sequence[int], save: str, cost: str) -> str:
    least, most = min(saved_nano), max(saved_nano)
    if least < 0 < most:
        gain, loss = (_money(simulation, [each]) for each in (most, least))
        return f"{save} the homes up to {gain} or {cost} them up to {loss}"
    return f"{save if most > 0 else cost} the homes {_money(simulation, saved_nano)}"


def _not_live(simulation: Simulation) -> str:
    titles = [each.title for each in simulation.about.schemes if each.checked and not each.limited]
    if not titles:
        return ""
    return f"Under {_listed(titles)}, homes have no export limits, which is not how the live market runs."


def _plain(scheme: Scheme) -> str:
    return _PLAIN.get(scheme.name, "a local market").format(cap=scheme.export_cap_kw)


def _alone(simulation: Simulation, scheme: Scheme) -> str:
    bills = sorted(_rows(simulation, scheme)["bills_nano"].tolist())
    if bills[0] >= 0:
        outcome = f"pay {_money(simulation, bills)}"
    elif bills[-1] <= 0:
        outcome = f"earn {_money(simulation, bills)}"
    else:
        outcome = f"earn up to {_money(simulation, bills[:1])} or pay up to {_money(simulation, bills[-1:])}"
    return f"{_period(simulation)}, the homes together {outcome} with {_plain(scheme)}."


def _compared(simulation: Simulation, lead: Scheme, rival: Scheme) -> str:
    saved = (_rows(simulation, rival)["bills_nano"] - _rows(simulation, lead)["bills_nano"]).tolist()
    shown = [each for each in saved if format_money(abs(each)) != format_money(0)]
    gains, losses = [each for each in shown if each > 0], [each for each in shown if each < 0]
    own, other = _plain(lead), _plain(rival)
    if own == other:
        own, other = f'"{lead.title}"', f'"{rival.title}"'
    homes = f"{_period(simulation)}, the homes together"
    if not shown:
        return f"{homes} are as well off with {own} as with {other}."
    if gains and losses:
        return (
            f"{homes} are up to {_money(simulation, [max(gains)])} better off with {own} than with {other} "
            f"in {len(gains)} of {len(saved)} variants, and up to {_money(simulation, [min(losses)])} "
            f"worse off in {len(losses)}."
        )
    way = "better" if gains else "worse"
    is_safe = [not _rows(simulation, each)["violated_slots"].any() for each in (lead, rival)]
    catch = ", under which the network's limits are broken" * (is_safe == [True, False])
    return f"{homes} are {_money(simulation, saved)} {way} off with {own} than with {other}{catch}."


def _period(simulation: Simulation) -> str:
    days = sorted(each.days for each in simulation.about.variants)
    return f"Over {counted(days[0], 'day')}" if days[0] == days[-1] else f"Over {days[0]} to {days[-1]} days"


def _money(simulation: Simulation, amounts_nano: Sequence[int]) -> str:
    """Without signs: the words around it say which way the money goes."""
    amounts = [format_money(each) for each in sorted(map(abs, amounts_nano))]
    return f"{_span(amounts)} {simulation.about.currency}".strip()


def _energy(simulation: Simulation, lead: Scheme, rival: Scheme | None) -> str:
    """Bills can fall with no trade at all, as when a cap is lifted, and that is not the market's doing."""
    own, clauses = _rows(simulation, lead), []
    if lead.trades:
        clauses.append(f"neighbours trade {_kwh(own, 'traded_kwh') or 'nothing'}")
    curtailed, instead = _kwh(own), _kwh(_rows(simulation, rival)) if rival else ""
    if curtailed or instead:
        against = f", against {instead or 'none'} under {rival.title}" if rival else ""
        clauses.append(f"{f'{curtailed} of' if curtailed else 'no'} solar energy is curtailed{against}")
    return f"With it ({lead.title} in the tables), {', and '.join(clauses)}." if clauses else ""


def _network(simulation: Simulation, schemes: Sequence[Scheme]) -> str:
    """Describe the network under each scheme. Schemes with the same result share a clause."""
    alike: dict[str, list[str]] = {}
    for scheme in schemes:
        alike.setdefault(_broken(simulation, scheme), []).append(scheme.title)
    kept = alike.pop("", [])
    if not alike:
        return (
            f"{_REAL}, the network's limits hold in every slot{' under every scheme' * (len(schemes) > 1)}."
        )
    broken = "; ".join(f"under {_listed(titles)} {where}" for where, titles in alike.items())
    if kept:
        return f"{_REAL}, the network's limits hold under {_listed(kept)}. They are broken {broken}."
    return f"{_REAL}, the network's limits are broken {broken}."


def _broken(simulation: Simulation, scheme: Scheme) -> str:
    """Describe where limits are broken, if anywhere. A count alone would not show how small a breach is."""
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


def _cause(simulation: Simulation) -> str:
    titles = [each.title for each in simulation.about.schemes if _misled(simulation, each)]
    if not titles:
        return ""
    return (
        f"Under {_listed(titles)} the cause is forecast error: the market kept the limits on its "
        "forecasts, and the homes then fed in more or used less."
    )


def _misled(simulation: Simulation, scheme: Scheme) -> bool:
    """Whether forecast error accounts for every slot in which a market on forecasts is past a limit.

    The market holds back export and never demand, so only a limit that export breaks can be put down to
    the forecast. It lets no export in where the limit is broken already, unless that is firm.
    """
    if not scheme.checked or scheme.limited or scheme.unsold == "exported":
        return False
    slots, homes = simulation.slots, simulation.homes
    broken = slots[(slots["scheme"] == scheme.title) & slots["violated"]]
    by_demand = broken["overloaded"] & (broken["import_kw"] >= 0)
    if broken.empty or (by_demand | broken["under_voltage"] | broken["over_unbalance"]).any():
        return False
    if any(simulation.about.variants[each].firm_export for each in broken["variant"].unique()):
        return False
    homes = homes[homes["scheme"] == scheme.title].merge(broken[_SLOT])
    # A home's orders are its forecast.
    beyond_wh = homes["bid_wh"] - homes["ask_wh"] - homes["import_wh"]
    signs = homes[_SLOT].assign(
        let_in=(homes["ask_wh"] > 0) & (homes["import_wh"] <= -_NOTICED_WH),
        mistaken=beyond_wh >= _NOTICED_WH,
    )
    return bool(signs.groupby(_SLOT).any().to_numpy().all())


def _rows(simulation: Simulation, scheme: Scheme) -> pd.DataFrame:
    return simulation.summary[simulation.summary["scheme"] == scheme.title].set_index("variant")


def _kwh(rows: pd.DataFrame, column: str = "curtailed_kwh") -> str:
    """Nothing, where there is none."""
    return f"{_span([f'{each:.1f}' for each in sorted(rows[column])])} kWh" if rows[column].any() else ""


def _span(rising: Sequence[str]) -> str:
    return rising[0] if rising[0] == rising[-1] else f"{rising[0]} to {rising[-1]}"


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
