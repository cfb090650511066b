package promised

// The undos of a rejected run are the steps of another run, RUN/#undo, whose function this file makes.

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
)

// To reach a step, the replay goes past at most this many operations that have no outcome.
const mostPassed = 1_000

// undoFunction finds the undos of the run that this job undoes, and gives the function that runs them in x.
func (c *Client) undoFunction(ctx context.Context, function *definition, given *job, x *execution) (func() (any, error), error) {
	id, read := given.task.Run.Undoes, c.insisting(ctx)
	present, err := readJournal(read, &pb.ReadJournalRequest{Id: id, Queue: function.name})
	if err != nil {
		return nil, err
	}
	due := slices.DeleteFunc(slices.Clone(present.Entries), func(entry *pb.Entry) bool { return !entry.NeedsUndo || entry.Promise == nil })
	slices.SortFunc(due, func(a, b *pb.Entry) int { return cmp.Compare(b.Place, a.Place) })

	// A step that a retry has set aside is found in the journal of its own time, with the variables of that time.
	steps := map[uint32]map[string]*body{}
	for _, entry := range due {
		if steps[entry.Former] == nil {
			steps[entry.Former] = map[string]*body{}
		}
		steps[entry.Former][entry.Name] = nil
	}
	inputs := runInputs{id: id, task: present.Task, input: given.input, rejection: given.rejection}
	for former, sought := range steps {
		whole := present
		if former != 0 {
			if whole, err = readJournal(read, &pb.ReadJournalRequest{Id: id, Former: former}); err != nil {
				return nil, err
			}
		}
		if _, err := c.replay(ctx, rpc.Endless, function, inputs, whole, stepFinder(sought)); err != nil {
			return nil, err
		}
	}

	return func() (any, error) {
		for _, entry := range due {
			how := &plan{kind: pb.OperationType_OPERATION_TYPE_STEP, body: c.undoBody(entry, steps[entry.Former][entry.Name])}
			undone := newFuture(x, func(future *Future[None]) error { return beginFor(future, entry.Promise.Id[len(id)+1:], how) })
			if _, err := undone.Await(); err != nil {
				return nil, err
			}
		}
		return nil, nil
	}, nil
}

// stepFinder steers a replay, and fills in the body of each step that is sought.
func stepFinder(sought map[string]*body) func(*execution) *operation {
	missing, passed, seen := len(sought), 0, 0
	return func(x *execution) *operation {
		for ; seen < len(x.journal.Trace); seen++ {
			name := x.journal.Trace[seen].Name
			found, isSought := sought[name]
			if op := x.operations[name]; isSought && found == nil && op.plan != nil && op.plan.body != nil && op.plan.body.undo != nil {
				sought[name], missing = op.plan.body, missing-1
			}
		}
		chosen := x.next()
		if x.journal.HasDeparted {
			// New code may have put an operation before a step that is sought. It must not run, so it gives no value.
			begun := x.inOrder()
			if at := slices.IndexFunc(begun, func(op *operation) bool { return !x.journal.Begins(op.name) }); at >= 0 {
				chosen = begun[at]
			}
		}
		if chosen != nil && !chosen.isSettled() {
			passed++
		}
		if missing == 0 || passed > mostPassed {
			return nil
		}
		return chosen
	}
}

// undoBody gives the body that undoes a step. If the step was not found, it fails as any undo may, so the
// older ones wait and keep their order.
func (c *Client) undoBody(entry *pb.Entry, step *body) *body {
	if step == nil {
		return &body{attempts: 1, run: func(context.Context) (any, error) {
			return nil, fmt.Errorf("the code no longer reaches the step %s with an undo; deploy code that does, and retry", quote(entry.Name))
		}}
	}
	return &body{attempts: step.undoAttempts, backoff: step.backoff, run: func(ctx context.Context) (any, error) {
		promise := entry.Promise
		if promise.State != pb.State_STATE_FULFILLED && promise.Value.GetForm() == nil {
			return nil, step.undo(ctx, nil)
		}
		value, err := c.fetch(ctx, rpc.Endless, promise.Id, promise.Value)
		if err != nil {
			return nil, err
		}
		return nil, step.undo(ctx, &value)
	}}
}
