"""The block study's plots."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from feederbook_runtime.plots import Plot, Series
from feederbook_studies.papers.block_auction import feeder
from feederbook_studies.papers.block_auction import published as paper

Solve = Callable[[feeder.Case], feeder.Cleared]

_PHASES = {False: "Same phase", True: "Across phases"}
_TOTAL = "Accepted, all four trades (kW)"


def plots(solve: Solve, usual: feeder.Case, wide: feeder.Case, *, short: bool) -> list[Plot]:
    """`wide` has a current limit so wide that the other limits come into play."""
    stride = 4 if short else 1
    unbalances, voltages = [half / 2 for half in range(2, 11, stride)], range(1, 10, stride)
    return [
        _voltages(),
        _by_current(solve, usual, range(10, 211, 25 * stride)),
        _by_limit(solve, wide, "unbalance", "Unbalance limit (VUF, %)", unbalances),
        _by_limit(solve, wide, "voltage", "Voltage change limit ΔV (%)", voltages),
        _block_or_alone(solve, usual),
        _by_asked(solve, replace(wide, cross=True), range(0, 2401, 100 * stride)),
        _loss_coefficients(solve, usual),
    ]


def _voltages() -> Plot:
    series = [
        Series(f"Phase {phase}", range(1, len(voltages_pu) + 1), voltages_pu)
        for phase, voltages_pu in feeder.base_voltages_pu().items()
    ]
    return Plot("voltages", "Voltages before any trade", "Bus", "Voltage (pu)", series)


def _totals(solve: Solve, case: feeder.Case, limit: str, levels: Sequence[float]) -> list[float]:
    cases = (replace(case, criteria=replace(case.criteria, **{limit: level})) for level in levels)
    return [solve(each).total_kw for each in cases]


def _by_current(solve: Solve, usual: feeder.Case, levels: Sequence[float]) -> Plot:
    curves = {name: replace(usual, cross=cross) for cross, name in _PHASES.items()}
    curves["Same phase, live limits"] = replace(usual, live=True)
    series = [Series(name, levels, _totals(solve, case, "current", levels)) for name, case in curves.items()]
    printed = (10, 30, 50, 200)
    for cross, name in _PHASES.items():
        totals_kw = [sum(paper.capacity_kw(1, current, cross=cross)) for current in printed]
        series.append(Series(f"Paper, {name.lower()} (VUF 1%)", printed, totals_kw, "points"))
    title = f"Capacity under the current limit ({_held(usual.criteria, 'current')})"
    return Plot("current", title, "Current limit ΔI (% of the base current)", _TOTAL, series)


def _by_limit(solve: Solve, case: feeder.Case, limit: str, label: str, levels: Sequence[float]) -> Plot:
    series = [
        Series(name, levels, _totals(solve, replace(case, cross=cross), limit, levels))
        for cross, name in _PHASES.items()
    ]
    return Plot(
        limit, f"Capacity under the {limit} limit ({_held(case.criteria, limit)})", label, _TOTAL, series
    )


def _block_or_alone(solve: Solve, usual: feeder.Case) -> Plot:
    bars: dict[str, Sequence[float]] = {
        "Block": solve(usual).power_kw,
        "One by one": [solve(case).total_kw for case in feeder.one_by_one(usual)],
        "Paper, block": paper.capacity_kw(2, 30),
        "Paper, one by one": paper.ALONE_KW,
    }
    series = [Series(name, list(map(feeder.name_of, feeder.PAIRS)), kw, "bars") for name, kw in bars.items()]
    title = f"Judged as a block or one by one, on one phase ({_held(usual.criteria)})"
    return Plot("block", title, "Seller's bus → buyer's bus", "Accepted (kW)", series)


def _by_asked(solve: Solve, case: feeder.Case, levels_kw: Sequence[int]) -> Plot:
    rows = [
        solve(replace(case, asked_kw=kw)).power_kw if kw else [0.0] * len(feeder.PAIRS) for kw in levels_kw
    ]
    columns = zip(feeder.PAIRS, zip(*rows, strict=True), strict=True)
    series = [Series(feeder.name_of(pair), levels_kw, power_kw) for pair, power_kw in columns]
    title = f"Across phases, larger trades crowd others out ({_held(case.criteria)})"
    return Plot("negotiated", title, "Negotiated by each pair (kW)", "Accepted (kW)", series)


def _loss_coefficients(solve: Solve, usual: feeder.Case) -> Plot:
    peers = [
        f"{bus} {does}" for pair in feeder.PAIRS for bus, does in zip(pair, ("sells", "buys"), strict=True)
    ]
    series = [
        Series(name, peers, [kw for both in solve(replace(usual, cross=cross)).tlc_kw for kw in both], "bars")
        for cross, name in _PHASES.items()
    ]
    title = f"Each peer's loss coefficient times its power ({_held(usual.criteria)})"
    return Plot("losses", title, "Peer, by bus", "TLC (kW)", series)


def _held(criteria: feeder.Criteria, swept: str = "") -> str:
    symbols = {"unbalance": "VUF", "current": "ΔI", "voltage": "ΔV"}
    return ", ".join(
        f"{symbol} {getattr(criteria, limit):g}%" for limit, symbol in symbols.items() if limit != swept
    )
