package promised

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"example.com/promised/internal/pb"
	"google.golang.org/protobuf/types/known/durationpb"
)

const (
	longestBackoff = time.Minute
	// A step that names no number of attempts gets this many if it asks for them with a RetryError.
	attemptsOnRequest = 5
)

// timeoutError ends an attempt that has taken too long. Every client gives it the same name.
type timeoutError struct{ limit time.Duration }

func (e *timeoutError) Error() string     { return fmt.Sprintf("the attempt timed out after %v", e.limit) }
func (e *timeoutError) ErrorName() string { return "TimeoutError" }
func (e *timeoutError) Unwrap() error     { return context.DeadlineExceeded }

// attempt is one attempt of a local step.
type attempt struct {
	lease     *lease
	operation *operation
	body      *body
	number    uint32
	began     time.Time
	// isReported says that the server has been told of it. Only the run's driver uses it.
	isReported bool

	// lasting is for the work that remains after the body's context has ended.
	ctx, lasting context.Context
	outlet       *outlet
	timedOut     *timeoutError
	isConcluded  atomic.Bool
	// These may be read once onEnd has been called. The end is nil if the body only gave way to being
	// aborted, or if the codec is out of order, which the fault then tells of.
	end   *pb.StepReport
	fault error
}

// start runs the body until it ends or times out, and then calls onEnd, once.
func (a *attempt) start(ctx context.Context, key string, onEnd func(*attempt)) {
	var cancel context.CancelFunc
	a.began = time.Now()
	if limit := a.body.timeout; limit != nil {
		a.timedOut = &timeoutError{*limit}
		a.ctx, cancel = context.WithTimeoutCause(ctx, *limit, a.timedOut)
	} else {
		a.ctx, cancel = context.WithCancel(ctx)
	}
	a.outlet = &outlet{lease: a.lease, ctx: a.ctx, step: a.operation.name, attempt: a.number}
	conclude := func(result any, err error) {
		if a.isConcluded.CompareAndSwap(false, true) {
			a.end, a.fault = a.reportOf(result, err)
			cancel()
			onEnd(a)
		}
	}
	goroutines := &a.lease.client.goroutines
	goroutines.start(func() {
		if a.timedOut != nil {
			// A body that ignores its context is not waited for.
			defer time.AfterFunc(time.Until(a.began.Add(a.timedOut.limit)), func() {
				goroutines.start(func() { conclude(nil, a.timedOut) })
			}).Stop()
		}
		var result any
		runThen(func() (err error) {
			result, err = a.body.run(context.WithValue(a.ctx, stepInfoKey{}, &StepInfo{key, int(a.number), a.outlet}))
			return err
		}, func(err error) { conclude(result, err) })
	})
}

// action reports the attempt. It is given the end, if the attempt has one.
func (a *attempt) action(report *pb.StepReport) *pb.Action {
	report.Attempt, report.Undo, report.Elapsed = a.number, a.body.undo != nil, durationpb.New(time.Since(a.began))
	return a.operation.report(report)
}

func (a *attempt) reportOf(result any, failure error) (*pb.StepReport, error) {
	refusal := a.outlet.close()
	isAborted := a.ctx.Err() != nil || isPastDeadline(a.ctx)
	// The clock is read last, so that the attempt's own deadline never passes for an abort. That would
	// leave the step with no end, in a run that goes on waiting for one.
	isLate := a.timedOut != nil && time.Since(a.began) >= a.timedOut.limit
	switch {
	case isLate:
		return a.failed(a.timedOut, true)
	case isAborted && (failure != nil || a.body.undo == nil):
		// An error may only say that the context has ended, in any of a hundred forms, and a value may be
		// half a result, which only an undo can use. So the step's outcome stays unknown.
		return nil, nil
	case isAborted || (failure == nil && refusal == nil):
		return a.succeeded(result)
	case wraps[*CodecError](refusal):
		return nil, refusal
	}
	failure = cmp.Or(failure, refusal)
	if !wraps[*RejectedError](failure) && !wraps[*RetryError](failure) {
		a.log(failure)
	}
	// A body whose send was refused may have had its effect all the same.
	return a.failed(failure, refusal != nil)
}

func (a *attempt) log(err error) {
	a.lease.client.logError(a.ctx, "a step has failed", a.lease.task.Id+"/"+a.operation.name, err)
}

func (a *attempt) succeeded(result any) (*pb.StepReport, error) {
	value, err := encodeResult("the value", result)
	if err == nil {
		value, err = a.lease.client.seal(a.lasting, "the value", value)
	}
	if err != nil {
		return a.unstorable(err)
	}
	return &pb.StepReport{End: &pb.StepReport_Value{Value: value}}, nil
}

func (a *attempt) failed(failure error, mayHaveHadEffect bool) (*pb.StepReport, error) {
	attempts := a.body.attempts
	if attempts == 0 && wraps[*RetryError](failure) {
		attempts = attemptsOnRequest
	}
	isFinal := a.number >= attempts || (wraps[*RejectedError](failure) && !wraps[*RetryError](failure))
	// The client's own outage is no failure of the step, so it has no limit.
	if !isFinal || isOutage(failure) {
		longest := max(a.body.backoff, longestBackoff)
		pause := a.body.backoff
		for doublings := a.number - 1; doublings > 0 && pause < longest && pause > 0; doublings-- {
			pause = min(2*pause, longest)
		}
		return &pb.StepReport{End: &pb.StepReport_Retry{Retry: retryOf(failure, &pause)}, TimedOut: mayHaveHadEffect}, nil
	}
	reason, err := a.lease.client.seal(a.lasting, "the reason", reasonOf(failure))
	if err != nil {
		return a.unstorable(err)
	}
	return &pb.StepReport{End: &pb.StepReport_Reason{Reason: reason}, Error: kindOf(failure), TimedOut: mayHaveHadEffect}, nil
}

func (a *attempt) unstorable(cause error) (*pb.StepReport, error) {
	// A codec may only have lost its own store for a moment, which says nothing of the step.
	if wraps[*CodecError](cause) {
		return nil, cause
	}
	// The body has run, so the step fails rather than runs again, and its undo must be run.
	failure := fmt.Errorf("the step's outcome cannot be stored: %w", cause)
	a.log(failure)
	reason, err := a.lease.client.seal(a.lasting, "the reason", reasonOf(failure))
	if err != nil {
		return nil, err
	}
	return &pb.StepReport{End: &pb.StepReport_Reason{Reason: reason}, TimedOut: true}, nil
}
