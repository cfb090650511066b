package promised

// This file has what a durable function does with the topics of its run: it takes messages, answers
// them, and sends items.

import (
	"cmp"
	"fmt"
	"iter"
	"time"

	"example.com/promised/internal/pb"
)

var takeOptions = optionNames{"WithTimeout", "WithDeadline"}

// topic counts the operations that an execution has begun on one topic, since they go by their numbers.
type topic struct {
	name                  string
	takes, readies, sends int
	// ready is the latest, which serves later calls too until it is handed over.
	ready *Future[None]
}

func (r *Run) topic(name string) (*topic, error) {
	if err := checkName("the topic", name); err != nil {
		return nil, err
	}
	if r.topics[name] == nil {
		r.topics[name] = &topic{name: name}
	}
	return r.topics[name], nil
}

func (t *topic) nameOf(kind string, number int) string {
	return fmt.Sprintf("%s#%s#%d", kind, t.name, number)
}

// Send adds an item to a topic of the run, once, however often the run is replayed. It is made even if
// the function returns without waiting for it.
func (r *Run) Send(topic string, value any) *Future[None] {
	emit := &pb.Emit{Topic: topic}
	var refusal error
	emit.Value, refusal = encode("the value", value)
	return newFuture(r.execution, func(future *Future[None]) error {
		t, err := r.topic(topic)
		if err = cmp.Or(err, refusal); err != nil {
			return err
		}
		how := &plan{kind: pb.OperationType_OPERATION_TYPE_SEND, action: &pb.Action{Request: &pb.Action_Send{Send: emit}}, unsealed: &emit.Value}
		if err = beginFor(future, t.nameOf("send", t.sends), how); err == nil {
			t.sends++
		}
		return err
	})
}

// Inbox has the messages that others send to one topic of a run. The run takes each once, and in order.
// A message that does not fit T, or that its [Validator] refuses, is passed over. Its ask is then
// rejected, and [Config.Logger] is told.
type Inbox[T any] struct {
	run   *Run
	topic string
}

// NewInbox gives the run's inbox for a topic.
func NewInbox[T any](run *Run, topic string) *Inbox[T] { return &Inbox[T]{run, topic} }

// Take takes the next message. With [WithTimeout] or [WithDeadline], it gives nil, and takes nothing, once
// that time has passed. Do not race it, since a take that has lost still takes its message.
func (in *Inbox[T]) Take(opts ...Option) *Future[*Message[T]] {
	o, refusal := gather("Take", takeOptions, opts)
	return newFuture(in.run.execution, func(future *Future[*Message[T]]) error {
		t, err := in.run.topic(in.topic)
		if err = cmp.Or(err, refusal); err != nil {
			return err
		}
		if in.run.isRestarting {
			return invalid("the function has called Restart, but takes another message; return the error that Restart gives")
		}
		request := &pb.Take{Topic: in.topic}
		if o.timeout != nil {
			request.Limit = &pb.Take_Timeout{Timeout: o.timeout}
		} else if o.deadline != nil {
			request.Limit = &pb.Take_Until{Until: o.deadline}
		}
		return (&taking[T]{run: in.run, topic: t, future: future, request: request}).begin()
	})
}

// Ready fulfils once there is a message. It takes nothing, so it can be raced.
func (in *Inbox[T]) Ready() *Future[None] {
	var shared *Future[None]
	made := newFuture(in.run.execution, func(future *Future[None]) error {
		t, err := in.run.topic(in.topic)
		if err != nil {
			return err
		}
		if t.ready != nil && !t.ready.state.isSettled {
			shared = t.ready
			return nil
		}
		action := &pb.Action{Request: &pb.Action_Take{Take: &pb.Take{Topic: in.topic, Ready: true}}}
		if err = beginFor(future, t.nameOf("ready", t.readies), &plan{kind: pb.OperationType_OPERATION_TYPE_READY, action: action}); err == nil {
			t.readies, t.ready = t.readies+1, future
		}
		return err
	})
	return cmp.Or(shared, made)
}

// All takes one message after another, for as long as the loop goes on. An error is the last thing that it yields.
func (in *Inbox[T]) All() iter.Seq2[*Message[T], error] {
	return func(yield func(*Message[T], error) bool) {
		for {
			if message, err := in.Take().Await(); !yield(message, err) || err != nil {
				return
			}
		}
	}
}

// taking is one call of Take, which makes a further operation for each message that it passes over.
type taking[T any] struct {
	run     *Run
	topic   *topic
	future  *Future[*Message[T]]
	request *pb.Take
	number  int
}

func (t *taking[T]) begin() error {
	t.number = t.topic.takes
	action := &pb.Action{Request: &pb.Action_Take{Take: t.request}}
	err := t.run.execution.begin(t.topic.nameOf("take", t.number), &plan{kind: pb.OperationType_OPERATION_TYPE_TAKE, action: action, receive: t.receive})
	if err == nil {
		t.topic.takes++
	}
	return err
}

// receive decides once whether a message is passed over. Every replay then follows the journal.
func (t *taking[T]) receive(op *operation) (func(), error) {
	x, item, promise := t.run.execution, op.entry.GetMessage(), op.entry.GetPromise()
	settleWith := func(message *Message[T], err error) func() {
		return func() { t.future.settle(message, err, x.handedOver) }
	}
	if promise.GetState() == pb.State_STATE_REJECTED {
		_, rejected, err := x.outcomeOf(op)
		return settleWith(nil, rejected), err
	}
	if item == nil {
		return settleWith(nil, nil), nil
	}
	message := &Message[T]{Index: item.Index, Time: timeOf(item.Time), run: t.run, topic: t.topic, number: t.number, ask: item.Ask}
	_, isDecided := x.journal.PlaceOf(op.name)
	if isDecided && x.journal.Begins(t.topic.nameOf("skip", t.number)) {
		return t.passOver(message, promise, fmt.Errorf("%s could not be decoded", message.label())), nil
	}
	stored, _, err := x.outcomeOf(op)
	if err != nil && (!wraps[*CodecError](err) || wraps[*RetryError](err) || x.ctx.Err() != nil) {
		return nil, err
	}
	if err == nil {
		message.Value, err = decodeNamed[T](stored, func() string { return "it" })
	}
	switch {
	case err == nil:
		return settleWith(message, nil), nil
	case isDecided:
		return nil, &unfitPast{fmt.Errorf("the run has taken %s, which can no longer be decoded: %w", message.label(), err)}
	}
	fault := fmt.Errorf("%s was passed over, since %w", message.label(), err)
	if x.isLeased {
		x.client.logError(x.ctx, "a run has passed over a message", x.id, fault)
	}
	return t.passOver(message, promise, fault), nil
}

func (t *taking[T]) passOver(message *Message[T], promise *pb.Promise, fault error) func() {
	return func() {
		unawaited := &Future[None]{state: futureState{execution: t.run.execution}}
		err := message.answer(unawaited, "skip", reasonOf(fault), true)
		// Bad messages must not put off the time at which the caller gives up.
		if promise.FireTime != nil {
			t.request = &pb.Take{Topic: t.topic.name, Limit: &pb.Take_Until{Until: promise.FireTime}}
		}
		if err == nil {
			err = t.begin()
		}
		if err != nil {
			t.future.failByMistake(err)
		}
	}
}

// Message is one that a run has taken. It may be answered once. An answer goes nowhere unless the sender
// has asked, and is made even if the function returns without waiting for it.
type Message[T any] struct {
	Value T
	// Index is its place in the topic, from 0.
	Index uint64
	// Time is when it was sent.
	Time time.Time

	run        *Run
	topic      *topic
	number     int
	ask        string
	isAnswered bool
}

// Reply fulfils the sender's [Ask].
func (m *Message[T]) Reply(value any) *Future[None] {
	stored, refusal := encode("the reply", value)
	return m.reply(stored, refusal, false)
}

// Reject rejects the sender's [Ask]. The reason is any value, or an error, which is stored as its message.
func (m *Message[T]) Reject(reason any) *Future[None] {
	stored, refusal := encodeReason(reason)
	return m.reply(stored, refusal, true)
}

func (m *Message[T]) reply(stored *pb.Value, refusal error, isRejection bool) *Future[None] {
	return newFuture(m.run.execution, func(future *Future[None]) error {
		if m.isAnswered {
			return invalid("%s has been answered already", m.label())
		}
		if refusal != nil {
			return refusal
		}
		return m.answer(future, "reply", stored, isRejection)
	})
}

func (m *Message[T]) answer(future *Future[None], kind string, stored *pb.Value, isRejection bool) error {
	reply := &pb.ReplyTo{Ask: m.ask}
	how := &plan{kind: pb.OperationType_OPERATION_TYPE_REPLY, action: &pb.Action{Request: &pb.Action_Reply{Reply: reply}}}
	if isRejection {
		answer := &pb.ReplyTo_Reason{Reason: stored}
		reply.Answer, how.unsealed = answer, &answer.Reason
	} else {
		answer := &pb.ReplyTo_Value{Value: stored}
		reply.Answer, how.unsealed = answer, &answer.Value
	}
	err := beginFor(future, m.topic.nameOf(kind, m.number), how)
	m.isAnswered = err == nil
	return err
}

func (m *Message[T]) label() string {
	return fmt.Sprintf("message %d of %s", m.Index, quote(m.topic.name))
}
