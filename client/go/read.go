package promised

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"math"
	"time"

	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
)

var readOptions = optionNames{"WithAfterIndex", "WithSkipLost", "WithAllowMissing"}

// WithAfterIndex has [Read] start after the item with this index. By default the first item comes first.
func WithAfterIndex(index uint64) Option {
	return Option{"WithAfterIndex", func(o *options) error {
		if o.afterIndex = &index; index == math.MaxUint64 {
			return invalid("no item can come after the index %d; to start at the first, leave WithAfterIndex out", index)
		}
		return nil
	}}
}

// WithSkipLost has [Read] pass over the items that retention has dropped, instead of failing with [CodeOutOfRange].
func WithSkipLost() Option {
	return flagOption("WithSkipLost", func(o *options) *bool { return &o.skipLost })
}

// Item is one item of a topic.
type Item[T any] struct {
	// Index is its place in the topic, from 0.
	Index uint64
	Value T
	// Time is when it was sent.
	Time time.Time
	// Step is the name of the local step whose body sent it, if one did.
	Step string
	// Attempt is the one that sent it, of that step or else of the promise's own handler. It is zero if none did.
	Attempt int
	// Ask is the id of the promise that is to get the reply, if its sender wants one.
	Ask string
	// Message says that it was sent to a run or a step from outside, so that a run may take it.
	Message bool
	// Reset says that the item has no value, and that an attempt has been given up. The items from the
	// index ResetFrom on that have an Attempt and the same Step are then void.
	Reset     bool
	ResetFrom uint64
}

// Read yields a topic's items once each and in order, through any outage. It ends once the promise is
// fulfilled. If that is rejected, it yields a [RejectedError] after the last item.
//
// An item whose value cannot be decoded is yielded with an error, and the loop may go on to the next.
// Any other error is the last thing that it yields. It takes [WithAfterIndex], [WithSkipLost] and [WithAllowMissing].
func Read[T any](ctx context.Context, client *Client, id, topic string, opts ...Option) iter.Seq2[Item[T], error] {
	return func(yield func(Item[T], error) bool) {
		err := client.readItems(ctx, id, topic, opts, func(stored *pb.Item, value Value) bool {
			item := Item[T]{
				Index: stored.Index, Time: timeOf(stored.Time), Step: stored.Step, Attempt: int(stored.Attempt),
				Ask: stored.Ask, Message: stored.Message, Reset: stored.Reset_, ResetFrom: stored.ResetFrom,
			}
			var err error
			if !item.Reset {
				item.Value, err = decodeItem[T](value, stored.Index, topic)
			}
			return yield(item, err)
		})
		if err != nil {
			yield(Item[T]{}, err)
		}
	}
}

// Last gives the value of a topic's last item that is no reset, and whether it has one. It does not wait.
func Last[T any](ctx context.Context, client *Client, id, topic string) (value T, found bool, err error) {
	if err := checkTopic(id, topic); err != nil {
		return value, false, err
	}
	answer, err := client.call(ctx, rpc.Bounded, readCall(&pb.ReadTopicRequest{Id: id, Topic: topic, Last: true}))
	items := answer.GetPage().GetItems()
	if err != nil || len(items) == 0 {
		return value, false, err
	}
	stored, err := client.fetch(ctx, rpc.Bounded, id, items[0].Value)
	if err == nil {
		value, err = decodeItem[T](stored, items[0].Index, topic)
	}
	return value, err == nil, err
}

func decodeItem[T any](value Value, index uint64, topic string) (T, error) {
	return decodeNamed[T](value, func() string { return fmt.Sprintf("item %d of %s", index, quote(topic)) })
}

func readCall(request *pb.ReadTopicRequest) *pb.Call {
	return &pb.Call{Request: &pb.Call_ReadTopic{ReadTopic: request}}
}

// readItems calls visit for each item, until that returns false.
func (c *Client) readItems(ctx context.Context, id, topic string, given []Option, visit func(*pb.Item, Value) bool) error {
	if err := checkTopic(id, topic); err != nil {
		return err
	}
	o, err := gather("Read", readOptions, given)
	if err != nil {
		return err
	}
	request := &pb.ReadTopicRequest{Id: id, Topic: topic, SkipLost: o.skipLost, AllowMissing: o.allowMissing}
	if o.afterIndex != nil {
		request.First = *o.afterIndex + 1
	}
	// A reader that has begun must outlast an overload too, so the later calls insist.
	answer, err := c.call(ctx, rpc.Endless, readCall(request))
	for ; err == nil; answer, err = c.insist(ctx, readCall(request)) {
		page := answer.GetPage()
		if page == nil {
			return errTooOld
		}
		for _, item := range page.Items {
			value, err := c.fetchLeniently(ctx, rpc.Endless, id, item.Value)
			if err = cmp.Or(ctx.Err(), err); err != nil || !visit(item, value) {
				return err
			}
		}
		if page.Promise.GetState() == pb.State_STATE_REJECTED {
			_, err := c.resultOf(ctx, page.Promise)
			return err
		}
		if page.Promise != nil {
			return nil
		}
		request.First, request.Cursor = page.Next, page.Cursor
	}
	return err
}
