package rpc

import (
	"math"
	"math/bits"
	"runtime"
	"time"

	"example.com/promised/internal/pb"
	"google.golang.org/protobuf/encoding/protowire"
)

const (
	// With these, the server can work on one message while the client makes the next.
	maxBatchCalls = 1_000
	maxBatchBytes = 1 << 20
	// A message costs both sides far more than a call, but one with this many is not kept waiting.
	enoughCalls = 32
	// These keep the server busy, and are little enough to send again after a failure.
	maxOperationsInFlight = 10_000
	maxBytesInFlight      = 8 << 20

	noBudget     = math.MaxInt
	nginxDefault = 1 << 20
	// gRPC puts this much before each message, and a call's tags, length and number take at most framingBytes.
	prefixBytes, framingBytes = 5, 16
	// No call has this number.
	pingNumber = 0
)

var (
	pingRequest = mustEncode(&pb.Call{Request: &pb.Call_Ping{Ping: &pb.Ping{}}})
	stopRequest = mustEncode(&pb.Call{Request: &pb.Call_StopWaiting{StopWaiting: &pb.StopWaiting{}}})
)

// lane is a Session stream, and what has been sent on it.
//
// A proxy such as nginx takes a whole stream for the body of one request, and limits that. Once a
// stream has been cut short in that way, each has a budget. A new lane takes over from one that is
// full, once its operations have been answered. The old lane's waits are sent again if they are
// few. Otherwise it stays open for them.
type lane struct {
	stream *stream
	// wake tells the lane's writer that there may be something to send.
	wake chan struct{}

	// The session's mutex guards these.
	bytes, calls int
	// waitBytes is the size of the waits and leases that are still open.
	waitBytes int
	idle      time.Duration
}

// advance opens a lane if there is work and none is open, and wakes its writer. It needs the mutex.
func (s *session) advance() {
	if len(s.lanes) > 1 || s.current == nil {
		for old := range s.lanes {
			if old != s.current && old.waitBytes <= s.budget/4 {
				s.closeLane(old)
			}
		}
	}
	if s.current == nil && s.pause == nil && len(s.calls) > 0 {
		s.openLane()
	}
	if s.current != nil && (len(s.queue) > 0 || len(s.stops) > 0 || s.isPingDue) {
		s.current.stream.isExpecting.Store(true)
		if s.expectsMore() {
			return
		}
		select {
		case s.current.wake <- struct{}{}:
		default:
		}
	}
}

// expectsMore tells whether the next message should wait for callers that have been answered and have
// yet to run. Most call again at once, and the last of them to run advances the session.
func (s *session) expectsMore() bool { return s.woken.Load() > 0 && len(s.queue) < enoughCalls }

func (s *session) openLane() {
	opened := &lane{wake: make(chan struct{}, 1)}
	opened.stream = s.transport.newStream(sessionPatience, func(quiet time.Duration) bool { return s.onTick(opened, quiet) })
	s.current, s.lanes[opened] = opened, struct{}{}
	// A ping shows that a server is there and new enough, where a wait may have no reply.
	s.isPingDue = true
	s.goroutines.Go(func() { s.onLaneEnd(opened, opened.stream.end(s.read(opened))) })
}

// closeLane closes a lane that has only waits and leases, and queues those again. It needs the mutex.
func (s *session) closeLane(old *lane) {
	old.stream.drop()
	delete(s.lanes, old)
	if old.waitBytes > 0 {
		s.requeue(func(call *Call) bool { return call.lane == old })
	}
}

// read opens the lane's stream, and takes in its replies until it ends.
func (s *session) read(from *lane) error {
	if err := from.stream.open("Session"); err != nil {
		return err
	}
	s.goroutines.Go(func() { s.write(from) })
	for {
		var response pb.SessionResponse
		if err := from.stream.receive(&response); err != nil {
			return err
		}
		s.mu.Lock()
		err := s.takeReplies(from, response.Replies)
		if len(s.calls) == 0 || from != s.current {
			from.stream.isExpecting.Store(false)
		}
		from.idle = 0
		s.advance()
		s.mu.Unlock()
		if err != nil {
			from.stream.giveUp(brokeOff, err)
			return err
		}
	}
}

func (s *session) write(to *lane) {
	for {
		select {
		case <-to.stream.ctx.Done():
			return
		case <-to.wake:
		}
		// The goroutines that are ready to run then put their calls into this message.
		runtime.Gosched()
		if message := s.nextMessage(to); message != nil && !to.stream.send(message) {
			return
		}
	}
}

// nextMessage gives what the lane is to send now, if anything. It replaces a lane that is full.
func (s *session) nextMessage(to *lane) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	if to != s.current || s.expectsMore() {
		return nil
	}
	next := batch{lane: to, budget: s.budget, namespace: s.transport.settings.Namespace, capacity: s.nextMessageBytes()}
	s.fill(&next)
	if next.count > 0 {
		s.advance()
	} else if next.isLaneFull && s.operationsInFlight == 0 {
		// A lease that was to be stopped must be answered, so it is sent again.
		if len(s.stops) > 0 {
			s.closeLane(to)
		}
		to.stream.isExpecting.Store(false)
		s.current, s.stops = nil, nil
		s.advance()
	}
	return next.message
}

// nextMessageBytes gives about as much as the next message will need, so that it is allocated once.
func (s *session) nextMessageBytes() int {
	size := len(s.transport.settings.Namespace) + 2*framingBytes
	for _, call := range s.queue[:min(len(s.queue), maxBatchCalls)] {
		size += len(call.request) + framingBytes
	}
	return min(size, maxBatchBytes)
}

// batch is one message in the making.
type batch struct {
	lane       *lane
	budget     int
	namespace  string
	capacity   int
	message    []byte
	count      int
	isLaneFull bool
}

func (b *batch) add(number uint64, request []byte) bool {
	if b.count == maxBatchCalls {
		return false
	}
	message, before := b.message, len(b.message)
	if b.count == 0 {
		message = make([]byte, 0, b.capacity)
		message = protowire.AppendString(protowire.AppendTag(message, namespaceField, protowire.BytesType), b.namespace)
		before = -prefixBytes
	}
	// A stream takes its first call whatever the size, since the budget is only a guess.
	if b.lane.calls > 0 && b.lane.bytes+len(message)-before+len(request)+framingBytes > b.budget {
		b.isLaneFull = true
		return false
	}
	b.message = appendCall(message, number, request)
	b.lane.bytes += len(b.message) - before
	b.count++
	return true
}

func (s *session) fill(next *batch) {
	if s.isPingDue && !next.add(pingNumber, pingRequest) {
		return
	}
	s.isPingDue = false
	// Stops go first, since they make room on the server for the waits behind them.
	for ; len(s.stops) > 0; s.stops = s.stops[1:] {
		if !next.add(s.stops[0], stopRequest) {
			return
		}
	}
	for ; len(s.queue) > 0; s.queue[0], s.queue = nil, s.queue[1:] {
		call := s.queue[0]
		if !call.isQueued {
			continue
		}
		// The first call shares a message with the first ping. Were the ping answered first, a proxy
		// could no longer say that the call is too large.
		isTooLarge := next.lane.calls > 0 && next.count > 0 && len(next.message)+len(call.request) > maxBatchBytes
		if isTooLarge || (call.isOperation() && !s.mayFly(call)) || !next.add(call.number, call.request) {
			return
		}
		call.lane, call.isQueued = next.lane, false
		call.sends++
		next.lane.calls++
		s.count(call, 1)
	}
}

func (s *session) mayFly(call *Call) bool {
	return s.operationsInFlight == 0 ||
		(s.operationsInFlight < maxOperationsInFlight && s.bytesInFlight+len(call.request) <= maxBytesInFlight)
}

// onTick pings a quiet server, and closes an idle lane. It returns false if a call has had its time.
func (s *session) onTick(on *lane, quiet time.Duration) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if on != s.current {
		return true
	}
	if on.idle += tick; on.idle >= idleLimit && len(s.calls) == 0 {
		s.restart()
		return true
	}
	if quiet >= leastSilence {
		for _, call := range s.calls {
			if s.policyOf(call) == Bounded && call.failures.runOut(s.transport, quiet) {
				return false
			}
		}
	}
	// A proxy answers HTTP/2's pings itself, so only this one shows that the server is alive.
	if quiet == pingAfter {
		s.isPingDue = true
		s.advance()
	}
	return true
}

func (s *session) onLaneEnd(ended *lane, end ending) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, isOpen := s.lanes[ended]; !isOpen {
		return
	}
	defer s.advance()
	if ended != s.current {
		s.closeLane(ended)
		return
	}
	hasLearned := s.learnBudget(end, ended.bytes)
	switch {
	case end.proxy == refusedAsTooLarge && ended.calls == 1:
		for _, call := range s.calls {
			if call.lane == ended {
				s.finish(call, nil, end.err)
			}
		}
		s.restart()
	case hasLearned:
		s.restart()
	default:
		s.onFailure(end)
	}
}

// learnBudget lowers the budget if a proxy's limit explains how a stream ended, and says whether it did.
func (s *session) learnBudget(end ending, written int) bool {
	// Once a response has begun, a proxy can only reset the stream. That may have other causes, so
	// it takes the budget no lower than nginx's default.
	isExplained := (end.proxy == refusedAsTooLarge && written > 1) || (end.proxy == resetStream && written > nginxDefault)
	if !isExplained {
		return false
	}
	lower := 1 << (bits.Len(uint(written-1)) - 1)
	if lower >= s.budget {
		return false
	}
	s.budget = lower
	return true
}
