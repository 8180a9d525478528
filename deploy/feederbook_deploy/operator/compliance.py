"""`operator compliance` and `operator reinstate`: what the readings showed, and forgiving a home."""

from collections import defaultdict
from contextlib import suppress
from datetime import date, datetime, time
from typing import TYPE_CHECKING, Annotated

import typer

from feederbook_contracts import InputError
from feederbook_formats.tables.header import quoted
from feederbook_runtime.arguments import format_time, iso_time
from feederbook_runtime.printing import counted, print_json, print_line, print_table, print_warning
from feederbook_runtime.session import ConfigOption, JsonOption, Session

if TYPE_CHECKING:
    from feederbook_oracle.decision.compliance import Findings
    from feederbook_oracle.service.feeder.live import LiveFeeder

_BREACHES_SHOWN = 20


def compliance(
    since: Annotated[
        str | None, typer.Option(metavar="DATE", help="The first day to show. By default all that is kept.")
    ] = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show who exported past a limit, and when the metered flow broke one of the network's limits."""
    session = Session.open(config)
    first = _midnight(since, session) if since else 0
    feeder = _feeder(session)
    findings, warnings = feeder.findings().since(first), [each.detail for each in feeder.notices()]
    for warning in warnings:
        print_warning(warning)
    if as_json:
        print_json(_document(feeder, findings) | {"warnings": warnings})
    else:
        _print(feeder, findings)


def reinstate(
    peer: Annotated[str, typer.Argument(metavar="PEER", help="An address or a name.")],
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Trust a home to keep its export limit again, after it has exported past one. Needs no restart."""
    session = Session.open(config)
    feeder = _feeder(session)
    found = feeder.peer_of(peer)
    with suppress(InputError):
        found = found or feeder.peer_of(session.address_of(peer))
    if found is None:
        raise InputError(f"{quoted(peer)} is no admitted peer, and is not in the connections table.")
    feeder.check_readings()
    forgiven = [each for each in feeder.compliance.standing() if feeder.peer_of(each.peer) == found]
    if forgiven:
        # Readings come late, so an excess from before now that has yet to show is forgiven too.
        until = max(feeder.now(), forgiven[-1].start + 1)
        feeder.compliance.reinstate([found, *(each.peer for each in forgiven)], until)
    if as_json:
        print_json({"peer": found, "reinstated": bool(forgiven), "slots": len(forgiven)})
    elif forgiven:
        print_line(
            f"{feeder.label_of(found)} is reinstated, after {counted(len(forgiven), 'slot')} past its limit. "
            "Its asks count again from the oracle's next pass."
        )
    else:
        print_line(f"{feeder.label_of(found)} has no excess that stands, so nothing has changed.")


def _feeder(session: Session) -> "LiveFeeder":
    # The other commands of `operator` should not wait for the oracle to import.
    from feederbook_oracle.service.feeder.live import LiveFeeder

    return LiveFeeder.open(session)


def _midnight(text: str, session: Session) -> int:
    try:
        return int(datetime.combine(date.fromisoformat(text), time(), session.config.zone).timestamp())
    except (ValueError, OverflowError):
        raise InputError(f"--since is {quoted(text)}. Give a date like 2027-06-01.") from None


def _document(feeder: "LiveFeeder", findings: "Findings") -> dict[str, object]:
    def when(start: int) -> dict[str, object]:
        return {"slot": start // feeder.slot_seconds, "start": iso_time(start, feeder.config.zone)}

    def who(text: str) -> dict[str, object]:
        peer, label = feeder.peer_of(text) or text, feeder.label_of(text)
        return {"peer": peer, "name": None if label == peer else label}

    return {
        "ignoring": [who(peer) for peer in sorted(feeder.ignoring())],
        "excesses": [
            who(x.peer) | when(x.start) | {"export_kw": x.export_w / 1000, "limit_kw": x.limit_w / 1000}
            for x in findings.excesses
        ],
        "breaches": [when(x.start) | x.model_dump(mode="json", exclude={"start"}) for x in findings.breaches],
        "impossible": [
            who(x.peer) | when(x.start) | {"net_export_kw": x.net_export_w / 1000}
            for x in findings.impossible
        ],
    }


def _print(feeder: "LiveFeeder", findings: "Findings") -> None:
    from feederbook_oracle.service.health.warnings import breach_text

    zone, ignoring, by_peer = feeder.config.zone, feeder.ignoring(), defaultdict(list)
    if not feeder.history().starts.size:
        print_line("The last month has no readings to judge. Run: feederbook meter submit")
    for excess in findings.excesses:
        by_peer[feeder.peer_of(excess.peer) or excess.peer].append(excess)
    rows = []
    for peer, excesses in sorted(by_peer.items()):
        worst = max(excesses, key=lambda each: each.export_w - each.limit_w)
        powers = f"{worst.export_w / 1000:.2f}", f"{worst.limit_w / 1000:.2f}"
        asks = "left out" if peer in ignoring else "count"
        rows.append((feeder.label_of(peer), len(excesses), format_time(worst.start, zone), *powers, asks))
    if rows:
        print_table(["Home", "Slots", "Worst", "kW", "Limit", "Its asks"], rows, "Export past a limit")
    else:
        print_line("No reading shows export past a limit.")
    if ignoring:
        labels = ", ".join(sorted(map(feeder.label_of, ignoring)))
        print_line(f"Counted as uncontrolled: {labels}. To end that, run: feederbook operator reinstate PEER")
    print_line()
    if slots := len({each.start for each in findings.breaches}):
        print_line(f"The metered flow broke a limit of the network in {counted(slots, 'slot')}.")
    else:
        print_line("No metered flow broke a limit of the network.")
    for breach in findings.breaches[-_BREACHES_SHOWN:]:
        print_line(f"{format_time(breach.start, zone)}: {breach_text(breach)}.")
    if (more := len(findings.breaches) - _BREACHES_SHOWN) > 0:
        print_line(f"And {more} earlier, which --json lists.")
    if findings.impossible:
        labels = ", ".join(sorted({feeder.label_of(each.peer) for each in findings.impossible}))
        print_line(f"Left out as impossible: {counted(len(findings.impossible), 'reading')}, of {labels}.")
