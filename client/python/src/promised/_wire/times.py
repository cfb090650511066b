"""Durations and times, as callers give them and as messages hold them."""

from __future__ import annotations

import math
import re
from datetime import datetime, timedelta, timezone
from typing import Protocol

from .checks import refuse

_SECONDS = {"d": 86_400, "h": 3_600, "m": 60, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_PART = re.compile(r"([0-9]+(?:\.[0-9]*)?|\.[0-9]+)(ms|us|ns|d|h|m|s)")
_LONGEST = 365_000 * 86_400
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


class Span(Protocol):
    """A Duration or a Timestamp."""

    seconds: int
    nanos: int


def check_duration(what: str, duration: object) -> float:
    """Returns the seconds of a `Duration`."""
    seconds: float = -1
    if isinstance(duration, (float, int)) and not isinstance(duration, bool):
        seconds = duration
    elif isinstance(duration, timedelta):
        seconds = duration.total_seconds()
    elif isinstance(duration, str) and duration and not _PART.sub("", duration):
        seconds = sum(float(count) * _SECONDS[unit] for count, unit in _PART.findall(duration))
    if not 0 <= seconds <= _LONGEST:
        refuse(what, 'a duration such as "250ms", "30s", "1h30m" or "7d", a number of seconds or a '
               "timedelta, from zero to 365,000 days", duration)
    return seconds


def check_limit(what: str, limit: object) -> float | None:
    """Returns the seconds that a caller will wait, or None for no end."""
    return None if limit is None or limit == math.inf else check_duration(what, limit)


def _split(span: timedelta) -> dict[str, int]:
    return {"seconds": span.days * 86_400 + span.seconds, "nanos": span.microseconds * 1_000}


def to_duration(what: str, duration: object) -> dict[str, int]:
    return _split(timedelta(seconds=check_duration(what, duration)))


def to_timestamp(what: str, time: object) -> dict[str, int]:
    if not isinstance(time, datetime) or time.utcoffset() is None or time < _EPOCH:
        refuse(what, "a datetime from 1970 on with a time zone, such as datetime.now(timezone.utc)",
               str(time) if isinstance(time, datetime) else time)
    return _split(time - _EPOCH)


def to_time_or_age(what: str, time: object) -> dict[str, int]:
    """A duration stands for that long before now."""
    if isinstance(time, datetime):
        return to_timestamp(what, time)
    age = timedelta(seconds=check_duration(what, time))
    return _split(max(datetime.now(timezone.utc) - _EPOCH - age, timedelta()))


def seconds_of(span: Span) -> float:
    return span.seconds + span.nanos / 1e9


def timedelta_of(span: Span) -> timedelta:
    return timedelta(0, span.seconds, span.nanos // 1_000)


def datetime_of(time: Span) -> datetime:
    return _EPOCH + timedelta_of(time)
