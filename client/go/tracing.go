package promised

// This file carries a trace from the caller that makes a step to that step's handler.

import (
	"cmp"
	"context"

	"example.com/promised/internal/pb"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
)

const maxTraceStateBytes = 512

// The API has W3C's headers, whichever format the program's own propagator uses.
var w3c propagation.TraceContext

func traceOf(ctx context.Context) *pb.TraceContext {
	if !trace.SpanContextFromContext(ctx).IsValid() {
		return nil
	}
	headers := propagation.MapCarrier{}
	w3c.Inject(ctx, headers)
	if len(headers["tracestate"]) > maxTraceStateBytes {
		delete(headers, "tracestate")
	}
	return &pb.TraceContext{Traceparent: headers["traceparent"], Tracestate: headers["tracestate"]}
}

// taskSpans starts the spans of one worker's handlers.
type taskSpans struct {
	tracer trace.Tracer
	name   string
	// kind and shared are the same for each task.
	kind, shared trace.SpanStartOption
}

func newTaskSpans(tracer trace.Tracer, queue, worker string) taskSpans {
	return taskSpans{tracer, "process " + queue, trace.WithSpanKind(trace.SpanKindConsumer), trace.WithAttributes(
		attribute.String("messaging.system", "promised"),
		attribute.String("messaging.operation.name", "process"),
		attribute.String("messaging.operation.type", "process"),
		attribute.String("messaging.destination.name", queue),
		attribute.String("messaging.client.id", worker),
		attribute.String("promised.queue", queue))}
}

// start starts the span of a task's handler, whose parent is the span that made the step.
func (s taskSpans) start(ctx context.Context, task *pb.Task) (context.Context, trace.Span) {
	if made := task.Trace; made != nil {
		ctx = w3c.Extract(ctx, propagation.MapCarrier{"traceparent": made.Traceparent, "tracestate": made.Tracestate})
	}
	return s.tracer.Start(ctx, s.name, s.kind, s.shared, trace.WithAttributes(
		attribute.String("messaging.message.id", task.Id),
		attribute.String("promised.id", task.Id),
		attribute.Int("promised.attempt", int(task.Attempt))))
}

// endSpan is given the error that the handler has failed with, or nil.
func endSpan(span trace.Span, err error) {
	if err != nil && span.IsRecording() {
		span.RecordError(err)
		span.SetAttributes(attribute.String("error.type", cmp.Or(kindOf(err).Name, "_OTHER")))
		span.SetStatus(codes.Error, "")
	}
	span.End()
}
