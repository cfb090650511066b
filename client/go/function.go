package promised

import (
	"cmp"
	"context"
	"fmt"
)

var functionOptions = optionNames{"WithVersion"}

// WithVersion gives a durable function a version, from 1. A run stays on the version that began it,
// until it restarts. A new run goes to the highest version that has a live worker.
func WithVersion(version int) Option {
	return countOption("WithVersion", version, 1, func(o *options) *uint32 { return &o.version })
}

// Function is a durable function: one that outlives its process. Its runs are the tasks of the queue
// that has its name.
type Function[In, Out any] struct{ defined definition }

// AnyFunction is a [Function] with any types, for [Client.Serve] and [Client.Check].
type AnyFunction interface {
	// Name gives the function's name, which is that of its queue.
	Name() string
	// Version is zero for a function with no version.
	Version() int
	definition() *definition
}

type definition struct {
	name    string
	version uint32
	// err says what was wrong with the arguments of NewFunction.
	err error
	// bind decodes an input, or takes the zero value for nil, and gives the call of the function.
	bind func(input *Value) (func(*Run) (any, error), error)
}

// NewFunction defines a durable function. It takes [WithVersion]. If an argument is bad, each use of
// the function returns an error that says so.
//
// After a crash or a suspension the body runs from the top, and what is stored is not done again. So
// all else that it does must be the same each time: put clocks, random numbers and I/O in a [Step],
// and do not range over a map to make operations. The body runs on one goroutine, and may wait only
// for its own futures. An error or a panic rejects the run, but a [RetryError] fails only one attempt.
func NewFunction[In, Out any](name string, body func(run *Run, input In) (Out, error), opts ...Option) *Function[In, Out] {
	f := &Function[In, Out]{definition{name: name}}
	o, err := gather("NewFunction", functionOptions, opts)
	if f.defined.err = cmp.Or(err, checkName("a durable function's name", name)); body == nil {
		f.defined.err = invalid("the body of the durable function %s is nil", quote(name))
	}
	if err == nil {
		f.defined.version = o.version
	}
	f.defined.bind = func(stored *Value) (_ func(*Run) (any, error), err error) {
		var input In
		if stored != nil {
			input, err = decodeNamed[In](*stored, func() string { return "the input of " + quote(name) })
		}
		return func(run *Run) (any, error) { return body(run, input) }, err
	}
	return f
}

// Name gives the function's name, which is that of its queue.
func (f *Function[In, Out]) Name() string { return f.defined.name }

// Version is zero for a function with no version.
func (f *Function[In, Out]) Version() int { return int(f.defined.version) }

func (f *Function[In, Out]) definition() *definition {
	if f == nil {
		return nil
	}
	return &f.defined
}

// Start starts a run, which any process that serves the function's version, or a higher one, may
// execute. An input that is not valid is refused, and nothing is sent. It takes the options of [Submit].
func (f *Function[In, Out]) Start(ctx context.Context, client *Client, input In, opts ...Option) (Promise[Out], error) {
	return makePromise[Out](ctx, client, client.makingSubmit(ctx, f.defined.callee(), input, opts))
}

// Schedule is as [Client.Schedule], for runs of this function. Each goes to the highest version that
// has a live worker.
func (f *Function[In, Out]) Schedule(ctx context.Context, client *Client, id string, input In, opts ...Option) (Snapshot, error) {
	return client.schedule(ctx, id, f.defined.callee(), input, opts)
}

// WithStart is as the package's [WithStart], for a run of this function.
func (f *Function[In, Out]) WithStart(input In, opts ...Option) Option {
	return f.defined.callee().startOption(input, opts)
}

// Call is as the package's [Call], for a run of this function.
func (f *Function[In, Out]) Call(run *Run, name string, input In, opts ...Option) *Future[Out] {
	return call[Out](run, name, f.defined.callee(), input, opts)
}

// StartFrom is as [Run.Start], for a run of this function.
func (f *Function[In, Out]) StartFrom(run *Run, name string, input In, opts ...Option) *Future[string] {
	return run.start(name, f.defined.callee(), input, opts)
}

func (d *definition) callee() callee {
	return callee{queue: d.name, minVersion: d.version, approve: func(input Value) error {
		// The function will be given the input as it was stored, so that is what must fit.
		_, err := d.bind(&input)
		return cmp.Or(d.err, err)
	}}
}

func definitionsOf(functions []AnyFunction) ([]*definition, error) {
	if len(functions) == 0 {
		return nil, invalid("the list of functions is empty")
	}
	var found []*definition
	seen := map[string]bool{}
	for at, function := range functions {
		if function == nil || function.definition() == nil {
			return nil, invalid("function %d of the list is nil", at)
		}
		each := function.definition()
		label := fmt.Sprintf("%s with the version %d", quote(each.name), each.version)
		if each.err != nil {
			return nil, each.err
		}
		if seen[label] {
			return nil, invalid("the list has the function %s twice", label)
		}
		found, seen[label] = append(found, each), true
	}
	return found, nil
}
