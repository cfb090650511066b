"""Carries a trace from the caller that makes a step to the step's handler, if the program has
OpenTelemetry's API. The program's own propagator is not used, since it may have another format."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from . import messages as v1

try:
    from opentelemetry import trace
    from opentelemetry.context import Context
    from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

    _W3C: TraceContextTextMapPropagator | None = TraceContextTextMapPropagator()
    _TRACER = trace.get_tracer("promised")
except ImportError:
    _W3C = None

_MAX_STATE_LENGTH = 512
_NO_SPAN = contextlib.nullcontext()


def current_trace() -> dict[str, str] | None:
    headers: dict[str, str] = {}
    if _W3C:
        _W3C.inject(headers)
    if len(headers.get("tracestate", "")) > _MAX_STATE_LENGTH:
        del headers["tracestate"]
    return headers or None


def span_of(queue: str, worker: str, task: v1.Task) -> contextlib.AbstractContextManager[None]:
    """The span of a task's handler, whose parent is the one that made the step."""
    # With no provider a span could only pass on its parent.
    if not _W3C or (not task.HasField("trace")
                    and isinstance(trace.get_tracer_provider(), trace.ProxyTracerProvider)):
        return _NO_SPAN
    return _span(_W3C, queue, worker, task)


@contextlib.contextmanager
def _span(propagator: TraceContextTextMapPropagator, queue: str, worker: str,
          task: v1.Task) -> Iterator[None]:
    headers = {field.name: value for field, value in task.trace.ListFields()}
    attributes: dict[str, str | int] = {
        "messaging.system": "promised", "messaging.operation.name": "process",
        "messaging.operation.type": "process", "messaging.destination.name": queue,
        "messaging.message.id": task.id, "messaging.client.id": worker,
        "promised.queue": queue, "promised.id": task.id, "promised.attempt": task.attempt}
    with _TRACER.start_as_current_span(f"process {queue}", propagator.extract(headers, Context()),
                                       trace.SpanKind.CONSUMER, attributes) as span:
        try:
            yield
        except Exception as error:
            span.set_attribute("error.type", type(error).__qualname__)
            raise
