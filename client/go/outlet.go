package promised

import (
	"cmp"
	"context"
	"sync"

	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
)

// outlet sends the items of one attempt to its own promise, fenced by its lease.
type outlet struct {
	lease *lease
	// ctx is that of the attempt.
	ctx context.Context
	// step and attempt are set for the body of a local step.
	step       string
	attempt    uint32
	unanswered sync.WaitGroup

	mu sync.Mutex
	// refusal says why a send has failed. Later ones then fail too, so that the attempt's items have no gap.
	refusal  error
	isClosed bool
}

func (o *outlet) send(topic string, value any) *Sending {
	if err := o.admit(); err != nil {
		return failedSending(err)
	}
	sending := &Sending{done: make(chan struct{})}
	onEnd := func(reply *pb.Reply, err error) {
		if err = fromRPC(err); isConflict(reply.GetAnswer()) {
			o.lease.onLost()
			err = context.Cause(o.lease.ctx)
		}
		o.mu.Lock()
		o.refusal = cmp.Or(o.refusal, err)
		o.mu.Unlock()
		sending.end(reply.GetAnswer(), err)
		o.unanswered.Done()
	}
	client, task := o.lease.client, o.lease.task
	request := &pb.SendRequest{Id: task.Id, LeaseToken: task.LeaseToken, Step: o.step, Attempt: o.attempt, Topic: topic, Key: randomID()}
	err := checkName("the topic", topic)
	if err == nil {
		request.Value, err = client.encodeSealed(o.ctx, "the value", value)
	}
	if err != nil {
		onEnd(nil, err)
	} else {
		client.conn.Go(o.ctx, operationCall(&pb.Operation{Request: &pb.Operation_Send{Send: request}}), rpc.Endless, onEnd)
	}
	return sending
}

func (o *outlet) admit() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.refusal != nil {
		return o.refusal
	}
	if o.isClosed {
		return newError(CodeAborted, "the attempt has ended, so it can send no more items")
	}
	o.unanswered.Add(1)
	return nil
}

// close takes no more items, waits for the answers, and gives the first refusal.
func (o *outlet) close() error {
	o.mu.Lock()
	o.isClosed = true
	o.mu.Unlock()
	o.unanswered.Wait()
	return o.refusal
}
