"""What a power flow raises."""

from feederbook_contracts import FeederbookError


class DivergedError(FeederbookError):
    """The grid cannot carry this load at any voltage, or the iteration did not find one."""
