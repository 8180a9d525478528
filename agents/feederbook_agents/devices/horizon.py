"""The stretch of time that a plan covers, in equal steps."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Self

from feederbook_contracts import InputError
from feederbook_runtime.arguments import format_time


@dataclass(frozen=True, slots=True)
class Horizon:
    """The period of a plan: `count` steps of `step_seconds`, from the Unix time `start`.

    `zone` is the home's time zone. Raises `InputError` unless the count and the step are above zero.
    """

    start: int
    step_seconds: int
    count: int
    zone: tzinfo

    def __post_init__(self) -> None:
        if self.step_seconds <= 0 or self.count <= 0:
            raise InputError("A plan needs at least one step, and steps longer than zero.")

    @classmethod
    def of_day(cls, day: date, zone: tzinfo, step_minutes: int = 60) -> Self:
        """Return the horizon of a local day, which has 23 or 25 hours when the clocks change.

        Raises `InputError` if steps of `step_minutes` do not fill the day exactly.
        """
        start, end = (int(datetime.combine(day + timedelta(n), time(), zone).timestamp()) for n in (0, 1))
        if step_minutes <= 0 or (end - start) % (60 * step_minutes):
            raise InputError(
                f"{day} has {(end - start) / 3600:g} hours in {zone}, which slots of {step_minutes} minutes "
                "do not fill. Use 15 or 30 minutes."
            )
        return cls(start, 60 * step_minutes, (end - start) // (60 * step_minutes), zone)

    @property
    def end(self) -> int:
        """The Unix time at which the last step ends."""
        return self.start + self.count * self.step_seconds

    @property
    def starts(self) -> range:
        """The Unix time at which each step starts."""
        return range(self.start, self.end, self.step_seconds)

    @property
    def intervals(self) -> list[tuple[int, int]]:
        """Each step's start and end, in Unix seconds."""
        return [(start, start + self.step_seconds) for start in self.starts]

    @property
    def step_hours(self) -> float:
        """The length of a step in hours, which turns kW into kWh."""
        return self.step_seconds / 3600

    def label(self, step: int) -> str:
        """When a step starts: "2027-01-15 14:30", with the offset where the clocks show that twice."""
        return format_time(self.start + step * self.step_seconds, self.zone)
