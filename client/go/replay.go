package promised

// This file calls a function as a run, and replays a run with no lease, so that no body runs and nothing is written.

import (
	"context"
	"fmt"

	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
)

// runInputs is what a function is called with.
type runInputs struct {
	id string
	// task has the run's tags, group and scheduled time.
	task  *pb.Task
	input Value
	// rejection is that of the run's source, or nil.
	rejection error
}

// value gives the input, or nil if the run's source was rejected.
func (r *runInputs) value() *Value {
	if r.rejection != nil {
		return nil
	}
	return &r.input
}

// callIn decodes the input, and gives the call of the function as this execution. Only a run with no
// past is rejected for an input that does not fit.
func (d *definition) callIn(x *execution, inputs runInputs, detail *pb.RunDetail) (func() (any, error), error) {
	function, err := d.bind(inputs.value())
	if err != nil && (detail.Position > 0 || detail.Restarts > 0 || detail.Unordered) {
		err = &unfitPast{fmt.Errorf("the run cannot be replayed: %w", err)}
	}
	run := &Run{
		execution: x, task: inputs.task, rejection: inputs.rejection, detail: detail,
		waits: map[string]*Future[Value]{}, patches: map[string]bool{}, topics: map[string]*topic{},
	}
	return func() (any, error) {
		result, err := function(run)
		if run.isRestarting && err == nil {
			return nil, invalid("the function has called Restart, but has not returned the error that Restart gives")
		}
		return result, err
	}, err
}

// replay runs the function over a journal. Once that has blocked, choose gives the operation to hand over,
// or nil to stop. The function has ended or been unwound by the time that replay returns.
func (c *Client) replay(
	ctx context.Context, policy rpc.Policy, function *definition, inputs runInputs, whole *pb.Journal, choose func(*execution) *operation,
) (*execution, error) {
	x := newExecution(c, inputs.id)
	defer x.discard()
	x.ctx, x.policy = ctx, policy
	x.journal.Follow(whole.Run, whole.Events)
	x.learn(whole.Entries)
	call, err := function.callIn(x, inputs, whole.Run)
	if err == nil {
		err = x.call(call)
	}
	for err == nil {
		next := choose(x)
		if next == nil || x.end != nil {
			break
		}
		err = x.handOver(next)
	}
	return x, err
}
