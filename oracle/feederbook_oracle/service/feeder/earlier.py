"""The readings of `[limits] history`, which are parsed again only when they or the customers change."""

from collections import defaultdict
from collections.abc import Sequence

from feederbook_contracts import FeederbookError
from feederbook_formats.base_case import Customer, Notice
from feederbook_oracle.decision.history import MeterReading
from feederbook_oracle.service.feeder.customers import operator_notice
from feederbook_oracle.service.feeder.watching import stamps
from feederbook_oracle.service.history_files import read_history
from feederbook_runtime.config.settings import Config


class EarlierReadings:
    """A history that cannot be read is named and done without, which errs on the safe side."""

    def __init__(self, config: Config, slot_seconds: int) -> None:
        self._config, self._slot_seconds = config, slot_seconds
        self.by_slot: dict[int, list[MeterReading]] = {}
        self.notices: list[Notice] = []
        self._key: object = None

    def refresh(self, customers: Sequence[Customer], slots: range) -> bool:
        """Returns whether it has read the files again."""
        if (path := self._config.limits.history) is None:
            return False
        key = stamps(path), [(each.peer, each.name, each.export_kw) for each in customers], slots
        if key == self._key:
            return False
        seconds, zone = self._slot_seconds, self._config.zone
        doubts: list[str] = []
        by_slot = defaultdict(list)
        try:
            since, until = slots.start * seconds, slots.stop * seconds
            for reading in read_history(path, customers, seconds, zone, since, until, warn=doubts.append):
                by_slot[reading.start // seconds].append(reading)
            self.notices = [operator_notice("doubtful_history", doubt) for doubt in doubts]
        except FeederbookError as error:
            detail = f"limits.history cannot be read, and is left out. {error}"
            self.notices = [operator_notice("damaged_file", detail)]
        self._key, self.by_slot = key, dict(by_slot)
        return True
