package promised

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"time"

	"example.com/promised/internal/pb"
	"example.com/promised/internal/rpc"
)

const (
	// A Record may hold this much if it goes with the answer, which may have a large value of its own.
	maxLastBytes = 1 << 20
	// A body that ends sooner than this is reported once, with its end.
	mentionAfter = 10 * time.Millisecond
	forever      = time.Duration(math.MaxInt64)
)

var errLost = errors.New("the run is no longer this worker's")

// driver drives an execution of a durable function under one lease, until it ends, is suspended or is
// withdrawn. "Running a durable function" in docs/api.md describes its loop.
type driver struct {
	lease     *lease
	execution *execution
	recorder  recorder
	bodies    *bodies
	// ctx lasts for as long as the lease is held and the driver runs.
	ctx           context.Context
	linger, grace time.Duration
	hasUndo       bool
	// isSuspended says that the execution can go on under another lease.
	isSuspended bool

	wake signal
	// Each of these is set to nil once it has woken the driver.
	withdrawn, stopping <-chan struct{}
	mention             <-chan time.Time
	// stopsAt is when a worker that is being stopped gives up the bodies that are running.
	stopsAt time.Time
}

// execute gives what the task's handler is to return. The function is nil for an execution that was suspended.
func (d *driver) execute(function func() (any, error)) ending {
	defer d.bodies.abort("the run has ended without it")
	var err error
	if function == nil {
		err = d.recorder.catchUp()
	} else if err = d.recorder.load(); err == nil && !d.lease.isWithdrawn() {
		err = d.execution.call(function)
	}
	for err == nil {
		var answer *ending
		if answer, err = d.advance(); answer != nil {
			return *answer
		}
	}
	return d.giveUp(err)
}

// look takes in what other goroutines have brought about.
func (d *driver) look() error {
	select {
	case <-d.wake:
	default:
	}
	select {
	case <-d.stopping:
		d.noteStop()
	default:
	}
	if d.bodies.collect(); d.lease.isWithdrawn() {
		return errLost
	}
	return d.bodies.fault
}

func (d *driver) noteStop() { d.stopping, d.stopsAt = nil, time.Now().Add(d.grace) }

func (d *driver) isStopping() bool { return !d.stopsAt.IsZero() }

// graceLeft gives the time for which the driver may still wait for bodies.
func (d *driver) graceLeft() time.Duration {
	if !d.isStopping() {
		return forever
	}
	return time.Until(d.stopsAt)
}

// advance does one thing. It gives an answer once there is one.
func (d *driver) advance() (*ending, error) {
	x := d.execution
	if err := d.look(); err != nil {
		return nil, err
	}
	if x.end != nil {
		return d.finish(x.end)
	}
	if err := d.recorder.takeNews(); err != nil {
		return nil, err
	}
	if next := x.next(); next != nil && next.isSettled() && !x.journal.NeedsVerdict && !x.hasUnplaced {
		return nil, x.handOver(next)
	}
	if hasProgressed, err := d.makeProgress(); hasProgressed || err != nil {
		return nil, err
	}
	if d.isStopping() && (len(d.bodies.running) == 0 || d.graceLeft() <= 0) {
		return &ending{err: &completion{postponement(0)}}, nil
	}
	if d.awaitActivity() {
		return nil, nil
	}
	d.isSuspended = true
	suspend := &pb.CompleteRequest_Suspend{Suspend: &pb.Suspend{AfterRevision: new(x.journal.Revision)}}
	return &ending{err: &completion{&pb.CompleteRequest{Answer: suspend}}}, nil
}

// makeProgress records what is new, makes operations and starts bodies. It returns false if all that is
// left is to wait.
func (d *driver) makeProgress() (bool, error) {
	x := d.execution
	var steps, others []*operation
	needsUndo := false
	if !d.isStopping() {
		for _, op := range x.unmade() {
			if op.plan.body == nil {
				others = append(others, op)
			} else {
				steps, needsUndo = append(steps, op), needsUndo || op.plan.body.undo != nil
			}
		}
	}
	// A body may tell others of a promise, so that must be there first. An undo must know of its step.
	if len(others) == 0 && !needsUndo && d.recorder.allowsBodies() {
		for _, step := range steps {
			d.startBody(step, false)
		}
		if steps = nil; len(d.bodies.ended) == 0 && (len(d.bodies.running) > 0 || x.journal.IsRecorded()) {
			return false, nil
		}
	}
	mayHandOver := len(d.bodies.ended) == 1 && len(steps)+len(others) == 0
	sent, others, err := d.batchOf(others)
	if err != nil {
		return false, err
	}
	if len(others) > 0 {
		steps = nil
	}
	steps = steps[:min(len(steps), maxActions-len(sent.actions))]
	for _, step := range steps {
		hasUndo := step.plan.body.undo != nil
		d.hasUndo = d.hasUndo || hasUndo
		sent.actions = append(sent.actions, step.report(&pb.StepReport{Attempt: step.dueAttempt(), Undo: hasUndo}))
	}
	if err := d.record(sent.actions, mayHandOver); err != nil {
		return false, err
	}
	x.hasUnplaced = x.hasUnplaced && (d.isStopping() || len(others) > 0)
	for _, step := range steps {
		if step.dueAttempt() != 0 {
			d.startBody(step, true)
		}
	}
	return true, nil
}

// batchOf gives a batch with the ends and the operations that fit, and the operations that do not.
func (d *driver) batchOf(unmade []*operation) (*batch, []*operation, error) {
	made, ended := &batch{}, slices.Clone(d.bodies.ended)
	ended = made.takeEnds(ended)
	left, err := made.takeRequests(d.ctx, d.lease.client, unmade)
	// If the codec fails, the ends are still there for giveUp to record.
	if err == nil {
		d.bodies.ended = ended
	}
	return made, left, err
}

func (d *driver) record(actions []*pb.Action, mayHandOver bool) error {
	err := d.recorder.record(actions, mayHandOver)
	if err == nil && d.lease.isWithdrawn() {
		return errLost
	}
	return err
}

func (d *driver) startBody(op *operation, isReported bool) {
	run := d.execution.journal.Run
	op.started = op.dueAttempt()
	d.execution.markUnmade(op, false)
	if !isReported && d.mention == nil {
		d.mention = time.After(mentionAfter)
	}
	key := cmp.Or(op.key, d.lease.task.Id+"/"+run.RoundPrefix+strings.ReplaceAll(op.name, "/", run.KeySlash)+run.KeySuffix)
	d.bodies.start(&attempt{lease: d.lease, operation: op, body: op.plan.body, number: op.started, isReported: isReported, lasting: d.recorder.ctx}, key)
}

func (d *driver) mentionBodies() {
	var unreported []*attempt
	for running := range d.bodies.running {
		if !running.isReported {
			running.isReported, unreported = true, append(unreported, running)
		}
	}
	slices.SortFunc(unreported, func(a, b *attempt) int { return cmp.Compare(a.operation.number, b.operation.number) })
	d.recorder.mention(d.ctx, convertEach(unreported, func(running *attempt) *pb.Action { return running.action(&pb.StepReport{}) }))
}

// awaitActivity returns false if the run is to be suspended instead.
func (d *driver) awaitActivity() bool {
	running, linger := len(d.bodies.running), d.linger
	// An advance of a test clock waits for every lease, and this machine's time says nothing of that clock.
	if d.lease.task.TestClock {
		linger = 0
	}
	if running == 0 && len(d.wake) == 0 && (linger == 0 || d.sleepsPast(time.Now().Add(linger))) {
		return false
	}
	if len(d.execution.outstanding) > running {
		d.recorder.follow(d.ctx, d.wake)
	}
	if running == 0 {
		return d.sleep(linger)
	}
	d.sleep(d.graceLeft())
	return true
}

// sleepsPast tells whether the run waits only for times that come after this one.
func (d *driver) sleepsPast(limit time.Time) bool {
	for op := range d.execution.outstanding {
		promise := op.entry.GetPromise()
		// A message may come long before a take's time.
		if promise.GetKind() == pb.Kind_KIND_TAKE || !timeOf(cmp.Or(op.entry.GetRetryTime(), promise.GetFireTime())).After(limit) {
			return false
		}
	}
	return true
}

// sleep tells whether the driver was woken before the limit.
func (d *driver) sleep(limit time.Duration) bool {
	var timeout <-chan time.Time
	if limit != forever {
		timeout = time.After(limit)
	}
	for {
		select {
		case <-timeout:
			return false
		case <-d.mention:
			d.mention = nil
			d.mentionBodies()
			continue
		case <-d.wake:
		case <-d.withdrawn:
			d.withdrawn = nil
		case <-d.stopping:
			d.noteStop()
		}
		return true
	}
}

// finish makes what a function that has ended has left to make, and gives its answer.
func (d *driver) finish(end *ending) (*ending, error) {
	x, isHeld := d.execution, d.lease.task.Hold
	hasFailed := end.err != nil && !wraps[*completion](end.err)
	if hasFailed && !isHeld {
		d.bodies.abort("the run has failed")
	}
	last, err := d.makeEffects()
	if err != nil {
		return nil, err
	}
	if !hasFailed {
		d.recorder.recordWithAnswer(last)
		return end, nil
	}
	if len(last) > 0 {
		err = d.record(last, false)
	}
	for err == nil {
		switch err = d.look(); {
		case err != nil:
		case len(d.bodies.ended) > 0 || (isHeld && !x.journal.IsRecorded()):
			err = d.record(d.bodies.takeEnds().actions, false)
		case len(d.bodies.running) == 0 || (!isHeld && !d.hasUndo):
			if d.recorder.recordWithAnswer(nil); isHeld {
				d.lease.failed = x.failuresBehind(end.err)
			}
			return end, nil
		case d.graceLeft() <= 0:
			return &ending{err: &completion{postponement(0)}}, nil
		default:
			d.sleep(d.graceLeft())
		}
	}
	return nil, err
}

// makeEffects makes the sends, replies and starts that a function which has ended did not wait for, and
// records the ends of its steps. It gives the last of those actions, if they are few, and leaves them to
// the caller.
func (d *driver) makeEffects() ([]*pb.Action, error) {
	x := d.execution
	for {
		effects := slices.DeleteFunc(slices.Clone(x.unmade()), func(op *operation) bool { return !op.isEffect() })
		sent, left, err := d.batchOf(effects)
		if err != nil {
			return nil, err
		}
		if len(left)+len(d.bodies.ended) == 0 && sent.bytes <= maxLastBytes && !x.journal.HasDeparted {
			return sent.actions, nil
		}
		if err := d.record(sent.actions, false); err != nil {
			return nil, err
		}
	}
}

// giveUp ends an attempt that cannot go on. The task keeps its place among the worker's until the bodies
// have stopped.
func (d *driver) giveUp(cause error) ending {
	if cause == errLost {
		d.lease.onLost()
	}
	d.bodies.abort("its run cannot go on")
	d.mention = nil
	// What the bodies have given is kept, so that the next attempt does not run them again.
	for d.bodies.collect(); !d.lease.isWithdrawn() && !d.execution.journal.HasDeparted && len(d.bodies.ended) > 0; {
		if d.recorder.record(d.bodies.takeEnds().actions, false) != nil {
			break
		}
	}
	if isWithdrawn := d.lease.isWithdrawn(); isWithdrawn && d.hasUndo {
		d.handOverToUndo()
	} else if isWithdrawn || d.hasUndo {
		for ; len(d.bodies.running) > 0; d.bodies.collect() {
			d.sleep(forever)
		}
	}
	// A token or a limit is no fault of the run, which may go on in another attempt.
	if wraps[*RetryError](cause) || CodeOf(cause) == CodeInvalidArgument {
		return ending{err: cause}
	}
	return ending{err: Retryable(cause)}
}

// handOverToUndo ends the lease of a run that may have been rejected. Its undos wait for that, and need
// what the bodies give. If a call fails, the lease lapses, and the undos begin with what is stored.
func (d *driver) handOverToUndo() {
	held := d.lease
	ctx, stopRenewing := context.WithCancel(d.recorder.ctx)
	defer stopRenewing()
	held.client.goroutines.start(func() {
		for rpc.Sleep(ctx, held.period()) == nil {
			// The answer is a conflict, but the lease is renewed all the same.
			_, _ = held.renew(ctx)
		}
	})
	for ; len(d.bodies.ended) > 0 || (len(d.bodies.running) > 0 && d.graceLeft() > 0); d.bodies.collect() {
		if len(d.bodies.ended) == 0 {
			d.sleep(d.graceLeft())
		} else if d.recorder.recordLate(d.bodies.takeEnds().actions) != nil {
			return
		}
	}
	_, _ = held.client.call(ctx, rpc.Endless, held.completeCall(postponement(0)))
}
