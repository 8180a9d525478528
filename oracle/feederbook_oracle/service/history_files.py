"""The operator's files about its customers: the connections table, and their earlier readings."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import tzinfo
from itertools import pairwise
from pathlib import Path

from feederbook_contracts import InputError, Phase
from feederbook_formats.base_case import Customer
from feederbook_formats.connections import ConnectionRow
from feederbook_formats.meters.owners import PeerMeter, files_in
from feederbook_formats.meters.resampling import TOO_LONG_SECONDS, Metered, SlotValues
from feederbook_formats.readings import Reading, ReadingFile
from feederbook_formats.tables.faults import Faults
from feederbook_formats.tables.header import quoted
from feederbook_oracle.decision.history import MeterReading
from feederbook_oracle.grid import Connection, DivergedError, Grid, Model, Network
from feederbook_oracle.service.flagged_files import flags_of, read_flagged, with_way_to_flags

_log = logging.getLogger(__name__)

# From this size on, an export may be watts written as kW. It is refused if by itself it would collapse the
# voltage, or load a branch to several times its rating.
_SUSPECT_KW = 250
_ABSURD_LOADING_PERCENT = 300
_NAMES_SHOWN = 5


def customers_of(
    rows: Sequence[ConnectionRow], grid: Grid, model: Model | None = None
) -> tuple[Customer, ...]:
    """A customer for each row, in turn. One `InputError` names every row that the grid cannot take."""
    single = next((row for row in rows if row.phase != Phase.ABC), None)
    chosen = model or (Model.THREE_PHASE if single or grid.unbalanced else Model.AC)
    try:
        grid.circuit(chosen)
    except InputError as error:
        if model or not single:
            raise
        raise single.error(
            f"a connection on phase {single.phase} needs the three-phase model. {error}"
        ) from None
    customers, faults = [], Faults()
    for row in rows:
        try:
            customers.append(_customer(row, grid, chosen))
        except InputError as error:
            faults.add(row.error(str(error)))
    faults.raise_any()
    return tuple(customers)


def _customer(row: ConnectionRow, grid: Grid, model: Model) -> Customer:
    bus, circuit = grid.bus(row.bus), grid.circuit(model)
    where = f"bus {circuit.bus_names.get(bus, row.bus)}"
    terminals = circuit.bus_terminals[circuit.buses == bus][0]
    present = [letter for letter, terminal in zip("abc", terminals, strict=False) if terminal >= 0]
    if len(terminals) > 1 and not set(row.phase) <= set(present):
        raise InputError(f"{where} of {grid.name} has no phase {row.phase}. It has {', '.join(present)}.")
    if row.export_kw and row.export_kw >= _SUSPECT_KW:
        network = Network.of(grid, model, (), [Connection(bus, row.phase)])
        if _overwhelmed(network, row.export_kw) and not _overwhelmed(network, 0):
            raise InputError(
                f"export_kw is {row.export_kw:g}, far more than the grid can carry from {where}. "
                f"If those are watts, write {row.export_kw / 1000:g}."
            )
    return Customer(
        peer=row.peer,
        bus=bus,
        phase=row.phase,
        export_kw=row.export_kw,
        controlled=row.controlled,
        storage_kw=row.storage_kw,
    )


def _overwhelmed(network: Network, export_kw: float) -> bool:
    try:
        return bool(network.solve([export_kw]).loading_percent.max(initial=0) > _ABSURD_LOADING_PERCENT)
    except DivergedError:
        return True


def read_history(
    path: Path,
    customers: Iterable[Customer],
    slot_seconds: int,
    zone: tzinfo,
    since: int,
    until: int,
    *,
    origin: int = 0,
    warn: Callable[[str], object] = _log.warning,
) -> list[MeterReading]:
    """The customers' readings in any meter file or folder, for each whole slot from `since` to `until`.

    A file may give a customer by its `peer` or its `name`, in any letter case. A time with no offset is in
    `zone`. Slots start at `origin`, and whole slots before and after it. `warn` gets a sentence for each kind
    of thing that was left out or assumed, and these name households.
    """
    reader = _Reader(tuple(customers), slot_seconds, range(since, until), origin)
    files, unread = files_in([path]), []
    for file in files:
        try:
            read = read_flagged(file, flags_of(file), zone, reader.names, as_history=True)
        except InputError as error:
            unread.append(error)
            continue
        if isinstance(read, ReadingFile):
            reader.add_table(read)
        else:
            reader.add_meters(read, file)
    # Missing readings err on the safe side, so a few bad files in a folder need not stop the rest.
    if 2 * len(unread) > len(files):
        raise unread[0]
    for fault in unread:
        warn(f"A file of the history is left out. {' '.join(str(fault).splitlines())}")
    readings = list(reader.readings())
    for sentence in reader.warnings(path.name):
        warn(sentence)
    return readings


class _Reader:
    """Gathers the files of one history. A customer's import and export may come in separate files."""

    def __init__(self, customers: Sequence[Customer], slot_seconds: int, period: range, origin: int) -> None:
        self.names = [each.label for each in customers] + [each.peer for each in customers if each.name]
        self._customers = {each.label.casefold(): each for each in customers}
        self._customers |= {each.peer.casefold(): each for each in customers}
        self._slot_seconds, self._period, self._origin = slot_seconds, period, origin
        self._parts: dict[Customer, dict[str, list[SlotValues]]] = defaultdict(lambda: defaultdict(list))
        """By what they measure: "net", "import" or "export"."""
        self._impossible: list[str] = []
        self._doubts: dict[str, list[str]] = defaultdict(list)
        """The names that each doubt is about. The key is its sentence, with {} in their place."""

    def add_table(self, file: ReadingFile) -> None:
        by_spelling: dict[str, list[Reading]] = defaultdict(list)
        for row in file.readings:
            by_spelling[row.peer].append(row)
        by_customer: dict[Customer, list[Reading]] = defaultdict(list)
        for name, rows in by_spelling.items():
            if customer := self._known(name):
                by_customer[customer] += rows
        times = sorted({row.start for row in file.readings})
        steps = Counter(later - earlier for earlier, later in pairwise(times))
        usual = min(steps, key=lambda step: (-steps[step], step), default=TOO_LONG_SECONDS)
        if usual >= TOO_LONG_SECONDS or (usual > self._slot_seconds and steps[usual] < 2):
            usual = self._slot_seconds
        for customer, rows in by_customer.items():
            self._add(customer, "net", Metered.of_rows(self._one_each(customer, rows), usual))

    def _one_each(self, customer: Customer, rows: Iterable[Reading]) -> list[Reading]:
        """In order. A row that repeats another counts once, and two that differ leave a gap."""
        by_start: dict[int, Reading] = {}
        for row in rows:
            if row.fault and row.start in self._period:
                self._impossible.append(f"A reading of {customer.label} is left out. {row.fault}")
            first = by_start.setdefault(row.start, row)
            if first is not row and (first.net_export_wh, first.limit_w) != (row.net_export_wh, row.limit_w):
                by_start[row.start] = first._replace(net_export_wh=None)
                if row.start in self._period:
                    self._conflict(customer)
        return [by_start[start] for start in sorted(by_start)]

    def add_meters(self, meters: Iterable[PeerMeter], file: Path) -> None:
        seen = set()
        for meter in meters:
            if not (customer := self._known(meter.peer or meter.series.meter or file.stem)):
                continue
            if customer in seen:
                cause = f"{meter.place}: {customer.label} has another meter. Choose one with --meter."
                raise with_way_to_flags(InputError(cause), file)
            seen.add(customer)
            for assumption in meter.series.assumptions:
                self._doubts["{}: " + assumption].append(file.name)
            measures = next(iter(meter.directions)) if len(meter.directions) == 1 else "net"
            self._add(customer, measures, Metered.of_series(meter.series))

    def _known(self, name: str) -> Customer | None:
        if not (customer := self._customers.get(name.casefold())):
            self._doubts[
                "The connections table does not list {}, whose readings are left out. Add a row for each "
                "that is on this feeder, or name its meter or its file for its peer."
            ].append(quoted(name))
        return customer

    def _add(self, customer: Customer, measures: str, metered: Metered) -> None:
        metered = metered.within(self._period.start, self._period.stop)
        for seconds in sorted(set((metered.ends - metered.starts).tolist())):
            if seconds >= TOO_LONG_SECONDS:
                doubt = "Intervals of half a day or more show no time of day, and are left out for {}."
            elif seconds > 1.05 * self._slot_seconds:
                doubt = (
                    f"Readings of {seconds / 60:.0f} minutes are split evenly into slots of "
                    f"{self._slot_seconds / 60:g} for {{}}. That hides the peaks within them."
                )
            else:
                continue
            self._doubts[doubt].append(customer.label)
        self._parts[customer][measures].append(metered.slots(self._slot_seconds, self._origin))

    def _conflict(self, customer: Customer) -> None:
        doubt = "Two different readings are given for one time, and both are left out, for {}."
        self._doubts[doubt].append(customer.label)

    def readings(self) -> Iterator[MeterReading]:
        since, last = self._period.start, self._period.stop - self._slot_seconds
        for customer, parts in self._parts.items():
            joined = {measures: self._joined(customer, each) for measures, each in parts.items()}
            values = self._joined(customer, [joined.pop("net", {}), self._netted(customer, joined)])
            for start in sorted(values):
                if since <= start <= last:
                    yield MeterReading(customer.peer, start, *values[start])

    def _netted(self, customer: Customer, by_direction: dict[str, SlotValues]) -> SlotValues:
        imports, exports = by_direction.get("import"), by_direction.get("export")
        if imports is not None and exports is not None:
            return {at: (imports[at][0] + exports[at][0], None) for at in imports.keys() & exports.keys()}
        if imports and customer.export_kw:
            doubt = (
                "The meter data of {} has import alone, though it can export. It is left out: add the export."
            )
            self._doubts[doubt].append(customer.label)
            return {}
        return imports or exports or {}

    def _joined(self, customer: Customer, parts: Sequence[SlotValues]) -> SlotValues:
        """Files may overlap where they agree, to within the rounding of a Wh."""
        joined, conflicts = dict(parts[0]), set()
        for part in parts[1:]:
            for start, (energy_wh, limit_w) in part.items():
                if abs(joined.setdefault(start, (energy_wh, limit_w))[0] - energy_wh) > 1:
                    conflicts.add(start)
                elif limit_w is not None:
                    joined[start] = energy_wh, limit_w
        for start in conflicts:
            del joined[start]
            self._conflict(customer)
        return joined

    def warnings(self, history: str) -> Iterator[str]:
        yield from self._impossible[:_NAMES_SHOWN]
        if (more := len(self._impossible) - _NAMES_SHOWN) > 0:
            yield f"{history} has more impossible readings, which are left out too: {more:,}."
        for sentence, repeated in self._doubts.items():
            names = list(dict.fromkeys(repeated))
            more = len(names) - _NAMES_SHOWN
            yield sentence.replace(
                "{}", ", ".join(names[:_NAMES_SHOWN]) + f" and {more} more" * (more > 0), 1
            )
