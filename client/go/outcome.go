package promised

import (
	"encoding/json"
	"errors"

	"example.com/promised/internal/pb"
)

// Outcome says how one input of [JoinAllSettled] or [AllSettled] has ended. Exactly if it was
// rejected, Err is set.
type Outcome[T any] struct {
	Value T
	Err   error
}

// outcomeJSON has the form that JavaScript's Promise.allSettled gives.
type outcomeJSON[T any] struct {
	Status State  `json:"status"`
	Value  *T     `json:"value,omitempty"`
	Reason *Value `json:"reason,omitempty"`
}

// MarshalJSON lets a function return outcomes. Of an error it keeps only the reason.
func (o Outcome[T]) MarshalJSON() ([]byte, error) {
	if o.Err == nil {
		return marshalJSON(outcomeJSON[T]{Status: StateFulfilled, Value: &o.Value})
	}
	reason := Value{stored: reasonOf(o.Err)}
	if !reason.isJSON() && !reason.isText() {
		reason.stored = textValue(messageOf(o.Err, maxFailureBytes))
	}
	return marshalJSON(outcomeJSON[T]{Status: StateRejected, Reason: &reason})
}

// UnmarshalJSON reads what MarshalJSON has written. A rejection becomes a [RejectedError].
func (o *Outcome[T]) UnmarshalJSON(data []byte) error {
	*o = Outcome[T]{}
	read := outcomeJSON[T]{Value: &o.Value, Reason: &Value{}}
	if err := unmarshalJSON(data, &read); err != nil {
		return err
	}
	if read.Status == StateFulfilled {
		return nil
	}
	if read.Status != StateRejected {
		return errors.New(`an outcome needs the "status" "fulfilled" or "rejected"`)
	}
	rejected := &RejectedError{Cause: CauseRejected}
	if read.Reason != nil {
		rejected.Reason = *read.Reason
	}
	if text := ""; json.Unmarshal(dataOf(rejected.Reason.stored), &text) == nil && text != "" {
		rejected.Reason.stored = textValue(text)
	}
	o.Err = rejected
	return nil
}

// outcomeTarget is a pointer to any Outcome.
type outcomeTarget interface {
	fill(value Value, err error) error
}

func (o *Outcome[T]) fill(value Value, err error) error {
	if o.Err = err; err != nil {
		return nil
	}
	return value.decode(&o.Value)
}

// settlement is a promise that has settled, or the input of a task.
type settlement interface {
	GetState() pb.State
	GetValue() *pb.Value
	GetReason() *pb.Value
	GetCause() pb.Cause
	GetOrigin() string
}

// contentOf gives the reason of a rejection, and otherwise the value.
func contentOf(settled settlement) *pb.Value {
	if settled.GetState() == pb.State_STATE_REJECTED {
		return settled.GetReason()
	}
	return settled.GetValue()
}

// outcomeOf is for a settlement whose content has been fetched.
func outcomeOf(settled settlement) (Value, error) {
	content := Value{stored: contentOf(settled)}
	if settled.GetState() == pb.State_STATE_REJECTED {
		return Value{}, rejectionOf(settled, content)
	}
	return content, nil
}

func rejectionOf(settled settlement, reason Value) *RejectedError {
	return &RejectedError{Reason: reason, Cause: causes.name(settled.GetCause()), Origin: settled.GetOrigin()}
}
