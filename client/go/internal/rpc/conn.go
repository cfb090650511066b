// Package rpc carries a client's calls to its servers. It retries them, fails over, and copes with
// proxies, as "What a client must do" in docs/api.md says. It knows nothing of what the calls mean.
package rpc

import (
	"context"
	"crypto/tls"
	"sync"
	"time"

	"example.com/promised/internal/pb"
	"google.golang.org/protobuf/proto"
)

// A read that takes longer than this is tried again, even though the server answers pings.
const longestRead = time.Minute

// Settings say how a [Conn] reaches its servers.
type Settings struct {
	Servers   []Server
	Namespace string
	Token     string
	// TLS is nil for a plain connection. It is called for each new one, since certificates are renewed.
	TLS            func() *tls.Config
	RetryFor       time.Duration
	MaxQueuedBytes int
}

// Conn is a connection to the servers of one store. It is safe for concurrent use. An error that it
// returns is an [*Error], [ErrClosed], or that of the caller's context.
type Conn struct {
	transport *transport
	session   *session
	// closing ends when Close is called.
	closing    context.Context
	beginClose context.CancelFunc
}

// New makes a Conn, which connects when it is first used.
func New(settings Settings) *Conn {
	conn := &Conn{transport: newTransport(&settings)}
	conn.session = newSession(conn.transport)
	conn.closing, conn.beginClose = context.WithCancel(context.Background())
	return conn
}

// Close lets the writes in flight end, fails every other call, and closes the connections.
func (c *Conn) Close() {
	c.beginClose()
	c.session.close()
	c.transport.close()
}

// Begin queues a call on the session. Calls are applied in the order in which they were queued.
func (c *Conn) Begin(ctx context.Context, request *pb.Call, policy Policy) (*Call, error) {
	return c.session.begin(ctx, request, policy, nil)
}

// Go queues a call, and calls onEnd once with its outcome. The call is abandoned if ctx ends.
// onEnd must neither block nor use the Conn.
func (c *Conn) Go(ctx context.Context, request *pb.Call, policy Policy, onEnd func(*pb.Reply, error)) {
	if _, err := c.session.begin(ctx, request, policy, onEnd); err != nil {
		onEnd(nil, err)
	}
}

// Unary calls a method that has one response and is safe to repeat.
func (c *Conn) Unary(ctx context.Context, method string, request, response proto.Message, policy Policy) error {
	return c.retry(ctx, &unaryCall{method: method, response: response, policy: policy}, request)
}

// UnaryAfterWrites calls a method that may take minutes, once the callers' writes that have begun
// have ended. A worker's writes are not waited for, since its lease makes the server wait.
func (c *Conn) UnaryAfterWrites(ctx context.Context, method string, request, response proto.Message) error {
	for _, write := range c.session.unanswered(Bounded) {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-write.done:
		}
	}
	return c.retry(ctx, &unaryCall{method: method, response: response, isLong: true}, request)
}

// untilClosed gives a context that also ends when the Conn is closed, and a function that frees it.
func (c *Conn) untilClosed(ctx context.Context) (context.Context, func()) {
	ctx, cancel := context.WithCancel(ctx)
	forget := context.AfterFunc(c.closing, cancel)
	return ctx, func() {
		forget()
		cancel()
	}
}

// interruption gives the reason why a call may not go on, if there is one.
func (c *Conn) interruption(ctx context.Context) error {
	if c.closing.Err() != nil {
		return ErrClosed
	}
	return ctx.Err()
}

type unaryCall struct {
	method   string
	request  []byte
	response proto.Message
	policy   Policy
	// isLong lets the call last for as long as the server answers pings.
	isLong bool

	mu       sync.Mutex
	failures failures
}

func (c *Conn) retry(ctx context.Context, call *unaryCall, request proto.Message) error {
	var err error
	if call.request, err = encode(request); err != nil {
		return err
	}
	ctx, free := c.untilClosed(ctx)
	defer free()
	for pause := time.Duration(0); ; {
		if (pause > 0 && Sleep(ctx, pause) != nil) || c.interruption(ctx) != nil {
			return c.interruption(ctx)
		}
		end, isAnswered := c.try(ctx, call)
		switch {
		case isAnswered:
			return nil
		case c.interruption(ctx) != nil:
			// A caller whose deadlines are short would otherwise never leave a frozen server.
			c.ping(c.closing, func() {})
			return c.interruption(ctx)
		case end.isFinal():
			return end.err
		}
		call.mu.Lock()
		call.failures.note(end)
		isOver := call.failures.exceed(c.transport, call.policy)
		pause = call.failures.pause(c.transport)
		call.mu.Unlock()
		if isOver {
			return c.transport.giveUp(end)
		}
	}
}

func (c *Conn) try(ctx context.Context, call *unaryCall) (end ending, isAnswered bool) {
	var s *stream
	s = c.transport.newStream(sessionPatience, func(quiet time.Duration) bool {
		// A slow call is told from a frozen server by a ping.
		if quiet == pingAfter && (call.isLong || time.Since(s.began) < longestRead) {
			c.ping(s.ctx, func() {
				s.quiet.Store(0)
				call.noteLife()
			})
		}
		call.mu.Lock()
		defer call.mu.Unlock()
		return call.policy == Endless || !call.failures.runOut(c.transport, quiet)
	})
	defer context.AfterFunc(ctx, s.drop)()
	err := s.openWith(call.method, call.request)
	if err == nil {
		err = s.receive(call.response)
	}
	if err == nil {
		s.drop()
	}
	return s.end(err), err == nil
}

// noteLife forgets the failures of a long call, since its server is at work on it.
func (u *unaryCall) noteLife() {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.isLong {
		u.failures = failures{}
	}
}

func (c *Conn) ping(ctx context.Context, onAnswer func()) {
	c.Go(ctx, &pb.Call{Request: &pb.Call_Ping{Ping: &pb.Ping{}}}, Bounded, func(_ *pb.Reply, err error) {
		if err == nil {
			onAnswer()
		}
	})
}
