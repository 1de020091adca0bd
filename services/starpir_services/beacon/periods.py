"""The calendar periods, in UTC, over which a quota counts."""

from datetime import UTC, datetime, timedelta
from enum import StrEnum


class Period(StrEnum):
    HOUR = "hour"
    DAY = "day"
    WEEK = "week"
    MONTH = "month"

    def around(self, now: float) -> tuple[int, int]:
        """The start of the period that holds `now`, and of the next one."""
        start = datetime.fromtimestamp(now, UTC).replace(minute=0, second=0, microsecond=0)
        if self is not Period.HOUR:
            start = start.replace(hour=0)
        if self is Period.MONTH:
            start = start.replace(day=1)
            end = (start + timedelta(days=31)).replace(day=1)
        elif self is Period.WEEK:
            start -= timedelta(days=start.weekday())
            end = start + timedelta(weeks=1)
        else:
            end = start + timedelta(hours=1 if self is Period.HOUR else 24)
        return int(start.timestamp()), int(end.timestamp())
