"""When Debian's cron runs a job in a zone whose clock changes.

cronsim says which readings of a wall clock an expression matches. This says when a job that matches
a reading runs, by waking each minute as the daemon does.
"""

import collections
import functools
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

from cronsim import CronSim

UTC = timezone.utc
MINUTE = timedelta(minutes=1)
DAY = timedelta(days=1)


def reading(moment: datetime, zone: ZoneInfo) -> datetime:
    return moment.astimezone(zone).replace(tzinfo=None, fold=0)


def follows_the_wall_clock(expression: str) -> bool:
    return any(field.startswith("*") for field in expression.split()[:2])


@functools.cache
def changes_of(zone: ZoneInfo, year: int) -> list[datetime]:
    """The first minute of each new offset."""
    def differ(first: datetime, second: datetime) -> bool:
        return first.astimezone(zone).utcoffset() != second.astimezone(zone).utcoffset()

    days = (datetime(year, 1, 1, tzinfo=UTC) + number * DAY for number in range(365))
    return [next(day + number * MINUTE for number in range(1441)
                 if differ(day, day + number * MINUTE))
            for day in days if differ(day, day + DAY)]


@functools.cache
def _day_of_change(zone: ZoneInfo, day: date, wild: bool) -> dict[datetime, list[datetime]] | None:
    """For each reading, the moments at which its jobs run. None if the clock does not change."""
    midnight = datetime.combine(day, time(), zone).astimezone(UTC)
    moment, end = midnight - DAY / 4, midnight + DAY * 5 / 4
    if moment.astimezone(zone).utcoffset() == end.astimezone(zone).utcoffset():
        return None
    runs = collections.defaultdict(list)
    reached = reading(moment, zone)
    while (moment := moment + MINUTE) < end:
        now = reading(moment, zone)
        if wild:
            runs[now].append(moment)
        # A fixed time runs when the clock first reaches or passes it.
        while not wild and reached < now:
            reached += MINUTE
            runs[reached].append(moment)
    return runs


def times(expression: str, zone: ZoneInfo, after: datetime, count: int) -> list[datetime]:
    """Several fixed times in one gap are one time here, since a time makes at most one run."""
    wild = follows_the_wall_clock(expression)
    # No clock changes by more than this, so readings are no further out of order.
    margin = timedelta(hours=2)
    found: set[datetime] = set()
    enough = datetime.max
    matches: Iterator[datetime] = CronSim(expression, reading(after, zone) - margin - MINUTE)
    for match in matches:
        if match > enough:
            break
        runs = _day_of_change(zone, match.date(), wild)
        moments = [match.replace(tzinfo=zone).astimezone(UTC)] if runs is None else runs[match]
        found.update(moment for moment in moments if moment > after)
        if len(found) >= count:
            enough = min(enough, match + margin)
    return sorted(found)[:count]
