package promised

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"example.com/promised/internal/journal"
	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
)

const (
	maxOperations = 50_000
	// Outcomes that the journal has not handed over go after all that it has.
	unplacedRank = 1 << 24
)

// unfitPast says that this code cannot decode something that the run has stored, so the run is held as diverged.
type unfitPast struct{ error }

func (e *unfitPast) Unwrap() error { return &RetryError{Err: e.error} }

// ending is what a function has returned.
type ending struct {
	result any
	err    error
}

// execution is one call of a durable function, from its top. It has the operations that the function
// has begun, and the queue of outcomes that it is still to be handed. It makes no call to the server
// but to fetch a value.
type execution struct {
	turns
	client *Client
	id     string
	// ctx and policy are those with which it is driven now. The context has the span of the lease.
	ctx     context.Context
	policy  rpc.Policy
	journal journal.Copy
	// isLeased says that it does more than replay, so that what it meets is news.
	isLeased bool

	operations map[string]*operation
	// outstanding has those that the function has begun, and has not been handed.
	outstanding map[*operation]struct{}
	// unmadeList has those of them whose isUnmade is set, in order, and unmadeCount counts them.
	unmadeList  []*operation
	unmadeCount int
	// queue is by rank, highest first.
	queue []*operation
	// hasUnplaced says that the function has begun something whose outcome may go before those in the queue.
	hasUnplaced bool
	begun       int
	// handedOver counts the outcomes that the function has been handed.
	handedOver int

	// awaited is the future that the function is blocked on.
	awaited *futureState
	// mistakes has the errors of bad calls that the function has not been given yet.
	mistakes []error
	// lastFailure is the step or call whose failure the function was handed last, with nothing after it.
	lastFailure string
	// mark is on the errors of this execution's operations. It keeps nothing else alive.
	mark *byte
	// end is set once the function has returned.
	end *ending
}

func newExecution(client *Client, id string) *execution {
	return &execution{client: client, id: id, operations: map[string]*operation{}, outstanding: map[*operation]struct{}{}, mark: new(byte)}
}

// call runs the function's first turn.
func (x *execution) call(function func() (any, error)) error {
	var result any
	return x.start(&x.client.goroutines, func() (err error) {
		result, err = function()
		return err
	}, func(err error) {
		if len(x.mistakes) > 0 && (err == nil || wraps[*completion](err)) {
			err = x.mistakes[0]
		}
		x.finish(result, err)
	})
}

func (x *execution) finish(result any, err error) {
	x.end = &ending{result, err}
	x.journal.NoteEnd()
}

// block waits for a future. A function that would go on past a mistake which it has not seen is
// ended instead, since it would do so without the operation that it asked for.
func (x *execution) block(on *futureState) {
	if len(x.mistakes) > 0 {
		x.finish(nil, x.mistakes[0])
		x.abandon()
	}
	x.awaited = on
	x.park()
}

// observe notes that the function has been given this error.
func (x *execution) observe(err error) {
	x.mistakes = slices.DeleteFunc(x.mistakes, func(mistake error) bool { return errors.Is(err, mistake) })
	if rejected, ok := err.(*RejectedError); ok && rejected.execution == x.mark {
		x.lastFailure = rejected.operation
	}
}

// begin begins an operation, or gives the reason why the function may not.
func (x *execution) begin(name string, how *plan) error {
	if err := checkID("the id of the run with the operation's name", x.id+"/"+name); err != nil {
		return err
	}
	if how.unsealed != nil {
		if err := x.client.admit("the value", *how.unsealed); err != nil {
			return err
		}
	}
	op := x.operationNamed(name)
	if op.number != 0 {
		return invalid("the name %s is used twice in this run; in a loop, put the index in the name", quote(name))
	}
	if op.entry != nil && op.entry.Type != how.kind {
		// An entry that a worker with no journal has left is a step or a promise.
		stored := cmp.Or(op.entry.Type, pb.OperationType_OPERATION_TYPE_STEP)
		if op.entry.Type != journal.HandOver || (how.kind != stored && how.kind != pb.OperationType_OPERATION_TYPE_PROMISE) {
			return invalid("%s is stored as a %s, which this call is not; give the operation a new name", quote(name), operations.name(stored))
		}
	}
	if err := x.note(name, how.kind); err != nil {
		return err
	}
	op.kind, op.number, op.plan = how.kind, x.begun, how
	x.outstanding[op] = struct{}{}
	x.hasUnplaced = x.hasUnplaced || (op.entry == nil && op.looksBack())
	x.file(op)
	return nil
}

func (x *execution) note(name string, begins pb.OperationType) error {
	if x.begun == maxOperations {
		return invalid("a run has at most 50,000 operations; call another function for each part of the work, or return run.Restart(state)")
	}
	x.begun++
	x.journal.Note(name, begins)
	return nil
}

func (x *execution) operationNamed(name string) *operation {
	op := x.operations[name]
	if op == nil {
		op = &operation{name: name}
		x.operations[name] = op
	}
	return op
}

func (x *execution) learn(entries []*pb.Entry) {
	for _, entry := range entries {
		op := x.operationNamed(entry.Name)
		op.key, op.redo = cmp.Or(entry.Key, op.key), max(op.redo, entry.Redo)
		if entry.SetAside {
			op.redo = max(op.redo, entry.Redo+1)
			continue
		}
		// Answers may be older than what is known.
		if op.isHandedOver || (op.entry != nil && progressOf(entry) < progressOf(op.entry)) {
			continue
		}
		if op.entry = entry; op.plan != nil {
			x.file(op)
		}
	}
	x.hasUnplaced = x.hasUnplaced && x.unmadeCount > 0
}

// learnOwnCopy notes that the server has stored a step's value, and recorded that this is handed over next.
func (x *execution) learnOwnCopy(name string, value *pb.Value) {
	op := x.operationNamed(name)
	op.ownCopy = value
	x.file(op)
}

// file puts an operation that has begun where its entry and the journal say that it belongs.
func (x *execution) file(op *operation) {
	if op.plan.body != nil {
		x.markUnmade(op, op.dueAttempt() != 0)
	} else {
		x.markUnmade(op, op.entry == nil)
	}
	if op.rank != 0 {
		return
	}
	if place, isPlaced := x.journal.PlaceOf(op.name); isPlaced {
		op.rank = uint64(place) + 1
	} else if op.ownCopy != nil {
		// Nothing had settled that could go before a step of which the execution has its own copy.
		op.rank = unplacedRank + 1
	} else if order := op.entry.GetOrder(); order != 0 {
		op.rank = unplacedRank + order
	} else {
		return
	}
	at, _ := slices.BinarySearchFunc(x.queue, op.rank, func(each *operation, rank uint64) int { return cmp.Compare(rank, each.rank) })
	x.queue = slices.Insert(x.queue, at, op)
}

func (x *execution) markUnmade(op *operation, isUnmade bool) {
	switch {
	case op.isUnmade == isUnmade:
		return
	case isUnmade:
		x.unmadeCount++
	default:
		x.unmadeCount--
	}
	if op.isUnmade = isUnmade; isUnmade && !op.isListed {
		op.isListed, x.unmadeList = true, append(x.unmadeList, op)
	}
}

// unmade gives the operations that have to be made or have their bodies started, in order.
func (x *execution) unmade() []*operation {
	x.unmadeList = slices.DeleteFunc(x.unmadeList, func(op *operation) bool {
		op.isListed = op.isUnmade
		return !op.isUnmade
	})
	return x.unmadeList
}

// inOrder gives the outstanding operations in the order in which they began.
func (x *execution) inOrder() []*operation {
	return slices.SortedFunc(maps.Keys(x.outstanding), func(a, b *operation) int { return cmp.Compare(a.number, b.number) })
}

// reorder orders the queue again, since the journal has new events.
func (x *execution) reorder() {
	x.queue = nil
	for _, op := range x.inOrder() {
		op.rank = 0
		x.file(op)
	}
}

// next gives the operation that is to be handed over next, whether or not it has its outcome yet.
func (x *execution) next() *operation {
	for ; len(x.queue) > 0; x.queue = x.queue[:len(x.queue)-1] {
		if last := x.queue[len(x.queue)-1]; !last.isHandedOver {
			return last
		}
	}
	return nil
}

// unreached gives the name of a stored operation that the function has not begun. Others may have
// made a promise, so that does not count.
func (x *execution) unreached() string {
	first := ""
	for name, op := range x.operations {
		if op.number == 0 && op.entry != nil && op.entry.Type != pb.OperationType_OPERATION_TYPE_PROMISE && (first == "" || name < first) {
			first = name
		}
	}
	return first
}

// outcomeOf reads the outcome of an operation that has settled.
func (x *execution) outcomeOf(op *operation) (Value, *RejectedError, error) {
	if op.ownCopy != nil {
		return Value{stored: op.ownCopy}, nil, nil
	}
	promise := op.entry.GetPromise()
	value, rejected, err := x.client.fetchOutcome(x.ctx, x.policy, promise.GetId(), promise)
	if rejected != nil {
		rejected.ErrorName, rejected.ErrorCode = op.entry.Error.GetName(), op.entry.Error.GetCode()
		if op.canBeRepeated() {
			rejected.operation, rejected.execution = op.name, x.mark
		}
	}
	return value, rejected, err
}

// handOver hands over the outcome of an operation, or no value if it has none. If the function was
// waiting for that, it runs until it blocks again.
func (x *execution) handOver(op *operation) error {
	settle, err := op.plan.receive(op)
	if err != nil {
		return err
	}
	if x.lastFailure = ""; op.hasRepeatableFailure() {
		x.lastFailure = op.name
	}
	delete(x.outstanding, op)
	x.markUnmade(op, false)
	op.isHandedOver, op.entry, op.ownCopy, op.plan, op.key = true, nil, nil, nil, ""
	x.journal.Note(op.name, journal.HandOver)
	x.handedOver++
	if settle(); !x.awaited.isSettled {
		return nil
	}
	return x.runTurn()
}

// failuresBehind gives the steps and calls that a retry is to repeat, now that the function has
// returned this error: those that it came from, the one that was handed over last, and those that
// the function never saw fail.
func (x *execution) failuresBehind(err error) []string {
	names := []string{x.lastFailure}
	for cause := range causesOf(err) {
		if rejected, ok := cause.(*RejectedError); ok && rejected.execution == x.mark {
			names = append(names, rejected.operation)
		}
	}
	for op := range x.outstanding {
		if op.hasRepeatableFailure() {
			names = append(names, op.name)
		}
	}
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return name == "" })
}
