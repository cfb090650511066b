"""Makes the API's requests from callers' arguments, which it checks."""

from __future__ import annotations

import inspect
import json
import os
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from math import isfinite
from typing import Any

from .. import _options as known
from .._errors import InvalidArgumentError
from .._handles import Handle
from .._types import CatchUp, Cause, Kind, Overlap, Sort, Stage, State
from . import messages as v1
from .checks import (
    check_at_most_one,
    check_count,
    check_flag,
    check_group,
    check_id,
    check_name,
    check_options,
    check_positive,
    check_priority,
    check_revision,
    check_tags,
    check_text,
    check_zone,
    if_given,
    one_of,
    refuse,
)
from .hints import Shapes
from .shapes import flattened
from .times import to_duration, to_time_or_age, to_timestamp
from .tracing import current_trace
from .values import encode_reason, encode_value

Options = Mapping[str, object]


def random_id() -> str:
    return os.urandom(16).hex()


def id_of(what: str, promise: object) -> str:
    if isinstance(promise, Handle):
        return promise.id
    if not isinstance(promise, str) and inspect.isawaitable(promise):
        refuse(what, "an id or a handle (await the call that makes it)", promise)
    return check_id(what, promise)


def ids_of(what: str, promises: object) -> list[str]:
    if not isinstance(promises, Iterable) or isinstance(promises, str | bytes):
        refuse(what, "a list of ids or handles", promises)
    return [id_of(f"{what}[{at}]", each) for at, each in enumerate(promises)]


def inputs_of(inputs: object) -> list[str]:
    if isinstance(inputs, set | frozenset):
        refuse("inputs", "in a fixed order, which the result follows", inputs)
    return ids_of("inputs", inputs)


def _some_ids_of(what: str, promises: object) -> list[str]:
    """The server would take an empty list for no filter, and so for the whole namespace."""
    ids = ids_of(what, promises)
    if not ids:
        raise InvalidArgumentError(f"{what} is empty; give at least one id")
    return ids


def _to_rate(what: str, rate: object) -> dict[str, object]:
    if not isinstance(rate, tuple) or len(rate) != 2:
        refuse(what, 'a count and a period, such as (100, "1m")', rate)
    return {"count": check_count(f"the count of {what}", rate[0]),
            "period": to_duration(f"the period of {what}", rate[1])}


def _field_value(what: str, value: object) -> str:
    if value is None or isinstance(value, int) or (isinstance(value, float) and isfinite(value)):
        return json.dumps(value)
    if not isinstance(value, str):
        refuse(what, "a string, a number, True, False or None", value)
    return check_text(what, value)


def _to_conditions(what: str, fields: object) -> list[dict[str, object]]:
    """With no condition, any body would settle the promise."""
    if not isinstance(fields, Mapping) or not fields:
        refuse(what, "a mapping with at least one field", fields)
    return [{"field": check_text(f"a field of {what}", field),
             "values": [_field_value(f"a value of {what}", value)
                        for value in (values if isinstance(values, list | tuple) else [values])]}
            for field, values in fields.items()]


# How each option becomes a field, and the field's name where that differs.
_CONVERTERS: dict[str, Callable[[str, object], object]] = {
    **dict.fromkeys(("key", "prefix", "confirm", "cron"), check_text),
    **dict.fromkeys(("when", "reject_when"), _to_conditions),
    **dict.fromkeys(("queue", "catch_queue", "finally_queue", "topic"), check_name),
    **dict.fromkeys(("create", "cancel_losers", "hold", "allow_missing", "all", "dry_run",
                     "paused", "accept_late", "envelope", "skip_lost"), check_flag),
    **dict.fromkeys(("timeout", "heartbeat", "lease", "attempt_timeout", "backoff", "max_backoff",
                     "after", "interval", "every", "jitter"), to_duration),
    **dict.fromkeys(("deadline", "at"), to_timestamp),
    **dict.fromkeys(("since", "until"), to_time_or_age),
    **dict.fromkeys(("attempts", "limit"), check_positive),
    **dict.fromkeys(("concurrency", "group_concurrency", "group_runs", "min_version"), check_count),
    **dict.fromkeys(("rate", "group_rate"), _to_rate),
    **dict.fromkeys(("parent", "schedule"), id_of),
    "id": check_id, "ids": _some_ids_of, "tags": check_tags, "group": check_group,
    "zone": check_zone,
    "priority": check_priority, "overlap": one_of(Overlap), "catch_up": one_of(CatchUp),
    "after_revision": check_revision, "state": one_of(State),
    "cause": one_of(Cause), "kind": one_of(Kind), "stage": one_of(Stage), "sort": one_of(Sort),
}
_FIELDS = {"create": "create_missing", "attempts": "max_attempts", "limit": "page_size"}
_RIVALS = (("parent", "fence"), ("timeout", "deadline"), ("after", "at"), ("cron", "every"),
           ("queue", "finally_queue"), ("catch_queue", "finally_queue"))
# The options of a schedule that are not those of its runs.
_TIMING = ("cron", "zone", "every", "overlap", "catch_up", "jitter")


def _fields(options: Options, allowed: object) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if not options:
        return fields
    check_options(options, allowed)
    for first, second in _RIVALS:
        check_at_most_one(options, first, second)
    for name, given in options.items():
        if given is None:
            continue
        if name != "fence":
            fields[_FIELDS.get(name, name)] = _CONVERTERS[name](name, given)
        elif token := getattr(given, "lease_token", None):
            fields["parent"] = check_id("fence.id", getattr(given, "id", None))
            fields["lease_token"] = check_revision("fence.lease_token", token)
        else:
            refuse("fence", "a worker's task", given)
    return fields


def _creation(options: Options, allowed: object, id: object = None) -> dict[str, Any]:
    fields = _fields(options, allowed)
    # An id that the server chose would make a second promise when the write is sent again.
    if "id" not in fields:
        fields["id"] = if_given("id", id, check_id) or random_id()
    return fields


def create(id: object, options: Options) -> v1.CreateRequest:
    return v1.CreateRequest(**_creation(options, known.CreateOptions, id))


def timer(when: object, options: Options) -> v1.TimerRequest:
    fields = _creation(options, known.TimerOptions)
    if isinstance(when, datetime):
        return v1.TimerRequest(at=to_timestamp("a timer's time", when), **fields)
    return v1.TimerRequest(after=to_duration("a timer's time", when), **fields)


def join(kind: v1.Kind, inputs: object, options: Options, count: object) -> v1.JoinRequest:
    return v1.JoinRequest(kind=kind, inputs=inputs_of(inputs),
                          count=check_count("count", count) if kind == v1.KIND_SOME else None,
                          **_creation(options, known.JoinOptions))


def step(source: object, options: Options) -> v1.StepRequest:
    fields = _creation(options, known.StepOptions)
    for option, kind in (("queue", v1.KIND_THEN), ("catch_queue", v1.KIND_CATCH),
                         ("finally_queue", v1.KIND_FINALLY)):
        if queue := fields.pop(option, None):
            return v1.StepRequest(kind=kind, source=id_of("source", source), queue=queue,
                                  trace=current_trace(), **fields)
    raise InvalidArgumentError("a step needs a queue, a catch_queue or a finally_queue")


def submit(queue: object, input: object, options: Options) -> v1.StepRequest:
    return v1.StepRequest(kind=v1.KIND_SUBMIT, queue=check_name("queue", queue),
                          value=encode_value("the input", input), trace=current_trace(),
                          **_creation(options, known.SubmitOptions))


def submit_to(callee: Any, input: object, options: Options) -> v1.StepRequest:
    """For a durable function, or a queue."""
    if isinstance(callee, str) or not hasattr(callee, "body"):
        return submit(callee, input, options)
    if callee.version and options.get("min_version") is None:
        options = {**options, "min_version": callee.version}
    return submit(callee.name, flattened(shapes_in(callee).input, "the input", input), options)


def shapes_in(callee: object) -> Shapes:
    return getattr(callee, "_shapes", None) or Shapes()


def set_schedule(id: object, callee: object, input: object,
                 options: Options) -> v1.SetScheduleRequest:
    fields = _fields(options, known.ScheduleOptions)
    if "cron" not in fields and "every" not in fields:
        raise InvalidArgumentError('a schedule needs cron, such as "30 2 * * *", or every')
    run = submit_to(callee, input, {name: options[name] for name in options if name not in _TIMING})
    run.id = ""
    # The runs are no part of the span in which a program happened to set their schedule.
    run.ClearField("trace")
    # Nor do they need the function's version: after a rollback, such a run would wait for ever.
    run.min_version = fields.get("min_version", 0)
    return v1.SetScheduleRequest(id=check_id("id", id), submit=run,
                                 **{name: fields.get(name) for name in _TIMING})


def pause_schedule(schedule: object, paused: bool) -> v1.ControlScheduleRequest:
    return v1.ControlScheduleRequest(id=id_of("id", schedule), paused=paused)


def run_schedule(schedule: object) -> v1.ControlScheduleRequest:
    # With a key, a write that is sent again makes no second run.
    return v1.ControlScheduleRequest(id=id_of("id", schedule), key=random_id(), run=v1.RunNow())


def clear_schedule(schedule: object) -> v1.ControlScheduleRequest:
    # With a key, a write that is sent again leaves the times that have come since.
    return v1.ControlScheduleRequest(id=id_of("id", schedule), key=random_id(),
                                     clear=v1.ClearWaiting())


def backfill(schedule: object, from_: object, until: object) -> v1.ControlScheduleRequest:
    stretch = {"from": to_timestamp("from_", from_), "until": to_timestamp("until", until)}
    return v1.ControlScheduleRequest(id=id_of("id", schedule), key=random_id(), backfill=stretch)


def advance(namespace: str, when: object, patience: object) -> v1.AdvanceRequest:
    goal: dict[str, Any] = ({"to": to_timestamp("when", when)} if isinstance(when, datetime)
                            else {"by": to_duration("when", when)})
    # With a key, a call that is sent again goes on to the same goal.
    return v1.AdvanceRequest(namespace=namespace, key=random_id(),
                             patience=if_given("patience", patience, to_duration), **goal)


def item(promise: object, topic: object, value: object) -> v1.SendRequest:
    # With a key, a write that is sent again adds no second item.
    return v1.SendRequest(id=id_of("id", promise), topic=check_name("topic", topic),
                          value=encode_value("the value", value), key=random_id())


def send(promise: object, topic: object, value: object, options: Options,
         allowed: object = known.SendOptions) -> v1.SendRequest:
    request = item(promise, topic, value)
    if not options:
        return request
    check_options(options, allowed)
    request.MergeFrom(v1.SendRequest(
        key=if_given("key", options.get("key"), check_text),
        create_missing=bool(if_given("create", options.get("create"), check_flag)),
        ask_timeout=if_given("timeout", options.get("timeout"), to_duration)))
    callee, input, its = map(options.get, ("start", "input", "start_options"))
    if callee is not None:
        if not isinstance(its, Mapping | None):
            refuse("start_options", "a dict of a submit's options", its)
        check_options(its or {}, known.CallOptions)
        request.start.CopyFrom(submit_to(callee, input, its or {}))
        request.start.id = ""
    elif input is not None or its is not None:
        raise InvalidArgumentError("input and start_options need start, a function or a queue")
    return request


def read_topic(promise: object, topic: object, options: Options) -> v1.ReadTopicRequest:
    fields = _fields({**options, "after": None, "timeout": None}, known.ReadOptions)
    after = if_given("after", options.get("after"), check_revision)
    return v1.ReadTopicRequest(id=id_of("id", promise), topic=check_name("topic", topic),
                               first=0 if after is None else after + 1, **fields)


def stream_url(namespace: str, promise: object, topic: object) -> v1.StreamUrlRequest:
    return v1.StreamUrlRequest(namespace=namespace, id=id_of("id", promise),
                               topic=check_name("topic", topic))


def resolution(value: object,
               encode: Callable[[str, object], v1.Value] = encode_value) -> dict[str, Any]:
    """A handle is adopted."""
    if isinstance(value, Handle):
        return {"adopt": value.id}
    return {"value": encode("the value", value)}


def resolve(promise: object, value: object, options: Options) -> v1.ResolveRequest:
    return v1.ResolveRequest(id=id_of("id", promise), **resolution(value),
                             **_fields(options, known.SettleOptions))


def reject(promise: object, reason: object, options: Options) -> v1.RejectRequest:
    return v1.RejectRequest(id=id_of("id", promise), reason=encode_reason(reason),
                            **_fields(options, known.SettleOptions))


def cancel(promise: object, reason: object, options: Options) -> v1.CancelRequest:
    return v1.CancelRequest(id=id_of("id", promise), reason=encode_reason(reason),
                            **_fields(options, known.CancelOptions))


def retry(promise: object, key: object, from_: object) -> v1.RetryRequest:
    # With a key, a write that is sent again cannot retry the step a second time.
    fields: dict[str, Any] = {"key": random_id() if key is None else check_text("key", key),
                              "from": if_given("from_", from_, check_id)}
    return v1.RetryRequest(id=id_of("id", promise), **fields)


def move(run: object, version: object) -> v1.MoveRequest:
    return v1.MoveRequest(id=id_of("id", run), version=check_count("version", version))


def heartbeat(promise: object, options: Options) -> v1.HeartbeatRequest:
    return v1.HeartbeatRequest(id=id_of("id", promise), **_fields(options, known.HeartbeatOptions))


def selection(options: Options, allowed: object = known.Selection) -> dict[str, Any]:
    selector = _fields(options, allowed)
    # An empty prefix beside a tag would select more than its caller meant.
    if selector.get("prefix") == "":
        raise InvalidArgumentError("prefix is empty; to select everything, give all=True")
    request: dict[str, Any] = {"selector": selector, "dry_run": selector.pop("dry_run", False)}
    return {**request, "state": selector.pop("state")} if "state" in selector else request


def configure_queue(queue: object, options: Options) -> v1.ConfigureQueueRequest:
    return v1.ConfigureQueueRequest(queue=check_name("queue", queue),
                                    **_fields(options, known.QueueSettings))


def callback_url(namespace: str, promise: object, options: Options) -> v1.CallbackUrlRequest:
    return v1.CallbackUrlRequest(
        namespace=namespace, id=id_of("id", promise),
        options=v1.CallbackOptions(**_fields(options, known.CallbackOptions)))


def wait(promise: object, options: Options) -> v1.WaitRequest:
    fields = _fields(options and {**options, "timeout": None}, known.WaitOptions)
    return v1.WaitRequest(id=id_of("id", promise), **fields)


def watch(options: Options) -> v1.WatchRequest:
    return v1.WatchRequest(**_fields(options, known.WatchOptions))


def listing(options: Options) -> v1.ListRequest:
    return v1.ListRequest(**_fields(options, known.ListOptions))
