package promised

import (
	"cmp"
	"context"
	"reflect"
	"time"

	"example.com/promised/internal/pb"
)

const (
	defaultBackoff      = 250 * time.Millisecond
	defaultUndoAttempts = 5
)

var bodyOptions = optionNames{"WithAttempts", "WithBackoff", "WithAttemptTimeout", "WithUndo", "WithUndoAttempts"}

// undoFunc takes a step back. Its value is nil if the step's outcome is not known.
type undoFunc func(ctx context.Context, value *Value) error

// body says how a local step is tried.
type body struct {
	run func(context.Context) (any, error)
	// attempts is zero for the default, which depends on the error.
	attempts uint32
	backoff  time.Duration
	// timeout is nil if an attempt may take any time.
	timeout      *time.Duration
	undo         undoFunc
	undoAttempts uint32
}

// WithUndo gives a [Step] what takes back its effect if the run is rejected in any way. Undos run newest
// first, after a replay and perhaps in another process. Each is given its step's value, or nil if it is not
// known whether the body had its effect. A step that failed is not undone.
func WithUndo[T any](undo func(ctx context.Context, value *T) error) Option {
	return Option{"WithUndo", func(o *options) error {
		if undo == nil {
			return invalid("the undo is nil")
		}
		o.undoType = reflect.TypeFor[T]()
		o.undo = func(ctx context.Context, stored *Value) error {
			if stored == nil {
				return undo(ctx, nil)
			}
			var value T
			if err := stored.decodeAs(func() string { return "the step's value" }, &value); err != nil {
				return err
			}
			return undo(ctx, &value)
		}
		return nil
	}}
}

// WithUndoAttempts says how often an undo that fails is tried before it waits for a person; by default 5.
func WithUndoAttempts(attempts int) Option {
	return countOption("WithUndoAttempts", attempts, 1, func(o *options) *uint32 { return &o.undoAttempts })
}

// Step runs the body on a goroutine of its own, unless its outcome is stored, and gives that outcome as it
// was stored. It takes [WithAttempts], [WithBackoff], [WithAttemptTimeout], [WithUndo] and [WithUndoAttempts].
//
// A body runs at least once, so give other systems the idempotency key that [CurrentStep] has. It must pass
// data to the function only by its result, since a replay does not run it. Its context ends when the attempt
// times out, or when the run is cancelled, ends without it, or leaves this worker.
func Step[T any](run *Run, name string, work func(ctx context.Context) (T, error), opts ...Option) *Future[T] {
	o, err := gather("Step", bodyOptions, opts)
	o = cmp.Or(o, noOptions)
	switch _, isHandle := any(*new(T)).(handle); {
	case err != nil:
	case work == nil:
		err = invalid("the body of the step %s is nil", quote(name))
	case isHandle:
		err = invalid("the step %s cannot give a handle; return its ID, and pass that to WaitFor", quote(name))
	case o.undo != nil && o.undoType != reflect.TypeFor[T]():
		err = invalid("the step %s gives a %v, but its undo takes a *%v", quote(name), reflect.TypeFor[T](), o.undoType)
	}
	how := &body{
		run:      func(ctx context.Context) (any, error) { return work(ctx) },
		attempts: o.attempts, backoff: defaultBackoff, undo: o.undo, undoAttempts: cmp.Or(o.undoAttempts, defaultUndoAttempts),
	}
	if o.backoff != nil {
		how.backoff = o.backoff.AsDuration()
	}
	if o.attemptTimeout != nil {
		how.timeout = new(o.attemptTimeout.AsDuration())
	}
	return beginNamed[T](run, name, &plan{kind: pb.OperationType_OPERATION_TYPE_STEP, body: how}, err)
}

// StepInfo describes the attempt that a step's body, or its undo, is making.
type StepInfo struct {
	// Key is an idempotency key, usually RUN/name. It is the same in every replay and retry, until a retry
	// from an earlier operation sets this one aside. Each round has keys of its own.
	Key string
	// Attempt counts from 1. One that a crash cuts short is made again under its number.
	Attempt int

	outlet *outlet
}

type stepInfoKey struct{}

// CurrentStep gives the step whose body was given this context, or one that it is derived from. It is nil
// for any other.
func CurrentStep(ctx context.Context) *StepInfo {
	info, _ := ctx.Value(stepInfoKey{}).(*StepInfo)
	return info
}

// Send adds an item to a topic of the run. There is no need to wait for it: the step's end does that, and
// if the item is refused, the attempt fails. Readers get a reset if the attempt is given up.
func (s *StepInfo) Send(topic string, value any) *Sending { return s.outlet.send(topic, value) }
