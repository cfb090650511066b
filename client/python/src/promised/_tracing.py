"""Carries a trace from the caller that makes a step to the step's handler, if the program has
OpenTelemetry's API. The program's own propagator is not used, since it may have another format."""

from __future__ import annotations

import contextlib
from contextlib import AbstractContextManager

from ._wire import messages as v1

try:
    from opentelemetry import trace
    from opentelemetry.context import Context
    from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

    _W3C: TraceContextTextMapPropagator | None = TraceContextTextMapPropagator()
    _TRACER = trace.get_tracer("promised")
except ImportError:
    _W3C = None

_MAX_STATE_LENGTH = 512


def current_trace() -> dict[str, str] | None:
    headers: dict[str, str] = {}
    if _W3C:
        _W3C.inject(headers)
    if len(headers.get("tracestate", "")) > _MAX_STATE_LENGTH:
        del headers["tracestate"]
    return headers or None


def span_of(queue: str, task: v1.Task) -> AbstractContextManager[object]:
    """The span of a task's handler, whose parent is the one that made the step."""
    if not _W3C:
        return contextlib.nullcontext()
    headers = {field.name: value for field, value in task.trace.ListFields()}
    attributes: dict[str, str | int] = {
        "promised.queue": queue, "promised.id": task.id, "promised.attempt": task.attempt}
    return _TRACER.start_as_current_span(
        f"process {queue}", _W3C.extract(headers, Context()), trace.SpanKind.CONSUMER, attributes)
