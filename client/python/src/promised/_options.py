"""The keyword arguments of the clients' methods. One that is None counts as left out."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Literal, Protocol, TypeAlias, TypedDict
from zoneinfo import ZoneInfo

from ._handles import PromiseRef
from ._types import CatchUp, Cause, Codec, Duration, Kind, Overlap, Sort, Stage, State


class Fence(Protocol):
    """A step and its lease. A worker's `Task` is one."""

    @property
    def id(self) -> str: ...
    @property
    def lease_token(self) -> int: ...


class Named(Protocol):
    """A `DurableFunction` is one."""

    @property
    def name(self) -> str: ...
    @property
    def version(self) -> int | None: ...


class ClientOptions(TypedDict, total=False):
    """Each option that names a variable takes its default from that."""

    namespace: str | None
    """Where every promise that this client names lives (PROMISED_NAMESPACE, or else "default")."""
    token: str | None
    """A bearer token (PROMISED_TOKEN)."""
    token_file: str | os.PathLike[str] | None
    """A file that holds the token (PROMISED_TOKEN_FILE)."""
    tls: bool | None
    """Uses TLS, and trusts the system's authorities (PROMISED_TLS)."""
    tls_ca: str | os.PathLike[str] | None
    """Uses TLS, and trusts the authorities in this PEM file (PROMISED_TLS_CA)."""
    tls_client_cert: str | os.PathLike[str] | None
    """The PEM file of the certificate for mutual TLS (PROMISED_TLS_CLIENT_CERT)."""
    tls_client_key: str | os.PathLike[str] | None
    """The PEM file of its key (PROMISED_TLS_CLIENT_KEY)."""
    plaintext_token: bool | None
    """Lets a token go to another machine with no TLS (PROMISED_PLAINTEXT_TOKEN)."""
    retry_for: Duration | None
    """How long a write or a read is retried before it fails; by default 5 s. Waits, watches and
    workers are held to this only until the client has reached a server."""
    max_result_bytes: int | None
    """The largest result that the client will fetch; by default 256 MiB."""
    max_queued_bytes: int | None
    """The memory for unanswered calls, past which new ones fail; by default 256 MiB."""
    codec: Codec | None
    """Every value that the client writes or reads passes through this."""


Servers: TypeAlias = str | Sequence[str] | None


class CancelOptions(TypedDict, total=False):
    key: str | None
    """An idempotency key. Rivals who write the same content with different keys learn who won."""
    fence: Fence | None
    """Makes the task's step the parent, and makes the write a conflict once the task's lease is not
    the latest."""


class SettleOptions(CancelOptions, total=False):
    create: bool | None
    """Makes a deferred of each id that the call names, if that is unknown."""
    parent: PromiseRef | None
    """The promise that this one belongs to. When that settles, this one is cancelled."""


class Labels(TypedDict, total=False):
    timeout: Duration | None
    """The promise is rejected if it is still pending after this long."""
    deadline: datetime | None
    """The same for a fixed time, which must have a time zone."""
    tags: Mapping[str, str] | None


class SignalOptions(Labels, total=False):
    heartbeat: Duration | None
    """The deferred is rejected once it has gone this long without a call of `heartbeat`."""


class CreateOptions(SignalOptions, SettleOptions, total=False):
    pass


class TimerOptions(Labels, SettleOptions, total=False):
    id: str | None
    """By default the id is random. Give one so that the call can be repeated after a crash."""


class JoinOptions(TimerOptions, total=False):
    cancel_losers: bool | None
    """Cancels the inputs that are still pending when the join settles."""


class AttemptOptions(TypedDict, total=False):
    attempts: int | None
    """How many attempts the step may use; by default 5."""
    lease: Duration | None
    """How long a silent worker keeps the task; by default 30 s."""
    attempt_timeout: Duration | None
    """How long one attempt may run."""
    backoff: Duration | None
    """The pause after the first failed attempt, which then doubles; by default 250 ms."""
    max_backoff: Duration | None
    hold: bool | None
    """Where the step would be rejected, it stays pending until `retry` is called."""
    min_version: int | None
    """The lowest version of a durable function that may begin the task."""
    group: str | None
    """Whom the task is for, such as a tenant. A queue serves its groups in turn."""
    priority: int | None
    """A task is leased before any with a lower priority. By default it is 0."""


class StepOptions(AttemptOptions, TimerOptions, total=False):
    """Give `queue`, `catch_queue` or both; or else `finally_queue`."""

    queue: str | None
    """The queue whose handler gets the source's value."""
    catch_queue: str | None
    """The queue whose handler gets the source's rejection."""
    finally_queue: str | None
    """The queue whose handler runs on either. The step then settles as the source did."""


class CallOptions(AttemptOptions, Labels, total=False):
    after: Duration | None
    """Delays the task by this long."""
    at: datetime | None
    """Delays the task until this time."""


class SubmitOptions(CallOptions, TimerOptions, total=False):
    pass


class StartOptions(CallOptions, total=False):
    id: str | None
    """By default the server chooses it. The start fails if a different promise has this id."""


class ScheduleOptions(AttemptOptions, total=False):
    """Give `cron` or `every`. The options of a step are those of each run."""

    cron: str | None
    """Five fields, such as "30 2 * * *", or a word such as "@daily"."""
    zone: str | ZoneInfo | None
    """The time zone of `cron`, such as "Europe/Berlin"; by default UTC."""
    every: Duration | None
    """A whole number of seconds. The times are its multiples since 1970."""
    overlap: Overlap | None
    """What to do at a time when the last run is still pending; by default "skip"."""
    catch_up: CatchUp | None
    """Which of the times that an outage has missed get a run; by default "latest"."""
    jitter: Duration | None
    """Each run is put off at random by up to this long, but never to the next time."""
    timeout: Duration | None
    """A run is rejected if it is still pending after this long."""
    tags: Mapping[str, str] | None
    """Those of the schedule and of each run."""


class SendOptions(TypedDict, total=False):
    key: str | None
    """An idempotency key: a repeat adds no second item. By default it is random."""
    create: bool | None
    """Makes a deferred of the id, if that is unknown."""
    start: Named | str | None
    """A durable function or a queue, to submit to under the id if that is unknown."""
    input: object
    """The input of that submit."""
    start_options: CallOptions | None
    """Its options."""


class AskOptions(SendOptions, total=False):
    timeout: Duration | None
    """The ask is rejected, with the cause "timeout", if it has no reply by then. The message
    stays."""


class ReadOptions(TypedDict, total=False):
    after: int | None
    """Resumes after the item with this index. By default the read starts at the first."""
    skip_lost: bool | None
    """Passes over the items that retention has dropped, instead of failing."""
    allow_missing: bool | None
    """Waits for an unknown id to appear, instead of raising NotFoundError."""
    timeout: Duration | None
    """Ends the read with TimeoutError once it has waited this long for one item."""


class HeartbeatOptions(TypedDict, total=False):
    interval: Duration | None
    """Becomes the heartbeat interval of a deferred that has none."""
    create: bool | None


class WaitOptions(TypedDict, total=False):
    timeout: Duration | None
    """Ends the wait with TimeoutError. The promise itself is not touched."""
    allow_missing: bool | None
    """Waits for an unknown id to appear, instead of raising NotFoundError."""


class Filters(TypedDict, total=False):
    prefix: str | None
    tags: Mapping[str, str] | None


class WatchOptions(Filters, total=False):
    """Select by `ids`, or by `prefix`, `tags` and `parent`. With none, the whole namespace is."""

    ids: Iterable[PromiseRef] | None
    """Those that have settled come first, and the watch ends once all have."""
    parent: PromiseRef | None
    after_revision: int | None
    """Resumes after this revision; 0 gives the whole history. By default the watch starts now."""
    allow_missing: bool | None


class ListOptions(Filters, total=False):
    """Every filter that is given must hold."""

    state: State | None
    cause: Cause | None
    kind: Kind | None
    stage: Stage | None
    queue: str | None
    parent: PromiseRef | None
    schedule: PromiseRef | None
    """Selects the runs of this schedule."""
    since: datetime | Duration | None
    """A promise's time is when it settled, or else when it was made. A duration is an age."""
    until: datetime | Duration | None
    sort: Sort | None
    limit: int | None


class Selection(Filters, total=False):
    """Give `ids`, or `all`, or any of `prefix`, `tags` and `queue`."""

    ids: Iterable[PromiseRef] | None
    queue: str | None
    all: bool | None
    dry_run: bool | None
    """Only counts."""


class DeleteSelection(Selection, total=False):
    state: Literal["fulfilled", "rejected"] | None


FieldValue: TypeAlias = "str | int | float | bool | None"
FieldConditions: TypeAlias = "Mapping[str, FieldValue | Sequence[FieldValue]]"
"""Every field must have its value, or one of its values. A field of a JSON or form body may be a
path with dots, as in `{"data.status": ["paid", "settled"]}`."""


class CallbackOptions(TypedDict, total=False):
    """These are signed into the URL. With `when` or `reject_when`, a body that meets neither is
    ignored."""

    when: FieldConditions | None
    reject_when: FieldConditions | None
    """A body that meets these rejects the promise, even if it also meets `when`."""
    accept_late: bool | None
    """A POST after the promise has settled or gone gets 200, so that its sender stops retrying."""
    envelope: bool | None
    """The value has the request's `headers`, `query` and exact `body`, for checking a signature."""
    confirm: str | None
    """The URL is a page with this title, on which a person approves or rejects."""
    topic: str | None
    """Each POST is an item of this topic, and settles nothing. The promise may be of any kind."""


class QueueSettings(TypedDict, total=False):
    """What is left out stays as it is. A number or a count of zero lifts that limit."""

    paused: bool | None
    concurrency: int | None
    rate: tuple[int, Duration] | None
    """The most leases in a period."""
    group_concurrency: int | None
    """The most leases at once for each group."""
    group_rate: tuple[int, Duration] | None
    """The most leases in a period for each group."""
    group_runs: int | None
    """The most tasks of each group that have begun and not settled, so suspended runs too."""
