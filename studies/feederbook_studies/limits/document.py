"""A day's limits as `--json` gives them."""

from datetime import datetime

from feederbook_formats.members import W_PER_KW
from feederbook_studies.clear.document import reading_fields
from feederbook_studies.limits.day import PlannedDay
from feederbook_studies.limits.summary import cause_of, controlled_homes, figures_of

_VERSION = 1


def limits_document(day: PlannedDay) -> dict[str, object]:
    return {
        "version": _VERSION,
        "day": day.date.isoformat(),
        "timezone": str(day.zone),
        "slot_minutes": day.limits.slot_seconds / 60,
        "published": day.published,
        **figures_of(controlled_homes(day))._asdict(),
        "slots": [
            {
                "start": datetime.fromtimestamp(slot.start, day.zone).isoformat(),
                "limits": [
                    {
                        "peer": each.peer,
                        "export_kw": each.export_w / W_PER_KW,
                        "limited_by": (by := cause_of(each)) and {"limit": by.limit} | reading_fields(by),
                    }
                    for each in slot.limits
                ],
            }
            for slot in day.limits.slots
        ],
        "defaults": [
            {"peer": each.peer, "export_kw": each.export_w / W_PER_KW} for each in day.limits.defaults
        ],
        "warnings": day.warnings,
    }
