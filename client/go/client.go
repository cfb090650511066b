package promised

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/trace"
	"google.golang.org/protobuf/proto"
)

// A call that the server has no room for is made again after this long, if it must not fail.
const overloadPause = 250 * time.Millisecond

// Client is a connection to promised. A whole program can share one, from any number of goroutines.
// Calls that are made together share a message and a sync.
//
// A write returns once it is durable, and fails with a [ConflictError] if a different one came first.
// If a call's context ends first, the call returns that context's error. A write may then still be
// applied, and is safe to repeat with the same id.
type Client struct {
	conn           *rpc.Conn
	namespace      string
	maxResultBytes int
	// patience is how long a worker that is stopped waits for the server and for its handlers.
	patience time.Duration
	codec    Codec
	logger   *slog.Logger
	tracer   trace.Tracer
	// goroutines are those of the workers, with their handlers, functions and bodies.
	goroutines group
	close      func() error

	mu sync.Mutex
	// workers is nil once the client is closed.
	workers map[*Worker]struct{}
}

// NewClient makes a client, which connects when it is first used. It fails only for a bad Config.
func NewClient(config Config) (*Client, error) {
	settings, err := config.settings()
	if err != nil {
		return nil, err
	}
	tracing := config.TracerProvider
	if tracing == nil {
		tracing = otel.GetTracerProvider()
	}
	c := &Client{
		conn: rpc.New(settings), namespace: settings.Namespace, maxResultBytes: cmp.Or(config.MaxResultBytes, defaultLimitBytes),
		patience: max(settings.RetryFor, time.Second), codec: config.Codec, logger: config.Logger,
		tracer: tracing.Tracer("promised"), workers: map[*Worker]struct{}{},
	}
	c.close = sync.OnceValue(c.shutDown)
	return c, nil
}

// Close stops the workers, lets the writes in flight finish, and fails the waits and the watches.
// No goroutine that the client starts outlives it, but for a handler or a step's body that ignores its
// context for longer than [Config.RetryFor]. Close then returns an error that says so.
func (c *Client) Close() error { return c.close() }

func (c *Client) shutDown() error {
	c.mu.Lock()
	workers := slices.Collect(maps.Keys(c.workers))
	c.workers = nil
	c.mu.Unlock()
	for _, worker := range workers {
		worker.beginStop()
	}
	for _, worker := range workers {
		<-worker.done
	}
	c.conn.Close()
	if left := c.goroutines.wait(c.patience); left > 0 {
		return newError(CodeDeadlineExceeded, "the client is closed, but %d of its handlers, functions or bodies have "+
			"not returned; they should return once their context ends", left)
	}
	return nil
}

// logError tells of an error of a user's code, or of one that nobody else may hear of.
func (c *Client) logError(ctx context.Context, message, id string, err error) {
	attributes := []any{"id", id, "error", err}
	if panicked, ok := errors.AsType[*panicError](err); ok {
		attributes = append(attributes, "stack", string(panicked.stack))
	}
	cmp.Or(c.logger, slog.Default()).ErrorContext(ctx, "promised: "+message, attributes...)
}

func operationCall(operation *pb.Operation) *pb.Call {
	return &pb.Call{Request: &pb.Call_Operation{Operation: operation}}
}

// briefCall is for a write whose answer needs the promise only on a conflict.
func briefCall(operation *pb.Operation) *pb.Call {
	call := operationCall(operation)
	call.Brief = true
	return call
}

// caller makes one call on the session.
type caller func(request *pb.Call) (*pb.Answer, error)

// call makes one call on the session.
func (c *Client) call(ctx context.Context, policy rpc.Policy, request *pb.Call) (*pb.Answer, error) {
	call, err := c.conn.Begin(ctx, request, policy)
	if err != nil {
		return nil, fromRPC(err)
	}
	reply, err := call.Await(ctx)
	return reply.GetAnswer(), fromRPC(err)
}

// apply makes a caller's operation.
func (c *Client) apply(ctx context.Context, operation *pb.Operation) (*pb.Answer, error) {
	return c.call(ctx, rpc.Bounded, operationCall(operation))
}

// insist makes a call through any outage or overload, until ctx ends.
func (c *Client) insist(ctx context.Context, request *pb.Call) (*pb.Answer, error) {
	for {
		answer, err := c.call(ctx, rpc.Endless, request)
		if CodeOf(err) != CodeResourceExhausted {
			return answer, err
		}
		if err := rpc.Sleep(ctx, overloadPause); err != nil {
			return nil, err
		}
	}
}

// write makes an operation whose answer is a promise. If it has a fence, that is given too.
func (c *Client) write(ctx context.Context, operation *pb.Operation, fence Fence) (WriteResult, error) {
	answer, err := c.call(ctx, rpc.Bounded, briefCall(operation))
	if err != nil {
		return "", err
	}
	if !isConflict(answer) {
		return results.name(answer.GetResult()), nil
	}
	stored, err := c.snapshotOf(ctx, rpc.Bounded, answer.Promise)
	if err != nil {
		return "", err
	}
	return "", &ConflictError{Stored: stored, StaleFence: fence.LeaseToken != 0 && stored.ID == fence.ID}
}

func isConflict(answer *pb.Answer) bool {
	return answer.GetResult() == pb.WriteResult_WRITE_RESULT_CONFLICT
}

// unary calls a method that has one response and changes nothing.
func (c *Client) unary(ctx context.Context, method string, request, response proto.Message) error {
	return fromRPC(c.conn.Unary(ctx, method, request, response, rpc.Bounded))
}

// pagePointer is a pointer to one page of a response.
type pagePointer[Page any] interface {
	*Page
	proto.Message
	GetNextPageToken() string
}

// pages yields every page of a method, or ends with an error. The token is that of the request.
func pages[Page any, Pointer pagePointer[Page]](
	ctx context.Context, c *Client, policy rpc.Policy, method string, request proto.Message, token *string,
) iter.Seq2[Pointer, error] {
	return func(yield func(Pointer, error) bool) {
		for {
			page := Pointer(new(Page))
			err := fromRPC(c.conn.Unary(ctx, method, request, page, policy))
			if *token = page.GetNextPageToken(); !yield(page, err) || err != nil || *token == "" {
				return
			}
		}
	}
}
