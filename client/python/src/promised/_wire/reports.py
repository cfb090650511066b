"""Turns the server's messages into what callers are given."""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import Any

from .._errors import PromisedError
from .._types import (
    Affected,
    Attempt,
    Cause,
    Item,
    Kind,
    QueueStatus,
    QueueVersion,
    SkipReason,
    Snapshot,
    Stage,
    State,
    StepDetail,
    TopicStatus,
)
from . import messages as v1
from .shapes import Shape, built
from .times import datetime_of, seconds_of
from .values import Opened, content_of, content_type_of, name_of


def _time(message: v1.Promise | v1.Attempt, field: str) -> datetime | None:
    return datetime_of(getattr(message, field)) if message.HasField(field) else None


def _readable(opened: Opened | PromisedError, shape: Shape | None, what: str) -> dict[str, Any]:
    """The fields of what gives a value, or else raises an error when that is read."""
    if isinstance(opened, PromisedError):
        return {"content_type": None, "_content": None, "_unreadable": opened}
    try:
        content, unreadable = built(shape, what, opened.content), None
    except PromisedError as error:
        content, unreadable = None, error
    return {"content_type": opened.type, "_content": content, "_unreadable": unreadable}


def item_of(item: v1.Item, opened: Opened | PromisedError, shape: Shape | None) -> Item:
    return Item(
        index=item.index,
        time=datetime_of(item.time),
        step=item.step or None,
        attempt=item.attempt or None,
        ask=item.ask or None,
        reset=item.reset,
        reset_from=item.reset_from if item.reset else None,
        **_readable(opened, None if item.reset else shape, f"item {item.index}"))


def snapshot_of(promise: v1.Promise, opened: Opened | PromisedError,
                shape: Shape | None = None) -> Snapshot:
    fields = _readable(opened, shape if promise.state == v1.STATE_FULFILLED else None, "the value")
    fields["content_type"] = fields["content_type"] or content_type_of(content_of(promise))
    return Snapshot(
        id=promise.id,
        kind=name_of(Kind, promise.kind),
        state=name_of(State, promise.state),
        revision=promise.revision,
        cause=name_of(Cause, promise.cause) if promise.cause else None,
        origin=promise.origin or None,
        tags=dict(promise.tags) if promise.tags else {},
        parent=promise.parent or None,
        child_count=promise.child_count,
        adopted=promise.adopted or None,
        decided_by=promise.decided_by or None,
        create_time=_time(promise, "create_time"),
        settle_time=_time(promise, "settle_time"),
        deadline=_time(promise, "deadline"),
        fire_time=_time(promise, "fire_time"),
        step=_step_of(promise.step) if promise.HasField("step") else None,
        topics=tuple(TopicStatus(each.name, each.count, each.unread) for each in promise.topics),
        **fields)


def _step_of(step: v1.StepDetail) -> StepDetail:
    return StepDetail(
        stage=name_of(Stage, step.stage),
        source=step.source or None,
        queue=step.task_queue or step.queue or step.catch_queue,
        attempts=step.attempts,
        max_attempts=step.max_attempts,
        last_failure=step.last_failure or None,
        history=tuple(Attempt(_time(each, "start_time"), _time(each, "end_time"), each.worker,
                              each.failure or None) for each in step.history),
        version=step.run.version if step.HasField("run") else None,
        divergence=step.run.divergence or None)


def affected_of(affected: v1.Affected) -> Affected:
    return Affected(affected.count, affected.skipped_count,
                    {each.id: name_of(SkipReason, each.reason) for each in affected.skipped})


def queue_of(queue: v1.Queue) -> QueueStatus:
    rate = (queue.rate.count, timedelta(seconds=seconds_of(queue.rate.period)))
    return QueueStatus(
        queue.name, queue.queued, queue.leased, queue.backing_off, queue.held, queue.delayed,
        queue.suspended, queue.idle_workers, queue.paused, queue.concurrency,
        rate if queue.HasField("rate") else None,
        tuple(QueueVersion(each.version, each.runs, each.has_worker) for each in queue.versions))
