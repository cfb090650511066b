package rpc

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/promised/internal/pb"
	"google.golang.org/grpc/codes"
)

const (
	pingAfter       = time.Second
	sessionPatience = 4 * time.Second
	// A wait that the server has no room for is sent again after this long.
	refusedWaitPause = time.Second
	// A stream that lasted this long counts as healthy, even if it carried only waits.
	healthyAge = time.Second
)

// session carries every operation, wait and lease of a client on one Session stream. Calls are
// numbered as they come. When a stream ends, a new one sends those that have no reply again, in
// that order. This file keeps the calls, and lane.go moves them over the streams.
type session struct {
	transport *transport
	// goroutines counts those of the lanes.
	goroutines sync.WaitGroup
	// woken counts the goroutines that are still in Await, though their calls have ended.
	woken atomic.Int64

	mu sync.Mutex
	// calls holds every unanswered call.
	calls map[uint64]*Call
	// queue holds those that are to be sent. One whose isQueued is false is passed over.
	queue []*Call
	// stops holds the numbers of the abandoned waits and leases that the server still has.
	stops []uint64
	lanes map[*lane]struct{}
	// current is the lane that takes new calls.
	current *lane
	// budget is the most that one lane may carry.
	budget int

	lastNumber         uint64
	queuedBytes        int
	operationsInFlight int
	bytesInFlight      int
	isPingDue          bool
	hasProgressed      bool
	failures           failures
	// pause is set while no lane may be opened, and refusedPause while refused waits are held back.
	pause, refusedPause *time.Timer
	isClosed            bool
}

func newSession(t *transport) *session {
	return &session{transport: t, calls: map[uint64]*Call{}, lanes: map[*lane]struct{}{}, budget: noBudget}
}

// begin queues a call. If onEnd is given, the call is abandoned when ctx ends.
func (s *session) begin(ctx context.Context, request *pb.Call, policy Policy, onEnd func(*pb.Reply, error)) (*Call, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	encoded, err := encode(request)
	if err != nil {
		return nil, err
	}
	call := &Call{session: s, kind: typeOf(request), policy: policy, onEnd: onEnd, done: make(chan struct{}), request: encoded}
	size, limit := len(encoded)+callOverheadBytes, s.transport.settings.MaxQueuedBytes

	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.isClosed:
		return nil, ErrClosed
	case size > limit:
		return nil, errorf(codes.InvalidArgument, "the request is %d bytes long; raise MaxQueuedBytes", len(encoded))
	case s.queuedBytes+size > limit:
		return nil, errorf(codes.ResourceExhausted,
			"the client's unanswered calls are at its limit of %d bytes; let some finish, or raise MaxQueuedBytes", limit)
	}
	s.queuedBytes += size
	s.lastNumber++
	call.number = s.lastNumber
	s.calls[call.number] = call
	if onEnd != nil && ctx.Done() != nil {
		call.forget = context.AfterFunc(ctx, func() { s.abandon(call, ctx.Err()) })
	}
	s.enqueue(call)
	s.advance()
	return call, nil
}

func (s *session) abandon(call *Call, cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.calls[call.number] != call {
		return
	}
	if !call.isOperation() {
		s.stopOnServer(call)
	}
	s.finish(call, nil, cause)
	s.advance()
}

// noteRunning is called by each goroutine that has been counted as woken.
func (s *session) noteRunning() {
	if s.woken.Add(-1) == 0 {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.advance()
	}
}

func (s *session) hurry(call *Call, request []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.calls[call.number] != call {
		return
	}
	if call.sends == 0 {
		s.finish(call, &pb.Reply{}, nil)
		return
	}
	s.stopOnServer(call)
	s.count(call, -1)
	s.queuedBytes += len(request) - len(call.request)
	call.request = request
	s.count(call, 1)
	if call.lane != nil && call.lane != s.current {
		s.closeLane(call.lane)
	}
	s.advance()
}

// unanswered gives the writes that have not ended and whose policy is one of these.
func (s *session) unanswered(policies ...Policy) []*Call {
	s.mu.Lock()
	defer s.mu.Unlock()
	var writes []*Call
	for _, call := range s.calls {
		if call.kind == writeCall && slices.Contains(policies, call.policy) {
			writes = append(writes, call)
		}
	}
	return writes
}

// close takes no more calls, lets the writes that it has end, and then fails the other calls.
func (s *session) close() {
	s.mu.Lock()
	s.isClosed = true
	s.mu.Unlock()
	for _, write := range s.unanswered(Bounded, Endless) {
		<-write.done
	}

	s.mu.Lock()
	s.restart()
	for _, call := range s.calls {
		s.finish(call, nil, ErrClosed)
	}
	for _, timer := range []*time.Timer{s.pause, s.refusedPause} {
		if timer != nil {
			timer.Stop()
		}
	}
	s.mu.Unlock()
	s.goroutines.Wait()
}

// The functions below need the mutex to be held.

// policyOf makes every call bounded once the session is closing, so that an outage cannot hold that up.
func (s *session) policyOf(call *Call) Policy {
	if s.isClosed {
		return Bounded
	}
	return call.policy
}

func (s *session) enqueue(call *Call) {
	call.lane, call.isQueued = nil, true
	s.queue = append(s.queue, call)
}

// requeue queues the unanswered calls that are picked, in their first order.
func (s *session) requeue(isPicked func(*Call) bool) {
	byNumber := func(a, b *Call) int { return cmp.Compare(a.number, b.number) }
	for _, call := range slices.SortedFunc(maps.Values(s.calls), byNumber) {
		if isPicked(call) {
			s.enqueue(call)
		}
	}
}

func (s *session) stopOnServer(call *Call) {
	if call.lane != nil && call.lane == s.current {
		s.stops = append(s.stops, call.number)
	}
}

// count counts a call into, or out of, those that await a reply.
func (s *session) count(call *Call, change int) {
	if call.lane == nil {
		return
	}
	if call.isOperation() {
		s.operationsInFlight += change
		s.bytesInFlight += change * len(call.request)
	} else {
		call.lane.waitBytes += change * (len(call.request) + framingBytes)
	}
}

func (s *session) finish(call *Call, reply *pb.Reply, err error) {
	s.count(call, -1)
	delete(s.calls, call.number)
	s.queuedBytes -= len(call.request) + callOverheadBytes
	call.request, call.lane, call.isQueued = nil, nil, false
	call.reply, call.err = reply, err
	if call.forget != nil {
		call.forget()
	}
	if call.onEnd != nil {
		call.onEnd(reply, err)
	}
	if call.hasWoken = call.isAwaited.Load(); call.hasWoken {
		s.woken.Add(1)
	}
	close(call.done)
}

// takeReplies ends the calls that are answered. It returns an error if the stream must end.
func (s *session) takeReplies(from *lane, replies []*pb.Reply) *Error {
	for _, reply := range replies {
		var err *Error
		if refusal := reply.GetAnswer().GetError(); refusal != nil {
			err = &Error{codes.Code(refusal.Code), refusal.Message}
		}
		// Only a server of the first release refuses a ping. It would take a postpone for a fulfilment.
		if reply.Number == pingNumber && err != nil && err.Code == codes.InvalidArgument {
			return ErrTooOld
		}
		call := s.calls[reply.Number]
		if call == nil || call.lane != from {
			continue
		}
		switch {
		case err == nil:
			s.finish(call, reply, nil)
		case err.Code == codes.Unavailable:
			// Sent again by itself, this call would fall behind those that were made after it.
			return err
		case err.Code == codes.ResourceExhausted:
			s.onOverloaded(call, err)
		default:
			s.finish(call, nil, err)
		}
		s.hasProgressed = true
	}
	return nil
}

func (s *session) onOverloaded(call *Call, err *Error) {
	if call.kind == writeCall {
		err = err.withWriteOutcome(call.sends > 1)
	}
	if call.kind != waitCall || call.sends == 1 {
		s.finish(call, nil, err)
		return
	}
	// A wait that had begun must outlast a restart, even if others got back to the server first.
	s.count(call, -1)
	call.lane = nil
	if s.refusedPause == nil {
		s.refusedPause = s.after(refusedWaitPause, func() {
			s.refusedPause = nil
			s.requeue(func(each *Call) bool { return each.lane == nil && !each.isQueued })
		})
	}
}

// after runs a function later, with the mutex held, and then sends what is due.
func (s *session) after(delay time.Duration, run func()) *time.Timer {
	return time.AfterFunc(delay, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		run()
		s.advance()
	})
}

// restart closes every stream, and queues all that is unanswered.
func (s *session) restart() {
	for open := range s.lanes {
		open.stream.drop()
	}
	clear(s.lanes)
	s.current, s.stops, s.queue = nil, nil, nil
	s.operationsInFlight, s.bytesInFlight = 0, 0
	s.requeue(func(*Call) bool { return true })
}

func (s *session) onFailure(end ending) {
	s.restart()
	for _, call := range s.calls {
		err := s.errorAfter(call, end)
		if err == nil {
			continue
		}
		if call.kind == writeCall {
			// A server that does not know the token reads nothing.
			err = err.withWriteOutcome(call.sends > 1 || (call.sends == 1 && err.Code != codes.Unauthenticated))
		}
		s.finish(call, nil, err)
	}
	hadProgressed := s.hasProgressed
	s.hasProgressed = false
	if hadProgressed || (end.wasConnected && end.age > healthyAge) {
		s.failures = failures{}
	}
	if len(s.calls) > 0 && (!hadProgressed || end.err != nil) {
		s.failures.note(end)
		s.pause = s.after(s.failures.pause(s.transport), func() { s.pause = nil })
	}
}

// errorAfter gives the error that a call fails with now that its stream has ended, or nil if it is
// to be sent again.
func (s *session) errorAfter(call *Call, end ending) *Error {
	if end.isFinal() && end.err.Code != codes.ResourceExhausted {
		return end.err
	}
	if s.hasProgressed {
		call.failures = failures{}
		if end.err == nil {
			return nil
		}
	}
	if call.failures.note(end); call.failures.exceed(s.transport, s.policyOf(call)) {
		return s.transport.giveUp(end)
	}
	return nil
}
