package promised

// This file checks the arguments of a durable function's calls, and turns each into a plan.

import (
	"cmp"
	"maps"
	"strings"
	"time"

	"example.com/promised/internal/pb"
	"github.com/petermattis/goid"
)

var (
	signalOptions  = lifeOptions.and("WithHeartbeat")
	waitForOptions = optionNames{"WithMustExist"}
	startOptions   = callOptions.and("WithID")
)

// WithMustExist fails a [WaitFor] if its id is unknown, as that is once retention has dropped it. By
// default an unknown id is made as a deferred.
func WithMustExist() Option {
	return flagOption("WithMustExist", func(o *options) *bool { return &o.mustExist })
}

// Run is what a durable function makes its operations with. Each is a child of the run, and has a
// name, which must be used once in a round and have no "#". Only the function's own goroutine may make
// or await one; any other gets an error.
//
// A Run is no [context.Context], since the function itself must make no call that needs one.
type Run struct {
	execution    *execution
	task         *pb.Task
	rejection    error
	detail       *pb.RunDetail
	waits        map[string]*Future[Value]
	patches      map[string]bool
	topics       map[string]*topic
	isRestarting bool
}

// ID gives the run's id.
func (r *Run) ID() string { return r.execution.id }

// Tags gives a copy of the run's tags.
func (r *Run) Tags() map[string]string { return maps.Clone(r.task.GetTags()) }

// Group gives the run's group. Its calls and starts have none, unless you pass this on.
func (r *Run) Group() string { return r.task.GetGroup() }

// ScheduledTime gives the time that the run is for if a schedule made it, and otherwise the zero time.
// It is the same in every replay.
func (r *Run) ScheduledTime() time.Time { return timeOf(r.task.GetScheduledTime()) }

// Err gives the source's [RejectedError] if the function serves a [Catch] or a [Finally], and otherwise
// nil. With an error, the function's input is the zero value.
func (r *Run) Err() error { return r.rejection }

// Round counts from 1. Each restart begins the next.
func (r *Run) Round() int { return int(r.detail.Restarts) + 1 }

// IDOf gives the id that the [Signal] of this name has in this round, for others to settle.
func (r *Run) IDOf(name string) string { return r.ID() + "/" + r.detail.RoundPrefix + name }

// Unwinding tells a deferred call that the function has not ended, but is leaving this worker's memory,
// as when the run is suspended or cancelled.
//
// Its goroutine is then ended with [runtime.Goexit], which recover does not stop. Each deferred call runs
// as far as its first durable call, which has no effect and does not return. So clean-up in a deferred
// [Step] happens only when the function really returns or panics. Other deferred work, such as a line in
// a log, should ask this first.
func (r *Run) Unwinding() bool {
	return r.execution.isOver.Load() && r.execution.goroutine.Load() == goid.Get()
}

// Sleep begins a timer, which fulfils after a duration.
func (r *Run) Sleep(name string, length time.Duration) *Future[None] {
	request, err := timerAfter(length)
	return r.sleep(name, request, err)
}

// SleepUntil begins a timer, which fulfils at a time.
func (r *Run) SleepUntil(name string, at time.Time) *Future[None] {
	request, err := timerAt(at)
	return r.sleep(name, request, err)
}

func (r *Run) sleep(name string, request *pb.TimerRequest, refusal error) *Future[None] {
	action := &pb.Action{Request: &pb.Action_Sleep{Sleep: request}}
	return beginNamed[None](r, name, &plan{kind: pb.OperationType_OPERATION_TYPE_SLEEP, action: action}, refusal)
}

// Signal gives the value of the deferred [Run.IDOf](name), which others settle, before or after this
// call. A value that does not fit T is an error with [CodeInvalidArgument]. It takes the life options
// and [WithHeartbeat].
func Signal[T any](run *Run, name string, opts ...Option) *Future[T] {
	o, err := gather("Signal", signalOptions, opts)
	action := &pb.Action{Request: &pb.Action_Promise{Promise: cmp.Or(o, noOptions).createRequest()}}
	return beginNamed[T](run, name, &plan{kind: pb.OperationType_OPERATION_TYPE_PROMISE, action: action}, err)
}

// WaitFor gives the value of any other promise. It takes [WithMustExist].
func WaitFor[T any](run *Run, id string, opts ...Option) *Future[T] {
	o, refusal := gatherFor(id, "WaitFor", waitForOptions, opts)
	// A function may wait for one id several times, and with several types. Those share one operation.
	shared := newFuture(run.execution, func(future *Future[Value]) error {
		if refusal != nil || run.waits[id] != nil {
			return refusal
		}
		action := &pb.Action{Request: &pb.Action_Wait{Wait: &pb.WaitFor{Id: id, MustExist: o.mustExist}}}
		err := beginFor(future, "wait#"+id, &plan{kind: pb.OperationType_OPERATION_TYPE_WAIT, action: action})
		if err == nil {
			run.waits[id] = future
		}
		return err
	})
	if shared.state.execution == nil {
		return &Future[T]{state: shared.state}
	}
	if shared.state.err == nil {
		shared = run.waits[id]
	}
	return combine(run, "WaitFor", []*futureState{&shared.state}, func(typed *Future[T], _ int, input *futureState) {
		value, err := *new(T), input.err
		if err == nil {
			value, err = decodeNamed[T](shared.value, func() string { return "the value of " + quote(id) })
		}
		typed.settle(value, err, input.place)
	})
}

// Call submits a task to any worker of a queue, in any language, and gives its value. It takes the life
// options, the task options, [WithDelay] and [WithStartTime]. See also [Function.Call].
//
// A value that does not fit T fails the run's attempt, since the task has had its effect. If the function
// should judge that for itself, let T be [Value].
func Call[T any](run *Run, name, queue string, input any, opts ...Option) *Future[T] {
	return call[T](run, name, callee{queue: queue}, input, opts)
}

func call[T any](run *Run, name string, to callee, input any, given []Option) *Future[T] {
	o, err := gather("Call", callOptions, given)
	return submitFrom[T](run, name, to, input, o, err, func(request *pb.StepRequest) *plan {
		return &plan{kind: pb.OperationType_OPERATION_TYPE_CALL, action: &pb.Action{Request: &pb.Action_Call{Call: request}}}
	})
}

// Start submits a task that outlives this run, and gives its id. It is made even if the function
// returns without waiting for it. It takes the options of [Call], and [WithID], with which it fails if a
// different promise has that id. See also [Function.StartFrom].
func (r *Run) Start(name, queue string, input any, opts ...Option) *Future[string] {
	return r.start(name, callee{queue: queue}, input, opts)
}

func (r *Run) start(name string, to callee, input any, given []Option) *Future[string] {
	o, err := gather("Start", startOptions, given)
	return submitFrom[string](r, name, to, input, o, err, func(request *pb.StepRequest) *plan {
		request.Id = o.id
		return &plan{kind: pb.OperationType_OPERATION_TYPE_START, action: &pb.Action{Request: &pb.Action_Start{Start: request}}}
	})
}

func submitFrom[T any](run *Run, name string, to callee, input any, o *options, refusal error, planOf func(*pb.StepRequest) *plan) *Future[T] {
	x := run.execution
	return newFuture(x, func(future *Future[T]) error {
		if err := cmp.Or(refusal, checkOperationName(name)); err != nil {
			return err
		}
		// A replay must begin what the run has begun, whatever the callee would now say of the input.
		if x.journal.Begins(name) {
			to.approve = nil
		}
		request, err := to.submitRequest(x.ctx, input, o)
		if err != nil {
			return err
		}
		how := planOf(request)
		how.unsealed = &request.Value
		return beginFor(future, name, how)
	})
}

// Restart gives the error that a function returns to begin its next round: it is called again under the
// same id, with this input, an empty journal and the newest version. The run's topics and unread messages
// stay. Its undos do not.
func (r *Run) Restart(input any) error {
	x := r.execution
	stored, refusal := encodeResult("the input", input)
	if err := x.enterOrLog(); err != nil {
		return err
	}
	defer x.leave()
	if err := cmp.Or(refusal, x.client.admit("the input", stored)); err != nil {
		return err
	}
	r.isRestarting = true
	return &completion{&pb.CompleteRequest{Answer: &pb.CompleteRequest_Restart{Restart: stored}}}
}

// Patched tells changed code which way to go. It is false for a run that had already passed this point.
func (r *Run) Patched(name string) (bool, error) {
	x, mark := r.execution, "patch#"+name
	if err := x.enterOrLog(); err != nil {
		return false, err
	}
	defer x.leave()
	if isNew, isKnown := r.patches[name]; isKnown {
		return isNew, nil
	}
	err := cmp.Or(checkOperationName(name), checkID("the name of the patch", mark))
	isNew := err == nil && (x.journal.Begins(mark) || !x.journal.IsPast())
	if isNew {
		err = x.note(mark, pb.OperationType_OPERATION_TYPE_PATCH)
	}
	if err != nil {
		return false, err
	}
	r.patches[name] = isNew
	return isNew, nil
}

func checkOperationName(name string) error {
	if name == "" || strings.Contains(name, "#") {
		return invalid(`the name %s must not be empty or have a "#"`, quote(name))
	}
	return nil
}

// beginNamed begins an operation that the function has named, unless its arguments were refused.
func beginNamed[T any](run *Run, name string, how *plan, refusal error) *Future[T] {
	return newFuture(run.execution, func(future *Future[T]) error {
		if err := cmp.Or(refusal, checkOperationName(name)); err != nil {
			return err
		}
		return beginFor(future, name, how)
	})
}

// beginFor begins an operation whose outcome is decoded for the future.
func beginFor[T any](future *Future[T], name string, how *plan) error {
	x := future.state.execution
	how.receive = func(op *operation) (func(), error) {
		var value T
		var failure error
		settle := func() { future.settle(value, failure, x.handedOver) }
		if !op.isSettled() {
			return settle, nil
		}
		stored, rejected, err := x.outcomeOf(op)
		what := func() string { return "the value of " + quote(name) }
		switch {
		case err != nil:
			return nil, err
		case rejected != nil:
			failure = rejected
		case !op.canBeRepeated():
			value, failure = decodeNamed[T](stored, what)
		default:
			// The step or the call has succeeded, so the function must not take it for one that has failed.
			if err := stored.decodeAs(what, &value); err != nil {
				return nil, &unfitPast{err}
			}
			if how.body == nil {
				if failure = validate(what, &value); failure != nil {
					value = *new(T)
				}
			}
		}
		return settle, nil
	}
	return x.begin(name, how)
}
