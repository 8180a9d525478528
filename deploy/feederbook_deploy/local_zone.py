"""The time zone that a new market.toml starts with."""

import warnings
from zoneinfo import ZoneInfo

from tzlocal import get_localzone_name


def local_zone() -> str | None:
    """This machine's zone: UTC if none is set, and None if it has no IANA name."""
    try:
        with warnings.catch_warnings(action="ignore"):  # It warns of a machine with no zone set.
            return ZoneInfo(get_localzone_name() or "UTC").key
    except (LookupError, ValueError, OSError):
        return None
