package promised

import (
	"cmp"
	"context"
	"fmt"

	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
)

var (
	sendOptions = optionNames{"WithKey", "WithCreateMissing", "WithStart"}
	askOptions  = sendOptions.and("WithTimeout")
)

// WithStart has a send or an ask submit a task under its id, if that is unknown. The options are the
// life options, the task options, [WithDelay] and [WithStartTime]. See also [Function.WithStart].
func WithStart(queue string, input any, opts ...Option) Option {
	return callee{queue: queue}.startOption(input, opts)
}

func (to callee) startOption(input any, given []Option) Option {
	return Option{"WithStart", func(outer *options) error {
		o, err := gather("WithStart", callOptions, given)
		outer.start = func(ctx context.Context) (*pb.StepRequest, error) { return to.submitRequest(ctx, input, o) }
		return err
	}}
}

// Sending is a send that may not have been answered yet.
type Sending struct {
	done chan struct{}
	// These may be read once done is closed.
	answer *pb.Answer
	err    error
	// explain makes the error of a conflict.
	explain func(context.Context, *pb.Answer) error
}

func failedSending(err error) *Sending {
	sending := &Sending{done: make(chan struct{})}
	sending.end(nil, err)
	return sending
}

func (s *Sending) end(answer *pb.Answer, err error) {
	s.answer, s.err = answer, err
	close(s.done)
}

// Wait gives the item's index once it is durable. If ctx ends first, the send goes on.
func (s *Sending) Wait(ctx context.Context) (uint64, error) {
	item, err := s.item(ctx)
	return item.GetIndex(), err
}

func (s *Sending) item(ctx context.Context) (*pb.Item, error) {
	select {
	case <-s.done:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	switch {
	case s.err != nil:
		return nil, s.err
	case isConflict(s.answer):
		return nil, s.explain(ctx, s.answer)
	case s.answer.GetItem() == nil:
		return nil, errTooOld
	}
	return s.answer.Item, nil
}

// Send adds an item to a topic of a pending promise, and gives its index. A run takes it as a message.
// It fails with a [ConflictError] if the promise has settled, or the key has been used for other content.
// It takes [WithKey], [WithCreateMissing] and [WithStart].
func (c *Client) Send(ctx context.Context, id, topic string, value any, opts ...Option) (uint64, error) {
	return c.BeginSend(ctx, id, topic, value, opts...).Wait(ctx)
}

// BeginSend is as [Client.Send], but does not wait. One goroutine's sends keep their order, and share
// messages and syncs. Only [Sending.Wait] tells whether a send has failed. If ctx ends, the send is
// no longer retried.
func (c *Client) BeginSend(ctx context.Context, id, topic string, value any, opts ...Option) *Sending {
	o, err := gather("Send", sendOptions, opts)
	if err != nil {
		return failedSending(err)
	}
	return c.beginSend(ctx, &pb.SendRequest{Id: id, Topic: topic}, value, o)
}

// Ask sends a message to a run, and waits for the reply. It gives a [RejectedError] if the run refuses
// the message or ends with no reply. It takes the options of [Client.Send], and [WithTimeout].
func Ask[T any](ctx context.Context, client *Client, id, topic string, value any, opts ...Option) (T, error) {
	o, err := gather("Ask", askOptions, opts)
	if err != nil {
		return *new(T), err
	}
	item, err := client.beginSend(ctx, &pb.SendRequest{Id: id, Topic: topic, Ask: true, AskTimeout: o.timeout}, value, o).item(ctx)
	if err != nil {
		return *new(T), err
	}
	return Wait[T](ctx, client, item.Ask)
}

func checkTopic(id, topic string) error {
	return cmp.Or(checkID("the id", id), checkName("the topic", topic))
}

func (c *Client) beginSend(ctx context.Context, request *pb.SendRequest, value any, o *options) *Sending {
	request.Key, request.CreateMissing = o.newKey(), o.createMissing
	err := checkTopic(request.Id, request.Topic)
	if err == nil && o.start != nil {
		if request.Start, err = o.start(ctx); err == nil {
			request.Start.Value, err = c.seal(ctx, "the input", request.Start.Value)
		}
	}
	if err == nil {
		request.Value, err = c.encodeSealed(ctx, "the value", value)
	}
	if err != nil {
		return failedSending(err)
	}
	id, topic, key := request.Id, request.Topic, request.Key
	sending := &Sending{done: make(chan struct{}), explain: func(ctx context.Context, answer *pb.Answer) error {
		return c.sendConflict(ctx, id, topic, key, answer)
	}}
	c.conn.Go(ctx, operationCall(&pb.Operation{Request: &pb.Operation_Send{Send: request}}), rpc.Bounded,
		func(reply *pb.Reply, err error) { sending.end(reply.GetAnswer(), fromRPC(err)) })
	return sending
}

func (c *Client) sendConflict(ctx context.Context, id, topic, key string, answer *pb.Answer) error {
	var err error
	conflict := &ConflictError{}
	if answer.Item == nil {
		conflict.message = quote(id) + " has ended, or is no task though the send would start one, so it takes no item"
		conflict.Stored, err = c.snapshotOf(ctx, rpc.Bounded, answer.Promise)
	} else {
		conflict.message = fmt.Sprintf("item %d of %s of %s has the key %s, but other content", answer.Item.Index, quote(topic), quote(id), quote(key))
		if conflict.Stored, err = c.Get(ctx, id); CodeOf(err) == CodePermissionDenied {
			conflict.Stored, err = Snapshot{ID: id}, nil
		}
	}
	if err != nil {
		return err
	}
	return conflict
}
