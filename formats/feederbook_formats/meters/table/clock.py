"""Which clock a meter table's times follow, and the empty rows that some give for the hour it skips."""

import re
from collections.abc import Sequence
from dataclasses import fields
from datetime import UTC, timezone, tzinfo

from feederbook_formats.meters.table.heading import Heading
from feederbook_formats.meters.table.layout import Layout
from feederbook_formats.meters.table.streams import Stream
from feederbook_formats.meters.vocabulary import says
from feederbook_formats.tables.margins import only_zone, zone_in, zone_in_titles
from feederbook_formats.times.zones import ZoneOffsets

_OFFSET = re.compile(r"(?:UTC|GMT) ?([-+−] ?\d[\d:]*)", re.IGNORECASE)


def zone_of(
    heading: Heading, layout: Layout, streams: Sequence[Stream], flag: tzinfo | None, assumptions: list[str]
) -> tzinfo | None:
    """The zone in the header, in a column or in a title, else the flag's."""
    header = f"{heading.names[layout.stamp.date]} {layout.stamp.name}"
    offset = _OFFSET.search(header)
    if not offset and says(header, "utc") and not re.search("offset|bst", header, re.IGNORECASE):
        return UTC
    if not offset and "offset" not in header.casefold() and zone_in(header, None):
        return zone_in(header, flag)
    if not offset and (in_rows := {zone for stream in streams for zone in stream.rows.zones if zone}):
        return only_zone(in_rows) or flag
    stated = (
        only_zone([offset[1].replace(" ", "")]) if offset else zone_in_titles(map(" ".join, heading.titles))
    )
    if not isinstance(stated, timezone) or stated in (UTC, flag):
        return stated or flag
    # Some exports are headed UTC+1 all year, while their clock moves to summer time.
    assumptions.append(
        f"The file says {stated}, and is read in {flag} as --timezone says."
        if flag
        else f"The clock is {stated} all year. If it moves to summer time, give --timezone."
    )
    return flag or stated


def drop_skipped(streams: Sequence[Stream], walls: Sequence[int], zone: tzinfo) -> bool:
    """Removes the rows that have no value and a time that the clocks skip. The streams share their rows."""
    offsets, rows = ZoneOffsets(zone), streams[0].rows
    kept = [
        index
        for index, (before, after) in enumerate(map(offsets.at, walls))
        if before >= after or any(stream.values[index] is not None for stream in streams)
    ]
    if len(kept) in (0, len(walls)):
        return False
    for cells in *(getattr(rows, each.name) for each in fields(rows)), *(each.values for each in streams):
        cells[:] = [cells[index] for index in kept] if cells else []
    return True
