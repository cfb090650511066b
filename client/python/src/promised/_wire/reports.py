"""Turns the server's messages into what callers are given."""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import Any

from .._errors import PromisedError
from .._types import (
    Affected,
    Attempt,
    CatchUp,
    Cause,
    Item,
    Kind,
    Limit,
    Overlap,
    QueueGroup,
    QueueStatus,
    QueueVersion,
    ScheduleDetail,
    ScheduledSubmit,
    Skip,
    SkipCause,
    SkipReason,
    Snapshot,
    Stage,
    State,
    StepDetail,
    TopicStatus,
)
from . import messages as v1
from .shapes import Shape, built
from .times import datetime_of, timedelta_of
from .values import Opened, content_of, content_type_of, name_of


def _time(message: v1.Promise | v1.Attempt | v1.StepDetail | v1.Task,
          field: str) -> datetime | None:
    return datetime_of(getattr(message, field)) if message.HasField(field) else None


def scheduled_time_of(run: v1.StepDetail | v1.Task) -> datetime | None:
    return _time(run, "scheduled_time")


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
        schedule=_schedule_of(promise.schedule) if promise.HasField("schedule") else None,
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
        divergence=step.run.divergence or None,
        group=step.group or None,
        priority=step.priority,
        schedule=step.schedule or None,
        scheduled_time=scheduled_time_of(step))


def _schedule_of(detail: v1.ScheduleDetail) -> ScheduleDetail:
    run = detail.submit
    return ScheduleDetail(
        cron=detail.cron or None,
        zone=detail.zone if detail.cron else None,
        every=timedelta_of(detail.every) or None,
        overlap=name_of(Overlap, detail.overlap),
        catch_up=name_of(CatchUp, detail.catch_up),
        jitter=timedelta_of(detail.jitter),
        submit=ScheduledSubmit(run.queue, run.max_attempts, run.group or None, run.priority),
        run_timeout=timedelta_of(detail.run_timeout) if detail.HasField("run_timeout") else None,
        paused=detail.paused,
        next_times=tuple(map(datetime_of, detail.next_times)),
        runs=detail.runs,
        last_run=detail.last_run or None,
        waiting=detail.waiting,
        skipped=detail.skipped,
        skips=tuple(Skip(datetime_of(each.first), datetime_of(each.last), each.count,
                         name_of(SkipCause, each.cause)) for each in detail.skips),
        manual_run=detail.manual_run or None,
        backfilled=detail.backfilled,
        problem=detail.problem or None)


def affected_of(affected: v1.Affected) -> Affected:
    return Affected(affected.count, affected.skipped_count,
                    {each.id: name_of(SkipReason, each.reason) for each in affected.skipped})


def _rate_of(rate: v1.Rate) -> tuple[int, timedelta] | None:
    return (rate.count, timedelta_of(rate.period)) if rate.count else None


def _limit_of(limit: v1.Limit) -> Limit | None:
    return name_of(Limit, limit) if limit else None


def queue_of(queue: v1.Queue) -> QueueStatus:
    return QueueStatus(
        queue.name, queue.queued, queue.leased, queue.backing_off, queue.held, queue.delayed,
        queue.suspended, queue.idle_workers, queue.paused, queue.concurrency, _rate_of(queue.rate),
        tuple(QueueVersion(each.version, each.runs, each.has_worker) for each in queue.versions),
        queue.group_concurrency, _rate_of(queue.group_rate), queue.group_runs, queue.group_count,
        tuple(QueueGroup(each.name, each.tasks, each.queued, each.leased, each.runs,
                         _limit_of(each.limit)) for each in queue.groups),
        _limit_of(queue.limit))
