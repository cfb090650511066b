package client_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"example.com/promised"
	"go.opentelemetry.io/otel/attribute"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"
)

func newTracedFixture(t *testing.T) (*fixture, trace.Tracer, *tracetest.SpanRecorder) {
	recorder := tracetest.NewSpanRecorder()
	provider := sdk.NewTracerProvider(sdk.WithSpanProcessor(recorder))
	return newFixture(t, func(config *promised.Config) { config.TracerProvider = provider }), provider.Tracer("test"), recorder
}

// quote is what the function in quote.py gives.
type quote struct {
	Euros         int
	Trace, Parent string
}

func TestAGoRunCallsAPythonFunctionAndTakesMessagesFromTheShellInOneTrace(t *testing.T) {
	f, tracer, recorder := newTracedFixture(t)
	python := f.command("../../build/venv/bin/python", "quote.py")
	stdin := must(python.StdinPipe())
	f.check(python.Start())
	defer func() {
		stdin.Close()
		f.check(python.Wait())
	}()

	basket := promised.NewFunction("basket", func(run *promised.Run, _ promised.None) (quote, error) {
		var items []string
		for message, err := range promised.NewInbox[string](run, "items").All() {
			if must(message, err).Value == "pay" {
				break
			}
			items = append(items, message.Value)
			message.Reply(len(items))
		}
		must(promised.Step(run, "reserve", func(ctx context.Context) (int, error) {
			_, span := tracer.Start(ctx, "reserve")
			span.End()
			return 0, nil
		}).Await())
		return promised.Call[quote](run, "quote", "quote", items).Await()
	})
	worker := f.serve(basket)
	ctx, root := tracer.Start(f.ctx, "root")
	run := must(basket.Start(ctx, f.client, promised.None{}, promised.WithID("run")))
	root.End()
	f.equal(f.promisectl("send", "run", "items", "lamp", "--ask"), "1")
	f.equal(f.promisectl("send", "run", "items", "desk", "--ask"), "2")
	f.promisectl("send", "run", "items", "pay")
	quoted := must(run.Result(f.ctx))
	f.check(worker.Drain(f.ctx))

	traceID := root.SpanContext().TraceID()
	f.equal([]any{quoted.Euros, quoted.Trace}, []any{20, traceID.String()})
	names := map[string]string{}
	for _, span := range recorder.Ended() {
		f.equal(span.SpanContext().TraceID(), traceID)
		names[span.SpanContext().SpanID().String()] = span.Name()
	}
	parents := map[string]string{}
	for _, span := range recorder.Ended() {
		parents[span.Name()] = names[span.Parent().SpanID().String()]
	}
	f.equal(parents, map[string]string{"root": "", "process basket": "root", "reserve": "process basket"})
	f.equal(names[quoted.Parent], "process basket")
}

type declinedError struct{}

func (declinedError) Error() string { return "declined" }

func TestAHandlersSpanFollowsTheConventionsForMessaging(t *testing.T) {
	f, _, recorder := newTracedFixture(t)
	task := submit(f, func(context.Context, *promised.Task) (string, error) { return "", errors.Join(declinedError{}) })
	f.fails(errorOf(task.Result(f.ctx)), promised.CodeRejected, "declined")
	span := recorder.Ended()[0]
	f.equal([]any{span.Name(), span.SpanKind()}, []any{"process q", trace.SpanKindConsumer})
	attributes := attribute.NewSet(span.Attributes()...)
	shown := strings.Split(attributes.Encoded(attribute.DefaultEncoder()), ",")
	f.equal(append(shown[:1:1], shown[2:]...), []string{
		"error.type=declinedError", "messaging.destination.name=q", "messaging.message.id=task", "messaging.operation.name=process",
		"messaging.operation.type=process", "messaging.system=promised", "promised.attempt=1", "promised.id=task", "promised.queue=q",
	})
	f.contains(shown[1], "messaging.client.id=")
}
