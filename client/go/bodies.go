package promised

import (
	"cmp"
	"context"
	"sync"
)

// bodies keeps the attempts of a run's local steps under one lease. Only the run's driver calls its methods.
type bodies struct {
	// ctx is the parent of each body's context.
	ctx    context.Context
	cancel context.CancelCauseFunc
	// wake is raised when an attempt has ended.
	wake    signal
	running map[*attempt]struct{}
	// ended has the attempts whose ends are still to be recorded.
	ended []*attempt
	// fault says why the end of an attempt could not be encoded.
	fault error

	mu sync.Mutex
	// finished has the attempts that have ended since collect was last called.
	finished []*attempt
}

func newBodies(ctx context.Context, wake signal) *bodies {
	b := &bodies{wake: wake, running: map[*attempt]struct{}{}}
	b.ctx, b.cancel = context.WithCancelCause(ctx)
	return b
}

func (b *bodies) start(one *attempt, key string) {
	b.running[one] = struct{}{}
	one.start(b.ctx, key, b.onEnd)
}

// onEnd runs on the attempt's goroutine.
func (b *bodies) onEnd(one *attempt) {
	b.mu.Lock()
	b.finished = append(b.finished, one)
	b.mu.Unlock()
	b.wake.raise()
}

// collect brings running, ended and fault up to date.
func (b *bodies) collect() {
	b.mu.Lock()
	finished := b.finished
	b.finished = nil
	b.mu.Unlock()
	for _, one := range finished {
		delete(b.running, one)
		if b.fault = cmp.Or(b.fault, one.fault); one.end != nil {
			b.ended = append(b.ended, one)
		}
	}
}

// takeEnds gives a batch with as many of the ends as fit.
func (b *bodies) takeEnds() *batch {
	made := &batch{}
	b.ended = made.takeEnds(b.ended)
	return made
}

// abort ends the context of each body. None may be started afterwards.
func (b *bodies) abort(why string) {
	if len(b.running) == 0 {
		b.cancel(nil)
	} else {
		b.cancel(newError(CodeAborted, "the step was aborted, since %s", why))
	}
}
