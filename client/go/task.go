package promised

import (
	"cmp"
	"context"
	"time"

	"example.com/promised/internal/pb"
	"google.golang.org/protobuf/types/known/durationpb"
)

var (
	workOptions    = optionNames{"WithConcurrency", "WithWorkerName"}
	suspendOptions = optionNames{"WithCreateMissing"}
)

// Task is one run of a step's handler.
type Task struct {
	// ID is the step's id. It is the same in every attempt, so it serves as an idempotency key.
	ID string
	// Attempt counts from 1. A task that was postponed or suspended comes back with the same number.
	Attempt int
	// LeaseToken names this lease. Tokens only grow in a namespace, so other systems can fence off a stale one.
	LeaseToken uint64
	// Source is the id of the step's source, and DecidedBy the id that decided that, such as the
	// winner of a race. Both are empty for a submit.
	Source, DecidedBy string
	Parent, Group     string
	Tags              map[string]string
	// Schedule is the id of the schedule that submitted the task, if one did. ScheduledTime is then
	// the time that the task is for, without any jitter.
	Schedule      string
	ScheduledTime time.Time
	// Err is the source's [RejectedError], for the handler of a [Catch] or a [Finally]. The handler's
	// input is then the zero value.
	Err error

	outlet *outlet
}

// Fence gives what [WithFence] needs to fence a write by this task's lease.
func (t *Task) Fence() Fence { return Fence{t.ID, t.LeaseToken} }

// Send adds an item to a topic of the step. There is no need to wait for it: the handler's answer
// does that, and if the item is refused, the attempt fails. Readers get a reset if the attempt is given up.
func (t *Task) Send(topic string, value any) *Sending { return t.outlet.send(topic, value) }

// Postpone gives the error that a handler returns to have its task queued again later. That uses no attempt.
func (t *Task) Postpone(after time.Duration) error { return &completion{postponement(after)} }

// Suspend gives the error that a handler returns to have its task queued again once any of these
// promises has settled. That uses no attempt. It takes [WithCreateMissing].
func (t *Task) Suspend(ids []string, opts ...Option) error {
	o, err := gather("Suspend", suspendOptions, opts)
	if err = cmp.Or(err, checkIDs("an id to wait for", ids)); err != nil {
		return err
	}
	return &completion{&pb.CompleteRequest{Answer: &pb.CompleteRequest_Suspend{Suspend: &pb.Suspend{Ids: ids}}, CreateMissing: o.createMissing}}
}

// completion is an answer that is neither a value nor a failure.
type completion struct{ answer *pb.CompleteRequest }

func (*completion) Error() string {
	return "the task is to be postponed, suspended or restarted; its handler or function must return this error"
}

func postponement(after time.Duration) *pb.CompleteRequest {
	return &pb.CompleteRequest{Answer: &pb.CompleteRequest_Postpone{Postpone: durationpb.New(max(after, 0))}}
}

// Work starts a worker, which runs the handler for each task of the queue until it is drained or
// stopped. It takes [WithConcurrency] and [WithWorkerName].
//
// The handler runs at least once for each step, so it must be safe to repeat. What it returns fulfils
// the step, and a [Promise] that it returns is adopted. An error or a panic rejects the step, and so
// does an input that does not fit In. A [RetryError] fails only one attempt, as do the client's own
// errors for an outage or an overload.
//
// The handler's context ends once its answer is not wanted: the step has been cancelled or has timed
// out, the attempt has timed out, another worker has the task, or this worker was stopped.
// [context.Cause] tells which.
func Work[In, Out any](
	client *Client, queue string, handler func(ctx context.Context, task *Task, input In) (Out, error), opts ...Option,
) (*Worker, error) {
	o, err := gather("Work", workOptions, opts)
	if err = cmp.Or(err, checkName("the queue", queue)); err != nil {
		return nil, err
	}
	if handler == nil {
		return nil, invalid("the handler is nil")
	}
	worker := newWorker(client, o)
	worker.add(&queueWorker{queue: queue, concurrency: int(cmp.Or(o.concurrency, 1)), handle: func(ctx context.Context, given *job) (any, error) {
		var input In
		if given.rejection == nil {
			var err error
			if input, err = decodeNamed[In](given.input, func() string { return "the input" }); err != nil {
				return nil, err
			}
		}
		return handler(ctx, given.asTask(), input)
	}})
	if err := worker.start(); err != nil {
		return nil, err
	}
	return worker, nil
}

// job is a task whose input has been read.
type job struct {
	*lease
	input Value
	// rejection is that of the task's source, or nil.
	rejection error
	outlet    *outlet
}

func (j *job) asTask() *Task {
	task := j.task
	return &Task{
		ID: task.Id, Attempt: int(task.Attempt), LeaseToken: task.LeaseToken, Source: task.Source, DecidedBy: task.DecidedBy,
		Parent: task.Parent, Group: task.Group, Tags: task.Tags, Schedule: task.Schedule, ScheduledTime: timeOf(task.ScheduledTime),
		Err: j.rejection, outlet: j.outlet,
	}
}
