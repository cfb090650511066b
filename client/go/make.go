package promised

// This file has the calls that make a promise.

import (
	"cmp"
	"context"
	"time"

	"example.com/promised/internal/pb"
)

var (
	createOptions = writeOptions.and(lifeOptions...).and("WithHeartbeat")
	joinOptions   = makeOptions.and("WithCancelLosers")
	stepOptions   = makeOptions.and(taskOptions...)
	thenOptions   = stepOptions.and("WithCatchQueue")
)

// making is one call that makes a promise.
type making struct {
	call  string
	taken optionNames
	given []Option
	// build makes the operation from the options, and gives the id that it has chosen.
	build func(o *options) (*pb.Operation, string, error)
}

func makePromise[T any](ctx context.Context, c *Client, m making) (Promise[T], error) {
	// Even a handle that comes with an error has its client, so that using it is an error and no panic.
	failed := Promise[T]{client: c}
	o, err := gather(m.call, m.taken, m.given)
	if err != nil {
		return failed, err
	}
	operation, id, err := m.build(o)
	if err != nil {
		return failed, err
	}
	written, err := c.write(ctx, operation, o.fence)
	if err != nil {
		return failed, err
	}
	return Promise[T]{c, id, written}, nil
}

// Create makes a deferred: a promise that any process may resolve or reject. If id is empty, it gets
// a random one. It takes the write options, the life options and [WithHeartbeat].
func Create[T any](ctx context.Context, client *Client, id string, opts ...Option) (Promise[T], error) {
	return makePromise[T](ctx, client, making{"Create", createOptions, opts, func(o *options) (*pb.Operation, string, error) {
		request := o.createRequest()
		if request.Id = id; id == "" {
			request.Id = randomID()
		}
		return &pb.Operation{Request: &pb.Operation_Create{Create: request}}, request.Id, checkID("the id", request.Id)
	}})
}

// Timer makes a promise that fulfils, with no value, after a duration. It takes [WithID], the write
// options and the life options.
func Timer(ctx context.Context, client *Client, after time.Duration, opts ...Option) (Promise[None], error) {
	request, err := timerAfter(after)
	return makePromise[None](ctx, client, makingTimer(request, err, opts))
}

// TimerAt is as [Timer], for a fixed time.
func TimerAt(ctx context.Context, client *Client, at time.Time, opts ...Option) (Promise[None], error) {
	request, err := timerAt(at)
	return makePromise[None](ctx, client, makingTimer(request, err, opts))
}

func makingTimer(request *pb.TimerRequest, refusal error, given []Option) making {
	return making{"Timer", makeOptions, given, func(o *options) (*pb.Operation, string, error) {
		request.Id, request.Tags, request.Key = o.newID(), o.tags, o.key
		request.Parent, request.LeaseToken, request.CreateMissing = o.parentID(), o.fence.LeaseToken, o.createMissing
		if o.timeout != nil {
			request.Expiry = &pb.TimerRequest_Timeout{Timeout: o.timeout}
		} else if o.deadline != nil {
			request.Expiry = &pb.TimerRequest_Deadline{Deadline: o.deadline}
		}
		return &pb.Operation{Request: &pb.Operation_Timer{Timer: request}}, request.Id, refusal
	}}
}

// JoinAll makes a promise that fulfils with every value, in the order of the inputs, or takes the
// first rejection. For inputs of different types, let T be [Value].
//
// Each join takes [WithID], [WithCancelLosers], the write options and the life options.
func JoinAll[T any](ctx context.Context, client *Client, inputs []string, opts ...Option) (Promise[[]T], error) {
	return makePromise[[]T](ctx, client, makingJoin(pb.Kind_KIND_ALL, inputs, 0, opts))
}

// JoinRace makes a promise that settles as the first input to settle.
func JoinRace[T any](ctx context.Context, client *Client, inputs []string, opts ...Option) (Promise[T], error) {
	return makePromise[T](ctx, client, makingJoin(pb.Kind_KIND_RACE, inputs, 0, opts))
}

// JoinAny makes a promise that fulfils as the first input to fulfil, or rejects with every reason.
func JoinAny[T any](ctx context.Context, client *Client, inputs []string, opts ...Option) (Promise[T], error) {
	return makePromise[T](ctx, client, makingJoin(pb.Kind_KIND_ANY, inputs, 0, opts))
}

// JoinAllSettled makes a promise that fulfils with every outcome, in the order of the inputs.
func JoinAllSettled[T any](ctx context.Context, client *Client, inputs []string, opts ...Option) (Promise[[]Outcome[T]], error) {
	return makePromise[[]Outcome[T]](ctx, client, makingJoin(pb.Kind_KIND_ALL_SETTLED, inputs, 0, opts))
}

// JoinSome makes a promise that fulfils with the first count values in the order they came, or
// rejects once it cannot.
func JoinSome[T any](ctx context.Context, client *Client, count int, inputs []string, opts ...Option) (Promise[[]T], error) {
	return makePromise[[]T](ctx, client, makingJoin(pb.Kind_KIND_SOME, inputs, count, opts))
}

func makingJoin(kind pb.Kind, inputs []string, count int, given []Option) making {
	return making{"a join", joinOptions, given, func(o *options) (*pb.Operation, string, error) {
		request := &pb.JoinRequest{
			Id: o.newID(), Kind: kind, Inputs: inputs, CancelLosers: o.cancelLosers, Tags: o.tags, Key: o.key,
			Parent: o.parentID(), LeaseToken: o.fence.LeaseToken, CreateMissing: o.createMissing,
		}
		if o.timeout != nil {
			request.Expiry = &pb.JoinRequest_Timeout{Timeout: o.timeout}
		} else if o.deadline != nil {
			request.Expiry = &pb.JoinRequest_Deadline{Deadline: o.deadline}
		}
		needed, err := checkCount("the count", count, 0)
		if kind == pb.Kind_KIND_SOME {
			request.Count = &needed
		}
		return &pb.Operation{Request: &pb.Operation_Join{Join: request}}, request.Id, cmp.Or(err, checkIDs("an input", inputs))
	}}
}

// Then makes a step whose handler, which a worker of the queue runs, gets the value of source. It
// takes [WithID], [WithCatchQueue], the write options, the life options and the task options.
func Then[T any](ctx context.Context, client *Client, source, queue string, opts ...Option) (Promise[T], error) {
	return makePromise[T](ctx, client, making{"Then", thenOptions, opts, buildStep(ctx, pb.Kind_KIND_THEN, source, queue)})
}

// Catch makes a step whose handler gets the rejection of source, in [Task.Err]. If source is
// fulfilled, so is the step. It takes the options of [Then], but for [WithCatchQueue].
func Catch[T any](ctx context.Context, client *Client, source, queue string, opts ...Option) (Promise[T], error) {
	return makePromise[T](ctx, client, making{"Catch", stepOptions, opts, buildStep(ctx, pb.Kind_KIND_CATCH, source, queue)})
}

// Finally makes a step whose handler runs on either outcome of source. The step then settles as
// source did, unless the handler fails. It takes the options of [Catch].
func Finally[T any](ctx context.Context, client *Client, source, queue string, opts ...Option) (Promise[T], error) {
	return makePromise[T](ctx, client, making{"Finally", stepOptions, opts, buildStep(ctx, pb.Kind_KIND_FINALLY, source, queue)})
}

func buildStep(ctx context.Context, kind pb.Kind, source, queue string) func(*options) (*pb.Operation, string, error) {
	return func(o *options) (*pb.Operation, string, error) {
		request, err := o.stepRequest(ctx, kind, queue)
		request.Id, request.Source = o.newID(), source
		return &pb.Operation{Request: &pb.Operation_Step{Step: request}}, request.Id, cmp.Or(err, checkID("the source", source))
	}
}

// Submit queues a task. Its promise settles as a worker's handler answers. It takes [WithID],
// [WithDelay], [WithStartTime], the write options, the life options and the task options.
func Submit[T any](ctx context.Context, client *Client, queue string, input any, opts ...Option) (Promise[T], error) {
	return makePromise[T](ctx, client, client.makingSubmit(ctx, callee{queue: queue}, input, opts))
}

func (c *Client) makingSubmit(ctx context.Context, to callee, input any, given []Option) making {
	return making{"a submit", submitOptions, given, func(o *options) (*pb.Operation, string, error) {
		request, err := to.submitRequest(ctx, input, o)
		if err != nil {
			return nil, "", err
		}
		request.Id = o.newID()
		request.Value, err = c.seal(ctx, "the input", request.Value)
		return &pb.Operation{Request: &pb.Operation_Step{Step: request}}, request.Id, err
	}}
}
