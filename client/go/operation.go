package promised

import (
	"math"

	"example.com/promised/internal/pb"
)

// plan says how an operation is made, and how its outcome reaches the function.
type plan struct {
	kind pb.OperationType
	// A step has a body, and any other operation the action that makes it.
	body   *body
	action *pb.Action
	// unsealed is the place in the action of a value that has yet to pass through the codec. That
	// happens only when the operation is made, so a replay encodes nothing.
	unsealed **pb.Value
	// receive reads the outcome, and gives what settles the function's future. If it fails, so does
	// the run's attempt, and nothing has been handed over.
	receive func(*operation) (settle func(), err error)
}

// operation is one operation of a run. It lets go of all but its name once the function has its outcome.
type operation struct {
	name string
	// kind and number are set once the function has begun it. The first has the number 1.
	kind   pb.OperationType
	number int
	plan   *plan
	// entry is what the server last said of it.
	entry *pb.Entry
	// ownCopy is the value of a step that the server has stored and handed over, without sending it back.
	ownCopy *pb.Value
	redo    uint32
	key     string
	// started is the latest attempt of its body that this execution has started.
	started uint32
	// rank is its place in the order of handing over, from 1, once it is queued for that.
	rank uint64
	// isUnmade says that it has to be made, or have its body started. isListed says that it is in
	// the execution's list of those, from which it is dropped lazily.
	isUnmade, isListed bool
	isHandedOver       bool
}

func (o *operation) isSettled() bool { return o.ownCopy != nil || o.entry.GetOrder() != 0 }

// isEffect tells whether it must be made even if the function ends without waiting for it.
func (o *operation) isEffect() bool {
	return o.kind == pb.OperationType_OPERATION_TYPE_SEND || o.kind == pb.OperationType_OPERATION_TYPE_REPLY ||
		o.kind == pb.OperationType_OPERATION_TYPE_START
}

// canBeRepeated tells whether a retry of the run repeats it, if its failure has ended the run.
func (o *operation) canBeRepeated() bool {
	return o.kind == pb.OperationType_OPERATION_TYPE_STEP || o.kind == pb.OperationType_OPERATION_TYPE_CALL
}

// looksBack tells whether its outcome has the place of what it finds, which may be long past.
func (o *operation) looksBack() bool {
	return o.kind == pb.OperationType_OPERATION_TYPE_WAIT || o.kind == pb.OperationType_OPERATION_TYPE_PROMISE ||
		o.kind == pb.OperationType_OPERATION_TYPE_TAKE || o.kind == pb.OperationType_OPERATION_TYPE_READY
}

// dueAttempt gives the number of the attempt that its body is to make now, or zero if none is due.
func (o *operation) dueAttempt() uint32 {
	attempt := max(o.entry.GetAttempt(), 1)
	if o.plan == nil || o.plan.body == nil || o.isSettled() || o.entry.GetRetryTime() != nil || attempt <= o.started {
		return 0
	}
	return attempt
}

// address makes an action one about this operation.
func (o *operation) address(action *pb.Action) *pb.Action {
	action.Name, action.Redo, action.Id = o.name, o.redo, o.entry.GetPromise().GetId()
	return action
}

func (o *operation) report(report *pb.StepReport) *pb.Action {
	return o.address(&pb.Action{Request: &pb.Action_Step{Step: report}})
}

// progressOf grows as an operation backs off, may make its next attempt, and settles.
func progressOf(entry *pb.Entry) int64 {
	switch {
	case entry.Order != 0:
		return math.MaxInt64
	case entry.RetryTime != nil:
		return 2*int64(entry.Attempt) - 1
	}
	return 2 * int64(entry.Attempt)
}

func (o *operation) hasRepeatableFailure() bool {
	return o.canBeRepeated() && o.entry.GetPromise().GetState() == pb.State_STATE_REJECTED
}
