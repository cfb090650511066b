package rpc

import (
	"context"
	"math/rand/v2"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
)

// Policy says for how long a call is tried.
type Policy int

const (
	// Bounded calls are retried for [Settings.RetryFor].
	Bounded Policy = iota
	// Endless calls are too, until a server has been reached. From then on they outlast any outage.
	Endless
)

const (
	// A server that has been silent for this long is not waited for past a caller's own bound.
	leastSilence  = 2500 * time.Millisecond
	firstPause    = 8 * time.Millisecond
	mostDoublings = 5
)

// failures counts those of one call or one stream since it last made progress.
type failures struct {
	count int
	since time.Time
}

func (f *failures) note(end ending) {
	// Another stream was let in, so this one only has to take its turn.
	if end.proxy == turnedAway {
		return
	}
	if f.count == 0 {
		f.since = end.aliveAt
	}
	f.count++
}

func (f *failures) exceed(t *transport, policy Policy) bool {
	if policy == Endless && t.reachedAServer.Load() {
		return false
	}
	return f.count >= t.servers.round() && time.Since(f.since) >= t.settings.RetryFor
}

// runOut tells whether a bounded call has had its time, now that its server has been silent so long.
func (f *failures) runOut(t *transport, quiet time.Duration) bool {
	spent := quiet
	if f.count > 0 {
		spent = time.Since(f.since)
	}
	return quiet >= leastSilence && spent >= t.settings.RetryFor
}

// pause gives the time until the next try, which is zero while this round has servers left.
func (f *failures) pause(t *transport) time.Duration {
	round := t.servers.round()
	if f.count%round != 0 {
		return 0
	}
	// Jitter keeps the clients that lost a server together from all reconnecting together.
	half := firstPause << min(f.count/round, mostDoublings+1) / 4
	return half + rand.N(half)
}

// giveUp makes the error for a caller whose last try ended in this way.
func (t *transport) giveUp(end ending) *Error {
	cause := "the stream ended"
	if end.err != nil {
		cause = end.err.Message
	}
	if end.wasConnected {
		return errorf(codes.Unavailable, "no answer from %v (%s)", t.servers, cause)
	}
	advice := ""
	if strings.Contains(cause, "server preface") {
		advice = "; check that this is the gRPC port, and that both sides use TLS or neither does"
	}
	return errorf(codes.Unavailable, "cannot reach a server at %v (%s)%s", t.servers, cause, advice)
}

// Sleep waits for that long, or returns the context's error if that ends first.
func Sleep(ctx context.Context, length time.Duration) error {
	timer := time.NewTimer(length)
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-timer.C:
		return nil
	}
}
