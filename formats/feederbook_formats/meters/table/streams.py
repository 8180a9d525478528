"""Choosing, of a table's columns and registers, those that are the connection's import and export."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from feederbook_contracts import InputError
from feederbook_formats.meters.channels import listed
from feederbook_formats.meters.series import Direction, MeterHints
from feederbook_formats.meters.table.heading import Heading
from feederbook_formats.meters.vocabulary import UNITS, Unit, other_words, plain, says, says_only, unit_in
from feederbook_formats.tables.header import quoted
from feederbook_formats.times.rows import TimeCells

PER_UNIT = 10**9

_ROLES: dict[str, Direction] = {"import": "import", "export": "export", "net": "import"}
# In a title, a unit after a number is a rating, and a lone W may be part of an address.
_RATING = re.compile(r"\d ?[km]?w(?:h|p)?\b", re.IGNORECASE)
_STATED_WATTS = re.compile(r"^w$|[(\[]w[)\]]|(?:\bin|\ben|\bem|[:=]) ?w$|watt", re.IGNORECASE)


@dataclass(slots=True, eq=False)
class Stream:
    """The values of one column, or of one register in it, as the rows give them."""

    name: str
    label: str
    """Its register, header and unit together, in which to look for words."""
    header: str
    is_register_row: bool
    unit: Unit | None
    rows: TimeCells
    direction: Direction = "import"
    is_net: bool = False
    """Whether it is said to hold both directions, even if only one occurs."""
    values: list[int | None] = field(default_factory=list)
    """In billionths of a Wh, or of a W."""

    @property
    def is_power(self) -> bool:
        return bool(self.unit and self.unit.is_power)

    @property
    def is_foreign(self) -> bool:
        return says(self.label, "foreign", "foreign_unit") or (self.is_power and says(self.label, "peak"))


def choose_streams(
    heading: Heading, streams: Sequence[Stream], hints: MeterHints, assumptions: list[str]
) -> list[Stream]:
    """Those to read, each with its direction set."""
    if hints.columns:
        return list(dict.fromkeys(_named(heading, streams, text, assumptions) for text in hints.columns))
    groups: dict[str, list[Stream]] = {}
    for stream in streams:
        if not stream.is_foreign:
            groups.setdefault(_meaning(stream), []).append(stream)
    if not groups:
        held = f" It has only {listed([stream.name for stream in streams])}." if streams else ""
        raise heading.error(
            f"no column holds active energy or power.{held} If one does, give it as --column."
        )
    imports, exports = (
        next((groups[meaning] for meaning in meanings if meaning in groups), [])
        for meanings in (("import", "consumption", "net", "value"), ("export", "generation"))
    )
    imports = imports or ([] if exports else groups["unknown"])
    if imports is groups.get("net") and exports is groups.get("generation"):
        exports = []  # What was generated is in the net already.
    if rivals := _rivals(heading, groups, imports, exports):
        raise _unclear(heading, list(dict.fromkeys([*imports, *exports, *rivals])))
    chosen = [*_one_flow(heading, imports), *_one_flow(heading, exports)]
    for stream in chosen:
        stream.direction = _direction(heading, stream, assumptions)
        stream.is_net = _is_net(stream)
        if _meaning(stream) in ("value", "unknown") and _is_foreign_table(heading):
            raise heading.error(
                "the titles speak of gas or reactive energy. "
                f"If {quoted(stream.name)} is active electrical energy, name it with --column."
            )
    doubtful = [
        stream.name
        for meaning, group in groups.items()
        for stream in group
        if stream not in chosen and (meaning != "unknown" or not chosen[0].unit)
    ]
    if doubtful:
        assumptions.append(f"No more energy is in {listed(doubtful)}. If it is, choose with --column.")
    return chosen


def settle_unit(
    heading: Heading, name: str, stated: Unit | None, hints: MeterHints, notes: list[str]
) -> Unit:
    """The unit in the header or the row, else in `--unit`, else in the titles."""
    given = UNITS.get(plain(hints.unit or ""))
    if hints.unit and not given:
        raise InputError(f"--unit is {quoted(hints.unit)}. Write Wh, kWh, MWh, W, kW, MW, mWh or mW.")
    if stated and given and stated != given:
        raise heading.error(f"{quoted(name)} is in {stated.name}, not {given.name}. Leave out --unit.")
    if unit := stated or given:
        return unit
    titled = {
        unit
        for row in heading.titles
        for cell in row
        if (unit := unit_in(_RATING.sub("", cell))) and (unit.name != "W" or _STATED_WATTS.search(cell))
    }
    if len(titled) != 1:
        raise heading.error(
            f"the file does not give the unit of {quoted(name)}. "
            "Give --unit: Wh or kWh for energy, W or kW for mean power."
        )
    unit = titled.pop()
    notes.append(f"The unit, {unit.name}, is from the lines above the header.")
    return unit


def _rivals(
    heading: Heading, groups: dict[str, list[Stream]], imports: list[Stream], exports: list[Stream]
) -> list[Stream]:
    """The other streams that make it unclear whether these are exactly the connection's energy."""
    taken = [*imports, *exports]
    left = [stream for group in groups.values() for stream in group if stream not in taken]
    is_plain = imports is groups.get("import") and exports is groups.get("export")
    is_energy = not any(stream.is_power for stream in taken)
    rivals = [stream for stream in left if says(stream.name, "controlled")]
    for stream in left:
        meaning = _meaning(stream)
        may_be_a_flow = not is_plain and stream.unit and not (stream.is_power and is_energy)
        is_unexplained = stream.is_register_row or (may_be_a_flow and not _is_bare(stream))
        if (meaning == "value" and is_unexplained) or (meaning == "net" and may_be_a_flow and not exports):
            rivals.append(stream)
    if imports is groups.get("net"):
        rivals += exports
    # A utility sees only the connection. An inverter's consumption and generation are behind it.
    is_utility = any(stream.is_register_row for stream in taken) or any(
        says_only(name, "connection", "identifier") for name in heading.names
    )
    is_gross = imports is groups.get("consumption"), exports is groups.get("generation")
    if imports and "generation" in groups and is_gross[0] != is_gross[1] and not is_utility:
        rivals += groups["generation"]
    return rivals


def _is_bare(stream: Stream) -> bool:
    """Whether its name, like "Total energy (kWh)", has no word that could be a direction."""
    rest = other_words(stream.name, "value", "total", "register", "interval", "tariff", "electricity")
    return set(rest) <= {*UNITS, "in", "en"}


def _meaning(stream: Stream) -> str:
    # A register's own name comes before that of the column which all registers share.
    for text in stream.name, stream.label:
        for taken, given in ("import", "export"), ("consumption", "generation"):
            if says(text, taken) and says(text, given):
                return "net"
            if says(text, taken, given):
                return taken if says(text, taken) else given
        if says(text, "net"):
            return "net"
    is_value = stream.unit or stream.is_register_row or says(stream.label, "value", "register", "tariff")
    return "value" if is_value else "unknown"


def _is_net(stream: Stream) -> bool:
    return _meaning(stream) == "net"


def _direction(heading: Heading, stream: Stream, assumptions: list[str]) -> Direction:
    meaning, name = _meaning(stream), quoted(stream.name)
    if meaning in ("import", "consumption"):
        return "import"
    if meaning == "export":
        return "export"
    titled = _titled_directions(heading) if meaning in ("value", "unknown") else set()
    if titled == {"import"}:
        return "import"
    if meaning == "generation" or titled == {"export"}:
        assumptions.append(f"All of {name} goes to the grid. If not, choose with --column.")
        return "export"
    assumptions.append(f"{name} is import where it is positive. If it is export, give --column export=NAME.")
    return "import"


def _titled_directions(heading: Heading) -> set[Direction]:
    """A title gives a direction only as a lone word. "Export" never does, as it may mean the download."""
    cells = [cell.rpartition(":")[2] for row in heading.titles for cell in row]
    meanings: dict[str, Direction] = {
        "import": "import",
        "consumption": "import",
        "export": "export",
        "generation": "export",
    }
    return {
        direction
        for cell in cells
        for meaning, direction in meanings.items()
        if says_only(cell, meaning) and not re.match(r"export|.\d", plain(cell))
    }


def _is_foreign_table(heading: Heading) -> bool:
    cells = [cell for row in heading.titles for cell in row]
    return any(says(cell, "foreign_title") for cell in cells) and not any(
        says(cell, "electricity") for cell in cells
    )


def _one_flow(heading: Heading, streams: list[Stream]) -> list[Stream]:
    """Of one direction's streams: the only one, the tariffs that make it up, or their total."""
    streams = [stream for stream in streams if not stream.is_power] or streams
    streams = [stream for stream in streams if not says(stream.label, "net")] or streams
    if len(streams) < 2:
        return streams
    per_interval = [stream for stream in streams if not says(stream.label, "register")]
    if 0 < len(per_interval) < len(streams):
        return _one_flow(heading, per_interval)

    def is_part(stream: Stream) -> bool:
        # A register's tariff does not make the columns of its one row into parts of a sum.
        has_twin = any(other is not stream and other.rows is stream.rows for other in streams)
        return says(stream.header if has_twin else stream.name, "tariff")

    whole = [stream for stream in streams if not is_part(stream)]
    if not whole and len({plain(stream.name) for stream in streams}) == len(streams):
        return streams
    if len(whole) == 1 and says(whole[0].name, "total"):
        return whole
    raise _unclear(heading, streams)


def _unclear(heading: Heading, streams: Sequence[Stream]) -> InputError:
    return heading.error(
        f"it is unclear which of {listed([stream.name for stream in streams])} to read. "
        "Name each with --column NAME, or --column import=NAME and --column export=NAME."
    )


def _named(heading: Heading, streams: Sequence[Stream], text: str, assumptions: list[str]) -> Stream:
    role, _, rest = text.partition("=")
    direction = _ROLES.get(role.strip().casefold()) if rest else None
    name = rest if direction else text
    found = [stream for stream in streams if stream.name == name] or [
        stream for stream in streams if plain(stream.name).replace(" ", "") == plain(name).replace(" ", "")
    ]
    if len(found) > 1:
        raise heading.error(f"the column {quoted(name)} is there twice. Rename or remove one.")
    if not found:
        names = listed([stream.name for stream in streams])
        raise heading.error(f"there are no values named {quoted(name)}. Give --column one of these: {names}.")
    stream = found[0]
    if says(stream.label, "foreign_unit"):
        raise heading.error(f"{quoted(name)} is not active energy or power. Give --column another.")
    stream.direction = direction or _direction(heading, stream, assumptions)
    stream.is_net = role.strip().casefold() == "net" if direction else _is_net(stream)
    return stream
