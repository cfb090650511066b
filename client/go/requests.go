package promised

// This file makes the requests that both a client and a durable function send.

import (
	"cmp"
	"context"
	"time"

	"example.com/promised/internal/pb"
)

var (
	makeOptions   = writeOptions.and(lifeOptions...).and("WithID")
	callOptions   = lifeOptions.and(taskOptions...).and("WithDelay", "WithStartTime")
	submitOptions = callOptions.and(writeOptions...).and("WithID")
)

// newID never leaves the choice to the server, whose id would differ when a write is sent again.
func (o *options) newID() string {
	if o.id != "" {
		return o.id
	}
	return randomID()
}

// newKey is for the writes that would happen twice if they were sent again with no key.
func (o *options) newKey() string {
	if o.key != "" {
		return o.key
	}
	return randomID()
}

func (o *options) parentID() string { return cmp.Or(o.parent, o.fence.ID) }

// The requests below have no id yet.

func (o *options) createRequest() *pb.CreateRequest {
	request := &pb.CreateRequest{
		Tags: o.tags, Key: o.key, Heartbeat: o.heartbeat, Parent: o.parentID(), LeaseToken: o.fence.LeaseToken, CreateMissing: o.createMissing,
	}
	if o.timeout != nil {
		request.Expiry = &pb.CreateRequest_Timeout{Timeout: o.timeout}
	} else if o.deadline != nil {
		request.Expiry = &pb.CreateRequest_Deadline{Deadline: o.deadline}
	}
	return request
}

func timerAfter(length time.Duration) (*pb.TimerRequest, error) {
	after, err := toDuration("a timer's duration", length)
	return &pb.TimerRequest{When: &pb.TimerRequest_After{After: after}}, err
}

func timerAt(when time.Time) (*pb.TimerRequest, error) {
	at, err := toTimestamp("a timer's time", when)
	return &pb.TimerRequest{When: &pb.TimerRequest_At{At: at}}, err
}

func (o *options) stepRequest(ctx context.Context, kind pb.Kind, queue string) (*pb.StepRequest, error) {
	request := &pb.StepRequest{
		Kind: kind, Queue: queue, CatchQueue: o.catchQueue, Tags: o.tags, Key: o.key, Parent: o.parentID(),
		LeaseToken: o.fence.LeaseToken, CreateMissing: o.createMissing, MaxAttempts: o.attempts, Lease: o.lease, Hold: o.hold,
		AttemptTimeout: o.attemptTimeout, Backoff: o.backoff, MaxBackoff: o.maxBackoff, MinVersion: o.minVersion,
		Group: o.group, Priority: o.priority, Trace: traceOf(ctx),
	}
	if o.timeout != nil {
		request.Expiry = &pb.StepRequest_Timeout{Timeout: o.timeout}
	} else if o.deadline != nil {
		request.Expiry = &pb.StepRequest_Deadline{Deadline: o.deadline}
	}
	if o.delay != nil {
		request.Start = &pb.StepRequest_After{After: o.delay}
	} else if o.startTime != nil {
		request.Start = &pb.StepRequest_At{At: o.startTime}
	}
	return request, checkName("the queue", queue)
}

// callee is a queue, or a durable function, that a task is submitted to.
type callee struct {
	queue      string
	minVersion uint32
	// approve, if it is set, refuses an input that the function would not accept.
	approve func(input Value) error
}

// submitRequest gives a request whose value has not been through the codec.
func (to callee) submitRequest(ctx context.Context, input any, o *options) (*pb.StepRequest, error) {
	request, err := o.stepRequest(ctx, pb.Kind_KIND_SUBMIT, to.queue)
	if err != nil {
		return nil, err
	}
	request.MinVersion = cmp.Or(o.minVersion, to.minVersion)
	if request.Value, err = encode("the input", input); err == nil && to.approve != nil {
		err = to.approve(Value{stored: request.Value})
	}
	return request, err
}
