"""The block double auction's paper: four trades on the 33-bus feeder, and what its limits let through."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace

from feederbook_studies.papers.block_auction import published as paper
from feederbook_studies.papers.block_auction.feeder import (
    PAIRS,
    Case,
    Cleared,
    Criteria,
    base_unbalance_percent,
    name_of,
    one_by_one,
    solve,
)
from feederbook_studies.papers.block_auction.plots import Solve, plots
from feederbook_studies.papers.study import Finding, KeyFinding, Options, Study

_USUAL = Case(Criteria(unbalance=2, current=30, voltage=5))
"""The limits that the paper calls standard."""
_WIDE = Case(Criteria(unbalance=2, current=200, voltage=5))
_ONE_LIMIT = {
    "current": Criteria(None, 30, None),
    "unbalance": Criteria(2, None, None),
    "voltage": Criteria(None, None, 5),
}
_CURRENTS = (10, 30, 50, 200)
_WITH_THE_LOAD, _AGAINST_THE_LOAD = PAIRS.index((7, 17)), PAIRS.index((15, 3))


def run(options: Options) -> Study:
    solved: dict[Case, Cleared] = {}

    def recorded(case: Case) -> Cleared:
        return solved.setdefault(case, solve(case))

    findings = [*_capacity(recorded), *_block(recorded), *_phases(recorded), *_losses(recorded)]
    drawn = plots(recorded, _USUAL, _WIDE, short=options.short)
    fields = _fields(recorded, short=options.short)
    if warned := [each for each in solved.values() if each.warnings]:
        note = " ".join(dict.fromkeys(warning for each in warned for warning in each.warnings))
        findings.append(Finding("Clearings with a warning", "", f"{len(warned)} of {len(solved)}", note))
    block_kw, alone_kw = _block_and_alone(recorded, _USUAL, _AGAINST_THE_LOAD)
    headline = (
        f"Trade 15→3 gets {block_kw:.0f} kW in a block and {alone_kw:.0f} kW alone, as 7→17 flows against "
        f"it. Lists follow the trades {', '.join(map(name_of, PAIRS))}, from seller's bus to buyer's. "
        "Unless stated, unbalance (VUF) may reach 2%, a current may change by 30% (ΔI) and a voltage by "
        "5% (ΔV)."
    )
    return Study(paper.TITLE, findings, drawn, fields, headline)


def _capacity(solve: Solve) -> Iterator[Finding]:
    yield Finding(
        "Same phase, kW",
        _listed(paper.capacity_kw(2, 30)),
        _listed(solve(_USUAL).power_kw),
        "The paper's feeder has no power flow solution at 0.4 kV. Ours is case33bw on each phase, with "
        "loads times 1, 1.2 and 0.8, so compare patterns and not kW.",
    )
    yield Finding(
        f"Total at ΔI {_listed(_CURRENTS)}%, kW",
        _listed(sum(paper.capacity_kw(1, current)) for current in _CURRENTS),
        _listed(solve(Case(replace(_USUAL.criteria, current=each))).total_kw for each in _CURRENTS),
        _unbalance_note(),
    )
    for cross, where, printed in (False, "same phase", "ΔI < ΔV < VUF"), (True, "across", "ΔI the tightest"):
        totals_kw = (solve(Case(criteria, cross)).total_kw for criteria in _ONE_LIMIT.values())
        yield Finding(f"Under only ΔI, VUF or ΔV, {where}, kW", printed, _listed(totals_kw))


def _block(solve: Solve) -> Iterator[Finding]:
    printed = _listed((paper.capacity_kw(2, 30)[_AGAINST_THE_LOAD], paper.ALONE_KW[_AGAINST_THE_LOAD]))
    yield KeyFinding(
        "15→3 in a block, alone, kW", printed, _listed(_block_and_alone(solve, _USUAL, _AGAINST_THE_LOAD))
    )
    yield Finding(
        "The same under live limits, kW",
        "",
        _listed(_block_and_alone(solve, replace(_USUAL, live=True), _AGAINST_THE_LOAD)),
        "The paper bounds a current's change, |ΔI|, even where it falls, as our other rows do. The "
        "live market bounds the rise of |I|, so an export may cancel the load behind it and then reverse "
        "the flow.",
    )


def _phases(solve: Solve) -> Iterator[Finding]:
    across = replace(_USUAL, cross=True)
    yield Finding(
        "Across phases, kW", _listed(paper.capacity_kw(2, 30, cross=True)), _listed(solve(across).power_kw)
    )
    yield KeyFinding(
        "Total on one phase, across, kW",
        _listed(sum(paper.capacity_kw(2, 30, cross=cross)) for cross in (False, True)),
        _listed(solve(case).total_kw for case in (_USUAL, across)),
        "Buyers on phase b have 20% more base current, and ΔI is a share of that. Crossing phases costs "
        "capacity once unbalance binds.",
    )
    wide_across = replace(_WIDE, cross=True)
    yield Finding(
        "The same at ΔI 200%, kW",
        _listed((sum(paper.capacity_kw(1, 200)), sum(paper.capacity_kw(2, 200, cross=True)))),
        _listed(solve(case).total_kw for case in (_WIDE, wide_across)),
        _unbalance_note(),
    )
    yield Finding(
        "There, 7→17 across in a block, alone, kW",
        _listed((paper.capacity_kw(1, 200, cross=True)[_WITH_THE_LOAD], paper.SHUT_OUT_ALONE_KW)),
        _listed(_block_and_alone(solve, wide_across, _WITH_THE_LOAD)),
        _unbalance_note(),
    )


def _losses(solve: Solve) -> Iterator[Finding]:
    note = (
        "A TLC is the marginal loss at a peer's bus times the power that it feeds in. The paper has 7→17 "
        "lower the losses and 15→3 raise them most. But 7→17 runs with the load and 15→3 against it, and "
        "the exact flow gives the opposite signs."
    )
    for pair, printed, ours in zip(PAIRS, paper.TLC_KW[False], solve(_USUAL).tlc_kw, strict=True):
        what = f"TLC of seller {pair[0]}, buyer {pair[1]}, kW"
        yield Finding(what, _listed(printed, 2), _listed(ours, 2), note)
    both = [solve(replace(_USUAL, cross=cross)) for cross in (False, True)]
    yield Finding(
        "All TLCs on one phase, across, kW",
        _listed((sum(map(sum, table)) for table in paper.TLC_KW.values()), 2),
        _listed((sum(map(sum, each.tlc_kw)) for each in both), 2),
    )
    yield KeyFinding(
        "Losses added on one phase, across, kW",
        "higher across",
        _listed((each.added_loss_kw for each in both), 2),
        "TLCs sum to more than the losses added, so by default the market charges shares that sum to them.",
    )


def _unbalance_note() -> str:
    return (
        "The paper's figures are for a VUF of 1%, except its total across phases. Our base case has "
        f"{base_unbalance_percent():.1f}% before any trade, so ours are all for 2%."
    )


def _block_and_alone(solve: Solve, case: Case, pair: int) -> tuple[float, float]:
    return solve(case).power_kw[pair], solve(one_by_one(case)[pair]).total_kw


def _fields(solve: Solve, *, short: bool) -> dict[str, object]:
    """`capacity` has the paper's Tables II and III, and then each limit by itself."""
    both = [replace(_USUAL, cross=cross) for cross in (False, True)]
    cases = [*both, replace(_WIDE, cross=True)] if short else list(paper.CAPACITY_KW)
    cases += [Case(criteria, cross) for cross in (False, True) for criteria in _ONE_LIMIT.values()]
    return {
        "trades": [{"seller_bus": seller, "buyer_bus": buyer} for seller, buyer in PAIRS],
        "capacity": [
            {
                "cross_phase": case.cross,
                "limits_percent": asdict(case.criteria),
                "paper_kw": paper.CAPACITY_KW.get(case),
                "power_kw": solve(case).power_kw,
                "cut_by": solve(case).cut_by,
            }
            for case in cases
        ],
        "block_against_alone": {
            name: {
                "block_kw": solve(case).power_kw,
                "alone_kw": [solve(each).total_kw for each in one_by_one(case)],
            }
            for name, case in (("paper_limits", _USUAL), ("live_limits", replace(_USUAL, live=True)))
        },
        "losses": {
            name: {"tlc_kw": found.tlc_kw, "share_kw": found.share_kw, "added_kw": found.added_loss_kw}
            for name, found in zip(("same_phase", "cross_phase"), map(solve, both), strict=True)
        },
    }


def _listed(values: Iterable[float], digits: int = 0) -> str:
    return ", ".join(f"{value:z.{digits}f}" for value in values)
