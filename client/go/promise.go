package promised

import (
	"context"

	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
)

// Promise is a handle of a promise on the server. T is the type that its value is decoded into.
// The client's other calls take the handle's ID.
//
// A handler or a durable function that returns a handle adopts that promise: its own then settles
// as that one does.
type Promise[T any] struct {
	client  *Client
	id      string
	written WriteResult
}

// handle is a Promise of any type.
type handle interface {
	ID() string
	isHandle()
}

// Handle gives a handle of a promise that exists or will, with no call to the server.
func Handle[T any](client *Client, id string) Promise[T] { return Promise[T]{client: client, id: id} }

// ID gives the promise's id.
func (p Promise[T]) ID() string { return p.id }

// Written tells whether the call that gave this handle made the promise. It is empty if that call
// was no write.
func (p Promise[T]) Written() WriteResult { return p.written }

// Result waits for the value, as [Wait] does.
func (p Promise[T]) Result(ctx context.Context, opts ...Option) (T, error) {
	return Wait[T](ctx, p.client, p.id, opts...)
}

// Get reads the promise as it is now.
func (p Promise[T]) Get(ctx context.Context) (Snapshot, error) { return p.client.Get(ctx, p.id) }

// Resolve fulfils a deferred, as [Client.Resolve] does.
func (p Promise[T]) Resolve(ctx context.Context, value T, opts ...Option) (WriteResult, error) {
	return p.client.Resolve(ctx, p.id, value, opts...)
}

// Reject rejects a deferred, as [Client.Reject] does.
func (p Promise[T]) Reject(ctx context.Context, reason any, opts ...Option) (WriteResult, error) {
	return p.client.Reject(ctx, p.id, reason, opts...)
}

// Cancel rejects a pending promise of any kind, as [Client.Cancel] does.
func (p Promise[T]) Cancel(ctx context.Context, reason any, opts ...Option) (WriteResult, error) {
	return p.client.Cancel(ctx, p.id, reason, opts...)
}

// MarshalJSON fails, since a handle is no value. Put its ID in one.
func (p Promise[T]) MarshalJSON() ([]byte, error) {
	return nil, invalid("a handle cannot be a part of a value; use its id, %s", quote(p.id))
}

// UnmarshalJSON fails too. Wait for a run that returns a handle with the type of the promise that it adopts.
func (p *Promise[T]) UnmarshalJSON([]byte) error {
	return invalid("a value cannot be decoded into a handle; wait for it with the type of the promise that was adopted")
}

func (p Promise[T]) isHandle() {}

var waitOptions = optionNames{"WithAllowMissing"}

// Wait waits for a promise's value, through any outage. It gives a [RejectedError] for a rejection.
// If ctx ends first, the promise itself is not touched. It takes [WithAllowMissing].
func Wait[T any](ctx context.Context, client *Client, id string, opts ...Option) (T, error) {
	value, err := client.wait(ctx, id, opts)
	if err != nil {
		return *new(T), err
	}
	return decodeNamed[T](value, func() string { return "the value of " + quote(id) })
}

func (c *Client) wait(ctx context.Context, id string, given []Option) (Value, error) {
	o, err := gatherFor(id, "Wait", waitOptions, given)
	if err != nil {
		return Value{}, err
	}
	answer, err := c.call(ctx, rpc.Endless, &pb.Call{Request: &pb.Call_Wait{Wait: &pb.WaitRequest{Id: id, AllowMissing: o.allowMissing}}, Brief: true})
	if err != nil {
		return Value{}, err
	}
	return c.resultOf(ctx, answer.GetPromise())
}

// resultOf gives the value of a promise that has settled, or its rejection as an error.
func (c *Client) resultOf(ctx context.Context, settled *pb.Promise) (Value, error) {
	if settled.GetRevision() == 0 {
		return Value{}, errTooOld
	}
	value, rejection, err := c.fetchOutcome(ctx, rpc.Endless, settled.Id, settled)
	if rejection != nil {
		return Value{}, rejection
	}
	return value, err
}

// Get reads a promise as it is now.
func (c *Client) Get(ctx context.Context, id string) (Snapshot, error) {
	if err := checkID("the id", id); err != nil {
		return Snapshot{}, err
	}
	answer, err := c.apply(ctx, &pb.Operation{Request: &pb.Operation_Get{Get: &pb.GetRequest{Id: id}}})
	if err != nil {
		return Snapshot{}, err
	}
	return c.snapshotOf(ctx, rpc.Bounded, answer.GetPromise())
}

// gatherFor checks the id that a call names, and gathers its options.
func gatherFor(id, call string, taken optionNames, given []Option) (*options, error) {
	if err := checkID("the id", id); err != nil {
		return nil, err
	}
	return gather(call, taken, given)
}
