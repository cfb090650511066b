"""What the server reports. The names are those that `promisectl` prints."""

from __future__ import annotations

from collections.abc import Awaitable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, Generic, Literal, Protocol, TypeAlias, cast

from typing_extensions import TypeVar

T_co = TypeVar("T_co", covariant=True, default=Any)

Duration: TypeAlias = str | float | timedelta
"""Text such as "250ms", "30s", "1h30m" or "7d", a number of seconds, or a timedelta."""

# The names of each enum are in the order of the API's values, which count from 1.
State = Literal["pending", "fulfilled", "rejected"]
Kind = Literal["deferred", "timer", "all", "race", "any", "all-settled", "some", "then", "catch",
               "finally", "submit", "take", "schedule"]
Cause = Literal["rejected", "timeout", "cancelled", "cycle", "aggregate", "abandoned"]
Stage = Literal["awaiting-source", "queued", "leased", "backing-off", "adopting", "settled", "held",
                "delayed", "suspended"]
SkipReason = Literal["pending", "needed", "child-of-pending-step", "finally"]
Overlap = Literal["skip", "wait", "allow", "replace"]
CatchUp = Literal["latest", "all", "none"]
SkipCause = Literal["overlap", "missed", "paused", "taken", "cleared"]
Limit = Literal["paused", "concurrency", "rate", "group-concurrency", "group-rate", "group-runs"]
Verdict = Literal["same", "changed", "diverged"]
Sort = Literal["id", "newest", "oldest"]
# A write is a duplicate if one with the same content and key was applied before.
WriteResult = Literal["applied", "duplicate"]


@dataclass(frozen=True, slots=True)
class Content:
    """Bytes with a media type, to write as a value. Plain bytes have application/octet-stream."""

    data: bytes
    type: str


class Codec(Protocol):
    """Changes every value on its way to the server and back, as to encrypt or compress it.

    Text comes with the type text/plain, and JSON with application/json. A method may be an
    `async def`. Any other runs in a thread, and several calls may run at once. Raise RetryError if
    a store of your own is down.
    """

    def encode(self, payload: Content, /) -> Content | Awaitable[Content]: ...

    def decode(self, payload: Content, /) -> Content | Awaitable[Content]:
        """It is also given content that no codec wrote, and should return that as it is."""


@dataclass(frozen=True, slots=True)
class Attempt:
    """One run of a step's handler. It has no `end_time` while it runs."""

    start_time: datetime | None
    end_time: datetime | None
    worker: str
    failure: str | None


@dataclass(frozen=True, slots=True)
class StepDetail:
    """What is particular to a step."""

    stage: Stage
    source: str | None
    queue: str
    """Where its task went, or else the queue that it names."""
    attempts: int
    max_attempts: int
    last_failure: str | None
    history: tuple[Attempt, ...]
    """Its last 10 attempts, oldest first."""
    version: int | None = None
    """For a run of a durable function: its version, which is zero for none."""
    divergence: str | None = None
    """For a run that is held because its code has diverged from its journal: how it has."""
    group: str | None = None
    priority: int = 0
    schedule: str | None = None
    """The id of the schedule that submitted it."""
    scheduled_time: datetime | None = None
    """The schedule's time that it is the run of, without any jitter."""


@dataclass(frozen=True, slots=True)
class ScheduledSubmit:
    """The settings of each run of a schedule."""

    queue: str
    max_attempts: int
    group: str | None
    priority: int


@dataclass(frozen=True, slots=True)
class Skip:
    """Times in a row that a schedule skipped for one reason."""

    first: datetime
    last: datetime
    count: int
    cause: SkipCause


@dataclass(frozen=True, slots=True)
class ScheduleDetail:
    """A schedule's settings, and what it has done. It has either `cron` and `zone`, or `every`."""

    cron: str | None
    zone: str | None
    every: timedelta | None
    overlap: Overlap
    catch_up: CatchUp
    jitter: timedelta
    submit: ScheduledSubmit
    run_timeout: timedelta | None
    paused: bool
    next_times: tuple[datetime, ...]
    """Its next three times, without jitter. Empty once it has been cancelled."""
    runs: int
    """How many runs it has made."""
    last_run: str | None
    waiting: int
    """How many times wait for their runs."""
    skipped: int
    """How many times it has skipped."""
    skips: tuple[Skip, ...]
    """The latest 10 stretches of those, oldest first."""
    manual_run: str | None
    """The id of the run that the latest `run_schedule` asked for."""
    backfilled: int
    """How many times the latest backfill added."""
    problem: str | None
    """Why the server makes no runs for it, if it does not know the zone."""


@dataclass(frozen=True, slots=True)
class TopicStatus:
    """One ordered list of the items that a promise has carried."""

    name: str
    count: int
    """How many items it has had."""
    unread: int
    """How many of them are messages that the run has not been handed."""


@dataclass(slots=True)
class Item(Generic[T_co]):
    """One item of a topic."""

    index: int
    """Its place in the topic, from 0."""
    time: datetime
    step: str | None
    """The name of the local step whose body sent it."""
    attempt: int | None
    """The attempt that sent it, of that step or else of the promise's own handler."""
    ask: str | None
    """If its sender wants a reply: the id of the deferred that is to get that."""
    reset: bool
    """Whether it has no value, and only says that the attempt has been given up."""
    reset_from: int | None
    """For a reset: the items from this index on that have an attempt and this `step` are void."""
    content_type: str | None
    _content: object = field(repr=False)
    _unreadable: Exception | None = field(repr=False)

    @property
    def value(self) -> T_co:
        """Raises if it cannot be fetched or decoded, or does not fit the read's `type`."""
        if self._unreadable:
            raise self._unreadable
        return cast("T_co", self._content)


@dataclass(slots=True)
class Snapshot(Generic[T_co]):
    """A promise at one moment."""

    id: str
    kind: Kind
    state: State
    revision: int
    """Its place among the namespace's settlements, from 1. Zero while it is pending."""
    content_type: str | None
    """The media type of the value or the reason, unless that is a join's list or there is none."""
    cause: Cause | None
    origin: str | None
    """The id at which its rejection began."""
    tags: dict[str, str]
    parent: str | None
    child_count: int
    """A watch leaves this at zero."""
    adopted: str | None
    """The id that it follows, once it is locked in."""
    decided_by: str | None
    """The id whose settlement settled it, such as the winner of a race."""
    create_time: datetime | None
    """None only if the client's token may write the promise but not read it."""
    settle_time: datetime | None
    deadline: datetime | None
    fire_time: datetime | None
    """When a timer fulfils."""
    step: StepDetail | None
    _content: object = field(repr=False)
    _unreadable: Exception | None = field(repr=False)
    topics: tuple[TopicStatus, ...] = ()
    """Those that have had an item, by name."""
    schedule: ScheduleDetail | None = None

    @property
    def value(self) -> T_co | None:
        """This or `reason` raises if it is above `max_result_bytes`, has since been dropped, or
        cannot be decoded."""
        return cast("T_co", self._read()) if self.state == "fulfilled" else None

    @property
    def reason(self) -> Any:
        """What it was rejected with, if anything."""
        return self._read() if self.state == "rejected" else None

    def _read(self) -> object:
        if self._unreadable:
            raise self._unreadable
        return self._content


@dataclass(frozen=True, slots=True)
class Affected:
    """What an operation on a selection did, or in a dry run would do."""

    count: int
    skipped_count: int
    skipped: dict[str, SkipReason]
    """The first 10 of the ids that it left alone, and why."""


@dataclass(frozen=True, slots=True)
class QueueVersion:
    """One version of the durable function that a queue serves. Zero is no version."""

    version: int
    runs: int
    """How many pending runs only this version can go on with."""
    has_worker: bool


@dataclass(frozen=True, slots=True)
class QueueGroup:
    """The pending tasks of a queue that have one group."""

    name: str
    tasks: int
    """How many they are, in any stage."""
    queued: int
    leased: int
    runs: int
    """Those that have begun, which count against `group_runs`."""
    limit: Limit | None
    """The group's limit that keeps all of its queued tasks from being leased."""


@dataclass(frozen=True, slots=True)
class QueueStatus:
    """A queue's settings, and how many of its tasks are in each stage."""

    name: str
    queued: int
    leased: int
    backing_off: int
    held: int
    delayed: int
    suspended: int
    idle_workers: int
    paused: bool
    concurrency: int
    """Zero for no limit."""
    rate: tuple[int, timedelta] | None
    """The most leases in a period."""
    versions: tuple[QueueVersion, ...] = ()
    """Lowest first."""
    group_concurrency: int = 0
    """This and the next two are the limits of each group. Zero or None is no limit."""
    group_rate: tuple[int, timedelta] | None = None
    group_runs: int = 0
    group_count: int = 0
    """How many groups have a pending task."""
    groups: tuple[QueueGroup, ...] = ()
    """The 10 of those that have the most, largest first. Only `queues` gives them."""
    limit: Limit | None = None
    """Set if tasks are queued, and the queue's settings keep all of them from being leased."""


@dataclass(frozen=True, slots=True)
class CheckResult:
    """What new code would do with one pending run."""

    id: str
    verdict: Verdict
    """A changed run adds or drops operations safely. A diverged run would be held."""
    detail: str
    """What differs, for people to read."""
