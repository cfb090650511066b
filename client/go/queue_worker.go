package promised

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
	"google.golang.org/protobuf/types/known/durationpb"
)

// queueWorker is the part of a [Worker] that leases from one queue, runs the handlers, and delivers
// their answers.
type queueWorker struct {
	*Worker
	queue       string
	concurrency int
	handle      func(context.Context, *job) (any, error)
	// A durable function's handler hands its task back by itself when the worker is stopped.
	isDurable bool
	version   uint32
	// changed is raised when held or delivering has fallen.
	changed signal
	spans   taskSpans

	mu sync.Mutex
	// held has the tasks whose handlers have not ended, and whether each has been handed back.
	held       map[*lease]bool
	delivering int
}

func (q *queueWorker) run() {
	for q.draining.Err() == nil {
		if room := q.room(); room > 0 {
			q.take(q.lease(room))
			continue
		}
		select {
		case <-q.changed:
		case <-q.draining.Done():
		}
	}
	for !q.isIdle() && q.givingUp.Err() == nil {
		select {
		case <-q.changed:
		case <-q.givingUp.Done():
		}
	}
}

// room gives the number of tasks that could start now. Answers that wait for the server are bounded too.
func (q *queueWorker) room() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.delivering > q.concurrency {
		return 0
	}
	return q.concurrency - len(q.held)
}

func (q *queueWorker) isIdle() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.held) == 0 && q.delivering == 0
}

func (q *queueWorker) lease(room int) []*pb.Task {
	// With the key, a call that is sent again is given the tasks of a reply that was lost.
	request := &pb.LeaseRequest{Queue: q.queue, Worker: q.name, Key: randomID(), MaxTasks: uint32(room), Journal: q.isDurable, Version: q.version}
	for {
		reply, err := q.tryLease(request)
		if err = fromRPC(err); err == nil || q.draining.Err() != nil {
			return reply.GetTasks()
		}
		if CodeOf(err) != CodeResourceExhausted {
			q.fail(q.queue, err)
		}
		if rpc.Sleep(q.draining, overloadPause) != nil {
			return nil
		}
	}
}

func (q *queueWorker) tryLease(request *pb.LeaseRequest) (*pb.Reply, error) {
	sent := &pb.Call{Request: &pb.Call_Lease{Lease: request}}
	call, err := q.client.conn.Begin(q.draining, sent, rpc.Endless)
	if err != nil {
		return nil, err
	}
	select {
	case <-call.Done():
		return call.Await(q.givingUp)
	case <-q.draining.Done():
	}
	request.MaxWait = &durationpb.Duration{}
	call.Hurry(sent)
	ctx, cancel := context.WithTimeout(q.givingUp, q.client.patience)
	defer cancel()
	return call.Await(ctx)
}

func (q *queueWorker) take(tasks []*pb.Task) {
	for _, task := range tasks {
		held := newLease(q.givingUp, q.client, task)
		q.mu.Lock()
		q.held[held] = false
		if q.stopping.Err() != nil {
			q.handBack(held)
		}
		q.mu.Unlock()
		q.client.goroutines.start(func() { q.serve(held) })
	}
}

func (q *queueWorker) handBackAll() {
	if q.isDurable {
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	for held := range q.held {
		q.handBack(held)
	}
}

// handBack gives a task up with no attempt used. It needs the mutex.
func (q *queueWorker) handBack(held *lease) {
	if q.held[held] || held.isWithdrawn() {
		return
	}
	q.held[held] = true
	q.delivering++
	held.withdraw("its worker was stopped")
	q.client.goroutines.start(func() { q.deliver(held, postponement(0), func() {}) })
}

// serve runs the handler of one task, and answers for it.
func (q *queueWorker) serve(held *lease) {
	c, task := q.client, held.task
	input, rejection, err := c.fetchOutcome(held.ctx, rpc.Endless, cmp.Or(task.Source, task.Id), task.Input)
	if err != nil || held.isWithdrawn() {
		q.end(held, q.failedAttempt(held, "cannot read the input", err))
		return
	}
	ctx, span := q.spans.start(held.ctx, task)
	given := &job{lease: held, input: input, outlet: &outlet{lease: held, ctx: ctx}}
	if rejection != nil {
		given.rejection = rejection
	}
	var result any
	runThen(func() (err error) {
		result, err = q.handle(ctx, given)
		return err
	}, func(err error) {
		if wraps[*completion](err) {
			endSpan(span, nil)
		} else {
			endSpan(span, err)
		}
		q.end(held, q.answerTo(ctx, given, result, err))
	})
}

// end frees the task's place, and delivers the answer unless the task has been withdrawn.
func (q *queueWorker) end(held *lease, answer *pb.CompleteRequest) {
	defer held.free()
	held.stopGuard()
	q.mu.Lock()
	delete(q.held, held)
	isWanted := !held.isWithdrawn()
	if isWanted {
		q.delivering++
	}
	q.mu.Unlock()
	if isWanted {
		// The lease call that replaces the task then goes behind its answer, in the same message.
		q.deliver(held, answer, q.changed.raise)
	} else {
		q.changed.raise()
	}
}

// answerTo gives an answer that is ready to be sent, or nil for a task that has been withdrawn.
func (q *queueWorker) answerTo(ctx context.Context, given *job, result any, failure error) *pb.CompleteRequest {
	refusal := given.outlet.close()
	if given.isWithdrawn() {
		return nil
	}
	if refusal != nil && (failure == nil || errors.Is(failure, refusal) || wraps[*completion](failure)) {
		return q.failedAttempt(given.lease, "a send was refused", refusal)
	}
	answer, err := q.answerOf(ctx, given.lease, result, failure)
	switch {
	case wraps[*CodecError](err):
		return q.failedAttempt(given.lease, "the handler's answer cannot be encoded", err)
	case err != nil:
		return q.refusal(given.lease, err)
	}
	return answer
}

func (q *queueWorker) answerOf(ctx context.Context, held *lease, result any, failure error) (*pb.CompleteRequest, error) {
	c := q.client
	if other, ok := result.(handle); ok && failure == nil && !isNilPointer(other) {
		return &pb.CompleteRequest{Answer: &pb.CompleteRequest_Adopt{Adopt: other.ID()}}, nil
	}
	if failure == nil {
		value, err := encoder{what: "the value", mendsText: q.isDurable}.encode(result)
		if err == nil {
			value, err = c.seal(ctx, "the value", value)
		}
		return &pb.CompleteRequest{Answer: &pb.CompleteRequest_Value{Value: value}}, err
	}
	if given, ok := errors.AsType[*completion](failure); ok {
		var err error
		if restart, ok := given.answer.Answer.(*pb.CompleteRequest_Restart); ok {
			restart.Restart, err = c.seal(ctx, "the input", restart.Restart)
		}
		return given.answer, err
	}
	if !wraps[*RetryError](failure) && !wraps[*RejectedError](failure) {
		q.report(held, failure)
	}
	if wraps[*RetryError](failure) || isOutage(failure) {
		return retryAnswer(failure), nil
	}
	reason, err := c.seal(ctx, "the reason", reasonOf(failure))
	answer := &pb.CompleteRequest{Answer: &pb.CompleteRequest_Reason{Reason: reason}}
	if q.isDurable {
		answer.Failed, answer.Error = held.failed, kindOf(failure)
	}
	return answer, err
}

func retryAnswer(err error) *pb.CompleteRequest {
	return &pb.CompleteRequest{Answer: &pb.CompleteRequest_Retry{Retry: retryOf(err, nil)}, Diverged: wraps[*unfitPast](err)}
}

func (q *queueWorker) report(held *lease, err error) {
	if !held.isWithdrawn() {
		q.client.logError(held.ctx, "a task has failed", held.task.Id, err)
	}
}

// failedAttempt is the answer for a failure that is not the handler's own.
func (q *queueWorker) failedAttempt(held *lease, what string, cause error) *pb.CompleteRequest {
	err := fmt.Errorf("%s: %w", what, cause)
	q.report(held, err)
	return retryAnswer(err)
}

// refusal rejects the step, since another attempt would only give the same answer.
func (q *queueWorker) refusal(held *lease, cause error) *pb.CompleteRequest {
	err := fmt.Errorf("the handler's answer was refused: %w", cause)
	q.report(held, err)
	reason, sealErr := q.client.seal(q.givingUp, "the reason", reasonOf(err))
	if sealErr != nil {
		// A codec that cannot encode even this is at fault, and not the answer.
		return retryAnswer(err)
	}
	return &pb.CompleteRequest{Answer: &pb.CompleteRequest_Reason{Reason: reason}}
}

// deliver sends an answer that has been counted in q.delivering. A conflict needs nothing more: the
// step has settled, or is another worker's.
func (q *queueWorker) deliver(held *lease, answer *pb.CompleteRequest, onQueued func()) {
	defer func() {
		q.mu.Lock()
		q.delivering--
		q.mu.Unlock()
		q.changed.raise()
	}()
	record, isRefusal := held.record, false
	for q.givingUp.Err() == nil {
		answer.Record = record
		call, err := q.client.conn.Begin(q.givingUp, held.completeCall(answer), rpc.Endless)
		if onQueued(); err == nil {
			_, err = call.Await(q.givingUp)
		}
		err = fromRPC(err)
		switch code := CodeOf(err); {
		case err == nil:
			return
		case code == CodeResourceExhausted:
			// The server may have room for a small heartbeat, which keeps the lease until the answer fits.
			_, _ = held.renew(q.givingUp)
			_ = rpc.Sleep(q.givingUp, min(overloadPause, held.period()))
		case code != CodeInvalidArgument && code != CodeNotFound && code != CodePermissionDenied:
			q.fail(q.queue, err)
			return
		case !isRefusal:
			answer, isRefusal = q.refusal(held, err), true
		case record != nil:
			// Either the answer or the record may be at fault.
			record = nil
		default:
			return
		}
	}
}
